//! The best linear unbiased combination of one flow's per-link estimates.

use crate::Rate;

/// `Σ p / (1 − p)` over the links that sample a flow; infinite if one of them takes every packet.
#[inline]
pub fn precision(rates: impl IntoIterator<Item = Rate>) -> f64 {
    rates.into_iter().fold(0.0, |sum, rate| sum + rate.odds())
}

/// The variance of the combined estimate of a flow of `volume` packets: `volume / precision`.
///
/// For one link it is `volume · (1 − p) / p`. It is infinite for a flow that is not sampled.
#[inline]
pub fn variance(volume: f64, rates: impl IntoIterator<Item = Rate>) -> f64 {
    over_precision(volume, precision(rates))
}

#[inline]
fn over_precision(volume: f64, precision: f64) -> f64 {
    if precision > 0.0 { volume / precision } else { f64::INFINITY }
}

/// The instantaneous cost: the sum of the variances of `(volume, rates)` flows.
pub fn instantaneous_cost<'a>(flows: impl IntoIterator<Item = (f64, &'a [Rate])>) -> f64 {
    flows.into_iter().map(|(volume, rates)| variance(volume, rates.iter().copied())).sum()
}

/// The weight of each link's estimate, inverse to its variance; `None` if no link samples.
pub fn combination_weights(rates: &[Rate]) -> Option<Vec<f64>> {
    let exact = rates.contains(&Rate::ONE);
    let score = |rate: &Rate| if exact { f64::from(*rate == Rate::ONE) } else { rate.odds() };
    let total: f64 = rates.iter().map(score).sum();
    (total > 0.0).then(|| rates.iter().map(|rate| score(rate) / total).collect())
}

/// One flow's samples in one slot, gathered link by link.
///
/// The estimate is `Σ n/(1 − p) ÷ Σ p/(1 − p)`, which needs no knowledge of the volume.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Combined {
    weighted_count: f64,
    precision: f64,
    exact_count: f64,
    exact_links: f64,
}

impl Combined {
    /// Adds a link that sampled `sampled` packets at `rate`. A rate of 0 adds nothing.
    #[inline]
    pub fn add(&mut self, sampled: f64, rate: Rate) {
        if rate == Rate::ONE {
            self.exact_count += sampled;
            self.exact_links += 1.0;
        } else if rate > Rate::ZERO {
            self.weighted_count += sampled / (1.0 - rate.get());
            self.precision += rate.odds();
        }
    }

    /// The combined estimate of the volume; `None` if no link sampled the flow.
    #[inline]
    pub fn estimate(&self) -> Option<f64> {
        if self.exact_links > 0.0 {
            Some(self.exact_count / self.exact_links)
        } else {
            (self.precision > 0.0).then(|| self.weighted_count / self.precision)
        }
    }

    /// The [`precision`] of the links added so far.
    #[inline]
    pub fn precision(&self) -> f64 {
        if self.exact_links > 0.0 { f64::INFINITY } else { self.precision }
    }

    /// The estimate's variance, were the true volume `volume`.
    #[inline]
    pub fn variance(&self, volume: f64) -> f64 {
        over_precision(volume, self.precision())
    }
}
