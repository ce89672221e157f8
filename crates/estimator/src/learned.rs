//! What has been learned of the network's faults. It is part of the state.

use kalman::Fusion;
use serde::{Deserialize, Serialize};

use crate::Error;
use crate::findings::Tracker;
use crate::outages::Outages;

/// What was learned from counters of one unit. Links are given by their index.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Unit {
    pub(crate) fusion: Fusion,
    /// The totals that the last slot rejected, which a running counter's steps are taken from.
    pub(crate) rejected: Vec<(usize, f64)>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Learned {
    pub(crate) packets: Unit,
    pub(crate) octets: Unit,
    pub(crate) outages: Outages,
    /// The links whose samplers are off, each with the share that it delivers.
    pub(crate) delivered: Vec<(usize, f64)>,
    pub(crate) findings: Tracker,
    /// The slots since the last one that had samples; `None` if there was none.
    pub(crate) since_sampled: Option<u32>,
}

impl Learned {
    pub(crate) fn new(packets: Fusion) -> Self {
        let unit = |fusion| Unit { fusion, rejected: Vec::new() };
        Self {
            packets: unit(packets),
            octets: unit(Fusion::for_octets()),
            outages: Outages::default(),
            delivered: Vec::new(),
            findings: Tracker::default(),
            since_sampled: None,
        }
    }

    /// Carries it over to a network whose links and flows have other indices.
    pub(crate) fn renumber(
        &mut self,
        link: impl Fn(usize) -> Option<usize>,
        flow: impl Fn(usize) -> Option<usize>,
    ) -> Result<(), Error> {
        let renumber = |pairs: &mut Vec<(usize, f64)>| {
            pairs.retain_mut(|pair| link(pair.0).map(|new| pair.0 = new).is_some());
        };
        for unit in [&mut self.packets, &mut self.octets] {
            unit.fusion.renumber(&link, &flow)?;
            renumber(&mut unit.rejected);
        }
        renumber(&mut self.delivered);
        self.outages.renumber(&link);
        self.findings.renumber(&link);
        Ok(())
    }
}
