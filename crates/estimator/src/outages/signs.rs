//! What each link shows by itself: whether it carries traffic, and how much speaks against it.

use kalman::Volume;
use topology::{LinkId, NodeId};

use super::Routes;
use super::guesses::Scene;
use super::misfit::{self, DARK};

/// A link is seen to be alive by this many samples, and dark once as many were due.
const SAMPLES: f64 = 3.0;
/// A count is looked at if it is this share and [`SAMPLES`] deviations below the flow's last volume.
const DROP: f64 = 0.2;
/// A router's counters balance if what is missing is under this share of the load in question.
const BALANCED: f64 = 0.3;

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Sign {
    /// It has no counter or samples, or too little is due on it.
    Unknown,
    Alive,
    Dark,
}

pub(super) struct Signs {
    /// By link.
    pub(super) signs: Vec<Sign>,
    /// By link: the misfit that its failure might explain.
    pub(super) blame: Vec<f64>,
    /// By node: what its counters show entering less leaving, if it has them all.
    imbalances: Vec<Option<f64>>,
}

impl Signs {
    /// `loads` are under `routes`, and `usual` under the network's own.
    pub(super) fn new(scene: &Scene, routes: Routes, loads: &[Volume], usual: &[Volume]) -> Self {
        let topology = scene.network.topology();
        let links = topology.link_ids().len();
        let (mut seen, mut due, mut blame) = (vec![0.0; links], vec![0.0; links], vec![0.0; links]);
        for count in scene.counts.iter().filter(|count| scene.is_inner(count.link)) {
            let share = routes.share(count.link, count.flow);
            let last = scene.filters[count.flow.index()].estimate().map(|last| last.mean);
            let scale = scene.rate(count) * share.max(scene.network.share(count.link, count.flow));
            let expected = last.unwrap_or_else(|| scene.guess(count.flow).volume.mean) * scale;
            seen[count.link.index()] += count.sampled;
            due[count.link.index()] += expected;
            let has_dropped =
                expected - count.sampled > (DROP * expected).max(SAMPLES * (expected / 2.0).sqrt());
            if if share == 0.0 { count.sampled > 0.0 } else { has_dropped } {
                let cost = misfit::of_count(scene, count, scene.guess(count.flow), share);
                routes
                    .route(count.flow)
                    .iter()
                    .for_each(|c| blame[c.link.index()] += cost * c.share);
            }
        }
        let by_samples = |link: usize| match (seen[link], due[link]) {
            _ if scene.collapsed.binary_search(&link).is_ok() => Sign::Alive,
            (seen, due) if seen >= SAMPLES && seen > DARK * due => Sign::Alive,
            (seen, due) if due >= SAMPLES && seen <= DARK * due => Sign::Dark,
            _ => Sign::Unknown,
        };
        let mut signs: Vec<Sign> = (0..links).map(by_samples).collect();

        let mut imbalances = vec![Some(0.0); topology.node_ids().len()];
        let mut unrest = vec![0.0; imbalances.len()];
        for id in topology.link_ids() {
            let (link, index, total) = (topology.link(id), id.index(), scene.total(id.index()));
            for (node, sign) in [(link.from, -1.0), (link.to, 1.0)] {
                let Some(sum) = node.map(|node| &mut imbalances[node.index()]) else { continue };
                *sum = sum.zip(total).map(|(sum, total)| sum + sign * total);
            }
            let Some(total) = total.filter(|_| link.is_inner()) else { continue };
            let cost = misfit::of_total(total, loads[index].mean, loads[index]);
            [link.from, link.to]
                .into_iter()
                .flatten()
                .for_each(|node| unrest[node.index()] += cost);
            blame[index] += if total < loads[index].mean { cost } else { 0.0 };
            let load =
                if usual[index].mean > loads[index].mean { usual[index] } else { loads[index] };
            if total > DARK * load.mean {
                signs[index] = Sign::Alive;
            } else if signs[index] != Sign::Alive && load.mean > load.variance.sqrt() {
                signs[index] = Sign::Dark;
            }
        }
        // A link that is not observed can show only in the links around it.
        for id in
            topology.link_ids().filter(|id| signs[id.index()] == Sign::Unknown && !loads.is_empty())
        {
            if let (Some(from), Some(to)) = (topology.link(id).from, topology.link(id).to) {
                blame[id.index()] += unrest[from.index()].min(unrest[to.index()]);
            }
        }
        // Without edge links, a router's own traffic is missing from its balance.
        let mut edges = vec![0; imbalances.len()];
        for link in topology.link_ids().map(|id| topology.link(id)).filter(|link| !link.is_inner())
        {
            link.from.or(link.to).into_iter().for_each(|node| edges[node.index()] += 1);
        }
        imbalances.iter_mut().zip(edges).for_each(|(sum, edges)| *sum = sum.filter(|_| edges >= 2));
        Self { signs, blame, imbalances }
    }

    /// Whether the counters at both ends of a link add up without the `load` that is due on it, as
    /// they do if it is down. `None` if some are missing.
    pub(super) fn is_balanced(&self, scene: &Scene, link: LinkId, load: f64) -> Option<bool> {
        let ends = scene.network.topology().link(link);
        let at =
            |node: Option<NodeId>| Some(self.imbalances[node?.index()]?.abs() < BALANCED * load);
        Some(at(ends.from)? && at(ends.to)?)
    }
}
