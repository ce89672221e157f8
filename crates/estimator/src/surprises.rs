//! The largest surprises of a run, in bounded memory.

use topology::{FlowId, Network};

use crate::{Interval, SlotEstimates, UnixTime};

/// An estimate that lay far from its forecast.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Surprise {
    /// The slot.
    pub time: UnixTime,
    /// The flow.
    pub flow: FlowId,
    /// Its estimate.
    pub packets: Interval,
    /// Typical deviations above the forecast, or below it if negative.
    pub deviations: f64,
}

/// Keeps the largest surprises, up or down.
#[derive(Clone, Debug)]
pub struct Surprises {
    most: usize,
    found: Vec<Surprise>,
}

impl Surprises {
    /// Keeps up to `most`.
    pub fn new(most: usize) -> Self {
        Self { most, found: Vec::new() }
    }

    /// Looks through a slot.
    pub fn add(&mut self, network: &Network, slot: &SlotEstimates) {
        let Some(last) = self.most.checked_sub(1) else { return };
        let least = self.found.get(last).map_or(0.0, |last| last.deviations.abs());
        self.found.extend(network.flow_ids().zip(&slot.flows).filter_map(|(flow, estimate)| {
            let (packets, deviations) = (estimate.as_ref()?.packets, estimate.as_ref()?.surprise?);
            (deviations.abs() > least).then_some(Surprise {
                time: slot.time,
                flow,
                packets,
                deviations,
            })
        }));
        self.found.sort_by(|a, b| b.deviations.abs().total_cmp(&a.deviations.abs()));
        self.found.truncate(self.most);
    }

    /// The largest first.
    pub fn largest(&self) -> &[Surprise] {
        &self.found
    }
}
