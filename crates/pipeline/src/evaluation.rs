//! The paper's experiment: train on the first slots, then sample, estimate and score the rest.

use std::num::NonZeroUsize;

use planner::{Budget, Plan};
use serde::{Deserialize, Serialize};
use topology::Network;

use crate::baselines::{CountersOnly, Tomogravity, uniform_rates};
use crate::error::check_length;
use crate::score::{Scorer, average};
use crate::{
    Calibration, Error, Estimator, EstimatorSettings, Filter, Interval, LinkRules, Outlook,
    Planner, SamplingRates, Score, Traffic, UnixTime, simulate,
};

/// A plan and an estimator.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum Method {
    /// Each budget split evenly; the paper's filter.
    Naive,
    /// The optimal fixed plan; the paper's filter.
    Paper,
    /// The optimal fixed plan; no filter.
    Unfiltered,
    /// Planned again each slot; the adaptive filter.
    Adaptive,
    /// As adaptive, with link counters.
    Counters,
    /// One rate at each flow's first link, sampling as many packets as `Counters` did; no filter.
    Uniform,
    /// No sampling; a Kalman filter on link totals.
    CountersOnly,
    /// No sampling; a gravity prior projected onto link and node totals.
    Tomogravity,
}

impl Method {
    /// Every method, in the order of a table.
    pub const ALL: &[Self] = &[
        Self::Naive,
        Self::Paper,
        Self::Unfiltered,
        Self::Adaptive,
        Self::Counters,
        Self::Uniform,
        Self::CountersOnly,
        Self::Tomogravity,
    ];

    /// Its name in tables and JSON.
    pub fn name(self) -> &'static str {
        match self {
            Self::Naive => "naive",
            Self::Paper => "paper",
            Self::Unfiltered => "unfiltered",
            Self::Adaptive => "adaptive",
            Self::Counters => "counters",
            Self::Uniform => "uniform",
            Self::CountersOnly => "counters-only",
            Self::Tomogravity => "tomogravity",
        }
    }

    fn needs_history(self) -> bool {
        matches!(self, Self::Naive | Self::Paper | Self::CountersOnly)
    }
}

/// The settings of [`evaluate`].
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct EvaluationSettings {
    /// What to plan for. Default: the paper's problem.
    pub planner: planner::Settings,
    /// Budgets and ties of single links. Default: none.
    pub rules: LinkRules,
    /// Slots of history. With 0, methods that need history are left out. Default 500.
    pub train: usize,
    /// The seed of the first run. Default 0.
    pub seed: u64,
    /// Runs to average, each with the next seed. Default 1.
    pub runs: NonZeroUsize,
    /// Keep the adaptive methods on the first plan. Default false.
    pub fixed_plan: bool,
    /// Refit the paper's models, and plan again, every so many slots. Default: never.
    pub recalibrate: Option<NonZeroUsize>,
    /// The methods to run; `Uniform` brings `Counters` with it. Default: all.
    pub methods: Vec<Method>,
}

