//! Which faults to gather evidence on. A large network has more than can be learned together.

use std::collections::HashSet;

use super::Fusion;
use super::evidence::Evidence;
use super::faults::Fault;
use super::forks::{directions, is_forked};
use crate::rows::{is_count, keep_highest};
use crate::{Error, Routing};

/// The samplers and the counters that are learned, each. With both at this limit, learning takes
/// about a second a slot. The busiest are chosen, and the rest get what all have in common.
const MOST_LINKS: usize = 1000;
/// The directions of equal-cost shares that are learned. The rest count as noise.
const MOST_SHARES: usize = 200;
/// A flow takes the place of one whose shares are being learned if it is this many times as large.
const DISPLACES: f64 = 4.0;

impl Fusion {
    pub(super) fn track(&mut self, routing: &Routing, evidence: &Evidence) -> Result<(), Error> {
        if self.faults.len() == 0 {
            let framing =
                if self.is_framed { Fault::AllOffsets.variance_if_present() } else { 0.0 };
            self.faults.add(Fault::AllGains, 0.0);
            self.faults.add(Fault::AllOffsets, framing);
        }
        let mut sampled = vec![None; routing.links()];
        let mut volumes: Vec<f64> = evidence
            .forecasts
            .iter()
            .map(|forecast| forecast.map_or(0.0, |volume| volume.mean))
            .collect();
        for sample in evidence.samples.iter().filter(|sample| sample.rate > 0.0) {
            *sampled[sample.link].get_or_insert(0.0) += sample.amount / sample.rate;
            volumes[sample.flow] = volumes[sample.flow].max(sample.amount / sample.rate);
        }
        let counted = |link: usize| {
            // Edge counters are what is left to go on when the routes are in doubt.
            let favour = if routing.is_inner(link) { 1.0 } else { 10.0 };
            evidence.totals[link]
                .filter(|total| is_count(total.mean))
                .map(|total| favour * total.mean)
        };
        self.track_links(routing, Fault::Gain, |link| sampled[link]);
        self.track_links(routing, Fault::Offset, counted);
        self.track_shares(routing, &volumes)
    }

    fn track_links(
        &mut self,
        routing: &Routing,
        fault: fn(usize) -> Fault,
        size: impl Fn(usize) -> Option<f64>,
    ) {
        let tracked: HashSet<Fault> = self.faults.entries.iter().map(|entry| entry.fault).collect();
        let (old, mut new): (Vec<usize>, Vec<usize>) =
            (0..routing.links()).partition(|&link| tracked.contains(&fault(link)));
        new.retain(|&link| size(link).is_some());
        keep_highest(&mut new, MOST_LINKS.saturating_sub(old.len()), |link| {
            size(link).unwrap_or(0.0)
        });
        new.into_iter().for_each(|link| self.faults.add(fault(link), 0.0));
    }

    fn track_shares(&mut self, routing: &Routing, volumes: &[f64]) -> Result<(), Error> {
        let flow_of = |fault| if let Fault::Share { flow, .. } = fault { Some(flow) } else { None };
        let tracked: HashSet<usize> =
            self.faults.entries.iter().filter_map(|e| flow_of(e.fault)).collect();
        let rank =
            |flow: usize| volumes[flow] * if tracked.contains(&flow) { DISPLACES } else { 1.0 };
        let is_candidate = |&flow: &usize| is_forked(routing.route(flow));
        let mut ranked: Vec<(f64, usize)> =
            (0..volumes.len()).filter(is_candidate).map(|f| (rank(f), f)).collect();
        let largest_first =
            |a: &(f64, usize), b: &(f64, usize)| b.0.total_cmp(&a.0).then(a.1.cmp(&b.1));
        if ranked.len() > MOST_SHARES {
            ranked.select_nth_unstable_by(MOST_SHARES, largest_first);
            ranked.truncate(MOST_SHARES);
        }
        ranked.sort_by(largest_first);

        let (mut room, mut wanted) = (MOST_SHARES, Vec::new());
        for (_, flow) in ranked {
            let count = directions(routing, flow).len();
            let Some(left) = room.checked_sub(count) else { break };
            room = left;
            wanted.push((flow, count));
        }
        let is_wanted = |flow: usize| wanted.iter().any(|wanted| wanted.0 == flow);
        if !tracked.iter().all(|&flow| is_wanted(flow)) {
            self.faults.rename(|fault| flow_of(fault).is_none_or(is_wanted).then_some(fault))?;
        }
        for &(flow, count) in wanted.iter().filter(|wanted| !tracked.contains(&wanted.0)) {
            (0..count).for_each(|direction| self.faults.add(Fault::Share { flow, direction }, 0.0));
        }
        Ok(())
    }
}
