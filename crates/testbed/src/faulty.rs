//! Routers that sample and count a known traffic under some [`Conditions`].

use std::ops::Range;

use estimator::{Count, Counter, Error, Observations, SamplingRates, Traffic};
use measurement::{Rate, Sampler};
use rand::seq::SliceRandom;
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;
use topology::{Crossing, FlowId, LinkId, Network};

use crate::{Conditions, simulate};

/// The slots that it takes uneven shares to drift there and back.
const DRIFT_SLOTS: f64 = 150.0;
/// Half the range of a poll's delay, in slots. Two such delays move a total by 1%.
const POLL_DELAY: f64 = 0.012;

/// What each stream of random numbers is for.
#[derive(Clone, Copy)]
enum Stream {
    Setup,
    Delays,
    Readings,
    Shares,
}

/// Other routes, and the time in slots for which they hold.
#[derive(Clone, Debug)]
struct Rerouting {
    during: Range<f64>,
    network: Network,
}

/// Simulated routers. The same seed gives the same faults, under any plan.
#[derive(Clone, Debug)]
pub struct Routers<'a> {
    network: &'a Network,
    truth: &'a Traffic,
    conditions: Conditions,
    seed: u64,
    reroutings: Vec<Rerouting>,
    /// By link: its counter over its load.
    offsets: Vec<f64>,
    /// By node: the share of its samples that arrives.
    delivered: Vec<f64>,
    /// The node that loses samples for a while.
    overloaded: Option<usize>,
}

impl<'a> Routers<'a> {
    /// Places the faults of `conditions` over the slots of `truth`.
    ///
    /// # Errors
    ///
    /// `truth` must have one column for each flow.
    pub fn new(
        network: &'a Network,
        truth: &'a Traffic,
        conditions: Conditions,
        seed: u64,
    ) -> Result<Self, Error> {
        Error::check_length(network.flow_ids().len(), truth.flow_count())?;
        let (topology, mut random) = (network.topology(), stream(seed, Stream::Setup, 0));
        let stray = if conditions.include(Conditions::StrayTraffic) { 0.04 } else { 0.0 };
        let offsets = topology.link_ids().map(|_| 1.0 + stray * random.random::<f64>()).collect();
        let mut nodes: Vec<usize> = (0..topology.node_ids().len()).collect();
        nodes.shuffle(&mut random);
        let mut delivered = vec![1.0; nodes.len()];
        if conditions.include(Conditions::BiasedExporters) {
            nodes[..nodes.len().div_ceil(3)]
                .iter()
                .for_each(|&node| delivered[node] = random.random_range(0.6..0.9));
        }
        if conditions == Conditions::SilentExporters {
            nodes[..nodes.len().div_ceil(4)].iter().for_each(|&node| delivered[node] = 0.0);
        }
        let mut routers = Self {
            network,
            truth,
            conditions,
            seed,
            reroutings: Vec::new(),
            offsets,
            delivered,
            overloaded: None,
        };
        if conditions != Conditions::Ideal {
            routers.place_events();
        }
        Ok(routers)
    }

