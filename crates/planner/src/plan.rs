//! The planner's result.

use std::sync::Arc;

use measurement::Rate;
use serde::{Deserialize, Serialize};

use crate::Budget;

/// How far the plan is proven. Its lower bound holds in every case.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Status {
    /// The gap is within the one asked for.
    Optimal,
    /// The method ended with a wider gap.
    Feasible,
    /// The time limit ended the search with a wider gap.
    TimeLimit,
}

/// What became of the branch-and-bound.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Search {
    /// The method does not use it.
    #[default]
    NotAsked,
    /// It does not apply, for this reason, so the plan is that of descent.
    Skipped(String),
    /// It ran, or descent had already closed the gap.
    Ran,
    /// Its LP solver failed with this error. The plan and the bound from before it still hold.
    Failed(String),
}

/// The state of a running solve.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Progress {
    /// The best cost so far.
    pub cost: f64,
    /// The proven bound so far.
    pub lower_bound: f64,
    /// Branch-and-bound nodes so far.
    pub nodes: u64,
}

impl Progress {
    /// The fraction of the cost that is not proven necessary.
    pub fn gap(&self) -> f64 {
        gap(self.cost, self.lower_bound)
    }
}

pub(crate) fn gap(cost: f64, lower_bound: f64) -> f64 {
    if cost <= 0.0 { 0.0 } else { (1.0 - lower_bound / cost).max(0.0) }
}

/// Sampling rates, what they cost, and how good they are proven to be.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Plan {
    /// The objective, summed over the flows that can be sampled.
    pub cost: f64,
    /// No plan within the same limits costs less.
    pub lower_bound: f64,
    /// How far the plan is proven.
    pub status: Status,
    /// Branch-and-bound nodes examined.
    pub nodes: u64,
    /// Whether the branch-and-bound ran.
    #[serde(default)]
    pub search: Search,
    /// The budget planned for. For a target error, the packet budget that was found.
    pub budget: Budget,
    /// The sampled packets expected per slot on each link.
    pub link_packets: Vec<f64>,
    /// Each flow's standard error over its volume, before filtering. `None` if it is not sampled.
    pub relative_errors: Vec<Option<f64>>,
    /// The flows that no link can sample. They are left out of the cost.
    pub unobservable: Vec<usize>,
    /// Each link's rate, in a per-interface plan.
    pub link_rates: Option<Vec<Rate>>,
    pub(crate) starts: Arc<Vec<usize>>,
    pub(crate) rates: Vec<Rate>,
}

impl Plan {
    /// A flow's rate on each link of its route, in the route's order. Empty for an unknown flow.
    pub fn rates(&self, flow: usize) -> &[Rate] {
        match self.starts.get(flow..) {
            Some([start, end, ..]) => self.rates.get(*start..*end).unwrap_or(&[]),
            _ => &[],
        }
    }

    /// The fraction of the cost that is not proven necessary.
    pub fn gap(&self) -> f64 {
        gap(self.cost, self.lower_bound)
    }

    /// The sampled packets expected per slot in the whole network.
    pub fn sampled_packets(&self) -> f64 {
        self.link_packets.iter().sum()
    }

    /// The root mean square of the relative errors of the flows that can be sampled.
    pub fn predicted_relative_error(&self) -> f64 {
        let errors = self.observable().map(|flow| self.error(flow).powi(2));
        (errors.sum::<f64>() / self.observable().count() as f64).sqrt()
    }

    /// Up to `count` flows with the largest relative errors, worst first, of those that can be sampled.
    pub fn worst_flows(&self, count: usize) -> Vec<usize> {
        let mut flows: Vec<usize> = self.observable().collect();
        flows.sort_by(|&a, &b| self.error(b).total_cmp(&self.error(a)));
        flows.truncate(count);
        flows
    }

    fn error(&self, flow: usize) -> f64 {
        self.relative_errors[flow].unwrap_or(f64::INFINITY)
    }

    fn observable(&self) -> impl Iterator<Item = usize> {
        (0..self.relative_errors.len())
            .filter(|flow| self.unobservable.binary_search(flow).is_err())
    }
}
