//! Step 2 of the paper's algorithm: a network and its volumes, handed to the planner.

use planner::{Budget, Method, Plan, Problem, Progress, Settings};
use topology::{LinkId, Network};

use crate::error::check_length;
use crate::{Calibration, Error};

/// What single links allow.
#[derive(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct LinkRules {
    /// Links with a budget of their own.
    pub budgets: Vec<(LinkId, f64)>,
    /// Pairs of links that share one rate in a per-interface plan.
    pub ties: Vec<(LinkId, LinkId)>,
}

/// The volumes to plan for, in packets per slot; `None` where nothing is known of a flow.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Outlook {
    /// What each flow will carry, which decides its variance and its sampled packets.
    pub expected: Vec<Option<f64>>,
    /// What it carries as a rule, against which its relative error is judged. A flow in a burst
    /// is then sampled no less.
    pub typical: Vec<Option<f64>>,
    /// The share of its variance that link counters leave. Under the absolute objective, a
    /// flow that they pin down gets fewer samples.
    pub reliance: Vec<f64>,
}

impl Outlook {
    /// Every flow will carry its mean.
    pub fn steady(means: Vec<Option<f64>>) -> Self {
        Self { reliance: vec![1.0; means.len()], expected: means.clone(), typical: means }
    }
}

/// Plans for one network, again and again.
#[derive(Clone, Debug)]
pub struct Planner {
    problem: Problem,
    flows: usize,
    settings: Settings,
}

impl Planner {
    /// A planner for a network's routes.
    pub fn new(network: &Network, rules: &LinkRules, settings: Settings) -> Result<Self, Error> {
        let mut problem = Problem::new(network.topology().link_ids().len());
        for flow in network.flow_ids() {
            problem.add_flow(1.0, network.route(flow).iter().map(|c| (c.link.index(), c.share)))?;
        }
        rules
            .budgets
            .iter()
            .try_for_each(|&(link, budget)| problem.set_link_budget(link.index(), budget))?;
        if settings.per == planner::Granularity::Interface {
            rules
                .ties
                .iter()
                .try_for_each(|&(first, second)| problem.tie(first.index(), second.index()))?;
        }
        Ok(Self { problem, flows: network.flow_ids().len(), settings })
    }

    /// Takes in the traffic models that the filtered objective needs.
    pub fn set_models(&mut self, calibration: &Calibration) -> Result<(), Error> {
        for (flow, model) in calibration.models.iter().enumerate() {
            self.problem.set_dynamics(flow, model.coefficient(), model.noise_variance())?;
        }
        Ok(())
    }

    /// Plans from scratch.
    pub fn plan(
        &mut self,
        outlook: &Outlook,
        progress: &mut dyn FnMut(Progress),
    ) -> Result<Plan, Error> {
        self.set_volumes(outlook)?;
        Ok(self.problem.solve_with(&self.settings, None, progress)?)
    }

    /// Plans the next slot quickly: from `previous`, within its budget, and never by exact search.
    pub fn replan(&mut self, outlook: &Outlook, previous: &Plan) -> Result<Plan, Error> {
        self.set_volumes(outlook)?;
        let mut settings = self.settings.clone();
        if settings.method == Method::Exact {
            settings.method = Method::Fast;
        }
        if matches!(settings.budget, Budget::TargetError(_)) {
            settings.budget = previous.budget;
        }
        Ok(self.problem.solve_with(&settings, Some(previous), &mut |_| ())?)
    }

    fn set_volumes(&mut self, outlook: &Outlook) -> Result<(), Error> {
        check_length(self.flows, outlook.expected.len())?;
        check_length(self.flows, outlook.typical.len())?;
        check_length(self.flows, outlook.reliance.len())?;
        let volumes = planner::planning_volumes(&outlook.expected)
            .into_iter()
            .zip(planner::planning_volumes(&outlook.typical));
        for (flow, (volume, typical)) in volumes.enumerate() {
            // A flow that is often busy will be again, and at a high rate would break the budget.
            let volume = volume.max(typical / 4.0);
            self.problem.set_volume(flow, volume)?;
            let importance = match self.settings.objective {
                // The square would be right for a forecast that is sure to come true.
                planner::Objective::Relative => (volume / typical).powf(1.5),
                _ => outlook.reliance[flow],
            };
            self.problem.set_importance(flow, importance)?;
        }
        Ok(())
    }
}
