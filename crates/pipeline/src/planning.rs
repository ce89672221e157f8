//! Step 2 of the paper's algorithm: a network and its volumes, handed to the planner.

use estimator::{Calibration, Error};
use planner::{Outlook, Pacer, Plan, Problem, Progress, Settings};
use topology::{LinkId, Network};

/// What single links allow.
#[derive(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct LinkRules {
    /// Links with a budget of their own.
    pub budgets: Vec<(LinkId, f64)>,
    /// Pairs of links that share one rate in a per-interface plan.
    pub ties: Vec<(LinkId, LinkId)>,
}

/// Plans for one network, again and again.
#[derive(Clone, Debug)]
pub struct Planner {
    problem: Problem,
    flows: usize,
    settings: Settings,
    pacer: Pacer,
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
        Ok(Self { problem, flows: network.flow_ids().len(), settings, pacer: Pacer::default() })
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
        Ok(self.pacer.replan(&self.problem, &self.settings, previous)?)
    }

    /// Takes in the packets that each link sampled in a slot under `plan`. [`Self::replan`] then
    /// makes up for what that was off a packet budget.
    pub fn record(&mut self, plan: &Plan, sampled: &[f64]) {
        self.pacer.record(&self.problem, plan, sampled);
    }

    fn set_volumes(&mut self, outlook: &Outlook) -> Result<(), Error> {
        Error::check_length(self.flows, outlook.expected.len())?;
        Error::check_length(self.flows, outlook.typical.len())?;
        Error::check_length(self.flows, outlook.reliance.len())?;
        Ok(self.problem.set_outlook(outlook, self.settings.objective)?)
    }
}
