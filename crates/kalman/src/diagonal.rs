//! The filter for independent flows observed directly: `F`, `Q` and `R` diagonal, and `H = I`.

use serde::{Deserialize, Serialize};

use crate::Error;
use crate::error::{check_amount, check_finite, check_size};

/// How one flow moves: `x[t+1] − mean = coefficient · (x[t] − mean) + noise`.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Dynamics {
    /// The level that the flow returns to.
    pub mean: f64,
    /// The flow's entry of `F`.
    pub coefficient: f64,
    /// The flow's entry of `Q`.
    pub noise_variance: f64,
}

/// One scalar Kalman filter per flow, stored by column so that a step vectorises.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct DiagonalFilter {
    levels: Vec<f64>,
    coefficients: Vec<f64>,
    noise_variances: Vec<f64>,
    means: Vec<f64>,
    variances: Vec<f64>,
}

impl DiagonalFilter {
    /// A filter with no flows.
    pub fn new() -> Self {
        Self::default()
    }

    /// Adds a flow, with the belief about it in the slot before the next step.
    pub fn push(&mut self, dynamics: Dynamics, mean: f64, variance: f64) -> Result<(), Error> {
        let index = self.means.len();
        check_finite("the level", index, dynamics.mean)?;
        check_finite("the coefficient", index, dynamics.coefficient)?;
        check_amount("the noise variance", index, dynamics.noise_variance)?;
        check_finite("the mean", index, mean)?;
        check_amount("the variance", index, variance)?;
        self.levels.push(dynamics.mean);
        self.coefficients.push(dynamics.coefficient);
        self.noise_variances.push(dynamics.noise_variance);
        self.means.push(mean);
        self.variances.push(variance);
        Ok(())
    }

    /// Each flow's estimate.
    pub fn means(&self) -> &[f64] {
        &self.means
    }

    /// The variance of each estimate's error.
    pub fn variances(&self) -> &[f64] {
        &self.variances
    }

    /// Predicts one slot ahead, then takes in each flow's observed value and its variance.
    ///
    /// A variance of 0 is an exact value. An infinite one is a missing value, which is ignored.
    pub fn step(&mut self, values: &[f64], variances: &[f64]) -> Result<(), Error> {
        let flows = self.means.len();
        check_size("the observation", flows, values.len())?;
        check_size("the observation variance", flows, variances.len())?;
        check_observations(values, variances)?;
        let (levels, coefficients) = (&self.levels[..flows], &self.coefficients[..flows]);
        let (noise, errors) = (&self.noise_variances[..flows], &mut self.variances[..flows]);
        let (means, values, variances) =
            (&mut self.means[..flows], &values[..flows], &variances[..flows]);
        for i in 0..flows {
            let prior = levels[i] + coefficients[i] * (means[i] - levels[i]);
            let prior_variance = coefficients[i] * coefficients[i] * errors[i] + noise[i];
            // An exact value wins even over an exact prior, where the gain would be 0/0.
            let gain = prior_variance / (prior_variance + variances[i]);
            let gain = if variances[i] == 0.0 { 1.0 } else { gain };
            let (corrected, reduced) = (prior + gain * (values[i] - prior), gain * variances[i]);
            let seen = variances[i] < f64::INFINITY;
            means[i] = if seen { corrected } else { prior };
            errors[i] = if seen { reduced } else { prior_variance };
        }
        Ok(())
    }
}

fn check_observations(values: &[f64], variances: &[f64]) -> Result<(), Error> {
    // A pass with no early exit vectorises; the slow one runs only to name a fault.
    let plain =
        |(value, variance): (&f64, &f64)| (value.abs() < f64::INFINITY) & (*variance >= 0.0);
    if values.iter().zip(variances).fold(true, |all, pair| all & plain(pair)) {
        return Ok(());
    }
    for (index, (&value, &variance)) in values.iter().zip(variances).enumerate() {
        if variance != f64::INFINITY {
            check_amount("the observation variance", index, variance)?;
            check_finite("the observation", index, value)?;
        }
    }
    Ok(())
}
