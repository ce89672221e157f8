//! The methods that an evaluation compares.

use estimator::Filter;
use planner::{Objective, Settings};
use serde::{Deserialize, Serialize};
use topology::Network;

/// A plan and an estimator.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum Method {
    /// Each budget split evenly; the paper's filter.
    Naive,
    /// The optimal fixed plan; the paper's filter.
    Paper,
    /// The optimal fixed plan; no filter.
    Unfiltered,
    /// Planned again each slot; the adaptive filter.
    Adaptive,
    /// As adaptive, with link counters.
    Counters,
    /// One rate at each flow's first link, sampling as many packets as `Counters` did; no filter.
    Uniform,
    /// No sampling; a Kalman filter on link totals.
    CountersOnly,
    /// No sampling; a gravity prior projected onto link and node totals.
    Tomogravity,
    /// As `Counters`, with each estimate made in hindsight.
    Smoothed,
}

impl Method {
    /// Every method, in the order of a table.
    pub const ALL: &[Self] = &[
        Self::Naive,
        Self::Paper,
        Self::Unfiltered,
        Self::Adaptive,
        Self::Counters,
        Self::Uniform,
        Self::CountersOnly,
        Self::Tomogravity,
        Self::Smoothed,
    ];

    /// Its name in tables and JSON.
    pub fn name(self) -> &'static str {
        match self {
            Self::Naive => "naive",
            Self::Paper => "paper",
            Self::Unfiltered => "unfiltered",
            Self::Adaptive => "adaptive",
            Self::Counters => "counters",
            Self::Uniform => "uniform",
            Self::CountersOnly => "counters-only",
            Self::Tomogravity => "tomogravity",
            Self::Smoothed => "smoothed",
        }
    }

    /// The filter that turns its samples into estimates.
    pub fn filter(self) -> Filter {
        match self {
            Self::Naive | Self::Paper => Filter::Paper,
            Self::Adaptive | Self::Counters | Self::Smoothed => Filter::Adaptive,
            _ => Filter::None,
        }
    }

    /// The settings that it plans under, if they are not the `asked` ones. Under the balanced
    /// objective, the methods that have counters plan for the error that those leave.
    pub fn own_planning(self, asked: &Settings, network: &Network) -> Option<Settings> {
        let mut own = asked.clone();
        match self {
            Self::Naive => own.method = planner::Method::Naive,
            Self::Counters | Self::Smoothed if asked.objective == Objective::Balanced => {
                own.with_counters |=
                    network.topology().link_ids().len() <= Settings::MOST_COUNTED_LINKS
            }
            _ => {}
        }
        (own != *asked).then_some(own)
    }

    /// Whether it cannot run without training slots.
    pub fn needs_history(self) -> bool {
        matches!(self, Self::Naive | Self::Paper | Self::CountersOnly)
    }
}
