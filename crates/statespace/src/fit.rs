//! Calibration by the Yule–Walker equations.

use crate::{Ar1, Error};

/// Keeps a fit on a few scattered pairs stationary.
const LARGEST_COEFFICIENT: f64 = 0.9999;

impl Ar1 {
    /// The model that a filter should use for a flow, given its fit, if it has one, and the
    /// positive `volume` that stands in for the flow's size.
    ///
    /// With no noise, a filter would never believe that a flat or idle flow has moved. So the
    /// noise variance is at least `volume`, which is what Poisson arrivals would have. It is at
    /// least `volume` squared for a flow that was flat, smaller than `volume`, or never seen.
    pub fn for_filtering(fit: Option<Self>, volume: f64) -> Result<Self, Error> {
        let Some(fit) = fit else { return Self::new(volume, 0.0, volume * volume) };
        let is_lively = fit.noise_variance() > 0.0 && fit.mean() >= volume;
        let least = if is_lively { volume } else { volume * volume };
        Self::new(fit.mean(), fit.coefficient(), fit.noise_variance().max(least))
    }

    /// Fits a filter's own estimates, whose errors have the given variance.
    ///
    /// Estimates are smoother than the truth. Without the variance that they hide, each refit
    /// would trust the model more, until the filter ignored its observations.
    pub fn refit(
        estimates: impl IntoIterator<Item = Option<f64>>,
        error_variance: f64,
    ) -> Result<Self, Error> {
        let fit = Self::fit(estimates)?;
        let hidden = error_variance * (1.0 - fit.coefficient().powi(2));
        Self::new(fit.mean(), fit.coefficient(), fit.noise_variance() + hidden)
    }

    /// Fits a series in which `None` is a slot whose value is unknown.
    ///
    /// A constant series, or one of a single value, has coefficient 0 and no noise. One with no
    /// two adjacent values has coefficient 0, and all its variance is noise.
    ///
    /// # Errors
    ///
    /// [`Error::NoData`] if no value is known, and [`Error::NotFinite`] if one is infinite or NaN.
    pub fn fit(series: impl IntoIterator<Item = Option<f64>>) -> Result<Self, Error> {
        let series: Vec<Option<f64>> = series.into_iter().collect();
        for (slot, value) in series.iter().enumerate() {
            if let Some(value) = value.filter(|value| !value.is_finite()) {
                return Err(Error::NotFinite { slot, value });
            }
        }
        let known = || series.iter().flatten();
        let first = *known().next().ok_or(Error::NoData)?;
        let count = known().count() as f64;
        // Summing around the first value keeps a constant series exactly constant.
        let mean = first + known().map(|x| x - first).sum::<f64>() / count;
        let variance = known().map(|x| (x - mean).powi(2)).sum::<f64>() / count;

        let products = series.windows(2).filter_map(|w| Some((w[0]? - mean) * (w[1]? - mean)));
        let (sum, pairs) = products.fold((0.0, 0.0), |(sum, pairs), p| (sum + p, pairs + 1.0));
        // With no gaps, pairs + 1 is the length: the usual biased autocovariance.
        let covariance = sum / (pairs + 1.0);
        let coefficient = if variance > 0.0 {
            (covariance / variance).clamp(-LARGEST_COEFFICIENT, LARGEST_COEFFICIENT)
        } else {
            0.0
        };
        Self::new(mean, coefficient, variance * (1.0 - coefficient * coefficient))
    }
}
