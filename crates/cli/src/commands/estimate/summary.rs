//! What `estimate` says at its end.

use std::fmt;

use formats::{NamedFinding, format_time};
use pipeline::{SlotEstimates, Surprises};
use serde::Serialize;
use topology::Network;

use crate::console::{number, table, write_remarks};

#[derive(Default, Serialize)]
pub(super) struct Summary {
    pub(super) slots: usize,
    predicted_slots: usize,
    pub(super) skipped_slots: usize,
    pub(super) sampled_packets: f64,
    flows_without_estimate: usize,
    rejected_counters: usize,
    pub(super) counter_resets: usize,
    pub(super) findings: Vec<NamedFinding>,
    surprises: Vec<Surprise>,
    #[serde(skip)]
    has_counts: bool,
}

#[derive(Serialize)]
struct Surprise {
    time: String,
    flow: String,
    packets: f64,
    surprise: f64,
}

impl Summary {
    pub(super) fn new(has_counts: bool) -> Self {
        Self { has_counts, ..Self::default() }
    }

    pub(super) fn add(&mut self, slot: &SlotEstimates) {
        self.rejected_counters += slot.rejected.len();
        self.slots += 1;
        self.predicted_slots += usize::from(slot.is_missing);
        self.flows_without_estimate = slot.flows.iter().filter(|flow| flow.is_none()).count();
    }

    pub(super) fn finish(&mut self, network: &Network, surprises: &Surprises) {
        self.sampled_packets /= self.slots.max(1) as f64;
        let named = |found: &pipeline::Surprise| Surprise {
            time: format_time(found.time),
            flow: network.flow_name(found.flow),
            packets: found.packets.value,
            surprise: found.deviations,
        };
        self.surprises = surprises.largest().iter().map(named).collect();
    }
}

impl fmt::Display for Summary {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let source = if self.has_counts {
            format!("{} sampled packets a slot", number(self.sampled_packets))
        } else {
            "link counters alone".to_owned()
        };
        write!(f, "Estimated {} slots from {source}.", self.slots)?;
        let remarks = [
            (self.predicted_slots, "slots had no observation and were predicted"),
            (self.skipped_slots, "slots were already in the state and were skipped"),
            (
                self.flows_without_estimate,
                "flows have no estimate in the last slot, as nothing is known of them",
            ),
            (self.rejected_counters, "link counters were rejected"),
            (self.counter_resets, "resets of running counters left their slots without a total"),
            (self.findings.len(), "findings were made about the network"),
        ];
        write_remarks(f, &remarks)?;
        if self.surprises.is_empty() {
            return Ok(());
        }
        let row = |s: &Surprise| {
            vec![s.time.clone(), s.flow.clone(), number(s.packets), format!("{:+.1}", s.surprise)]
        };
        let header = ["time", "flow", "packets", "surprise"].map(String::from).to_vec();
        write!(
            f,
            "\n\n{}",
            table(
                &[header].into_iter().chain(self.surprises.iter().map(row)).collect::<Vec<_>>(),
                2
            )
        )
    }
}
