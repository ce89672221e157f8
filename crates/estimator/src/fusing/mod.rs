//! One slot under the adaptive filter: find the routes, review the samples, filter, fuse.

mod readings;
mod trace;
mod unsampled;

use std::sync::Arc;

use kalman::{Diagnosis, Routing, Volume};
use measurement::PacketSize;
use readings::Readings;
use topology::{Detours, Network};
pub(crate) use trace::{FlowTrace, Trace};
pub(crate) use unsampled::Usual;

use crate::filters::{Adaptive, Outcome};
use crate::findings::{FindingKind, Symptom};
use crate::learned::Learned;
use crate::observation::Totals;
use crate::outages::{self, ByFlow, Routes, Ruling, Scene};
use crate::samples::{carry_to_packets, combine, in_bytes, to_bytes};
use crate::symptoms::symptoms;
use crate::{Count, Error, UnixTime};

/// A flow whose samples were all left out may as well have stopped. So its deviation is at least
/// this share of its volume, which takes its interval down to about 0.
const UNSEEN_DEVIATION: f64 = 1.0;
/// A flow that is cut off is put at 0, with this share of its last volume as the deviation.
const CUT_OFF_DEVIATION: f64 = 0.4;

#[derive(Clone, Debug)]
pub(crate) struct Fuser {
    pub(crate) learned: Learned,
    /// Around the links that are down.
    pub(crate) detours: Arc<Detours>,
    /// The routes in force. Built when counters arrive.
    routing: Option<Arc<Routing>>,
    usual: Usual,
    /// Whether each slot leaves a [`Trace`] for a smoother.
    pub(crate) is_traced: bool,
}

/// One slot, as the estimator hands it over.
pub(crate) struct Slot<'a> {
    pub(crate) network: &'a Network,
    pub(crate) time: UnixTime,
    pub(crate) counts: &'a [Count],
    pub(crate) totals: Totals,
    pub(crate) sizes: &'a mut [Option<PacketSize>],
}

impl Fuser {
    pub(crate) fn new(network: &Network, learned: Learned, usual: Usual) -> Result<Self, Error> {
        let detours = Arc::new(outages::detours(network, &learned.outages.down)?);
        Ok(Self { detours, learned, routing: None, usual, is_traced: false })
    }

