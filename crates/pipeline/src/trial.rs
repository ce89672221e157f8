//! Steps 3 to 5 of Algorithm 1: one seeded run of one method, slot after slot.

use std::collections::VecDeque;

use estimator::{
    Calibration, Driver, Error, Estimator, EstimatorSettings, Filter, Interval, Observations,
    SamplingRates, SlotEstimates, Smoother, Traffic,
};
use planner::Plan;
use testbed::{CountersOnly, Method, Routers, Scorer, Tomogravity, uniform_rates};
use topology::Network;

use crate::{EvaluationSettings, Planner};

/// One seeded run. The truth reaches estimators only through its routers.
pub(crate) struct Trial<'a> {
    pub(crate) network: &'a Network,
    pub(crate) history: &'a Traffic,
    pub(crate) truth: &'a Traffic,
    pub(crate) settings: &'a EvaluationSettings,
    pub(crate) slot_seconds: Option<i64>,
    pub(crate) routers: Routers<'a>,
}

impl Trial<'_> {
    /// A method that follows a plan. The adaptive ones plan again in every slot, and the paper's
    /// whenever its models are refitted.
    pub(crate) fn planned(
        &self,
        method: Method,
        (mut planner, mut plan): (Planner, Plan),
        scorer: &mut Scorer,
    ) -> Result<(), Error> {
        let each_slot = method.filter() == Filter::Adaptive && !self.settings.fixed_plan;
        self.sampled(
            method,
            SamplingRates::from_plan(self.network, &plan),
            scorer,
            |estimator, observations| {
                if each_slot {
                    planner.record(
                        &plan,
                        &observations.link_packets(self.network.topology().link_ids().len()),
                    );
                }
                let expected =
                    if each_slot { Some(estimator.outlook()) } else { estimator.refitted_means() };
                let Some(expected) = expected else { return Ok(None) };
                plan = planner.replan(&expected, &plan)?;
                Ok(Some(SamplingRates::from_plan(self.network, &plan)))
            },
        )
    }

    /// One rate wherever a flow enters, which samples this many packets a slot.
    pub(crate) fn uniform(&self, packets: f64, scorer: &mut Scorer) -> Result<(), Error> {
        let rates = uniform_rates(self.network, self.truth, packets);
        self.sampled(Method::Uniform, rates, scorer, |_, _| Ok(None))
    }

    fn sampled(
        &self,
        method: Method,
        mut rates: SamplingRates,
        scorer: &mut Scorer,
        mut replan: impl FnMut(&Estimator, &Observations) -> Result<Option<SamplingRates>, Error>,
    ) -> Result<(), Error> {
        let mut settings = EstimatorSettings::default();
        (settings.filter, settings.slot_seconds) = (method.filter(), self.slot_seconds);
        settings.recalibrate =
            self.settings.recalibrate.filter(|_| method.filter() == Filter::Paper);
        let estimator = Estimator::new(self.network, Some(self.history), settings)?;
        let mut estimator = if method == Method::Smoothed {
            Driver::from(Smoother::new(estimator, Some(self.history))?)
        } else {
            Driver::from(estimator)
        };
        // A smoother gives its slots out late.
        let mut sampled = VecDeque::new();
        let mut score = |slot: SlotEstimates, sampled: &mut VecDeque<f64>| {
            if let Some(packets) = (!slot.is_missing).then(|| sampled.pop_front()).flatten() {
                let flows =
                    slot.flows.iter().map(|flow| flow.map(|flow| flow.packets).unwrap_or_default());
                scorer.add(&flows.collect::<Vec<Interval>>(), packets);
            }
        };
        for slot in 0..self.truth.len() {
            // Step 3: the routers sample at the planned rates.
            let mut observations = self.routers.observe(&rates, slot)?;
            if !matches!(method, Method::Counters | Method::Smoothed) {
                observations.clear_counters();
            }
            sampled.push_back(observations.sampled_packets());
            // Steps 4 and 5: combine each flow's samples, and update the filter.
            for estimates in estimator.feed(&observations) {
                score(estimates?, &mut sampled);
            }
            rates = replan(estimator.estimator(), &observations)?.unwrap_or(rates);
        }
        estimator.finish()?.into_iter().for_each(|slot| score(slot, &mut sampled));
        Ok(())
    }

    pub(crate) fn counters_only(
        &self,
        calibration: &Calibration,
        scorer: &mut Scorer,
    ) -> Result<(), Error> {
        let mut filter = CountersOnly::new(self.network, calibration)?;
        for slot in 0..self.truth.len() {
            scorer.add(&filter.step(&self.routers.observe(&SamplingRates::new(), slot)?)?, 0.0);
        }
        Ok(())
    }

    pub(crate) fn tomogravity(&self, scorer: &mut Scorer) -> Result<(), Error> {
        let method = Tomogravity::new(self.network)?;
        for slot in 0..self.truth.len() {
            let node_totals = method.node_totals(self.truth.slot(slot));
            scorer.add(
                &method.step(&self.routers.observe(&SamplingRates::new(), slot)?, node_totals)?,
                0.0,
            );
        }
        Ok(())
    }
}
