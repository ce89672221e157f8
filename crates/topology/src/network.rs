//! A topology with routed flows: the routing matrix, stored by flow.

use std::ops::Range;

use rustc_hash::FxHashMap;

use crate::index::FlowIndex;
use crate::shortest::Tree;
use crate::{Crossing, Error, Flow, FlowId, LinkId, NodeId, Route, Topology};

/// The most entries in a routing matrix, which then takes 1.6 GB.
const MOST_CROSSINGS: usize = 100_000_000;
/// The size of a routing matrix is estimated from about this many flows.
const SAMPLED_FLOWS: usize = 200;

/// A topology, its flows and the routing matrix `R`.
///
/// Methods that take an identifier index by it, so it must come from this network.
#[derive(Clone, Debug, PartialEq)]
pub struct Network {
    topology: Topology,
    flows: Vec<Flow>,
    flow_ids: FlowIndex,
    pub(crate) routes: Vec<Range<usize>>,
    pub(crate) crossings: Vec<Crossing>,
}

impl Network {
    /// Routes every flow on its shortest paths by weight, split evenly at each hop.
    ///
    /// A flow whose ends no path connects gets an empty route.
    ///
    /// # Errors
    ///
    /// [`Error::RepeatedFlow`] if a flow is listed twice, and [`Error::ForeignId`] if one belongs
    /// to another topology. [`Error::TooManyCrossings`] if the routes cross over 100 million links in all.
    pub fn shortest_paths(topology: Topology, flows: Vec<Flow>) -> Result<Self, Error> {
        Self::with_routes(topology, flows, &[])
    }

    /// Like [`Network::shortest_paths`], but a flow that has one of `routes` follows it.
    pub fn with_routes(
        topology: Topology,
        flows: Vec<Flow>,
        routes: &[Route],
    ) -> Result<Self, Error> {
        if flows
            .iter()
            .any(|flow| flow.source.max(flow.destination).index() >= topology.nodes.len())
        {
            return Err(Error::ForeignId);
        }
        let explicit: FxHashMap<Flow, &Route> = routes.iter().map(|r| (r.flow, r)).collect();
        let estimate = estimate_crossings(&topology, &flows, &explicit);
        let mut crossings = Vec::new();
        make_room(&mut crossings, estimate, estimate)?;
        let mut flow_ids = FlowIndex::new(topology.nodes.len(), flows.len())
            .map_err(|_| Error::OutOfMemory(estimate))?;
        for (index, &flow) in flows.iter().enumerate() {
            if !flow_ids.insert(flow, FlowId(index as u32)) {
                return Err(Error::RepeatedFlow(topology.flow_name(flow)));
            }
        }
        let links = topology.links.len();
        if routes.iter().flat_map(|route| &route.crossings).any(|c| c.link.index() >= links) {
            return Err(Error::ForeignId);
        }

        // One search serves all flows to a destination.
        let mut order: Vec<usize> = (0..flows.len()).collect();
        order.sort_by_key(|&index| flows[index].destination);
        let mut tree = Tree::new(&topology);
        let mut aimed_at = None;
        let mut routes = vec![0..0; flows.len()];
        let whole = |link| Crossing { link, share: 1.0 };
        for index in order {
            let flow = flows[index];
            let route = explicit.get(&flow);
            if route.is_none() {
                if aimed_at.replace(flow.destination) != Some(flow.destination) {
                    tree.aim_at(flow.destination);
                }
                if !tree.reaches(flow.source) {
                    continue;
                }
            }
            let start = crossings.len();
            make_room(&mut crossings, links, estimate)?;
            crossings.extend(topology.nodes[flow.source.index()].ingress.map(whole));
            match route {
                Some(route) => crossings.extend(&route.crossings),
                None => tree.trace(flow.source, &mut crossings),
            }
            crossings.extend(topology.nodes[flow.destination.index()].egress.map(whole));
            routes[index] = start..crossings.len();
        }
        crossings.shrink_to_fit();
        Ok(Self { topology, flows, flow_ids, routes, crossings })
    }

