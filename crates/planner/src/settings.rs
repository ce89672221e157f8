//! What to plan for, and how hard to try.

use std::time::Duration;

use measurement::Rate;
use serde::{Deserialize, Serialize};

use crate::error::{check, not_negative, positive};
use crate::{Error, Plan};

/// What limits sampling.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Budget {
    /// The paper's budget: on each link, the flows' rates sum to at most this.
    RateSum(f64),
    /// Sampled packets per slot on each link.
    Packets(f64),
    /// Sampled packets per slot in the whole network.
    TotalPackets(f64),
    /// The smallest network-wide packet budget whose predicted relative error is at most this.
    TargetError(f64),
}

impl Budget {
    /// The budget that allows about `factor` times the sampled packets.
    pub fn scaled(self, factor: f64) -> Self {
        match self {
            Self::RateSum(sum) => Self::RateSum(sum * factor),
            Self::Packets(packets) => Self::Packets(packets * factor),
            Self::TotalPackets(packets) => Self::TotalPackets(packets * factor),
            Self::TargetError(error) => Self::TargetError(error / factor.sqrt()),
        }
    }
}

impl std::fmt::Display for Budget {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        let rounded = |packets: f64| if packets < 100.0 { packets } else { packets.round() };
        match *self {
            Self::RateSum(sum) => write!(f, "rates that sum to {sum} on each link"),
            Self::Packets(packets) => {
                write!(f, "{} sampled packets a slot on each link", rounded(packets))
            }
            Self::TotalPackets(packets) => {
                write!(f, "{} sampled packets a slot in all", rounded(packets))
            }
            Self::TargetError(error) => {
                write!(f, "the fewest packets for a relative error of {error}")
            }
        }
    }
}

/// What a plan minimises: a sum over flows.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Objective {
    /// The variance of the combined estimate: the paper's instantaneous cost.
    #[default]
    Absolute,
    /// That variance over the squared volume, so that small flows count.
    Relative,
    /// The steady-state variance of the paper's filter. Needs [`crate::Problem::set_dynamics`].
    Filtered,
    /// The combined estimate's variance over the volume, so that rates go as one over the root of the volume.
    Balanced,
}

/// How a plan is found.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Method {
    /// One rate for all that share a budget.
    Naive,
    /// Descent, with a bound from prices.
    #[default]
    Fast,
    /// Branch-and-bound, starting from the fast plan.
    Exact,
    /// Branch-and-bound where it applies, and descent elsewhere; [`Plan::search`] says which. It
    /// stops after a fixed amount of work and never reads the clock, so its result repeats.
    Auto,
}

/// What a rate applies to.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Granularity {
    /// One flow on one link.
    #[default]
    Flow,
    /// Every packet on a link.
    Interface,
}

/// The rates that a sampler accepts.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum RateGrid {
    /// Any probability.
    #[default]
    Any,
    /// One in a whole number.
    OneInN,
    /// One in a power of two.
    PowersOfTwo,
}

/// The settings of [`crate::Problem::solve`].
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Settings {
    /// Default: the paper's, a rate sum of 0.2.
    pub budget: Budget,
    /// Default: absolute.
    pub objective: Objective,
    /// Default: fast.
    pub method: Method,
    /// Default: per flow.
    pub per: Granularity,
    /// Default: any rate.
    pub rates: RateGrid,
    /// No rate is higher. Default 1.
    pub max_rate: Rate,
    /// No rate is lower, other than 0. Default 0.
    pub min_rate: Rate,
    /// Stop once the bound is within this fraction of the cost. Default 1e-4.
    pub gap: f64,
    /// When the exact method gives up on the gap. Default 15 s.
    pub time_limit: Duration,
    /// Weigh flows by the error that is left if every link has a counter. It needs the balanced
    /// objective, and takes the place of the flows' importances. Default false.
    pub with_counters: bool,
}

