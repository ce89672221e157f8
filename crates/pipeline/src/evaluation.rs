//! Algorithm 1 of the paper, once for each method: calibrate and plan on the first slots, then
//! sample, estimate and score the rest.

use std::num::NonZeroUsize;

use estimator::{Calibration, Error, Traffic, UnixTime};
use planner::{Budget, Outlook, Plan};
use serde::{Deserialize, Serialize};
use testbed::{Method, Routers, SWEEP_SLOTS, Score, Scorer, average, in_parallel, sweep_factors};
use topology::Network;

use crate::trial::Trial;
use crate::{EvaluationSettings, Planner};

/// The result of [`evaluate`].
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Evaluation {
    /// How each method did.
    pub methods: Vec<Score>,
    /// The optimal plan for the history.
    pub plan: Plan,
    /// The scored slots.
    pub times: Vec<UnixTime>,
}

impl Evaluation {
    /// How one method did, if it ran.
    pub fn score(&self, method: Method) -> Option<&Score> {
        self.methods.iter().find(|score| score.name == method)
    }
}

/// Runs each method on the slots after `settings.train`. `progress` gets the fraction done.
///
/// # Errors
///
/// The traffic must have one column for each flow, and at least one slot after the training.
/// A budget that cannot be planned for gives [`Error::Planner`].
pub fn evaluate(
    network: &Network,
    traffic: &Traffic,
    settings: &EvaluationSettings,
    progress: &mut dyn FnMut(f64),
) -> Result<Evaluation, Error> {
    Error::check_length(network.flow_ids().len(), traffic.flow_count())?;
    let (history, truth) = traffic.split(settings.train);
    if truth.is_empty() {
        return Err(Error::NoTruth { train: settings.train, slots: traffic.len() });
    }

    // Step 1: fit the state-space model to the history.
    let calibration = (!history.is_empty()).then(|| Calibration::fit(&history)).transpose()?;
    let methods = settings.methods_to_run(calibration.is_some());

    // Step 2: solve the sampling problem.
    let plan_by = |chosen: planner::Settings| -> Result<(Planner, Plan), Error> {
        let mut planner = Planner::new(network, &settings.rules, chosen)?;
        calibration.iter().try_for_each(|calibration| planner.set_models(calibration))?;
        let plan = planner.plan(&Outlook::steady(history.means()), &mut |_| ())?;
        Ok((planner, plan))
    };
    let optimal = plan_by(settings.planner.clone())?;
    let plan_for = |&method: &Method| {
        method.own_planning(&settings.planner, network).map_or_else(|| Ok(optimal.clone()), plan_by)
    };
    let plans = methods.iter().map(plan_for).collect::<Result<Vec<_>, _>>()?;

    // Steps 3 to 5, in every slot: sample, combine the samples, and filter.
    let slot_seconds = history.slot_seconds().or(traffic.slot_seconds());
    let scorer = Scorer::new(network, &truth);
    let score = |&(run, index): &(usize, usize)| {
        let routers = Routers::new(
            network,
            &truth,
            settings.conditions,
            settings.seed.wrapping_add(run as u64),
        )?;
        let trial =
            Trial { network, history: &history, truth: &truth, settings, slot_seconds, routers };
        let (method, mut own) = (methods[index], scorer.clone());
        match (method, &calibration) {
            (Method::CountersOnly, Some(calibration)) => {
                trial.counters_only(calibration, &mut own)?
            }
            (Method::Tomogravity, _) => trial.tomogravity(&mut own)?,
            _ => trial.planned(method, plans[index].clone(), &mut own)?,
        }
        let mut scores = vec![own.finish(method)];
        // `Uniform` is given as many packets as `Counters` sampled.
        if method == Method::Counters && methods.contains(&Method::Uniform) {
            let mut own = scorer.clone();
            trial.uniform(scores[0].sampled_packets, &mut own)?;
            scores.push(own.finish(Method::Uniform));
        }
        Ok(scores)
    };
    let own_jobs = |run| {
        (0..methods.len())
            .filter(|&index| methods[index] != Method::Uniform)
            .map(move |index| (run, index))
    };
    let jobs: Vec<(usize, usize)> = (0..settings.runs.get()).flat_map(own_jobs).collect();
    let mut scores: Vec<Score> = in_parallel(&jobs, score, progress)
        .into_iter()
        .collect::<Result<Vec<_>, Error>>()?
        .concat();
    scores.sort_by_key(|score| Method::ALL.iter().position(|&method| method == score.name));
    let methods = scores
        .chunk_by(|a, b| a.name == b.name)
        .map(|runs| average(runs[0].clone(), &runs[1..]))
        .collect();
    Ok(Evaluation { methods, plan: optimal.1, times: truth.times().to_vec() })
}

/// Evaluates at several budgets around `budget`, in rising order, each on at most 300 scored slots.
///
/// A budget that cannot be planned for is left out. `progress` gets the fraction done.
pub fn sweep_budgets(
    network: &Network,
    traffic: &Traffic,
    settings: &EvaluationSettings,
    budget: Budget,
    progress: &mut dyn FnMut(f64),
) -> Result<Vec<Evaluation>, Error> {
    let traffic = traffic.split(settings.train.saturating_add(SWEEP_SLOTS)).0;
    let at = |&factor: &f64| {
        let mut scaled = EvaluationSettings { runs: NonZeroUsize::MIN, ..settings.clone() };
        scaled.planner = settings.planner.without_search().with_budget(budget.scaled(factor));
        scaled.rules.budgets.iter_mut().for_each(|link| link.1 *= factor);
        evaluate(network, &traffic, &scaled, &mut |_| ())
    };
    let sweep = in_parallel(&sweep_factors(budget), at, progress).into_iter();
    sweep.filter(|evaluation| !matches!(evaluation, Err(Error::Planner(_)))).collect()
}
