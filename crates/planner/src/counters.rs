//! Planning for the error that is left once every link's counter has been used.
//!
//! With the flows' sampling variances in `V`, counters leave the errors `M e`, where
//! `M = I − V Rᵀ S⁻¹ R` and `S = R V Rᵀ + noise`. A weighted sum `Σ q_j C_jj` of the variances that
//! are left then grows with flow `k`'s own by `Σ_j q_j M_jk²`. That becomes its weight in the next plan.

use faer::linalg::solvers::DenseSolveCore;
use faer::{Mat, Side};
use measurement::Rate;

use crate::instance::Instance;
use crate::{Error, Objective, Plan, Problem, Progress, RateGrid, Settings};

/// Rounds of planning and weighing. After six, errors change by under a percent.
const ROUNDS: usize = 6;
/// What a share of the relative error counts, beside the same share of the RMSE. From 0.1 to 0.5,
/// the RMSE on the sets of `docs/results.md` rises by a few percent, and the relative error falls by a fifth.
const RELATIVE_WEIGHT: f64 = 0.3;
/// Counters are planned for as this far off, as a share of their load.
const COUNTER_ERROR: f64 = 0.003;
/// A flow keeps this share of its weight however well counters pin it down, so that they can be checked.
const LEAST_KEPT: f64 = 0.02;

pub(crate) fn solve(
    problem: &Problem,
    settings: &Settings,
    previous: Option<&[Rate]>,
    progress: &mut dyn FnMut(Progress),
) -> Result<Plan, Error> {
    if settings.objective != Objective::Balanced
        || problem.ties.len() > Settings::MOST_COUNTED_LINKS
    {
        return Err(Error::Combination(
            "planning with counters needs the balanced objective, and at most 2,000 links",
        ));
    }
    let (mut weighted, last) =
        (problem.clone(), Settings { with_counters: false, ..settings.clone() });
    let quick = Settings { rates: RateGrid::Any, min_rate: Rate::ZERO, ..last.without_search() };
    weighted.importances.fill(1.0);
    let mut rates = previous.map(<[Rate]>::to_vec);
    if rates.is_none() {
        for _ in 0..ROUNDS {
            let plan = crate::solve::run(&weighted, &quick, rates.as_deref(), progress)?;
            let weights = weights(&weighted, &quick, &plan.rates)?;
            // Whole steps overshoot, as a flow that gets more samples then leans less on the others.
            weighted
                .importances
                .iter_mut()
                .zip(weights)
                .for_each(|(old, new)| *old = (*old * new).sqrt());
            rates = Some(plan.rates);
        }
    } else if let Some(rates) = &rates {
        weighted.importances = weights(&weighted, &quick, rates)?;
    }
    crate::solve::run(&weighted, &last, previous, progress)
}

/// Each flow's importance under these rates, with a mean of 1.
fn weights(problem: &Problem, settings: &Settings, rates: &[Rate]) -> Result<Vec<f64>, Error> {
    let (instance, volumes) =
        (Instance::new(problem, settings, settings.budget)?, &problem.volumes);
    let rates: Vec<f64> = rates.iter().map(|rate| rate.get()).collect();
    let route = |flow: usize| problem.route(flow).map(|i| (problem.link(i), problem.shares[i]));
    let pairs = |flow: usize| {
        route(flow).flat_map(move |a| route(flow).map(move |b| ((a.0, b.0), a.1 * b.1)))
    };
    // Where samples say little, the flow's own size bounds its error.
    let variances: Vec<f64> = volumes
        .iter()
        .enumerate()
        .map(|(flow, x)| 1.0 / (instance.precision(&rates, flow) / x + 1.0 / (x * x)))
        .map(|v| v.max(1e-6))
        .collect();
    let spread = |of: &dyn Fn(usize) -> f64| {
        let mut sum = Mat::<f64>::zeros(problem.ties.len(), problem.ties.len());
        (0..volumes.len())
            .for_each(|flow| pairs(flow).for_each(|(at, product)| sum[at] += product * of(flow)));
        sum
    };
    let (mut covariance, mut loads) =
        (spread(&|flow| variances[flow]), vec![0.0; problem.ties.len()]);
    (0..volumes.len()).for_each(|flow| {
        route(flow).for_each(|(link, share)| loads[link] += share * volumes[flow])
    });
    for (link, load) in loads.into_iter().enumerate() {
        covariance[(link, link)] =
            covariance[(link, link)] * (1.0 + 1e-9) + (COUNTER_ERROR * load).powi(2) + 1.0;
    }
    let inverse = covariance.llt(Side::Lower).map_err(|_| Error::Overflow)?.inverse();
    let form = |matrix: &Mat<f64>, flow: usize| {
        pairs(flow).map(|(at, product)| product * matrix[at]).sum::<f64>()
    };
    let kept: Vec<f64> = variances
        .iter()
        .enumerate()
        .map(|(flow, variance)| (1.0 - variance * form(&inverse, flow)).clamp(1e-9, 1.0))
        .collect();

    let left = || variances.iter().zip(&kept).map(|(variance, kept)| variance * kept);
    let (absolute, relative) =
        (left().sum::<f64>(), left().zip(volumes).map(|(left, x)| left / (x * x)).sum::<f64>());
    let worth = |flow: usize| 1.0 / absolute + RELATIVE_WEIGHT / relative / volumes[flow].powi(2);
    let others = &inverse * spread(&|flow| worth(flow) * variances[flow].powi(2)) * &inverse;
    let weight = |flow: usize| {
        volumes[flow]
            * (worth(flow) * (2.0 * kept[flow] - 1.0) + form(&others, flow))
                .max(LEAST_KEPT * worth(flow))
    };
    let weights: Vec<f64> = (0..volumes.len()).map(weight).collect();
    let mean = weights.iter().sum::<f64>() / weights.len() as f64;
    mean.is_normal()
        .then(|| weights.iter().map(|weight| weight / mean).collect())
        .ok_or(Error::Overflow)
}
