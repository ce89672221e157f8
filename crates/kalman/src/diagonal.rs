//! The filter for independent flows observed directly: `F`, `Q` and `R` diagonal, and `H = I`.

use serde::{Deserialize, Serialize};
use wide::f64x4;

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
#[derive(Clone, Debug, Default)]
pub struct DiagonalFilter {
    levels: Vec<f64>,
    coefficients: Vec<f64>,
    noise_variances: Vec<f64>,
    means: Vec<f64>,
    variances: Vec<f64>,
    /// A step writes here, and swaps once its input has proved valid.
    next: [Vec<f64>; 2],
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
        self.next.iter_mut().for_each(|next| next.resize(flows, 0.0));
        let columns = [
            &self.means,
            &self.variances,
            &self.levels,
            &self.coefficients,
            &self.noise_variances,
            values,
            variances,
        ];
        let columns = columns.map(|column| column[..flows].as_chunks::<4>());
        let [means, errors] = self.next.each_mut().map(|next| next[..flows].as_chunks_mut::<4>());
        // NaN spreads through the sum, and the least variance shows any negative one.
        let (mut sum, mut least) = (f64x4::ZERO, f64x4::ZERO);
        for i in 0..flows / 4 {
            let [mean, error, level, coefficient, noise, value, variance] = &columns;
            [means.0[i], errors.0[i]] = step_four([
                mean.0[i],
                error.0[i],
                level.0[i],
                coefficient.0[i],
                noise.0[i],
                value.0[i],
                variance.0[i],
            ]);
            sum += f64x4::from_array(means.0[i]);
            least = least.fast_min(f64x4::from_array(variance.0[i]));
        }
        let [mean, error] = step_four(
            columns.map(|column| std::array::from_fn(|i| column.1.get(i).copied().unwrap_or(1.0))),
        );
        means.1.copy_from_slice(&mean[..flows % 4]);
        errors.1.copy_from_slice(&error[..flows % 4]);

        let is_plain = sum.reduce_add().is_finite() && least.reduce_add() == 0.0;
        for index in (if is_plain { flows / 4 * 4 } else { 0 }..flows)
            .filter(|&i| variances[i] != f64::INFINITY)
        {
            check_amount("the observation variance", index, variances[index])?;
            check_finite("the observation", index, values[index])?;
        }
        std::mem::swap(&mut self.means, &mut self.next[0]);
        std::mem::swap(&mut self.variances, &mut self.next[1]);
        Ok(())
    }
}

/// The new means and variances of four flows.
#[inline(always)]
fn step_four(columns: [[f64; 4]; 7]) -> [[f64; 4]; 2] {
    let [mean, error, level, coefficient, noise, value, variance] = columns.map(f64x4::from_array);
    let prior = level + coefficient * (mean - level);
    let prior_variance = coefficient * coefficient * error + noise;
    // The tiny addend lets an exact value win over an exact prior, where the gain would be 0/0.
    let gain =
        (prior_variance + f64::MIN_POSITIVE) / (prior_variance + f64::MIN_POSITIVE + variance);
    let seen = variance.simd_ne(f64x4::splat(f64::INFINITY));
    [
        seen.select(prior + gain * (value - prior), prior).to_array(),
        seen.select(gain * variance, prior_variance).to_array(),
    ]
}
