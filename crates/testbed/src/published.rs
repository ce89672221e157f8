//! The two tasks on which research compares traffic-matrix methods.

use estimator::{
    Count, Error, Estimator, EstimatorSettings, Filter, Interval, Observations, SamplingRates,
    SlotEstimates, Smoother, Traffic,
};
use measurement::Rate;
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;
use topology::Network;

use crate::simulate;

/// How close estimates came to the truth.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Accuracy {
    truth: f64,
    /// Of the mean, and of the median.
    errors: [f64; 2],
    covered: u64,
    positive: u64,
}

impl Accuracy {
    fn add(&mut self, truth: f64, estimate: Interval) {
        self.truth += truth;
        self.errors[0] += (estimate.value - truth).abs();
        self.errors[1] += (Filter::Adaptive.quantile(estimate, 0.0) - truth).abs();
        self.positive += u64::from(truth > 0.0);
        self.covered += u64::from(truth > 0.0 && (estimate.low..=estimate.high).contains(&truth));
    }

    /// The sum of the absolute errors over the sum of the truth.
    pub fn nmae(&self) -> f64 {
        self.errors[0] / self.truth
    }

    /// The same for each estimate's median.
    pub fn median_nmae(&self) -> f64 {
        self.errors[1] / self.truth
    }

    /// How often the interval held the truth, where that was not 0.
    pub fn coverage(&self) -> f64 {
        self.covered as f64 / self.positive as f64
    }
}

/// The result of [`completion`].
#[derive(Clone, Copy, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct Completion {
    /// That of a [`Smoother`].
    pub smoothed: Accuracy,
    /// That of a straight line between each flow's known entries, which has no intervals.
    pub interpolated: Accuracy,
}

/// Hides a share of the entries at random, gives the rest as counts at rate 1, and scores the hidden.
///
/// # Errors
///
/// The traffic must have one column for each flow, and evenly spaced slots.
pub fn completion(
    network: &Network,
    truth: &Traffic,
    hidden: f64,
    seed: u64,
) -> Result<Completion, Error> {
    Error::check_length(network.flow_ids().len(), truth.flow_count())?;
    let (mut rng, mut known) = (ChaCha8Rng::seed_from_u64(seed), Traffic::new(truth.flow_count()));
    for (slot, &time) in truth.times().iter().enumerate() {
        known.push(
            time,
            truth.slot(slot).map(|volume| volume.filter(|_| rng.random::<f64>() >= hidden)),
        )?;
    }
    let observe = |slot: usize| {
        let mut observations = Observations::new(known.times()[slot]);
        let count = |(flow, volume): (_, Option<f64>)| {
            let whole = network.route(flow).iter().find(|crossing| crossing.share == 1.0)?;
            Some(Count::new(whole.link, flow, volume?, Rate::ONE))
        };
        observations.counts = network.flow_ids().zip(known.slot(slot)).filter_map(count).collect();
        Ok(observations)
    };
    let slots = smoothed(estimator(network, None, truth)?, truth.len(), observe)?;
    let mut result = Completion::default();
    for flow in 0..truth.flow_count() {
        let own: Vec<Option<f64>> = known.flow(flow).collect();
        let entries = truth.flow(flow).zip(&own).zip(interpolate(truth.times(), &own)).zip(&slots);
        for (((truth, own), value), slot) in entries {
            let (Some(truth), None) = (truth, own) else { continue };
            result.smoothed.add(truth, packets(slot, flow));
            result.interpolated.add(truth, Interval { value, low: value, high: value });
        }
    }
    Ok(result)
}

/// Estimates every entry of `truth` from exact link counters and any history, with no samples.
///
/// # Errors
///
/// As for [`completion`].
pub fn link_loads_alone(
    network: &Network,
    history: Option<&Traffic>,
    truth: &Traffic,
) -> Result<Accuracy, Error> {
    let (mut estimator, mut accuracy) = (estimator(network, history, truth)?, Accuracy::default());
    for (slot, &time) in truth.times().iter().enumerate() {
        let estimates = estimator.step(&simulate(
            network,
            &SamplingRates::new(),
            time,
            truth.slot(slot),
            0,
        )?)?;
        for (flow, volume) in truth.slot(slot).enumerate() {
            volume.into_iter().for_each(|volume| accuracy.add(volume, packets(&estimates, flow)));
        }
    }
    Ok(accuracy)
}

pub(crate) fn estimator<'a>(
    network: &'a Network,
    history: Option<&Traffic>,
    truth: &Traffic,
) -> Result<Estimator<'a>, Error> {
    let mut settings = EstimatorSettings::default();
    settings.slot_seconds = truth.slot_seconds();
    Estimator::new(network, history, settings)
}

/// The smoothed estimates of the observed slots.
pub(crate) fn smoothed(
    estimator: Estimator,
    slots: usize,
    observe: impl Fn(usize) -> Result<Observations, Error>,
) -> Result<Vec<SlotEstimates>, Error> {
    let (mut smoother, mut estimates) = (Smoother::new(estimator, None)?, Vec::new());
    for slot in 0..slots {
        estimates.extend(smoother.feed(&observe(slot)?).collect::<Result<Vec<_>, _>>()?);
    }
    estimates.extend(smoother.finish()?);
    estimates.retain(|slot| !slot.is_missing);
    Ok(estimates)
}

/// A flow with no estimate counts as 0.
pub(crate) fn packets(slot: &SlotEstimates, flow: usize) -> Interval {
    slot.flows[flow].map(|estimate| estimate.packets).unwrap_or_default()
}

/// Before the first known value and after the last, the line is level.
fn interpolate(times: &[i64], values: &[Option<f64>]) -> Vec<f64> {
    let known: Vec<(i64, f64)> =
        times.iter().zip(values).filter_map(|(&time, value)| Some((time, (*value)?))).collect();
    let at = |&time: &i64| {
        let next = known.partition_point(|point| point.0 < time);
        match (known[..next].last(), known.get(next)) {
            (Some(a), Some(b)) => a.1 + (b.1 - a.1) * (time - a.0) as f64 / (b.0 - a.0) as f64,
            (a, b) => a.or(b).map_or(0.0, |point| point.1),
        }
    };
    times.iter().map(at).collect()
}

#[test]
fn interpolation_is_straight_between_values_and_level_beyond() {
    let values = [None, Some(2.0), None, None, Some(8.0), None];
    assert_eq!(interpolate(&[0, 1, 2, 3, 4, 5], &values), [2.0, 2.0, 4.0, 6.0, 8.0, 8.0]);
}
