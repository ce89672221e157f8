//! Chooses the solver that the settings call for, and accounts for its result.

use std::time::Instant;

use measurement::Rate;

use crate::exact::Limit;
use crate::instance::{Instance, Outcome};
use crate::plan::gap;
use crate::{
    Budget, Error, Granularity, Method, Plan, Problem, Progress, Search, Settings, Status,
};
use crate::{counters, exact, interface, per_flow, rounding, target};

pub(crate) fn run(
    problem: &Problem,
    settings: &Settings,
    previous: Option<&[Rate]>,
    progress: &mut dyn FnMut(Progress),
) -> Result<Plan, Error> {
    let tied = problem.ties.iter().enumerate().any(|(link, &tie)| link != tie);
    if tied && settings.per == Granularity::Flow {
        return Err(Error::Combination("links can share one rate only in a per-interface plan"));
    }
    if settings.with_counters {
        return counters::solve(problem, settings, previous, progress);
    }
    match settings.budget {
        Budget::TargetError(error) => target::solve(problem, settings, error, previous, progress),
        budget => Ok(plan(
            &Instance::new(problem, settings, budget)?,
            settings,
            budget,
            previous,
            progress,
        )?
        .0),
    }
}

/// The plan, and if its rates are rounded, what they were before.
pub(crate) fn plan(
    instance: &Instance,
    settings: &Settings,
    budget: Budget,
    previous: Option<&[Rate]>,
    progress: &mut dyn FnMut(Progress),
) -> Result<(Plan, Option<Vec<Rate>>), Error> {
    let (problem, start) = (instance.problem, Instant::now());
    let obstacle = settings.obstacle_to_search().or_else(|| exact::obstacle(instance));
    let limit = match (settings.method, obstacle) {
        (Method::Exact, _) => Ok(Limit::Time(settings.time_limit)),
        (Method::Auto, None) => Ok(Limit::Work),
        (Method::Auto, Some(reason)) => Err(Search::Skipped(reason.to_owned())),
        _ => Err(Search::NotAsked),
    };
    let (Outcome { mut rates, mut lower_bound }, nodes, search) = match (limit, settings.per) {
        (Ok(limit), _) => exact::solve(instance, limit, previous, progress)?,
        (Err(search), Granularity::Flow) => {
            (per_flow::solve(instance, previous, progress), 0, search)
        }
        (Err(search), _) => (interface::solve(instance, previous, progress), 0, search),
    };
    let late = settings.method == Method::Exact && start.elapsed() >= settings.time_limit;
    if settings.method == Method::Naive {
        rates = interface::even(instance);
    }
    let is_searched = matches!(settings.budget, Budget::TargetError(_));
    let unrounded = (settings.is_rounded() && is_searched)
        .then(|| rates.iter().copied().map(Rate::saturating).collect());
    if settings.is_rounded() {
        rates = rounding::round(instance, settings, rates)?;
    }
    let cost = instance.cost(&rates);
    if !cost.is_finite() || lower_bound.is_nan() {
        return Err(Error::Overflow);
    }

    if gap(cost, lower_bound) > 0.01 {
        // Where budgets hardly bind, nothing beats every rate at its cap.
        let mut capped = instance.no_rates();
        instance.members().for_each(|member| capped[member.crossing] = instance.max_rate);
        lower_bound = lower_bound.max(instance.cost(&capped));
    }

    let flows = 0..problem.volumes.len();
    let mut link_packets = vec![0.0; instance.limits.len()];
    let mut card_rates = vec![Rate::ZERO; instance.limits.len()];
    for member in instance.members().filter(|member| rates[member.crossing] > 0.0) {
        let link = problem.link(member.crossing);
        link_packets[link] +=
            instance.probability(&rates, member.crossing).get() * problem.volumes[member.flow];
        card_rates[problem.ties[link]] = Rate::saturating(rates[member.crossing]);
    }
    let relative_error = |flow| {
        Some((instance.precision(&rates, flow) * problem.volumes[flow]).sqrt().recip())
            .filter(|e| e.is_finite())
    };
    let plan = Plan {
        cost,
        // Only rounding can put the bound of an optimal plan above its cost.
        lower_bound: if lower_bound <= cost * (1.0 + 1e-7) + 1e-300 {
            lower_bound.clamp(0.0, cost)
        } else {
            lower_bound
        },
        status: match gap(cost, lower_bound) <= settings.gap.max(1e-9) {
            true => Status::Optimal,
            false if late => Status::TimeLimit,
            false => Status::Feasible,
        },
        nodes,
        search,
        budget,
        link_packets,
        relative_errors: flows.clone().map(relative_error).collect(),
        unobservable: flows.filter(|&flow| instance.open_route(flow).next().is_none()).collect(),
        link_rates: (settings.per == Granularity::Interface)
            .then(|| problem.ties.iter().map(|&tie| card_rates[tie]).collect()),
        starts: problem.starts.clone(),
        rates: rates.into_iter().map(Rate::saturating).collect(),
    };
    Ok((plan, unrounded))
}
