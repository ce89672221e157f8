//! Per-flow rates under a network-wide packet budget.
//!
//! A sampled packet then costs the same on every link, so one price decides how much each flow
//! is sampled, and a flow is best sampled on as few links as its cap allows.

use crate::bound::{Prices, lower_bound};
use crate::instance::{Instance, Member, Outcome};
use crate::plan::gap;
use crate::root::largest_within;
use crate::{Progress, rebalance};

pub(crate) fn solve(instance: &Instance, progress: &mut dyn FnMut(Progress)) -> Outcome {
    let (problem, cap) = (instance.problem, instance.max_rate);
    let supply =
        |&flow: &usize| instance.open_route(flow).map(|m| problem.shares[m.crossing] * cap).sum();
    let supplies: Vec<f64> = instance.flows.iter().map(supply).collect();
    let demand = |level: f64, flow: usize, supply: f64| {
        let price = (problem.volumes[flow] / (level * level)).max(f64::MIN_POSITIVE);
        instance.loss(flow).relaxed_optimum(price, cap).min(supply)
    };
    let flows = || instance.flows.iter().copied().zip(supplies.iter().copied());
    let uncapped = instance.total
        / flows().map(|(j, _)| (instance.weight(j) * problem.volumes[j]).sqrt()).sum::<f64>();
    let level = largest_within(instance.total, uncapped, 1e-11, |level| {
        flows().map(|(flow, supply)| problem.volumes[flow] * demand(level, flow, supply)).sum()
    });

    let mut rates = instance.no_rates();
    let mut route: Vec<Member> = Vec::new();
    for (flow, supply) in flows() {
        route.clear();
        route.extend(instance.open_route(flow));
        // Among equals the first link wins, which is the ingress.
        route.sort_by(|a, b| problem.shares[b.crossing].total_cmp(&problem.shares[a.crossing]));
        let mut wanted = demand(level, flow, supply);
        for member in &route {
            let share = problem.shares[member.crossing];
            rates[member.crossing] = (wanted / share).min(cap);
            wanted -= share * cap;
            if wanted <= 0.0 {
                break;
            }
        }
    }
    instance.enforce(&mut rates);
    let prices = Prices { links: vec![0.0; instance.limits.len()], total: level.powi(-2) };
    let outcome = Outcome { lower_bound: lower_bound(instance, &prices), rates };
    if gap(instance.cost(&outcome.rates), outcome.lower_bound) <= instance.gap {
        return outcome;
    }
    rebalance::improve(instance, outcome, level.min(1e30 * uncapped), progress)
}
