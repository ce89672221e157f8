//! Which links are down, and which readings must be left out because traffic has moved.

mod collapses;
mod departures;
mod guesses;
mod misfit;
mod search;
mod signs;

use std::sync::Arc;

use serde::{Deserialize, Serialize};
use topology::{Crossing, Detours, FlowId, LinkId, Network};

pub(crate) use guesses::{ByFlow, Scene, quiet_nodes};

use crate::Error;

/// What is remembered of outages from slot to slot. Links are given by their index.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct Outages {
    /// In rising order.
    pub(crate) down: Vec<usize>,
    /// The links that showed no traffic where some was due, and for how many slots in a row.
    dark: Vec<(usize, u32)>,
    /// Links that seemed to fail during the last slot, or did and were not down after all.
    failing: Vec<usize>,
    /// The links that carry next to nothing, but are not down. In rising order.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub(crate) collapsed: Vec<usize>,
}

/// The routes in force: the network's own, but for the detours.
#[derive(Clone, Copy)]
pub(crate) struct Routes<'a> {
    pub(crate) network: &'a Network,
    pub(crate) detours: &'a Detours,
}

impl<'a> Routes<'a> {
    #[inline]
    pub(crate) fn route(self, flow: FlowId) -> &'a [Crossing] {
        self.detours.route(flow).unwrap_or_else(|| self.network.route(flow))
    }

    #[inline]
    pub(crate) fn share(self, link: LinkId, flow: FlowId) -> f64 {
        self.route(flow).iter().find(|c| c.link == link).map_or(0.0, |c| c.share)
    }

    /// The flows that no longer reach their destination.
    pub(crate) fn cut_off(self) -> impl Iterator<Item = FlowId> {
        let is_inner = move |c: &Crossing| self.network.topology().link(c.link).is_inner();
        self.detours
            .iter()
            .filter(move |(_, route)| !route.iter().any(is_inner))
            .map(|detour| detour.0)
    }
}

/// What a slot's readings are good for, once its routes are known.
#[derive(Default)]
pub(crate) struct Ruling {
    /// Whether the routes differ from those of the slot before.
    pub(crate) is_rerouted: bool,
    /// By count: the link's share of the flow, or 0 if the count says nothing of its volume.
    pub(crate) shares: Vec<f64>,
    /// Links whose load changed during the slot, so that their counters fit no routes.
    pub(crate) unsettled: Vec<LinkId>,
    /// Each link that is down, with the packets that went around it, and whether it failed a slot ago.
    pub(crate) down: Vec<(LinkId, f64, bool)>,
    /// The link that most traffic has left for no known reason, and the share that is still there.
    pub(crate) deserted: Option<(LinkId, f64)>,
    /// Counts off their flow's route that no outage explains.
    pub(crate) off_route: Vec<(LinkId, FlowId)>,
}

pub(crate) fn detours(network: &Network, down: &[usize]) -> Result<Detours, Error> {
    let links = down.iter().filter_map(|&link| network.topology().link_at(link));
    let weights: Vec<_> = links.map(|link| (link, f64::INFINITY)).collect();
    network.detours(&weights).map_err(|_| Error::OffRoute)
}

impl Outages {
    /// Follows one slot, and brings `detours` up to date.
    pub(crate) fn follow(
        &mut self,
        scene: &Scene,
        detours: &mut Arc<Detours>,
    ) -> Result<Ruling, Error> {
        let network = scene.network;
        let failed_before = self.failing.clone();
        let found = search::search(self, scene, detours)?;
        let mut ruling = Ruling { is_rerouted: found.detours.is_some(), ..Ruling::default() };
        if let Some(new) = found.detours {
            *detours = Arc::new(new);
        }
        let routes = Routes { network, detours };
        ruling.shares =
            scene.counts.iter().map(|count| routes.share(count.link, count.flow)).collect();

        if let Some(other) = &found.part_of_slot {
            let other = Routes { network, detours: other };
            for (flow, _) in detours.iter().chain(other.detours.iter()) {
                let links = routes.route(flow).iter().chain(other.route(flow)).map(|c| c.link);
                ruling.unsettled.extend(
                    links.filter(|&link| routes.share(link, flow) != other.share(link, flow)),
                );
            }
            ruling.unsettled.sort_unstable();
            ruling.unsettled.dedup();
            for (share, count) in ruling.shares.iter_mut().zip(scene.counts) {
                *share = if other.share(count.link, count.flow) == *share { *share } else { 0.0 };
            }
        } else {
            departures::leave_out(scene, &found.loads, &mut ruling);
        }
        let cut_off: Vec<FlowId> = routes.cut_off().collect();
        let is_cut_off = |flow: &FlowId| cut_off.binary_search(flow).is_ok();
        let moved = |link| {
            let around = detours.iter().map(|detour| detour.0).filter(|flow| !is_cut_off(flow));
            around
                .map(|flow| network.share(link, flow) * scene.guess(flow).volume.mean)
                .sum::<f64>()
        };
        let down = self.down.iter().filter_map(|&link| network.topology().link_at(link));
        ruling.down =
            down.map(|link| (link, moved(link), failed_before.contains(&link.index()))).collect();
        // If nothing went around, and all that stopped is seen to have, a node has only fallen quiet.
        let is_unseen = |flow: &FlowId| scene.counts_of(*flow).next().is_none();
        if ruling.down.iter().all(|down| down.1 < 1.0) && !cut_off.iter().any(is_unseen) {
            ruling.down.clear();
        }
        Ok(ruling)
    }

    pub(crate) fn renumber(&mut self, link: impl Fn(usize) -> Option<usize>) {
        self.down = self.down.iter().filter_map(|&old| link(old)).collect();
        self.down.sort_unstable();
        self.dark =
            self.dark.iter().filter_map(|&(old, slots)| Some((link(old)?, slots))).collect();
        self.failing = self.failing.iter().filter_map(|&old| link(old)).collect();
        self.collapsed = self.collapsed.iter().filter_map(|&old| link(old)).collect();
        self.collapsed.sort_unstable();
    }
}
