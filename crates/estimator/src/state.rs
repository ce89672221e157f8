//! What a filter saves. Its serialised form is the content of state files, so it may only grow.

use kalman::{AdaptiveFilter, Fusion, LinkTotals};
use measurement::PacketSize;
use serde::{Deserialize, Serialize};
use topology::Network;

use crate::filters::PaperFlow;
use crate::learned::Learned;
use crate::{Error, Filter, UnixTime};

/// All that an [`crate::Estimator`] has learned, by flow name, so that it survives a change of network.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct State {
    pub(crate) filter: Filter,
    pub(crate) last_slot: Option<UnixTime>,
    pub(crate) slot_seconds: Option<i64>,
    pub(crate) slots: u64,
    /// All that version 1 learned from counters.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(crate) counters: Option<LinkTotals>,
    /// The names of the links, in the order that `faults` refers to them by.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub(crate) links: Vec<String>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(crate) faults: Option<Learned>,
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

    /// Forgets where in time it stands, and keeps all that it has learned. Any slot may then come next.
    pub fn rewind(&mut self) {
        self.last_slot = None;
        self.faults.iter_mut().for_each(|faults| faults.findings = Default::default());
    }

    /// What it knows of the faults of a network, whose links and flows are matched by name.
    pub(crate) fn learned(&self, network: &Network) -> Result<Learned, Error> {
        let Some(mut learned) = self.faults.clone() else {
            let fusion = self.counters.as_ref().map(Fusion::from).unwrap_or_default();
            return Ok(Learned { since_sampled: Some(0), ..Learned::new(fusion) });
        };
        let topology = network.topology();
        let link = |old: usize| Some(topology.link_id(self.links.get(old)?)?.index());
        let flow = |old: usize| {
            Some(network.flow_id(topology.flow(&self.flows.get(old)?.name).ok()?)?.index())
        };
        learned.renumber(link, flow)?;
        Ok(learned)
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
