//! Where traffic goes when links fail or change their weight.

use rustc_hash::FxHashMap;

use crate::shortest::Tree;
use crate::{Crossing, Error, FlowId, LinkId, Network};

/// The new routes of the flows that crossed some links.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Detours {
    /// In the order of the flows.
    routes: Vec<(FlowId, Vec<Crossing>)>,
}

impl Detours {
    /// Each flow that crossed one of the links, with its new route. A flow that can no longer reach
    /// its destination crosses its ingress edge alone, if it has one.
    pub fn iter(&self) -> impl ExactSizeIterator<Item = (FlowId, &[Crossing])> {
        self.routes.iter().map(|(flow, route)| (*flow, route.as_slice()))
    }

    /// The new route of a flow, if it has one.
    pub fn route(&self, flow: FlowId) -> Option<&[Crossing]> {
        let position = self.routes.binary_search_by_key(&flow, |detour| detour.0).ok()?;
        Some(&self.routes[position].1)
    }
}

impl Network {
    /// The shortest paths that the flows on these inner links take once the links have new, higher
    /// weights. A link of infinite weight is down. All other flows keep their routes.
    ///
    /// # Errors
    ///
    /// [`Error::Weight`] for a weight that is not above 0, and [`Error::ForeignId`] for a link of
    /// another topology.
    pub fn detours(&self, weights: &[(LinkId, f64)]) -> Result<Detours, Error> {
        let topology = self.topology();
        let mut is_changed = vec![false; topology.links.len()];
        for &(link, weight) in weights {
            *is_changed.get_mut(link.index()).ok_or(Error::ForeignId)? = true;
            if weight.is_nan() || weight <= 0.0 {
                return Err(Error::Weight { link: topology.link(link).name.clone(), weight });
            }
        }
        if weights.is_empty() {
            return Ok(Detours::default());
        }
        let weights: FxHashMap<LinkId, f64> = weights.iter().copied().collect();
        let weight = |link| weights.get(&link).copied().unwrap_or(topology.link(link).weight);
        let is_moved = |&flow: &FlowId| self.route(flow).iter().any(|c| is_changed[c.link.index()]);
        let mut moved: Vec<FlowId> = self.flow_ids().filter(is_moved).collect();
        moved.sort_by_key(|&flow| self.flow(flow).destination);

        let (mut tree, mut routes) = (Tree::with_weights(topology, weight), Vec::new());
        let whole = |link| Crossing { link, share: 1.0 };
        for flows in moved.chunk_by(|&a, &b| self.flow(a).destination == self.flow(b).destination) {
            let destination = self.flow(flows[0]).destination;
            tree.aim_at(destination);
            for &flow in flows {
                let source = self.flow(flow).source;
                let mut route = Vec::from_iter(topology.nodes[source.index()].ingress.map(whole));
                if tree.reaches(source) {
                    tree.trace(source, &mut route);
                    route.extend(topology.nodes[destination.index()].egress.map(whole));
                }
                routes.push((flow, route));
            }
        }
        routes.sort_by_key(|detour| detour.0);
        Ok(Detours { routes })
    }

    /// This network with the flows on their detours, which must be its own.
    #[must_use]
    pub fn with_detours(&self, detours: &Detours) -> Self {
        let mut network = self.clone();
        for (flow, route) in detours.iter() {
            let start = network.crossings.len();
            network.crossings.extend(route);
            network.routes[flow.index()] = start..network.crossings.len();
        }
        network
    }
}
