//! What the filters take in and give out for one flow.

use serde::{Deserialize, Serialize};

use crate::Error;
use crate::error::check_amount;

/// What sampling says about one flow in one slot.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Observation {
    pub(crate) volume: f64,
    pub(crate) precision: f64,
}

impl Observation {
    /// An unbiased estimate of the volume, whose variance is the true volume over `precision`.
    ///
    /// For `n` packets sampled at rate `p`, that is `n / p` and `p / (1 − p)`. An infinite
    /// precision is an exact value.
    ///
    /// # Errors
    ///
    /// The volume must lie between 0 and 1e30, and the precision must be at least 1e-24.
    #[inline]
    pub fn new(volume: f64, precision: f64) -> Result<Self, Error> {
        if !(0.0..=1e30).contains(&volume) {
            return Err(Error::Value { what: "the observed volume", index: 0, value: volume });
        }
        if precision >= 1e-24 {
            Ok(Self { volume, precision })
        } else {
            Err(Error::Value { what: "the precision", index: 0, value: precision })
        }
    }

    /// What it says by itself. The variance allows for half a packet more than was seen, since
    /// seeing none does not prove that there were none.
    pub fn alone(self) -> Volume {
        Volume {
            mean: self.volume,
            variance: (self.volume + 0.5 / self.precision) / self.precision,
        }
    }
}

/// A volume and the variance of its error.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Volume {
    /// The expected volume.
    pub mean: f64,
    /// The variance of its error.
    pub variance: f64,
}

impl Volume {
    /// The same in a unit that is `factor` times smaller.
    #[must_use]
    pub fn scaled(self, factor: f64) -> Self {
        Self { mean: self.mean * factor, variance: self.variance * factor * factor }
    }

    pub(crate) fn check(self, index: usize) -> Result<(), Error> {
        check_amount("the mean", index, self.mean)?;
        check_amount("the variance", index, self.variance)
    }
}

/// How far an observation lay from the prior.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Innovation {
    /// The observed value less the prior's mean.
    pub residual: f64,
    /// The variance that was expected of the residual: the prior's plus the observation's.
    pub variance: f64,
}