    /// This network with an ingress and an egress link for every node that lacks one. They are
    /// named `in_NODE` and `out_NODE`, and come after the other links.
    ///
    /// # Errors
    ///
    /// [`Error::RepeatedLink`] if another link has such a name.
    pub fn with_edge_links(&self) -> Result<Self, Error> {
        let mut topology = self.topology.clone();
        for (id, node) in self.topology.node_ids().zip(&self.topology.nodes) {
            let name = self.topology.node_name(id);
            if node.ingress.is_none() {
                topology.add_link(&format!("in_{name}"), None, Some(name), 1.0)?;
            }
            if node.egress.is_none() {
                topology.add_link(&format!("out_{name}"), Some(name), None, 1.0)?;
            }
        }
        let whole = |link| Crossing { link, share: 1.0 };
        let (mut routes, mut crossings) = (Vec::new(), Vec::new());
        for (id, flow) in self.flow_ids().zip(&self.flows) {
            let (start, route) = (crossings.len(), self.route(id));
            if !route.is_empty() || flow.source == flow.destination {
                crossings.extend(topology.nodes[flow.source.index()].ingress.map(whole));
                crossings.extend(
                    route.iter().filter(|crossing| topology.link(crossing.link).is_inner()),
                );
                crossings.extend(topology.nodes[flow.destination.index()].egress.map(whole));
            }
            routes.push(start..crossings.len());
        }
        Ok(Self {
            topology,
            flows: self.flows.clone(),
            flow_ids: self.flow_ids.clone(),
            routes,
            crossings,
        })
    }

    /// The nodes and links.
    pub fn topology(&self) -> &Topology {
        &self.topology
    }

    /// Every flow, in the order given.
    pub fn flow_ids(&self) -> impl ExactSizeIterator<Item = FlowId> + Clone + use<> {
        (0..self.flows.len() as u32).map(FlowId)
    }

    /// The flow at a position.
    pub fn flow_at(&self, index: usize) -> Option<FlowId> {
        (index < self.flows.len()).then_some(FlowId(index as u32))
    }

    /// Looks a flow up by its ends.
    pub fn flow_id(&self, flow: Flow) -> Option<FlowId> {
        self.flow_ids.get(flow)
    }

    /// A flow's ends.
    pub fn flow(&self, flow: FlowId) -> Flow {
        self.flows[flow.index()]
    }

    /// A flow's name, `A->B`.
    pub fn flow_name(&self, flow: FlowId) -> String {
        self.topology.flow_name(self.flow(flow))
    }

    /// A flow's column of the routing matrix, each link after all that feed it.
    pub fn route(&self, flow: FlowId) -> &[Crossing] {
        &self.crossings[self.routes[flow.index()].clone()]
    }

    /// One entry of the routing matrix; 0 where the flow does not cross the link.
    pub fn share(&self, link: LinkId, flow: FlowId) -> f64 {
        // Most samples are taken at the edge, and this spares a look into a matrix far larger than the cache.
        let (ends, nodes) = (self.flow(flow), &self.topology.nodes);
        if [nodes[ends.source.index()].ingress, nodes[ends.destination.index()].egress]
            .contains(&Some(link))
        {
            return f64::from(!self.routes[flow.index()].is_empty());
        }
        self.route(flow).iter().find(|c| c.link == link).map_or(0.0, |c| c.share)
    }

    /// Whether some routing could take a flow over a link. No path runs into the flow's source, out
    /// of its destination, or over another node's edge.
    pub fn could_cross(&self, link: LinkId, flow: FlowId) -> bool {
        let (ends, Flow { source, destination }) = (self.topology.link(link), self.flow(flow));
        let is_between = ends.is_inner() && source != destination;
        is_between && ends.to != Some(source) && ends.from != Some(destination)
            || self.share(link, flow) > 0.0
    }

