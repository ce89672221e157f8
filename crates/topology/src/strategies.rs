//! Random values for property tests: the ones that this crate's own laws are tested on.

use std::ops::Range;

use proptest::prelude::*;

use crate::{Network, Topology};

/// Up to `links` directed links among `nodes` nodes, which need not be connected. Weights are
/// 1, 2 or 3, so that paths often tie.
pub fn topologies(nodes: usize, links: usize) -> impl Strategy<Value = Topology> {
    let nodes = nodes.max(1);
    prop::collection::vec((0..nodes, 0..nodes, 1..4u8), 0..=links).prop_map(move |links| {
        let mut topology = Topology::new();
        (0..nodes).for_each(|node| _ = topology.add_node(&format!("n{node}")));
        links
            .into_iter()
            .for_each(|(from, to, weight)| add(&mut topology, Some(from), Some(to), weight));
        topology
    })
}

/// A ring of `nodes` with random chords, all two-way, and a flow for every pair. No single failure
/// cuts it in two. With `has_edges`, every node has an ingress and an egress link.
pub fn networks(nodes: Range<usize>, has_edges: bool) -> impl Strategy<Value = Network> {
    let links =
        |nodes| prop::collection::vec((1..4u8, prop::option::of((0..nodes, 1..4u8))), nodes);
    nodes.prop_flat_map(move |nodes| links(nodes.max(3))).prop_filter_map(
        "routing failed",
        move |links| {
            let mut topology = Topology::new();
            for (node, &(weight, chord)) in links.iter().enumerate() {
                for (other, weight) in [((node + 1) % links.len(), weight)].into_iter().chain(chord)
                {
                    add(&mut topology, Some(node), Some(other), weight);
                    add(&mut topology, Some(other), Some(node), weight);
                }
                if has_edges {
                    add(&mut topology, None, Some(node), 1);
                    add(&mut topology, Some(node), None, 1);
                }
            }
            let flows = topology.connected_pairs();
            Network::shortest_paths(topology, flows).ok()
        },
    )
}

/// Adds a link, unless it would join a node to itself.
fn add(topology: &mut Topology, from: Option<usize>, to: Option<usize>, weight: u8) {
    let [from, to] = [from, to].map(|node| node.map(|node| format!("n{node}")));
    let name = format!("l{}", topology.link_ids().len());
    _ = topology.add_link(&name, from.as_deref(), to.as_deref(), weight.into());
}