impl Default for EvaluationSettings {
    fn default() -> Self {
        Self {
            planner: planner::Settings::default(),
            rules: LinkRules::default(),
            train: 500,
            seed: 0,
            runs: NonZeroUsize::MIN,
            fixed_plan: false,
            recalibrate: None,
            methods: Method::ALL.to_vec(),
        }
    }
}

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
pub fn evaluate(
    network: &Network,
    traffic: &Traffic,
    settings: &EvaluationSettings,
    progress: &mut dyn FnMut(f64),
) -> Result<Evaluation, Error> {
    check_length(network.flow_ids().len(), traffic.flow_count())?;
    let (history, truth) = traffic.split(settings.train);
    if truth.is_empty() {
        return Err(Error::NoTruth { train: settings.train, slots: traffic.len() });
    }
    let calibration = (!history.is_empty()).then(|| Calibration::fit(&history)).transpose()?;
    let plan_by = |method| -> Result<(Planner, Plan), Error> {
        let mut chosen = settings.planner.clone();
        chosen.method = method;
        let mut planner = Planner::new(network, &settings.rules, chosen)?;
        calibration.iter().try_for_each(|calibration| planner.set_models(calibration))?;
        let plan = planner.plan(&Outlook::steady(history.means()), &mut |_| ())?;
        Ok((planner, plan))
    };
    let optimal = plan_by(settings.planner.method)?;
    let wanted = |method| settings.methods.contains(&method);
    let mut methods = Method::ALL.to_vec();
    methods.retain(|&method| {
        wanted(method) || (method == Method::Counters && wanted(Method::Uniform))
    });
    methods.retain(|method| calibration.is_some() || !method.needs_history());

    let naive =
        methods.contains(&Method::Naive).then(|| plan_by(planner::Method::Naive)).transpose()?;

    let slot_seconds = history.slot_seconds().or(traffic.slot_seconds());
    let scorer = Scorer::new(network, &truth);
    let mut runs: Vec<Vec<Score>> = vec![Vec::new(); methods.len()];
    for run in 0..settings.runs.get() {
        let seed = settings.seed.wrapping_add(run as u64);
        let trial =
            Trial { network, history: &history, truth: &truth, settings, slot_seconds, seed };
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
                (Method::Uniform, ..) => trial.sampled(
                    method,
                    uniform_rates(network, &truth, packets),
                    &mut scorer,
                    |_| Ok(None),
                )?,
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
    let traffic = traffic.split(settings.train.saturating_add(300)).0;
    let is_high = matches!(budget, Budget::RateSum(sum) if sum > 0.05);
    let factors = if is_high { [1e-4, 1e-3, 1e-2, 1e-1, 1.0] } else { [1e-2, 1e-1, 1.0, 1e1, 1e2] };
    let mut sweep = Vec::new();
    for (index, factor) in factors.into_iter().enumerate() {
        let mut scaled = EvaluationSettings { runs: NonZeroUsize::MIN, ..settings.clone() };
        scaled.planner.budget = budget.scaled(factor);
        scaled.rules.budgets.iter_mut().for_each(|link| link.1 *= factor);
        if scaled.planner.method == planner::Method::Exact {
            scaled.planner.method = planner::Method::Fast;
        }
        if !matches!(scaled.planner.budget, Budget::RateSum(sum) if sum > 0.5 && factor > 1.0) {
            match evaluate(network, &traffic, &scaled, &mut |done| {
                progress((index as f64 + done) / 5.0)
            }) {
                Err(Error::Planner(_)) => {}
                evaluation => sweep.push(evaluation?),
            }
        }
    }
    Ok(sweep)
}

/// One seeded run. The truth reaches estimators only through `simulate`.
struct Trial<'a> {
    network: &'a Network,
    history: &'a Traffic,
    truth: &'a Traffic,
    settings: &'a EvaluationSettings,
    slot_seconds: Option<i64>,
    seed: u64,
}

impl Trial<'_> {
    fn observe(&self, rates: &SamplingRates, slot: usize) -> Result<crate::Observations, Error> {
        simulate(self.network, rates, self.truth.times()[slot], self.truth.slot(slot), self.seed)
    }

    fn planned(
        &self,
        method: Method,
        (mut planner, mut plan): (Planner, Plan),
        scorer: &mut Scorer,
    ) -> Result<(), Error> {
        let each_slot =
            matches!(method, Method::Adaptive | Method::Counters) && !self.settings.fixed_plan;
        self.sampled(method, SamplingRates::from_plan(self.network, &plan), scorer, |estimator| {
            let expected =
                if each_slot { Some(estimator.outlook()) } else { estimator.refitted_means() };
            let Some(expected) = expected else { return Ok(None) };
            plan = planner.replan(&expected, &plan)?;
            Ok(Some(SamplingRates::from_plan(self.network, &plan)))
        })
    }

    fn sampled(
        &self,
        method: Method,
        mut rates: SamplingRates,
        scorer: &mut Scorer,
        mut replan: impl FnMut(&Estimator) -> Result<Option<SamplingRates>, Error>,
    ) -> Result<(), Error> {
        let filter = match method {
            Method::Naive | Method::Paper => Filter::Paper,
            Method::Adaptive | Method::Counters => Filter::Adaptive,
            _ => Filter::None,
        };
        let recalibrate = self.settings.recalibrate.filter(|_| filter == Filter::Paper);
        let settings = EstimatorSettings { filter, recalibrate, slot_seconds: self.slot_seconds };
        let mut estimator = Estimator::new(self.network, Some(self.history), settings)?;
        for slot in 0..self.truth.len() {
            let mut observations = self.observe(&rates, slot)?;
            if method != Method::Counters {
                observations.counters.clear();
            }
            let estimates = estimator.step(&observations)?.flows;
            let packets: Vec<Interval> = estimates
                .iter()
                .map(|flow| flow.map(|flow| flow.packets).unwrap_or_default())
                .collect();
            scorer.add(&packets, observations.sampled_packets());
            rates = replan(&estimator)?.unwrap_or(rates);
        }
        Ok(())
    }

    fn counters_only(&self, calibration: &Calibration, scorer: &mut Scorer) -> Result<(), Error> {
        let mut filter = CountersOnly::new(self.network, calibration)?;
        for slot in 0..self.truth.len() {
            scorer.add(&filter.step(&self.observe(&SamplingRates::new(), slot)?)?, 0.0);
        }
        Ok(())
    }

    fn tomogravity(&self, scorer: &mut Scorer) -> Result<(), Error> {
        let method = Tomogravity::new(self.network)?;
        for slot in 0..self.truth.len() {
            let node_totals = method.node_totals(self.truth.slot(slot));
            scorer
                .add(&method.step(&self.observe(&SamplingRates::new(), slot)?, node_totals)?, 0.0);
        }
        Ok(())
    }
}
