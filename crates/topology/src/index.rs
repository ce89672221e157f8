//! Finds a flow by its ends.

use std::collections::TryReserveError;

use rustc_hash::FxHashMap;

use crate::{Flow, FlowId};

/// A table of all pairs is no larger than a hash map if at least one in so many is a flow.
const SPARSEST_TABLE: usize = 4;
const ABSENT: u32 = u32::MAX;

/// With a million flows, each look into a hash map misses the processor's cache. A table does not
/// if the rows of a file come in any usual order.
#[derive(Clone, Debug, PartialEq)]
pub(crate) enum FlowIndex {
    Table { nodes: usize, ids: Vec<u32> },
    Map(FxHashMap<Flow, FlowId>),
}

impl FlowIndex {
    pub(crate) fn new(nodes: usize, flows: usize) -> Result<Self, TryReserveError> {
        let (pairs, mut ids, mut map) =
            (nodes.saturating_mul(nodes), Vec::new(), FxHashMap::default());
        if pairs / SPARSEST_TABLE > flows {
            return map.try_reserve(flows).map(|()| Self::Map(map));
        }
        ids.try_reserve_exact(pairs)?;
        ids.resize(pairs, ABSENT);
        Ok(Self::Table { nodes, ids })
    }

    /// Whether the flow is new. Its ends must be among the nodes.
    pub(crate) fn insert(&mut self, flow: Flow, id: FlowId) -> bool {
        match self {
            Self::Table { nodes, ids } => {
                std::mem::replace(
                    &mut ids[flow.source.index() * *nodes + flow.destination.index()],
                    id.0,
                ) == ABSENT
            }
            Self::Map(map) => map.insert(flow, id).is_none(),
        }
    }

    pub(crate) fn get(&self, flow: Flow) -> Option<FlowId> {
        match self {
            Self::Table { nodes, ids } => {
                let row = ids.get(flow.source.index() * nodes..)?.get(..*nodes)?;
                row.get(flow.destination.index()).copied().filter(|&id| id != ABSENT).map(FlowId)
            }
            Self::Map(map) => map.get(&flow).copied(),
        }
    }
}
