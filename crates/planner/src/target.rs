//! The fewest packets for a given relative error.

use measurement::Rate;

use crate::instance::Instance;
use crate::root::largest_within;
use crate::solve::plan;
use crate::{Budget, Error, Plan, Problem, Progress, Settings};

/// Above this many crossings a solve is dear, and the search settles for a wider margin.
const LARGEST_CHEAP: usize = 20_000;
/// The share by which the squared error may lie under its target, in small and in large problems.
const MARGINS: (f64, f64) = (1e-4, 4e-3);
/// The solves that a large problem gets, once one has met the target.
const MOST_SOLVES: usize = 4;

pub(crate) fn solve(
    problem: &Problem,
    settings: &Settings,
    target: f64,
    previous: Option<&[Rate]>,
    progress: &mut dyn FnMut(Progress),
) -> Result<Plan, Error> {
    let is_large = problem.links.len() > LARGEST_CHEAP;
    let mut start: Option<Vec<Rate>> = None;
    let mut plan_for = |packets: f64, is_warm: bool| {
        let (budget, from) =
            (Budget::TotalPackets(packets), start.as_deref().filter(|_| is_warm).or(previous));
        let (plan, unrounded) =
            plan(&Instance::new(problem, settings, budget)?, settings, budget, from, progress)?;
        // The best rates grow nearly in proportion to the budget, so the next solve has little to do.
        start = is_warm.then(|| unrounded.unwrap_or_else(|| plan.rates.clone()));
        Ok::<Plan, Error>(plan)
    };
    let loads = (0..problem.volumes.len())
        .flat_map(|j| problem.route(j).map(move |i| problem.shares[i] * problem.volumes[j]));
    let everything = loads.sum::<f64>().max(1.0);
    let reachable = |plan: Plan| match plan.predicted_relative_error() {
        best if best > target => Err(Error::TargetOutOfReach { best }),
        _ => Ok(plan),
    };
    let mut best =
        (!is_large).then(|| plan_for(everything, false).and_then(reachable)).transpose()?;

    // Squared error falls about as 1 / packets, so it rises with their inverse.
    let guess = (target * target / problem.volumes.len() as f64).max(1.0 / everything);
    let (margin, mut least, mut solves) =
        (if is_large { MARGINS.1 } else { MARGINS.0 }, everything, 0);
    let mut squared_error = |inverse: f64| {
        if is_large && (solves >= MOST_SOLVES && best.is_some() || inverse * everything < 1.0) {
            return target * target;
        }
        solves += 1;
        let Ok(plan) = plan_for(1.0 / inverse, is_large) else { return f64::INFINITY };
        let error = plan.predicted_relative_error();
        if error <= target && 1.0 / inverse <= least {
            (best, least) = (Some(plan), 1.0 / inverse);
        }
        error * error
    };
    let rough =
        is_large.then(|| guess * (1.0 - margin / 2.0) * target * target / squared_error(guess));
    largest_within(
        target * target,
        rough.filter(|rough| rough.is_normal()).unwrap_or(guess),
        margin,
        squared_error,
    );
    best.map_or_else(|| plan_for(everything, false).and_then(reachable), Ok)
}