    /// The routing equation `y = Rx`: the load of each link, given each flow's volume.
    ///
    /// # Errors
    ///
    /// [`Error::Length`] unless there is one volume for each flow.
    pub fn link_loads(&self, volumes: &[f64]) -> Result<Vec<f64>, Error> {
        if volumes.len() != self.flows.len() {
            return Err(Error::Length { expected: self.flows.len(), found: volumes.len() });
        }
        let mut loads = vec![0.0; self.topology.links.len()];
        for (flow, volume) in self.flow_ids().zip(volumes) {
            for crossing in self.route(flow) {
                loads[crossing.link.index()] += crossing.share * volume;
            }
        }
        Ok(loads)
    }

    /// Sends whole packets along a route, and returns how many cross each of its links.
    ///
    /// Where the route forks, `draw(n, p)` says how many of `n` packets take a branch that has
    /// probability `p`.
    pub fn forward(
        &self,
        flow: FlowId,
        packets: u64,
        mut draw: impl FnMut(u64, f64) -> u64,
    ) -> Vec<u64> {
        let route = self.route(flow);
        if route.iter().all(|crossing| crossing.share == 1.0) {
            return vec![packets; route.len()];
        }
        let mut waiting = FxHashMap::<NodeId, u64>::default();
        waiting.insert(self.flow(flow).source, packets);
        let ends = |c: &Crossing| (self.topology.link(c.link).from, self.topology.link(c.link).to);
        let mut crossed = Vec::with_capacity(route.len());
        for (position, crossing) in route.iter().enumerate() {
            let (Some(from), Some(to)) = ends(crossing) else {
                crossed.push(packets);
                continue;
            };
            // A node's exits are adjacent in the route.
            let exits = route[position..].iter().take_while(|exit| ends(exit).0 == Some(from));
            let probability = crossing.share / exits.map(|exit| exit.share).sum::<f64>();
            let here = waiting.entry(from).or_default();
            let taken = if probability < 1.0 { draw(*here, probability).min(*here) } else { *here };
            *here -= taken;
            *waiting.entry(to).or_default() += taken;
            crossed.push(taken);
        }
        crossed
    }
}

/// From a sample of the flows, so that a matrix that is too large is refused before it is built. 0 for few flows.
fn estimate_crossings(
    topology: &Topology,
    flows: &[Flow],
    explicit: &FxHashMap<Flow, &Route>,
) -> usize {
    if flows.len() < 100 * SAMPLED_FLOWS {
        return 0;
    }
    let (mut tree, mut crossings, mut total) = (Tree::new(topology), Vec::new(), 0);
    for sample in 0..SAMPLED_FLOWS {
        // Steps of the golden ratio fall in with no order that the flows may have.
        let flow =
            flows[((sample as f64 * 0.618_033_988_749_895).fract() * flows.len() as f64) as usize];
        crossings.clear();
        match explicit.get(&flow) {
            Some(route) => crossings.extend(&route.crossings),
            None if tree.aim_at(flow.destination)[flow.source.index()].is_finite() => {
                tree.trace(flow.source, &mut crossings)
            }
            None => continue,
        }
        let edges = [
            topology.nodes[flow.source.index()].ingress,
            topology.nodes[flow.destination.index()].egress,
        ];
        total += crossings.len() + edges.iter().flatten().count();
    }
    total.saturating_mul(flows.len()) / SAMPLED_FLOWS
}

/// Reserves room for `more`, or gives an error where growing as usual could abort.
fn make_room(crossings: &mut Vec<Crossing>, more: usize, estimate: usize) -> Result<(), Error> {
    let estimate = estimate.max(crossings.len());
    if estimate > MOST_CROSSINGS {
        return Err(Error::TooManyCrossings { estimate, limit: MOST_CROSSINGS });
    }
    if crossings.capacity() - crossings.len() < more {
        crossings
            .try_reserve_exact(more + crossings.len() / 4)
            .map_err(|_| Error::OutOfMemory(estimate))?;
    }
    Ok(())
}
