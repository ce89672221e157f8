//! Holding a packet budget over time.
//!
//! A plan keeps its budget at the forecast volumes. But a flow that is forecast low gets a high rate,
//! so errors of the forecast cost more packets than they save. Later plans make up for that.

use measurement::Rate;

use crate::{Budget, Error, Plan, Problem, Settings};

/// What was spent too much is saved over about this many slots, which is also the memory of the
/// ratio of sampled to planned packets.
const SLOTS: f64 = 20.0;
/// A slot's budget stays within these multiples of the nominal one.
const LEAST: f64 = 0.05;
const MOST: f64 = 1.25;
/// Packets that went unused can be spent later, up to this many slots' worth.
const MOST_SAVED: f64 = 3.0;

/// One budget.
#[derive(Clone, Copy, Debug, Default)]
struct Account {
    /// What was sampled above the budget so far, in budgets of a slot.
    debt: f64,
    /// Fading sums of the sampled and of the planned packets, in the same unit.
    sampled: f64,
    planned: f64,
}

impl Account {
    fn add(&mut self, budget: f64, planned: f64, sampled: f64) {
        if budget > 0.0 && budget.is_finite() && (planned + sampled).is_finite() {
            let fade = |sum: f64, packets: f64| sum * (1.0 - 1.0 / SLOTS) + packets / budget;
            *self = Self {
                debt: (self.debt + sampled / budget - 1.0).max(-MOST_SAVED),
                sampled: fade(self.sampled, sampled),
                planned: fade(self.planned, planned),
            };
        }
    }

    fn factor(self) -> f64 {
        // As if a few slots had already gone to plan, so that one slot does not set the ratio.
        let ratio = (self.sampled + 3.0) / (self.planned + 3.0);
        ((-self.debt / SLOTS).exp() / ratio).clamp(LEAST, MOST)
    }
}

/// Plans slot after slot so that packet budgets hold on average, for what is really sampled.
#[derive(Clone, Debug, Default)]
pub struct Pacer {
    total: Account,
    links: Vec<Account>,
}

/// The packet budgets of the network and of a link that has none of its own.
fn limits(budget: Budget) -> Option<(f64, f64)> {
    match budget {
        Budget::TotalPackets(total) => Some((total, f64::INFINITY)),
        Budget::Packets(limit) => Some((f64::INFINITY, limit)),
        _ => None,
    }
}

impl Pacer {
    /// Takes in the packets that each link sampled in a slot under `plan`.
    pub fn record(&mut self, problem: &Problem, plan: &Plan, sampled: &[f64]) {
        let Some((total, limit)) = limits(plan.budget) else { return };
        self.total.add(total, plan.sampled_packets(), sampled.iter().sum());
        self.links.resize(problem.link_budgets.len(), Account::default());
        for (((account, own), &planned), &sampled) in
            self.links.iter_mut().zip(&problem.link_budgets).zip(&plan.link_packets).zip(sampled)
        {
            account.add(own.unwrap_or(limit), planned, sampled);
        }
    }

    /// Plans the next slot quickly: from `previous`, and never by exact search. The plan states the
    /// budget of `previous`, but is made for as much of it as the record allows.
    pub fn replan(
        &self,
        problem: &Problem,
        settings: &Settings,
        previous: &Plan,
    ) -> Result<Plan, Error> {
        let nominal = settings.for_next_slot(previous);
        let unpaced = || problem.solve_with(&nominal, Some(previous), &mut |_| ());
        let Some((_, limit)) = limits(nominal.budget).filter(|_| !self.links.is_empty()) else {
            return unpaced();
        };
        let mut paced = problem.clone();
        for (own, account) in paced.link_budgets.iter_mut().zip(&self.links) {
            // A link's budget may be a limit of its hardware, so it is never raised.
            *own = Some(own.unwrap_or(limit) * account.factor().min(1.0))
                .filter(|limit| limit.is_finite());
        }
        match paced.solve_with(
            &nominal.clone().with_budget(nominal.budget.scaled(self.total.factor())),
            Some(previous),
            &mut |_| (),
        ) {
            Err(Error::BudgetBelowMinRate) if nominal.min_rate > Rate::ZERO => unpaced(),
            plan => plan.map(|plan| Plan { budget: nominal.budget, ..plan }),
        }
    }
}