    pub(crate) fn step(
        &mut self,
        adaptive: &mut Adaptive,
        slot: Slot,
    ) -> Result<(Outcome, Vec<Symptom>), Error> {
        let Slot { network, time, counts, totals, sizes } = slot;
        let [packet_totals, octet_totals] =
            [&totals.packets, &totals.octets].map(|list| list.iter().flatten().count());
        let uses_packets = packet_totals > 0 || !self.learned.packets.fusion.is_new();
        let uses_octets = octet_totals > 0 || !self.learned.octets.fusion.is_new();
        // The unit that has more counters corrects the samplers.
        let octets_lead = octet_totals > packet_totals || !uses_packets && uses_octets;
        let is_unsampled = self.usual.follow(&mut self.learned.since_sampled, adaptive, counts)
            && packet_totals + octet_totals > 0;
        let mut forecasts: Vec<Option<Volume>> = adaptive
            .flows
            .iter()
            .filter(|_| uses_packets || uses_octets)
            .map(|flow| flow.forecast())
            .collect();

        let mut delivered = vec![1.0; totals.packets.len()];
        self.learned.delivered.iter().for_each(|&(link, share)| delivered[link] = share);
        let has_counter = |link: usize| totals.packets[link].or(totals.octets[link]).is_some();
        self.learned.outages.follow_collapses(network, counts, &adaptive.flows, has_counter);
        let scene = Scene {
            network,
            counts,
            filters: &adaptive.flows,
            forecasts: &forecasts,
            totals: match packet_totals + octet_totals {
                0 => &[],
                _ if octets_lead => &totals.octets,
                _ => &totals.packets,
            },
            sizes: octets_lead.then_some(&*sizes),
            delivered,
            by_flow: ByFlow::new(sizes.len(), counts),
            quiet: outages::quiet_nodes(network, counts),
            collapsed: self.learned.outages.collapsed.clone(),
        };
        let mut ruling = self.learned.outages.follow(&scene, &mut self.detours)?;
        drop(scene);
        let routes = Routes { network, detours: &self.detours };
        if ruling.is_rerouted {
            self.routing = None;
            self.learned.packets.fusion.reroute()?;
            self.learned.octets.fusion.reroute()?;
        }
        if self.routing.is_none() && (uses_packets || uses_octets) {
            self.routing = Some(Arc::new(routing(routes)?));
        }
        let cut_off: Vec<usize> = routes.cut_off().map(|flow| flow.index()).collect();
        cut_off.iter().for_each(|&flow| {
            forecasts.get_mut(flow).into_iter().flatten().for_each(|f| f.mean = 0.0)
        });

        let octets = uses_octets.then(|| {
            sizes.iter_mut().for_each(|size| _ = size.get_or_insert_default());
            let of_flow = |(size, forecast): (&PacketSize, &Option<Volume>)| {
                forecast.map(|f| in_bytes(size, f))
            };
            Readings {
                forecasts: sizes.iter().flatten().zip(&forecasts).map(of_flow).collect(),
                sample_sizes: sizes.iter().flatten().map(PacketSize::weighted_mean).collect(),
                ..Readings::new(counts, &ruling, totals.octets, |count| count.bytes)
            }
        });
        let packets = uses_packets.then(|| Readings {
            forecasts,
            ..Readings::new(counts, &ruling, totals.packets, |count| Some(count.sampled))
        });
        let mut exposures = std::mem::take(&mut ruling.shares);
        let mut reviews = [None, None];
        let units = [
            (&packets, &mut self.learned.packets, !octets_lead),
            (&octets, &mut self.learned.octets, octets_lead),
        ];
        for (place, (readings, unit, leads)) in reviews.iter_mut().zip(units) {
            let (Some(readings), Some(routing)) = (readings, self.routing.as_deref()) else {
                continue;
            };
            let review = readings.review(unit, routing, leads)?;
            if leads {
                readings
                    .positions
                    .iter()
                    .zip(review.exposures())
                    .for_each(|(&at, exposure)| exposures[at] = exposure);
            }
            *place = Some((readings, review, routing));
        }

        let (combined, sampled_bytes) = combine(sizes.len(), counts, &exposures);
        if is_unsampled {
            let usual = self.usual.at(time, adaptive, self.learned.since_sampled.is_some());
            adaptive.step(&combined)?;
            let (mut outcome, diagnoses) = unsampled::fuse(&usual, &cut_off, reviews, sizes)?;
            for (filter, flow) in adaptive.flows.iter_mut().zip(&outcome.flows) {
                flow.iter().try_for_each(|flow| filter.correct(flow.0))?;
            }
            let symptoms = self.conclude(&mut outcome, diagnoses, octets_lead, &ruling);
            return Ok((outcome, symptoms));
        }
        let mut trace = self.is_traced.then(|| Trace::new(adaptive, &combined)).transpose()?;
        let mut filtered = adaptive.step(&combined)?;
        // Only estimates that come from a filter go back into it.
        let mut is_tracked: Vec<bool> = filtered.iter().map(Option::is_some).collect();
        for &flow in cut_off.iter().filter(|&&flow| combined[flow].estimate().is_none()) {
            is_tracked[flow] = false;
            filtered[flow].iter_mut().for_each(|(volume, _)| {
                *volume = Volume { mean: 0.0, variance: (CUT_OFF_DEVIATION * volume.mean).powi(2) };
                trace.iter_mut().for_each(|trace| trace.hold(flow, *volume));
            });
        }
        for count in counts
            .iter()
            .zip(&exposures)
            .filter(|(_, exposure)| **exposure == 0.0)
            .map(|pair| pair.0)
        {
            let flow = count.flow.index();
            if let (Some((volume, _)), None) = (&mut filtered[flow], combined[flow].estimate()) {
                volume.variance = volume.variance.max((UNSEEN_DEVIATION * volume.mean).powi(2));
                trace.iter_mut().for_each(|trace| trace.hold(flow, *volume));
            }
        }

        let [of_packets, of_octets] = reviews;
        let mut diagnoses = [None, None];
        if let Some((readings, review, routing)) = of_packets {
            let mut volumes: Vec<Option<Volume>> =
                filtered.iter().map(|flow| flow.map(|flow| flow.0)).collect();
            diagnoses[0] = Some(readings.update(review, routing, &mut volumes)?);
            filtered
                .iter_mut()
                .zip(volumes)
                .for_each(|(flow, volume)| *flow = volume.map(|v| (v, flow.and_then(|f| f.1))));
        }
        let mut bytes = to_bytes(&filtered, sizes, &sampled_bytes);
        if let Some((readings, review, routing)) = of_octets {
            let before = bytes.clone();
            diagnoses[1] = Some(readings.update(review, routing, &mut bytes)?);
            for flow in (0..bytes.len()).filter(|_| octets_lead) {
                let size = sizes[flow].unwrap_or_default();
                carry_to_packets(
                    &mut filtered[flow],
                    size,
                    sampled_bytes[flow].and(before[flow]),
                    bytes[flow],
                );
            }
        }
        if uses_packets || uses_octets {
            let flows = adaptive.flows.iter_mut().zip(&filtered).zip(is_tracked);
            for ((filter, flow), _) in flows.filter(|flow| flow.1) {
                flow.iter().try_for_each(|flow| filter.correct(flow.0))?;
            }
        }
        let mut outcome = Outcome {
            flows: filtered,
            bytes,
            off_route: std::mem::take(&mut ruling.off_route),
            ..Outcome::default()
        };
        if let Some(trace) = &mut trace {
            trace.add_sizes(sizes, &sampled_bytes);
            trace.add_variances(&outcome);
            trace.add_counters(self.routing.clone(), &mut diagnoses, octets_lead);
        }
        outcome.trace = trace;
        let symptoms = self.conclude(&mut outcome, diagnoses, octets_lead, &ruling);
        Ok((outcome, symptoms))
    }

