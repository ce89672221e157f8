//! Shortest paths, with equal-cost paths split evenly at each hop as routers do.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use crate::{Crossing, Flow, LinkId, NodeId, Topology};

/// Path lengths this close count as equal, so that 0.1 + 0.2 ties with 0.3.
const TIE: f64 = 1e-12;
const UNREACHED: u32 = u32::MAX;

/// The shortest paths from every node to one destination.
pub(crate) struct Tree {
    /// Each node's links, with where they start and their weights.
    incoming: Vec<Vec<(LinkId, NodeId, f64)>>,
    /// The order in which nodes were settled. Every next hop has a lower rank.
    rank: Vec<u32>,
    next_hops: Vec<Vec<(LinkId, NodeId)>>,
    arriving: Vec<f64>,
    frontier: BinaryHeap<(u32, NodeId)>,
}

impl Tree {
    pub(crate) fn new(topology: &Topology) -> Self {
        Self::with_weights(topology, |link| topology.link(link).weight)
    }

    /// Links of infinite weight are not used.
    pub(crate) fn with_weights(topology: &Topology, weight: impl Fn(LinkId) -> f64) -> Self {
        let nodes = topology.nodes.len();
        let mut incoming = vec![Vec::new(); nodes];
        for id in topology.link_ids().filter(|&id| weight(id).is_finite()) {
            if let (Some(from), Some(to)) = (topology.link(id).from, topology.link(id).to) {
                incoming[to.index()].push((id, from, weight(id)));
            }
        }
        Self {
            incoming,
            rank: vec![UNREACHED; nodes],
            next_hops: vec![Vec::new(); nodes],
            arriving: vec![0.0; nodes],
            frontier: BinaryHeap::new(),
        }
    }

    /// Dijkstra's algorithm, backwards from `destination`.
    ///
    /// Returns each node's distance.
    pub(crate) fn aim_at(&mut self, destination: NodeId) -> Vec<f64> {
        let mut distance = vec![f64::INFINITY; self.rank.len()];
        self.rank.fill(UNREACHED);
        self.next_hops.iter_mut().for_each(Vec::clear);
        distance[destination.index()] = 0.0;
        // The bits of non-negative floats sort as the floats do.
        let mut queue = BinaryHeap::from([Reverse((0, destination))]);
        let mut settled = 0;
        while let Some(Reverse((_, node))) = queue.pop() {
            if self.reaches(node) {
                continue;
            }
            self.rank[node.index()] = settled;
            settled += 1;
            for &(link, from, weight) in &self.incoming[node.index()] {
                if self.reaches(from) {
                    continue;
                }
                let length = distance[node.index()] + weight;
                let best = &mut distance[from.index()];
                if length < *best * (1.0 - TIE) {
                    *best = length;
                    self.next_hops[from.index()].clear();
                    queue.push(Reverse((length.to_bits(), from)));
                }
                if length <= *best * (1.0 + TIE) {
                    self.next_hops[from.index()].push((link, node));
                }
            }
        }
        distance
    }

    pub(crate) fn reaches(&self, source: NodeId) -> bool {
        self.rank[source.index()] != UNREACHED
    }

    /// Appends the links from `source` to the destination, each after all that feed it.
    pub(crate) fn trace(&mut self, source: NodeId, out: &mut Vec<Crossing>) {
        self.arriving[source.index()] = 1.0;
        self.frontier.push((self.rank[source.index()], source));
        while let Some((_, node)) = self.frontier.pop() {
            let hops = &self.next_hops[node.index()];
            let arriving = std::mem::take(&mut self.arriving[node.index()]);
            let share = (arriving / hops.len() as f64).clamp(f64::MIN_POSITIVE, 1.0);
            for &(link, next) in hops {
                out.push(Crossing { link, share });
                if self.arriving[next.index()] == 0.0 {
                    self.frontier.push((self.rank[next.index()], next));
                }
                self.arriving[next.index()] += share;
            }
        }
    }
}

pub(crate) fn connected_pairs(topology: &Topology) -> Vec<Flow> {
    let mut tree = Tree::new(topology);
    let mut flows = Vec::new();
    for destination in topology.node_ids() {
        tree.aim_at(destination);
        let sources = topology.node_ids().filter(|&node| node != destination && tree.reaches(node));
        flows.extend(sources.map(|source| Flow { source, destination }));
    }
    flows.sort_unstable();
    flows
}
