//! What one slot's sampling and counters show.

use measurement::Rate;
use topology::{FlowId, LinkId};

use crate::{Error, UnixTime};

/// The packets of one flow that were sampled on one link.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Count {
    /// Where they were sampled.
    pub link: LinkId,
    /// Whose they are.
    pub flow: FlowId,
    /// How many, not scaled up. A record that spans slots leaves a fraction.
    pub sampled: f64,
    /// The rate that was in force.
    pub rate: Rate,
    /// Their bytes, if known.
    pub bytes: Option<f64>,
}

impl Count {
    /// A count without bytes.
    pub fn new(link: LinkId, flow: FlowId, sampled: f64, rate: Rate) -> Self {
        Self { link, flow, sampled, rate, bytes: None }
    }
}

/// All packets that crossed one link.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Counter {
    /// The link.
    pub link: LinkId,
    /// Its packets in the slot.
    pub packets: f64,
}

/// Everything observed in one slot. What is not listed was not observed.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Observations {
    /// The slot.
    pub time: UnixTime,
    /// Sampled packets.
    pub counts: Vec<Count>,
    /// Link totals.
    pub counters: Vec<Counter>,
}

impl Observations {
    /// A slot in which nothing was observed.
    pub fn new(time: UnixTime) -> Self {
        Self { time, counts: Vec::new(), counters: Vec::new() }
    }

    /// The counters of a network with this many links, indexed by link.
    pub fn totals(&self, links: usize) -> Result<Vec<Option<f64>>, Error> {
        let mut totals = vec![None; links];
        for counter in &self.counters {
            *totals.get_mut(counter.link.index()).ok_or(Error::OffRoute)? = Some(counter.packets);
        }
        Ok(totals)
    }

    /// The sampled packets in the whole network.
    pub fn sampled_packets(&self) -> f64 {
        self.counts.iter().fold(0.0, |sum, count| sum + count.sampled)
    }
}