    fn place_events(&mut self) {
        let (network, topology) = (self.network, self.network.topology());
        let means: Vec<f64> =
            self.truth.means().into_iter().map(|mean| mean.unwrap_or(0.0)).collect();
        if self.conditions == Conditions::SuddenLoss {
            let mut sent = vec![0.0; self.delivered.len()];
            network
                .flow_ids()
                .zip(&means)
                .for_each(|(flow, mean)| sent[network.flow(flow).source.index()] += mean);
            self.overloaded = (0..sent.len()).max_by(|&a, &b| sent[a].total_cmp(&sent[b]));
        }
        let loads = network.link_loads(&means).unwrap_or_default();
        let mut busiest: Vec<LinkId> =
            topology.link_ids().filter(|&link| topology.link(link).is_inner()).collect();
        busiest.sort_by(|a, b| loads[b.index()].total_cmp(&loads[a.index()]));

        // Only failures that traffic can get around are simulated, so that the truth still holds.
        let around = |weights: &[(LinkId, f64)]| {
            let detours = network.detours(weights).ok()?;
            let arrives =
                |route: &[Crossing]| route.iter().any(|c| topology.link(c.link).is_inner());
            detours.iter().all(|(_, route)| arrives(route)).then(|| network.with_detours(&detours))
        };
        let span = |link: LinkId| -> Vec<(LinkId, f64)> {
            let (from, to) = (topology.link(link).from, topology.link(link).to);
            let back = topology
                .link_ids()
                .find(|&other| (topology.link(other).to, topology.link(other).from) == (from, to));
            [link].into_iter().chain(back).map(|link| (link, f64::INFINITY)).collect()
        };
        let failing = |besides: &[(LinkId, f64)], with: &[(LinkId, f64)]| {
            let others = busiest.iter().filter(|&&link| besides.iter().all(|down| down.0 != link));
            others
                .map(|&link| [with, &span(link)].concat())
                .find_map(|down| Some((around(&down)?, down)))
        };
        let at = |part: f64| (part * self.truth.len() as f64).floor();
        let mut add = |during, network: Option<Network>| {
            self.reroutings.extend(network.map(|network| Rerouting { during, network }))
        };
        let reroutes =
            [Conditions::LinkFailure, Conditions::DoubleFailure, Conditions::WeightChange];
        let Some(fault) = reroutes.into_iter().find(|&fault| self.conditions.include(fault)) else {
            return;
        };
        let Some((first, down)) = failing(&[], &[]) else { return };
        match fault {
            Conditions::LinkFailure => {
                add(at(0.2)..at(0.3), Some(first));
                add(at(0.6)..at(0.7), failing(&down, &[]).map(|second| second.0));
            }
            Conditions::DoubleFailure => add(
                at(0.4) + 0.4..at(0.6) + 0.7,
                Some(failing(&down, &down).map_or(first, |both| both.0)),
            ),
            _ => add(
                at(0.5)..f64::INFINITY,
                around(&[(down[0].0, 10.0 * topology.link(down[0].0).weight)]),
            ),
        }
    }

    /// What the routers report of the slot at this position in the truth, under a plan.
    ///
    /// A link that samples all its flows also reports those that have come to it from other routes.
    ///
    /// # Errors
    ///
    /// The slot must be one of the truth's.
    pub fn observe(&self, rates: &SamplingRates, slot: usize) -> Result<Observations, Error> {
        let volumes = self.truth.slot(slot);
        let time = *self
            .truth
            .times()
            .get(slot)
            .ok_or(Error::Length { expected: self.truth.flow_count(), found: 0 })?;
        if self.conditions == Conditions::Ideal {
            return simulate(self.network, rates, time, volumes, self.seed);
        }
        let part = |during: &Range<f64>| {
            (during.end.min(slot as f64 + 1.0) - during.start.max(slot as f64)).max(0.0)
        };
        let rerouted = self
            .reroutings
            .iter()
            .map(|event| (&event.network, part(&event.during)))
            .find(|event| event.1 > 0.0);
        let stream = |part: u64| Sampler::for_stream(self.seed, (time as u64) << 1 | part);
        let (mut router, mut sampler) = (stream(0), stream(1));
        let (mut observations, mut totals) =
            (Observations::new(time), vec![0.0; self.offsets.len()]);
        for (flow, volume) in self.network.flow_ids().zip(volumes) {
            let packets = volume
                .map(Error::check_volume)
                .transpose()?
                .map(|volume| router.whole_packets(volume));
            let moved = rerouted
                .map_or(0, |(_, part)| router.sample(packets.unwrap_or(0), Rate::saturating(part)));
            let mut crossed =
                self.forward(self.network, flow, packets.unwrap_or(0) - moved, slot, &mut router);
            for (link, more) in rerouted
                .into_iter()
                .flat_map(|(network, _)| self.forward(network, flow, moved, slot, &mut router))
            {
                match crossed.iter_mut().find(|own| own.0 == link) {
                    Some(own) => own.1 += more,
                    None => crossed.push((link, more)),
                }
            }
            for (link, crossing) in crossed {
                totals[link.index()] += packets.map_or(f64::NAN, |_| crossing as f64);
                let (rate, delivered) = (rates.rate(link, flow), self.delivered(link, slot));
                if packets.is_some() && rate > Rate::ZERO && delivered > 0.0 {
                    let sampled = sampler.sample(crossing, rate.of_share(delivered));
                    if sampled > 0 || self.network.share(link, flow) > 0.0 {
                        observations.counts.push(Count::new(link, flow, sampled as f64, rate));
                    }
                }
            }
        }
        observations.counters = self.poll(&totals, slot);
        Ok(observations)
    }