    /// Widens the estimates by what is unknown of their samplers, and gathers the symptoms.
    fn conclude(
        &mut self,
        outcome: &mut Outcome,
        diagnoses: [Option<Diagnosis>; 2],
        octets_lead: bool,
        ruling: &Ruling,
    ) -> Vec<Symptom> {
        let down = |&(link, packets, is_late): &(topology::LinkId, f64, bool)| Symptom {
            is_late,
            ..Symptom::new(FindingKind::LinkDown, link.index(), packets)
        };
        let mut found: Vec<Symptom> = ruling.down.iter().map(down).collect();
        let units = [(false, &mut self.learned.packets), (true, &mut self.learned.octets)];
        for ((is_octets, unit), diagnosis) in units.into_iter().zip(diagnoses) {
            let Some(diagnosis) = diagnosis else { continue };
            let leads = is_octets == octets_lead;
            let own = symptoms(&diagnosis, &unit.rejected, is_octets);
            found.extend(
                own.into_iter().filter(|symptom| leads || symptom.kind == FindingKind::BadCounter),
            );
            let finite = diagnosis.rejected.iter().filter(|rejected| rejected.total.is_finite());
            unit.rejected = finite.map(|rejected| (rejected.link, rejected.total)).collect();
            outcome.rejected.extend(&diagnosis.rejected);
            outcome.unused_counters += diagnosis.unused;
            if !leads {
                continue;
            }
            let heard = diagnosis.samplers.iter().filter(|ratio| ratio.deviation > 0.0);
            self.learned.delivered = heard.map(|ratio| (ratio.link, ratio.value)).collect();
            let own = |index: usize| {
                if is_octets {
                    outcome.bytes[index]
                } else {
                    outcome.flows[index].map(|flow| flow.0)
                }
            };
            let relative = |(index, variance): (usize, f64)| {
                own(index)
                    .filter(|own| own.mean > 0.0)
                    .map_or(0.0, |own| variance / own.mean.powi(2))
            };
            let systematic: Vec<f64> =
                diagnosis.systematic.into_iter().enumerate().map(relative).collect();
            outcome.widen(&systematic);
            outcome.trace.iter_mut().for_each(|trace| trace.systematic.clone_from(&systematic));
        }
        if !found.iter().any(|symptom| symptom.kind == FindingKind::RouteMismatch) {
            found.extend(ruling.deserted.map(|(link, share)| {
                Symptom::new(FindingKind::RouteMismatch, link.index(), share)
            }));
        }
        found
    }
}

fn routing(routes: Routes) -> Result<Routing, Error> {
    let topology = routes.network.topology();
    let route = |flow| routes.route(flow).iter().map(|step| (step.link.index(), step.share));
    let ends = |link| {
        [topology.link(link).from, topology.link(link).to].map(|end| end.map(|node| node.index()))
    };
    let routing = Routing::new(topology.link_ids().len(), routes.network.flow_ids().map(route))?;
    Ok(routing.with_ends(topology.link_ids().map(ends).collect())?)
}
