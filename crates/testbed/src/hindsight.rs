//! What hindsight gains on sampled traffic, and how far its percentiles are off.

use estimator::{
    Error, Estimator, EstimatorSettings, Filter, Observations, Period, SlotEstimates, Statistic,
    Traffic,
};
use topology::Network;

use crate::published::{estimator, packets, smoothed};
use crate::{simulate, uniform_rates};

/// Two RMSEs, each over that of the filter.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct HindsightGain {
    /// That of the mean of a forward and a backward run of the filter.
    pub averaged: f64,
    /// That of the smoother.
    pub smoothed: f64,
}

/// Samples this share of all packets where they enter, and scores estimates that have no history.
///
/// # Errors
///
/// The traffic must have one column for each flow, and evenly spaced slots.
pub fn hindsight_gain(
    network: &Network,
    truth: &Traffic,
    sampled: f64,
    with_counters: bool,
) -> Result<HindsightGain, Error> {
    let seen = observe(network, truth, sampled, with_counters)?;
    let filter = |slots: &mut dyn Iterator<Item = Observations>| {
        let mut estimator = estimator(network, None, truth)?;
        slots.map(|slot| estimator.step(&slot)).collect::<Result<Vec<_>, Error>>()
    };
    let mirrored = |slot: &Observations| {
        let mut slot = slot.clone();
        slot.time = -slot.time;
        slot
    };
    let forward = filter(&mut seen.iter().cloned())?;
    let mut backward = filter(&mut seen.iter().rev().map(mirrored))?;
    backward.reverse();
    let smoothed =
        smoothed(estimator(network, None, truth)?, seen.len(), |slot| Ok(seen[slot].clone()))?;

    let rmse = |runs: &[&[SlotEstimates]]| {
        let of_slot = |slot: usize| {
            let square = |(flow, volume): (usize, Option<f64>)| {
                let sum: f64 = runs.iter().map(|run| packets(&run[slot], flow).value).sum();
                Some((sum / runs.len() as f64 - volume?).powi(2))
            };
            truth.slot(slot).enumerate().filter_map(square).sum::<f64>().sqrt()
        };
        let slots = runs.iter().map(|run| run.len()).min().unwrap_or(0);
        (0..slots).map(of_slot).sum::<f64>()
    };
    let filtered = rmse(&[&forward]);
    Ok(HindsightGain {
        averaged: rmse(&[&forward, &backward]) / filtered,
        smoothed: rmse(&[&smoothed]) / filtered,
    })
}

/// The sums over the flows of a percentile, each over that of the truth.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct PercentileBias {
    /// The percentile of scaled-up counts.
    pub scaled: f64,
    /// That of the smoother's estimates.
    pub estimates: f64,
    /// That of a [`Period`] over those estimates.
    pub pooled: f64,
}

/// Samples this share of all packets where they enter, and compares percentiles with the truth's.
///
/// # Errors
///
/// As for [`hindsight_gain`]. A percentile must lie between 0 and 100.
pub fn percentile_bias(
    network: &Network,
    truth: &Traffic,
    sampled: f64,
    percent: f64,
) -> Result<PercentileBias, Error> {
    let seen = observe(network, truth, sampled, false)?;
    let mut unfiltered =
        Estimator::new(network, None, EstimatorSettings::default().with_filter(Filter::None))?;
    let scaled = seen.iter().map(|slot| unfiltered.step(slot));
    let scaled = scaled.collect::<Result<Vec<_>, Error>>()?;
    let slots =
        smoothed(estimator(network, None, truth)?, seen.len(), |slot| Ok(seen[slot].clone()))?;
    let mut period = Period::new(Statistic::Percentile(percent), Filter::Adaptive)?;
    slots.iter().for_each(|slot| period.add(slot));

    let sum = |of: &dyn Fn(usize) -> Vec<f64>| {
        let percentile = |mut values: Vec<f64>| {
            values.sort_by(f64::total_cmp);
            values
                .get(((percent / 100.0 * values.len() as f64).ceil() as usize).saturating_sub(1))
                .copied()
        };
        (0..truth.flow_count()).map(of).filter_map(percentile).sum::<f64>()
    };
    let of_slots = |slots: &[SlotEstimates]| {
        sum(&|flow| slots.iter().map(|slot| packets(slot, flow).value).collect())
    };
    let whole = sum(&|flow| truth.flow(flow).flatten().collect());
    Ok(PercentileBias {
        scaled: of_slots(&scaled) / whole,
        estimates: of_slots(&slots) / whole,
        pooled: period.demands().iter().flatten().map(|demand| demand.packets).sum::<f64>() / whole,
    })
}

fn observe(
    network: &Network,
    truth: &Traffic,
    sampled: f64,
    with_counters: bool,
) -> Result<Vec<Observations>, Error> {
    let rates =
        uniform_rates(network, truth, sampled * truth.means().iter().flatten().sum::<f64>());
    let of_slot = |(slot, &time)| {
        let mut observations = simulate(network, &rates, time, truth.slot(slot), 0)?;
        if !with_counters {
            observations.clear_counters();
        }
        Ok(observations)
    };
    truth.times().iter().enumerate().map(of_slot).collect()
}
