//! What goes into a search, and what comes out.

use std::time::Duration;

use crate::Error;

/// When to stop, and where to start.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Settings {
    /// Stop once the bound is within this fraction of the objective. Default 1e-6.
    pub gap: f64,
    /// Stop once the bound is within this distance of the objective. Default 0.
    pub absolute_gap: f64,
    /// Stop after this many nodes. Default: no limit.
    pub node_limit: Option<u64>,
    /// Stop after this long. Default: no limit.
    pub time_limit: Option<Duration>,
    /// Narrow even finite ranges by two LPs per nonlinear variable. Default true.
    pub tighten_ranges: bool,
    /// A point to beat, ignored if it is not feasible. Default: none.
    pub start: Option<Vec<f64>>,
}

impl Default for Settings {
    fn default() -> Self {
        Self {
            gap: 1e-6,
            absolute_gap: 0.0,
            node_limit: None,
            time_limit: None,
            tighten_ranges: true,
            start: None,
        }
    }
}

impl Settings {
    /// Sets [`Self::gap`].
    #[must_use]
    pub fn with_gap(self, gap: f64) -> Self {
        Self { gap, ..self }
    }

    /// Sets [`Self::absolute_gap`].
    #[must_use]
    pub fn with_absolute_gap(self, absolute_gap: f64) -> Self {
        Self { absolute_gap, ..self }
    }

    /// Sets [`Self::node_limit`].
    #[must_use]
    pub fn with_node_limit(self, node_limit: u64) -> Self {
        Self { node_limit: Some(node_limit), ..self }
    }

    /// Sets [`Self::time_limit`].
    #[must_use]
    pub fn with_time_limit(self, time_limit: Duration) -> Self {
        Self { time_limit: Some(time_limit), ..self }
    }

    /// Sets [`Self::tighten_ranges`].
    #[must_use]
    pub fn with_tighten_ranges(self, tighten_ranges: bool) -> Self {
        Self { tighten_ranges, ..self }
    }

    /// Sets [`Self::start`].
    #[must_use]
    pub fn with_start(self, start: Vec<f64>) -> Self {
        Self { start: Some(start), ..self }
    }

    pub(crate) fn check(&self) -> Result<(), Error> {
        for (name, value) in [("gap", self.gap), ("absolute_gap", self.absolute_gap)] {
            if !(value.is_finite() && value >= 0.0) {
                return Err(Error::Setting { name, value });
            }
        }
        Ok(())
    }
}

/// Why the search ended. The bound holds in every case.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Status {
    /// The gap is closed.
    Optimal,
    /// The node limit was reached first.
    NodeLimit,
    /// The time limit was reached first.
    TimeLimit,
    /// Floating-point precision ran out first.
    Stalled,
}

/// The best point found, and how good it is proven to be.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Solution {
    /// A value per variable, in order of creation.
    pub point: Vec<f64>,
    /// The objective at that point.
    pub objective: f64,
    /// No feasible point is lower, to the LP solver's tolerance.
    pub lower_bound: f64,
    /// How many boxes were examined.
    pub nodes: u64,
    /// Why the search ended.
    pub status: Status,
}

/// The state of a running search.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Progress {
    /// The best objective so far; infinite before the first feasible point.
    pub objective: f64,
    /// The proven bound so far.
    pub lower_bound: f64,
    /// How many boxes were examined.
    pub nodes: u64,
}

/// Optional hooks into a search.
pub trait Guide {
    /// Proposes a better point near an LP vertex. The search checks that it is feasible.
    fn improve(&mut self, _vertex: &[f64]) -> Option<Vec<f64>> {
        None
    }

    /// Called before each node.
    fn progress(&mut self, _progress: Progress) {}
}

impl Guide for () {}