impl Default for Settings {
    fn default() -> Self {
        Self {
            budget: Budget::RateSum(0.2),
            objective: Objective::default(),
            method: Method::default(),
            per: Granularity::default(),
            rates: RateGrid::default(),
            max_rate: Rate::ONE,
            min_rate: Rate::ZERO,
            gap: 1e-4,
            time_limit: Duration::from_secs(15),
            with_counters: false,
        }
    }
}

impl Settings {
    /// The most links for [`Self::with_counters`], whose work grows with their cube.
    pub const MOST_COUNTED_LINKS: usize = 2000;

    /// Sets [`Self::budget`].
    #[must_use]
    pub fn with_budget(self, budget: Budget) -> Self {
        Self { budget, ..self }
    }

    /// Sets [`Self::objective`].
    #[must_use]
    pub fn with_objective(self, objective: Objective) -> Self {
        Self { objective, ..self }
    }

    /// Sets [`Self::method`].
    #[must_use]
    pub fn with_method(self, method: Method) -> Self {
        Self { method, ..self }
    }

    /// Sets [`Self::per`].
    #[must_use]
    pub fn with_per(self, per: Granularity) -> Self {
        Self { per, ..self }
    }

    /// Sets [`Self::rates`].
    #[must_use]
    pub fn with_rates(self, rates: RateGrid) -> Self {
        Self { rates, ..self }
    }

    /// Sets [`Self::max_rate`].
    #[must_use]
    pub fn with_max_rate(self, max_rate: Rate) -> Self {
        Self { max_rate, ..self }
    }

    /// Sets [`Self::min_rate`].
    #[must_use]
    pub fn with_min_rate(self, min_rate: Rate) -> Self {
        Self { min_rate, ..self }
    }

    /// Sets [`Self::gap`].
    #[must_use]
    pub fn with_gap(self, gap: f64) -> Self {
        Self { gap, ..self }
    }

    /// Sets [`Self::time_limit`].
    #[must_use]
    pub fn with_time_limit(self, time_limit: Duration) -> Self {
        Self { time_limit, ..self }
    }

    /// The settings for planning again quickly: within the budget of `previous`, and never by
    /// exact search.
    pub fn for_next_slot(&self, previous: &Plan) -> Self {
        let is_target = matches!(self.budget, Budget::TargetError(_));
        Self {
            budget: if is_target { previous.budget } else { self.budget },
            ..self.without_search()
        }
    }

    /// The same settings, with descent in place of an exact search.
    pub fn without_search(&self) -> Self {
        let method = if self.method == Method::Naive { Method::Naive } else { Method::Fast };
        Self { method, ..self.clone() }
    }

    pub(crate) fn is_rounded(&self) -> bool {
        self.rates != RateGrid::Any || self.min_rate > Rate::ZERO
    }

    pub(crate) fn check(&self) -> Result<(), Error> {
        match self.budget {
            Budget::TargetError(error) => positive("the target error", error)?,
            Budget::RateSum(amount) | Budget::Packets(amount) | Budget::TotalPackets(amount) => {
                positive("the budget", amount)?
            }
        };
        positive("the highest rate", self.max_rate.get())?;
        not_negative("the gap", self.gap)?;
        let lowest = self.rates.ceil(self.min_rate.get());
        check(
            "the lowest rate",
            lowest,
            lowest <= self.max_rate.get(),
            "at most the highest rate",
        )?;
        match self.obstacle_to_search().filter(|_| self.method == Method::Exact) {
            Some(reason) => Err(Error::Combination(reason)),
            None => Ok(()),
        }
    }

    /// Why the branch-and-bound cannot serve these settings, if it cannot.
    pub(crate) fn obstacle_to_search(&self) -> Option<&'static str> {
        if self.per == Granularity::Interface {
            Some(
                "the exact method plans per flow; per interface, the fast method solves a convex problem and proves its gap",
            )
        } else if self.objective == Objective::Filtered {
            Some(
                "the exact method needs the absolute, relative or balanced objective; use the fast method for the filtered one",
            )
        } else {
            self.is_rounded().then_some("the exact method proves nothing about rounded rates; use the fast method, or allow any rate")
        }
    }
}
