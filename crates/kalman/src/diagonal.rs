//! The filter for independent flows observed directly: `F`, `Q` and `R` diagonal, and `H = I`.

use serde::{Deserialize, Serialize};
use wide::f64x4;

use crate::error::{check_amount, check_finite, check_size};
use crate::{Error, Innovation};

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
    ///
    /// # Errors
    ///
    /// Every number must be finite, and no variance may be negative.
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

    /// Moves one slot ahead, so that the means and variances are the prior:
    /// `x ← level + F (x − level)` and `P ← F² P + Q`.
    pub fn predict(&mut self) {
        for (flow, coefficient) in self.coefficients.iter().enumerate() {
            let level = self.levels[flow];
            self.means[flow] = level + coefficient * (self.means[flow] - level);
            self.variances[flow] =
                coefficient * coefficient * self.variances[flow] + self.noise_variances[flow];
        }
    }

    /// Takes in each flow's observed value and its variance, without moving in time. Returns
    /// each flow's innovation, or `None` where the value is missing.
    ///
    /// # Errors
    ///
    /// As for [`Self::step`].
    pub fn update(
        &mut self,
        values: &[f64],
        variances: &[f64],
    ) -> Result<Vec<Option<Innovation>>, Error> {
        check_size("the observation", self.means.len(), values.len())?;
        check_size("the observation variance", self.means.len(), variances.len())?;
        check_observed(values, variances, 0)?;
        let update = |flow: usize| {
            let innovation = Innovation {
                residual: values[flow] - self.means[flow],
                variance: self.variances[flow] + variances[flow],
            };
            innovation.variance.is_finite().then(|| {
                // An exact value wins over an exact prior, where the gain would be 0/0.
                let gain = if variances[flow] > 0.0 {
                    self.variances[flow] / innovation.variance
                } else {
                    1.0
                };
                self.means[flow] += gain * innovation.residual;
                self.variances[flow] = gain * variances[flow];
                innovation
            })
        };
        Ok((0..values.len()).map(update).collect())
    }

    /// [`Self::predict`] and [`Self::update`] in one pass, which is several times faster.
    ///
    /// A variance of 0 is an exact value. An infinite one is a missing value, which is ignored.
    ///
    /// # Errors
    ///
    /// Both slices need one entry for each flow. A value that is not missing must be finite, and
    /// its variance at least 0. A refused step changes nothing.
    pub fn step(&mut self, values: &[f64], variances: &[f64]) -> Result<(), Error> {
        let flows = self.means.len();
        check_size("the observation", flows, values.len())?;
        check_size("the observation variance", flows, variances.len())?;
        self.next.iter_mut().for_each(|next| next.resize(flows, 0.0));
        let whole = flows / 4 * 4;
        let [next_means, next_variances] = &mut self.next;
        let models =
            fours(&self.levels).zip(fours(&self.coefficients)).zip(fours(&self.noise_variances));
        let inputs = fours(&self.means)
            .zip(fours(&self.variances))
            .zip(models)
            .zip(fours(values).zip(fours(variances)));
        let outputs = next_means.as_chunks_mut().0.iter_mut().zip(next_variances.as_chunks_mut().0);
        // NaN spreads through the sum, and the least variance shows any negative one.
        let (mut sum, mut least) = (f64x4::ZERO, f64x4::ZERO);
        for (((belief, model), seen), (next_mean, next_variance)) in inputs.zip(outputs) {
            let (mean, variance) = step_four(belief, model, seen);
            (*next_mean, *next_variance) = (mean.to_array(), variance.to_array());
            (sum, least) = (sum + mean, least.fast_min(seen.1));
        }
        for i in whole..flows {
            let one = |column: &[f64]| f64x4::splat(column[i]);
            let model = ((one(&self.levels), one(&self.coefficients)), one(&self.noise_variances));
            let (mean, variance) = step_four(
                (one(&self.means), one(&self.variances)),
                model,
                (one(values), one(variances)),
            );
            (next_means[i], next_variances[i]) = (mean.to_array()[0], variance.to_array()[0]);
        }

        let is_plain = sum.reduce_add().is_finite() && least.reduce_add() == 0.0;
        check_observed(values, variances, if is_plain { whole } else { 0 })?;
        std::mem::swap(&mut self.means, &mut self.next[0]);
        std::mem::swap(&mut self.variances, &mut self.next[1]);
        Ok(())
    }

    /// One step back of the Rauch–Tung–Striebel smoother. Keep a copy of the filter after each
    /// slot. Then, from the last but one to the first, smooth each copy by the one after it.
    ///
    /// # Errors
    ///
    /// `later` must have as many flows.
    pub fn smooth(&mut self, later: &Self) -> Result<(), Error> {
        check_size("the later filter", self.means.len(), later.means.len())?;
        for (flow, coefficient) in self.coefficients.iter().enumerate() {
            let (level, noise) = (self.levels[flow], self.noise_variances[flow]);
            let prior = level + coefficient * (self.means[flow] - level);
            let prior_variance = coefficient * coefficient * self.variances[flow] + noise;
            // A next slot that was known in advance says nothing new.
            if prior_variance > 0.0 {
                let gain = self.variances[flow] * coefficient / prior_variance;
                self.means[flow] += gain * (later.means[flow] - prior);
                self.variances[flow] = self.variances[flow] * noise / prior_variance
                    + gain * gain * later.variances[flow];
            }
        }
        Ok(())
    }
}

/// Checks the values that are not missing, from position `first` on.
fn check_observed(values: &[f64], variances: &[f64], first: usize) -> Result<(), Error> {
    (first..values.len()).filter(|&index| variances[index] != f64::INFINITY).try_for_each(|index| {
        check_amount("the observation variance", index, variances[index])?;
        check_finite("the observation", index, values[index])
    })
}

#[inline(always)]
fn fours(column: &[f64]) -> impl Iterator<Item = f64x4> {
    column.as_chunks().0.iter().map(|&four| f64x4::from_array(four))
}

type Pair = (f64x4, f64x4);

/// The new means and variances of four flows.
#[inline(always)]
fn step_four(
    (mean, error): Pair,
    ((level, coefficient), noise): (Pair, f64x4),
    (value, variance): Pair,
) -> Pair {
    let prior = level + coefficient * (mean - level);
    // The tiny addend lets an exact value win over an exact prior, where the gain would be 0/0.
    let prior_variance = coefficient * coefficient * error + noise + f64::MIN_POSITIVE;
    let gain = prior_variance / (prior_variance + variance);
    let seen = variance.simd_ne(f64x4::splat(f64::INFINITY));
    (prior + (seen & (gain * (value - prior))), seen.select(gain * variance, prior_variance))
}
