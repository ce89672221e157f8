//! The model, its forecast and its simulation.

use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;
use rand_distr::StandardNormal;
use serde::{Deserialize, Serialize};

use crate::Error;

/// A normal belief about one volume.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Gaussian {
    /// The expected volume.
    pub mean: f64,
    /// Its variance.
    pub variance: f64,
}

/// A stationary AR(1) process.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(try_from = "Unchecked")]
pub struct Ar1 {
    mean: f64,
    coefficient: f64,
    noise_variance: f64,
}

#[derive(Deserialize)]
struct Unchecked {
    mean: f64,
    coefficient: f64,
    noise_variance: f64,
}

impl TryFrom<Unchecked> for Ar1 {
    type Error = Error;

    fn try_from(raw: Unchecked) -> Result<Self, Error> {
        Self::new(raw.mean, raw.coefficient, raw.noise_variance)
    }
}

impl Ar1 {
    /// A model with finite parameters, `|coefficient| < 1` and a variance of at least 0.
    ///
    /// # Errors
    ///
    /// [`Error::Parameter`] names the first parameter that is out of range.
    pub fn new(mean: f64, coefficient: f64, noise_variance: f64) -> Result<Self, Error> {
        let check = |name, value: f64, valid: bool| {
            if valid && value.is_finite() {
                Ok(value)
            } else {
                Err(Error::Parameter { name, value })
            }
        };
        Ok(Self {
            mean: check("mean", mean, true)?,
            coefficient: check("coefficient", coefficient, coefficient.abs() < 1.0)?,
            noise_variance: check("noise variance", noise_variance, noise_variance >= 0.0)?,
        })
    }

    /// The level that the process returns to.
    pub fn mean(&self) -> f64 {
        self.mean
    }

    /// How much of a deviation survives one slot: the flow's entry of `F`.
    pub fn coefficient(&self) -> f64 {
        self.coefficient
    }

    /// The variance of one slot's noise: the flow's entry of `Q`.
    pub fn noise_variance(&self) -> f64 {
        self.noise_variance
    }

    /// The initial state and its variance: the stationary law, which needs no recent value.
    pub fn initial(&self) -> Gaussian {
        let variance = self.noise_variance / (1.0 - self.coefficient.powi(2));
        Gaussian { mean: self.mean, variance }
    }

    /// What `belief` becomes after `slots` steps with no observation.
    pub fn forecast(&self, belief: Gaussian, slots: u32) -> Gaussian {
        let decay = self.coefficient.powi(i32::try_from(slots).unwrap_or(i32::MAX));
        let kept = decay * decay;
        Gaussian {
            mean: self.mean + decay * (belief.mean - self.mean),
            variance: kept * belief.variance + (1.0 - kept) * self.initial().variance,
        }
    }

    /// A path of `slots` values from the initial law. The same seed gives the same path.
    pub fn simulate(&self, slots: usize, seed: u64) -> Vec<f64> {
        let mut rng = ChaCha8Rng::seed_from_u64(seed);
        let mut next = self.initial();
        let step = |_| {
            let value = next.mean + next.variance.sqrt() * rng.sample::<f64, _>(StandardNormal);
            next = self.forecast(Gaussian { mean: value, variance: 0.0 }, 1);
            value
        };
        (0..slots).map(step).collect()
    }
}
