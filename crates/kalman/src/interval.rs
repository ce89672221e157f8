//! Intervals for volumes, which cannot be negative.

use crate::Volume;

/// The normal quantile of a two-sided 95% interval.
const QUANTILE: f64 = 1.959_963_984_540_054;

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
        let (mean, deviation) = (self.mean.max(0.0), self.variance.sqrt());
        let third = if deviation < mean { deviation / mean / 3.0 } else { 1.0 / 3.0 };
        let quantile = |z: f64| (1.0 - third * third + z * third).powi(3);
        if deviation < mean {
            (mean * quantile(-QUANTILE), mean * quantile(QUANTILE))
        } else {
            (0.0, mean + deviation * (quantile(QUANTILE) - 1.0))
        }
    }
}