    fn forward(
        &self,
        network: &Network,
        flow: FlowId,
        packets: u64,
        slot: usize,
        router: &mut Sampler,
    ) -> Vec<(LinkId, u64)> {
        let mut shares = None;
        let crossed = network.forward(flow, packets, |packets, mut share| {
            if self.conditions.include(Conditions::UnevenSplit) {
                // A hash of few large connections is steadily off, and changes as they come and go.
                let random =
                    shares.get_or_insert_with(|| stream(self.seed, Stream::Shares, flow.index()));
                let (steady, phase) = (random.random_range(-0.4..0.4), random.random::<f64>());
                let drift =
                    0.06 * (std::f64::consts::TAU * (phase + slot as f64 / DRIFT_SLOTS)).sin();
                share += (steady + drift) * share.min(1.0 - share);
            }
            router.sample(packets, Rate::saturating(share))
        });
        network.route(flow).iter().map(|crossing| crossing.link).zip(crossed).collect()
    }

    /// A link is sampled by the router that it enters, or else by the one that it leaves.
    fn delivered(&self, link: LinkId, slot: usize) -> f64 {
        let ends = self.network.topology().link(link);
        let node = ends.to.or(ends.from).map_or(0, |node| node.index());
        let is_overloaded = self.overloaded == Some(node) && 5 * slot / self.truth.len() == 2;
        if is_overloaded { 0.6 } else { self.delivered[node] }
    }

    fn poll(&self, totals: &[f64], slot: usize) -> Vec<Counter> {
        let [mut start, mut end] =
            [slot, slot + 1].map(|slot| stream(self.seed, Stream::Delays, slot));
        let mut random = stream(self.seed, Stream::Readings, slot);
        let read = |(link, (total, offset)): (LinkId, (&f64, &f64))| {
            let (mut packets, chance) = (total * offset, random.random::<f64>());
            if self.conditions.include(Conditions::NoisyCounters) {
                let delay = |random: &mut ChaCha8Rng| random.random_range(-POLL_DELAY..POLL_DELAY);
                packets *= 1.0 + delay(&mut end) - delay(&mut start);
                packets = if chance < 0.02 { f64::NAN } else { packets };
            }
            if self.conditions == Conditions::BrokenCounters && chance < 0.02 {
                packets = [0.0, 2.0 * packets, packets - 2f64.powi(32)][random.random_range(0..3)];
            }
            (!packets.is_nan()).then_some(Counter { link, packets: packets.round() })
        };
        self.network
            .topology()
            .link_ids()
            .zip(totals.iter().zip(&self.offsets))
            .filter_map(read)
            .collect()
    }
}

fn stream(seed: u64, purpose: Stream, index: usize) -> ChaCha8Rng {
    let mut random = ChaCha8Rng::seed_from_u64(seed);
    // The top bits keep these apart from the samplers' streams, which are numbered by time.
    random.set_stream((0b100 | purpose as u64) << 60 | index as u64);
    random
}
