//! Intervals for volumes, which cannot be negative.

use crate::Volume;

/// The normal quantile of a two-sided 95% interval.
pub(crate) const QUANTILE: f64 = 1.959_963_984_540_054;

impl Volume {
    /// The 95% interval of a normal error, cut off at 0.
    pub fn normal_interval(self) -> (f64, f64) {
        let reach = QUANTILE * self.variance.sqrt();
        ((self.mean - reach).max(0.0), (self.mean + reach).max(0.0))
    }

    /// The 95% interval of a gamma law with these moments, which leans upward as counts do.
    ///
    /// It uses the Wilson–Hilferty approximation. Once the deviation passes the mean, where a gamma
    /// law's interval would shrink toward 0, it keeps the shape of an exponential law.
    pub fn gamma_interval(self) -> (f64, f64) {
        let is_narrow = self.variance.sqrt() < self.mean;
        (
            if is_narrow { self.gamma_quantile(-QUANTILE) } else { 0.0 },
            self.gamma_quantile(QUANTILE),
        )
    }

    /// The quantile of the law of [`Self::gamma_interval`] that lies where a normal law's lies this
    /// many deviations above its mean. At 0 it is the median.
    pub fn gamma_quantile(self, deviations: f64) -> f64 {
        let (mean, deviation) = (self.mean.max(0.0), self.variance.sqrt());
        let third = if deviation < mean { deviation / mean / 3.0 } else { 1.0 / 3.0 };
        let ratio = (1.0 - third * third + deviations * third).powi(3);
        if deviation < mean { mean * ratio } else { mean + deviation * (ratio - 1.0) }.max(0.0)
    }

    /// The moments whose [`Self::gamma_interval`] ends at `high`.
    pub fn from_gamma_interval(mean: f64, high: f64) -> Self {
        let widest = Self { mean: 1.0, variance: 1.0 }.gamma_quantile(QUANTILE);
        let deviation = if high >= widest * mean {
            (high - mean) / (widest - 1.0)
        } else {
            // The lower root of 1 − t² + z t = ∛(high / mean), where t is a third of the spread.
            let rise = (high / mean).cbrt().max(1.0) - 1.0;
            1.5 * mean * (QUANTILE - (QUANTILE * QUANTILE - 4.0 * rise).sqrt())
        };
        Self { mean, variance: deviation * deviation }
    }
}
