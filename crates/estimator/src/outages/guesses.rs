//! One slot's readings, and a guess at each flow's volume that holds whatever its route is.

use kalman::{AdaptiveFilter, Volume};
use measurement::PacketSize;
use topology::{FlowId, LinkId, Network};

use crate::Count;

/// A forecast counts as good to this share. Its own variance is mostly that of rare bursts, which
/// the heavy tails of the misfit allow for.
const USUAL_CHANGE: f64 = 0.3;
/// A steady flow is within this factor of its typical volume.
const STEADY: f64 = 4.0;
/// A flow that shows this part of its forecast on a link has not left that link.
const STILL_THERE: f64 = 0.8;

#[derive(Clone, Copy, Default)]
pub(super) struct Guess {
    pub(super) volume: Volume,
    /// Whether it comes from this slot's samples on an edge link, and not from the past.
    pub(super) is_seen: bool,
    /// Whether the flow has been steady enough that it would be a surprise if it stopped.
    pub(super) is_steady: bool,
}

pub(crate) struct Scene<'a> {
    pub(crate) network: &'a Network,
    pub(crate) counts: &'a [Count],
    pub(crate) filters: &'a [AdaptiveFilter],
    /// By flow; empty unless they have been worked out anyway.
    pub(crate) forecasts: &'a [Option<Volume>],
    /// By link; empty if there are none.
    pub(crate) totals: &'a [Option<Volume>],
    /// By flow, if the totals are of octets.
    pub(crate) sizes: Option<&'a [Option<PacketSize>]>,
    /// By link: the share of its samples that it is known to deliver.
    pub(crate) delivered: Vec<f64>,
    pub(crate) by_flow: ByFlow,
    /// See [`quiet_nodes`].
    pub(crate) quiet: Vec<[bool; 2]>,
    /// The links whose flows are known to have all but stopped, in rising order.
    pub(crate) collapsed: Vec<usize>,
}

/// The positions of each flow's counts.
pub(crate) struct ByFlow {
    starts: Vec<usize>,
    positions: Vec<usize>,
}

impl ByFlow {
    pub(crate) fn new(flows: usize, counts: &[Count]) -> Self {
        let mut starts = vec![0; flows + 1];
        counts.iter().for_each(|count| starts[count.flow.index()] += 1);
        (0..flows).for_each(|flow| starts[flow + 1] += starts[flow]);
        let mut positions = vec![0; counts.len()];
        for (position, count) in counts.iter().enumerate().rev() {
            starts[count.flow.index()] -= 1;
            positions[starts[count.flow.index()]] = position;
        }
        Self { starts, positions }
    }

    pub(super) fn of(&self, flow: FlowId) -> &[usize] {
        &self.positions[self.starts[flow.index()]..self.starts[flow.index() + 1]]
    }
}

/// By node, whether nothing from it, and whether nothing to it, was sampled on several links. The
/// failure of one link cannot explain that, so the node's traffic has really stopped.
pub(crate) fn quiet_nodes(network: &Network, counts: &[Count]) -> Vec<[bool; 2]> {
    #[derive(Clone, Copy, Default)]
    struct Seen {
        has_samples: bool,
        first_link: Option<LinkId>,
        has_several_links: bool,
    }
    let mut nodes = vec![[Seen::default(); 2]; network.topology().node_ids().len()];
    for count in counts {
        let flow = network.flow(count.flow);
        for (side, node) in [flow.source, flow.destination].into_iter().enumerate() {
            let seen = &mut nodes[node.index()][side];
            seen.has_samples |= count.sampled > 0.0;
            seen.has_several_links |= *seen.first_link.get_or_insert(count.link) != count.link;
        }
    }
    nodes
        .into_iter()
        .map(|sides| sides.map(|seen| seen.has_several_links && !seen.has_samples))
        .collect()
}

impl Scene<'_> {
    pub(super) fn counts_of(&self, flow: FlowId) -> impl Iterator<Item = &Count> + Clone {
        self.by_flow.of(flow).iter().map(|&position| &self.counts[position])
    }

    pub(super) fn is_inner(&self, link: LinkId) -> bool {
        self.network.topology().link(link).is_inner()
    }

    /// The samples that a count's link takes of each packet that crosses it.
    pub(super) fn rate(&self, count: &Count) -> f64 {
        count.rate.get() * self.delivered[count.link.index()]
    }

    pub(super) fn total(&self, link: usize) -> Option<f64> {
        let total = self.totals.get(link).copied().flatten()?.mean;
        (0.0..=1e18).contains(&total).then_some(total)
    }

    pub(super) fn guess(&self, flow: FlowId) -> Guess {
        let scaled = |samples: f64, rate: f64| Volume {
            mean: samples / rate,
            variance: (samples + 1.0) / (rate * rate),
        };
        let counts = self.counts_of(flow).filter(|count| self.rate(count) > 1e-18);
        let on_edges = counts.clone().filter(|count| !self.is_inner(count.link));
        let (samples, rate) = on_edges
            .fold((0.0, 0.0), |sums, count| (sums.0 + count.sampled, sums.1 + self.rate(count)));
        if rate > 0.0 {
            return Guess { volume: scaled(samples, rate), is_seen: true, is_steady: true };
        }
        let forecast = self
            .forecasts
            .get(flow.index())
            .copied()
            .unwrap_or_else(|| self.filters[flow.index()].forecast());
        let of_whole = |count: &Count| {
            let share = self.network.share(count.link, flow);
            (share == 1.0 || forecast.is_none()).then(|| {
                scaled(count.sampled, self.rate(count) * if share > 0.0 { share } else { 1.0 })
            })
        };
        // A flow is at least as large as any link shows it. If that is about its forecast or more,
        // the flow is still on that link, and the samples are the better guess.
        let largest = counts.filter_map(of_whole).max_by(|a, b| a.mean.total_cmp(&b.mean));
        let is_there = |seen: &Volume| {
            forecast.is_none_or(|past| {
                seen.mean >= STILL_THERE * past.mean && seen.variance < past.variance
            })
        };
        let typical = self.filters[flow.index()].typical().unwrap_or(0.0);
        let ends = self.network.flow(flow);
        let is_quiet =
            self.quiet[ends.source.index()][0] || self.quiet[ends.destination.index()][1];
        let has_collapsed =
            |&link: &usize| self.network.route(flow).iter().any(|step| step.link.index() == link);
        let is_steady = !is_quiet
            && !self.collapsed.iter().any(has_collapsed)
            && forecast
                .is_some_and(|past| (typical / STEADY..typical * STEADY).contains(&past.mean));
        let usual = |past: Volume| Volume {
            variance: past.variance.min((USUAL_CHANGE * past.mean).powi(2)),
            ..past
        };
        Guess {
            volume: largest.filter(is_there).or(forecast.map(usual)).unwrap_or_default(),
            is_seen: false,
            is_steady,
        }
    }

    /// What a flow adds to a total.
    pub(super) fn load(&self, flow: FlowId, guess: Guess) -> Volume {
        let Some(sizes) = self.sizes else { return guess.volume };
        crate::samples::in_bytes(&sizes[flow.index()].unwrap_or_default(), guess.volume)
    }
}
