//! Algorithm 1 of the paper, once for each method: calibrate and plan on the first slots, then
//! sample, estimate and score the rest.

use std::num::NonZeroUsize;

use estimator::{Calibration, Error, Traffic, UnixTime};
use planner::{Budget, Outlook, Plan};
use serde::{Deserialize, Serialize};
use testbed::{Method, Routers, SWEEP_SLOTS, Score, Scorer, average, sweep_factors};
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
    let plan_by = |method| -> Result<(Planner, Plan), Error> {
        let chosen = settings.planner.clone().with_method(method);
        let mut planner = Planner::new(network, &settings.rules, chosen)?;
        calibration.iter().try_for_each(|calibration| planner.set_models(calibration))?;
        let plan = planner.plan(&Outlook::steady(history.means()), &mut |_| ())?;
        Ok((planner, plan))
    };
    let optimal = plan_by(settings.planner.method)?;
    let naive =
        methods.contains(&Method::Naive).then(|| plan_by(planner::Method::Naive)).transpose()?;

    // Steps 3 to 5, in every slot: sample, combine the samples, and filter.
    let slot_seconds = history.slot_seconds().or(traffic.slot_seconds());
    let scorer = Scorer::new(network, &truth);
    let mut runs: Vec<Vec<Score>> = vec![Vec::new(); methods.len()];
    for run in 0..settings.runs.get() {
        let seed = settings.seed.wrapping_add(run as u64);
        let routers = Routers::new(network, &truth, settings.conditions, seed)?;
        let trial =
            Trial { network, history: &history, truth: &truth, settings, slot_seconds, routers };
        // `Uniform` follows `Counters`, and is given as many packets as that sampled.
        let mut packets = 0.0;
        for (index, &method) in methods.iter().enumerate() {
            progress(
                (run as f64 + index as f64 / methods.len() as f64) / settings.runs.get() as f64,
            );
            let mut scorer = scorer.clone();
            match (method, &naive, &calibration) {
                (Method::Naive, Some(naive), _) => {
                    trial.planned(method, naive.clone(), &mut scorer)?
                }
                (Method::Uniform, ..) => trial.uniform(packets, &mut scorer)?,
                (Method::CountersOnly, _, Some(calibration)) => {
                    trial.counters_only(calibration, &mut scorer)?
                }
                (Method::Tomogravity, ..) => trial.tomogravity(&mut scorer)?,
                _ => trial.planned(method, optimal.clone(), &mut scorer)?,
            }
            let score = scorer.finish(method);
            packets = score.sampled_packets;
            runs[index].push(score);
        }
    }
    let methods = runs.iter().map(|runs| average(runs[0].clone(), &runs[1..])).collect();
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
    let (factors, mut sweep) = (sweep_factors(budget), Vec::new());
    for (index, &factor) in factors.iter().enumerate() {
        let mut scaled = EvaluationSettings { runs: NonZeroUsize::MIN, ..settings.clone() };
        scaled.planner = settings.planner.without_search();
        scaled.planner.budget = budget.scaled(factor);
        scaled.rules.budgets.iter_mut().for_each(|link| link.1 *= factor);
        let mut progress = |done| progress((index as f64 + done) / factors.len() as f64);
        match evaluate(network, &traffic, &scaled, &mut progress) {
            Err(Error::Planner(_)) => {}
            evaluation => sweep.push(evaluation?),
        }
    }
    Ok(sweep)
}
