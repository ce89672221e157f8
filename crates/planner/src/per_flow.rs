//! The fast method for a rate per flow and link.

use measurement::Rate;

use crate::descent::{self, Descent};
use crate::instance::{Instance, Outcome};
use crate::plan::gap;
use crate::{Progress, pooled, rebalance};

/// Effort is counted in crossings visited, never in seconds, so that a plan can be reproduced.
const RELAXED_VISITS: usize = 3_000_000_000;
const PERTURBATION_VISITS: usize = 8_000_000;
/// In larger problems few flows are split, and a perturbation changes too little to pay.
const LARGEST_PERTURBED: usize = 20_000;

/// The relaxed problem's prices, and the bound that they prove.
pub(crate) struct Root {
    pub(crate) prices: Vec<f64>,
    pub(crate) lower_bound: f64,
}

pub(crate) fn solve(
    instance: &Instance,
    previous: Option<&[Rate]>,
    progress: &mut dyn FnMut(Progress),
) -> Outcome {
    if instance.total.is_finite() {
        return pooled::solve(instance, progress);
    }
    let sizes = descent::sizes(instance);
    let (descent, root) = descend(instance, &sizes, previous, progress);
    finish(instance, descent, root.lower_bound, progress)
}

/// Descends on the relaxed problem, then on the true one.
pub(crate) fn descend<'a>(
    instance: &'a Instance<'a>,
    sizes: &'a [f64],
    previous: Option<&[Rate]>,
    progress: &mut dyn FnMut(Progress),
) -> (Descent<'a>, Root) {
    let shares = &instance.problem.shares;
    let mut descent = Descent::new(instance, sizes, |i| {
        previous.map_or(0.0, |rates| rates[i].of_share(shares[i]).odds())
    });
    // A warm start keeps its own vertex: the relaxed sweeps would smear it.
    let warm = previous.is_some().then(|| descent.clone());
    let small = sizes.len() <= LARGEST_PERTURBED && warm.is_none();
    let tolerance = if small { 1e-8 } else { instance.gap / 2.0 };

    let mut root = Root { prices: descent.prices.clone(), lower_bound: f64::NEG_INFINITY };
    let rounds = if warm.is_some() { 8 } else { (RELAXED_VISITS / 5 / sizes.len()).clamp(10, 200) };
    for _ in 0..rounds {
        // Overshooting spreads load faster; the plain last step settles the prices for the bound.
        [1.7, 1.7, 1.7, 1.0].into_iter().for_each(|stride| descent.relaxed_sweep(stride));
        let (cost, lower_bound) = descent.relaxed_cost_and_bound();
        if lower_bound > root.lower_bound {
            root = Root { prices: descent.prices.clone(), lower_bound };
        }
        progress(Progress { cost, lower_bound: root.lower_bound, nodes: 0 });
        if gap(cost, root.lower_bound) <= tolerance {
            break;
        }
    }

    let mut descent = warm.unwrap_or(descent);
    let target = root.lower_bound / (1.0 - instance.gap.min(0.5));
    let mut cost = descent.cost();
    for _ in 0..5 * rounds {
        let saved = descent.sweep(&[]);
        cost -= saved;
        progress(Progress { cost, lower_bound: root.lower_bound, nodes: 0 });
        if (cost <= target && !small) || saved <= 1e-3 * tolerance * cost.abs() {
            break;
        }
    }
    if small && !instance.bound_only {
        descent.perturb(target, (PERTURBATION_VISITS / sizes.len()).min(200 * sizes.len()));
        descent.descend(1e-13 * cost.abs(), 1000);
    }
    (descent, root)
}

/// Turns weights into rates, and repairs what the weights cannot know: the cap and the filter.
pub(crate) fn finish(
    instance: &Instance,
    descent: Descent,
    lower_bound: f64,
    progress: &mut dyn FnMut(Progress),
) -> Outcome {
    let mut rates = descent.into_rates();
    let capped = rates.iter().any(|&rate| rate > instance.max_rate);
    instance.enforce(&mut rates);
    // The bound of the weights is on unfiltered variance, which the filter undercuts.
    let outcome =
        Outcome { rates, lower_bound: if instance.is_filtered() { 0.0 } else { lower_bound } };
    if capped || instance.is_filtered() {
        rebalance::improve(instance, outcome, f64::INFINITY, progress)
    } else {
        outcome
    }
}
