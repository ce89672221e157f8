//! What a filter saves. Its serialised form is the content of state files, so it may only grow.

use kalman::{AdaptiveFilter, LinkTotals};
use measurement::PacketSize;
use serde::{Deserialize, Serialize};
use topology::Network;

use crate::filters::PaperFlow;
use crate::{Filter, UnixTime};

/// All that an [`crate::Estimator`] has learned, by flow name, so that it survives a change of network.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct State {
    pub(crate) filter: Filter,
    pub(crate) last_slot: Option<UnixTime>,
    pub(crate) slot_seconds: Option<i64>,
    pub(crate) slots: u64,
    pub(crate) counters: LinkTotals,
    pub(crate) flows: Vec<FlowState>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct FlowState {
    pub(crate) name: String,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(crate) adaptive: Option<AdaptiveFilter>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(crate) paper: Option<PaperFlow>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(crate) packet_size: Option<PacketSize>,
}

impl State {
    /// The filter that made it.
    pub fn filter(&self) -> Filter {
        self.filter
    }

    /// The length of its slots, if that was known.
    pub fn slot_seconds(&self) -> Option<i64> {
        self.slot_seconds
    }

    /// How many of its flows a network lacks, and how many it has in all.
    pub fn flows_outside(&self, network: &Network) -> (usize, usize) {
        let is_outside = |flow: &&FlowState| {
            network
                .topology()
                .flow(&flow.name)
                .ok()
                .and_then(|flow| network.flow_id(flow))
                .is_none()
        };
        (self.flows.iter().filter(is_outside).count(), self.flows.len())
    }
}
