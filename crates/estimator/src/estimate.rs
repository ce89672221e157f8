//! What a filter gives for a slot.

use std::sync::Arc;

use kalman::Rejected;
use serde::{Deserialize, Serialize};
use topology::{Detours, FlowId, LinkId, Network};

use crate::{Finding, UnixTime};

/// A value and its 95% interval, none of them negative.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Interval {
    /// The estimate.
    pub value: f64,
    /// The lower end.
    pub low: f64,
    /// The upper end.
    pub high: f64,
}

/// One flow in one slot.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Estimate {
    /// Its packets.
    pub packets: Interval,
    /// Its bit rate, if counts or counters carry bytes and the slot length is known.
    pub bits_per_second: Option<Interval>,
    /// How many typical deviations its samples lay above the forecast; `None` without either.
    pub surprise: Option<f64>,
}

/// All flows in one slot.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct SlotEstimates {
    /// The slot.
    pub time: UnixTime,
    /// By flow; `None` where there is nothing to go on.
    pub flows: Vec<Option<Estimate>>,
    /// The link counters that were left out.
    pub rejected: Vec<Rejected>,
    /// How many sound counters were not used, as the network has more than fit into one update.
    pub unused_counters: usize,
    /// What is wrong with the network, and what has just ceased to be.
    pub findings: Vec<Finding>,
    /// The counts that were left out because they lie off their flow's route, and no failure of a
    /// link explains that.
    pub off_route: Vec<(LinkId, FlowId)>,
    /// Whether the input lacked this slot, so that [`crate::Estimator::feed`] predicted it.
    pub is_missing: bool,
    /// Around the links that were down.
    pub(crate) detours: Arc<Detours>,
}

impl SlotEstimates {
    /// The flows of `network` that have an estimate, largest first.
    pub fn largest(&self, network: &Network) -> Vec<(FlowId, &Estimate)> {
        let mut flows: Vec<_> = network
            .flow_ids()
            .zip(&self.flows)
            .filter_map(|(flow, estimate)| Some((flow, estimate.as_ref()?)))
            .collect();
        flows.sort_by(|a, b| b.1.packets.value.total_cmp(&a.1.packets.value));
        flows
    }
}
