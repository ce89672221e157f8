use topology::{Crossing, Error, Flow, FlowId, Link, LinkId, Network, NodeId, Route, Topology};

use crate::*;

functions! {
    [] Topology::new => () -> Topology;
    [] Topology::add_node => (this: &mut Topology, name: &str) -> Result<NodeId, Error>;
    [] Topology::add_link => (this: &mut Topology, name: &str, from: Option<&str>, to: Option<&str>, weight: f64) -> Result<LinkId, Error>;
    [] Topology::node_ids => (this: &Topology) -> impl ExactSizeIterator<Item = NodeId> + Clone + use<>;
    [] Topology::link_ids => (this: &Topology) -> impl ExactSizeIterator<Item = LinkId> + Clone + use<>;
    [] Topology::node_id => (this: &Topology, name: &str) -> Option<NodeId>;
    [] Topology::link_id => (this: &Topology, name: &str) -> Option<LinkId>;
    ['s] Topology::node_name => (this: &'s Topology, node: NodeId) -> &'s str;
    ['s] Topology::link => (this: &'s Topology, link: LinkId) -> &'s Link;
    [] Topology::flow => (this: &Topology, name: &str) -> Result<Flow, Error>;
    [] Topology::flow_name => (this: &Topology, flow: Flow) -> String;
    [] Topology::connected_pairs => (this: &Topology) -> Vec<Flow>;
    [] FlowId::index => (this: FlowId) -> usize;
    [] LinkId::index => (this: LinkId) -> usize;
    [] NodeId::index => (this: NodeId) -> usize;
    [] Network::shortest_paths => (topology: Topology, flows: Vec<Flow>) -> Result<Network, Error>;
    [] Network::with_routes => (topology: Topology, flows: Vec<Flow>, routes: &[Route]) -> Result<Network, Error>;
    ['s] Network::topology => (this: &'s Network) -> &'s Topology;
    [] Network::flow_ids => (this: &Network) -> impl ExactSizeIterator<Item = FlowId> + Clone + use<>;
    [] Network::flow_at => (this: &Network, index: usize) -> Option<FlowId>;
    [] Network::flow_id => (this: &Network, flow: Flow) -> Option<FlowId>;
    [] Network::flow => (this: &Network, flow: FlowId) -> Flow;
    [] Network::flow_name => (this: &Network, flow: FlowId) -> String;
    ['s] Network::route => (this: &'s Network, flow: FlowId) -> &'s [Crossing];
    [] Network::share => (this: &Network, link: LinkId, flow: FlowId) -> f64;
    [] Network::link_loads => (this: &Network, volumes: &[f64]) -> Result<Vec<f64>, Error>;
    [] Network::forward => (this: &Network, flow: FlowId, packets: u64, draw: impl FnMut(u64, f64) -> u64) -> Vec<u64>;
    [] Route::new => (topology: &Topology, flow: Flow, crossings: &[Crossing]) -> Result<Route, Error>;
    [] Route::flow => (this: &Route) -> Flow;
}

structs! {
    closed Flow { source: NodeId, destination: NodeId }
    open Link { name: String, from: Option<NodeId>, to: Option<NodeId>, weight: f64 }
    closed Crossing { link: LinkId, share: f64 }
}

enums! {
    open Error {
        NodeName { 0: String },
        UnnamedLink {},
        RepeatedLink { 0: String },
        LinkWithoutEnds { 0: String },
        SelfLoop { 0: String },
        RepeatedEdge { first: String, second: String },
        Weight { link: String, weight: f64 },
        FlowName { 0: String },
        UnknownNode { 0: String },
        RepeatedFlow { 0: String },
        Share { flow: String, link: String, share: f64 },
        RepeatedCrossing { flow: String, link: String },
        ForeignEdge { flow: String, link: String },
        BrokenRoute { flow: String, node: String, arriving: f64, leaving: f64 },
        RouteLoop { 0: String },
        ForeignId {},
        Length { expected: usize, found: usize }
    }
}

traits! {
    Error: [Send + Sync + Clone + Debug + PartialEq + std::error::Error + Display];
    Flow: [Send + Sync + Clone + Copy + Debug + PartialEq + Eq + PartialOrd + Ord + Hash];
    Link: [Send + Sync + Clone + Debug + PartialEq];
    Topology: [Send + Sync + Clone + Debug + Default + PartialEq];
    FlowId: [Send + Sync + Clone + Copy + Debug + PartialEq + Eq + PartialOrd + Ord + Hash];
    LinkId: [Send + Sync + Clone + Copy + Debug + PartialEq + Eq + PartialOrd + Ord + Hash];
    NodeId: [Send + Sync + Clone + Copy + Debug + PartialEq + Eq + PartialOrd + Ord + Hash];
    Network: [Send + Sync + Clone + Debug + PartialEq];
    Crossing: [Send + Sync + Clone + Copy + Debug + PartialEq];
    Route: [Send + Sync + Clone + Debug + PartialEq];
}
