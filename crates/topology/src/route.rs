//! Explicit routes, checked to carry a whole flow from its source to its destination.

use rustc_hash::{FxHashMap, FxHashSet};

use crate::{Error, Flow, LinkId, NodeId, Topology};

/// Shares typed as 0.33 must pass for thirds.
const SHARE_TOLERANCE: f64 = 0.025;

/// One entry of the routing matrix: a flow's presence on a link.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Crossing {
    /// The link.
    pub link: LinkId,
    /// The fraction of the flow's packets that cross it.
    pub share: f64,
}

/// A checked route for one flow, to override its shortest paths.
#[derive(Clone, Debug, PartialEq)]
pub struct Route {
    pub(crate) flow: Flow,
    /// Inner links only, each after all that feed it.
    pub(crate) crossings: Vec<Crossing>,
}

#[derive(Default)]
struct Junction {
    arriving: f64,
    leaving: f64,
    unseen_feeders: usize,
    exits: Vec<(Crossing, NodeId)>,
}

impl Route {
    /// Checks `crossings`, given in any order. The flow's own edge links may be left out.
    ///
    /// # Errors
    ///
    /// The crossings must carry the whole flow from its source to its destination, with no loop and
    /// no link twice. Shares may be off by 0.025 at a node, so that 0.33 passes for a third.
    pub fn new(topology: &Topology, flow: Flow, crossings: &[Crossing]) -> Result<Self, Error> {
        if flow.source.max(flow.destination).index() >= topology.nodes.len() {
            return Err(Error::ForeignId);
        }
        let name = || topology.flow_name(flow);
        let mut junctions = FxHashMap::<NodeId, Junction>::default();
        junctions.entry(flow.source).or_default().arriving = 1.0;
        junctions.entry(flow.destination).or_default().leaving = 1.0;
        let mut seen = FxHashSet::default();
        for &crossing in crossings {
            let link = topology.links.get(crossing.link.index()).ok_or(Error::ForeignId)?;
            let share = crossing.share;
            if !(share > 0.0 && share <= 1.0) {
                return Err(Error::Share { flow: name(), link: link.name.clone(), share });
            }
            if !seen.insert(crossing.link) {
                return Err(Error::RepeatedCrossing { flow: name(), link: link.name.clone() });
            }
            match (link.from, link.to) {
                (Some(from), Some(to)) => {
                    let start = junctions.entry(from).or_default();
                    start.leaving += share;
                    start.exits.push((crossing, to));
                    let end = junctions.entry(to).or_default();
                    end.arriving += share;
                    end.unseen_feeders += 1;
                }
                (None, Some(to)) if to == flow.source => {}
                (Some(from), None) if from == flow.destination => {}
                _ => return Err(Error::ForeignEdge { flow: name(), link: link.name.clone() }),
            }
        }
        let unbalanced = |j: &Junction| {
            (j.arriving - j.leaving).abs() > SHARE_TOLERANCE || j.arriving * j.leaving == 0.0
        };
        let broken = junctions.iter().filter(|(_, junction)| unbalanced(junction));
        if let Some((&node, junction)) = broken.min_by_key(|(node, _)| **node) {
            return Err(Error::BrokenRoute {
                flow: name(),
                node: topology.node_name(node).to_owned(),
                arriving: junction.arriving,
                leaving: junction.leaving,
            });
        }
        let crossings =
            in_path_order(junctions, flow.source).ok_or_else(|| Error::RouteLoop(name()))?;
        Ok(Self { flow, crossings })
    }

    /// The flow that it carries.
    pub fn flow(&self) -> Flow {
        self.flow
    }
}

/// Kahn's topological sort; `None` if the links hold a loop.
fn in_path_order(
    mut junctions: FxHashMap<NodeId, Junction>,
    source: NodeId,
) -> Option<Vec<Crossing>> {
    if junctions.get(&source)?.unseen_feeders > 0 {
        return None;
    }
    let mut ordered = Vec::new();
    let mut ready = vec![source];
    while let Some(node) = ready.pop() {
        for (crossing, to) in junctions.remove(&node)?.exits {
            ordered.push(crossing);
            let next = junctions.get_mut(&to)?;
            next.unseen_feeders -= 1;
            if next.unseen_feeders == 0 {
                ready.push(to);
            }
        }
    }
    junctions.is_empty().then_some(ordered)
}
