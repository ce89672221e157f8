//! What an evaluation is asked to do.

use std::num::NonZeroUsize;

use testbed::{Conditions, Method};

use crate::LinkRules;

/// The settings of [`crate::evaluate`].
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct EvaluationSettings {
    /// What to plan for. Default: the paper's problem.
    pub planner: planner::Settings,
    /// Budgets and ties of single links. Default: none.
    pub rules: LinkRules,
    /// Slots of history. With 0, methods that need history are left out. Default 500.
    pub train: usize,
    /// The seed of the first run. Default 0.
    pub seed: u64,
    /// Runs to average, each with the next seed. Default 1.
    pub runs: NonZeroUsize,
    /// Keep the adaptive methods on the first plan. Default false.
    pub fixed_plan: bool,
    /// Refit the paper's models, and plan again, every so many slots. Default: never.
    pub recalibrate: Option<NonZeroUsize>,
    /// The methods to run; `Uniform` brings `Counters` with it. Default: all.
    pub methods: Vec<Method>,
    /// The faults of the simulated network, which every method meets alike. Default: none.
    pub conditions: Conditions,
}

impl Default for EvaluationSettings {
    fn default() -> Self {
        Self {
            planner: planner::Settings::default(),
            rules: LinkRules::default(),
            train: 500,
            seed: 0,
            runs: NonZeroUsize::MIN,
            fixed_plan: false,
            recalibrate: None,
            methods: Method::ALL.to_vec(),
            conditions: Conditions::Ideal,
        }
    }
}

impl EvaluationSettings {
    /// Sets [`Self::planner`].
    #[must_use]
    pub fn with_planner(self, planner: planner::Settings) -> Self {
        Self { planner, ..self }
    }

    /// Sets [`Self::rules`].
    #[must_use]
    pub fn with_rules(self, rules: LinkRules) -> Self {
        Self { rules, ..self }
    }

    /// Sets [`Self::train`].
    #[must_use]
    pub fn with_train(self, train: usize) -> Self {
        Self { train, ..self }
    }

    /// Sets [`Self::seed`].
    #[must_use]
    pub fn with_seed(self, seed: u64) -> Self {
        Self { seed, ..self }
    }

    /// Sets [`Self::runs`].
    #[must_use]
    pub fn with_runs(self, runs: NonZeroUsize) -> Self {
        Self { runs, ..self }
    }

    /// Sets [`Self::fixed_plan`].
    #[must_use]
    pub fn with_fixed_plan(self, fixed_plan: bool) -> Self {
        Self { fixed_plan, ..self }
    }

    /// Sets [`Self::recalibrate`].
    #[must_use]
    pub fn with_recalibrate(self, recalibrate: NonZeroUsize) -> Self {
        Self { recalibrate: Some(recalibrate), ..self }
    }

    /// Sets [`Self::methods`].
    #[must_use]
    pub fn with_methods(self, methods: Vec<Method>) -> Self {
        Self { methods, ..self }
    }

    /// Sets [`Self::conditions`].
    #[must_use]
    pub fn with_conditions(self, conditions: Conditions) -> Self {
        Self { conditions, ..self }
    }

    /// The methods that were asked for and can run, in the order of a table.
    pub(crate) fn methods_to_run(&self, has_history: bool) -> Vec<Method> {
        let is_wanted = |method| {
            self.methods.contains(&method)
                || (method == Method::Counters && self.methods.contains(&Method::Uniform))
        };
        let can_run = |method: &Method| has_history || !method.needs_history();
        Method::ALL.iter().copied().filter(can_run).filter(|&method| is_wanted(method)).collect()
    }
}
