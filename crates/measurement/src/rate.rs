use serde::{Deserialize, Serialize};

use crate::Error;

/// The probability that a packet is sampled, from 0 to 1.
#[derive(Clone, Copy, Debug, Default, PartialEq, PartialOrd, Serialize, Deserialize)]
#[serde(try_from = "f64", into = "f64")]
pub struct Rate(f64);

impl Rate {
    /// No packet is sampled.
    pub const ZERO: Self = Self(0.0);
    /// Every packet is sampled.
    pub const ONE: Self = Self(1.0);

    /// A rate from a probability.
    ///
    /// # Errors
    ///
    /// [`Error::Rate`] if it is below 0, above 1 or NaN.
    pub fn new(probability: f64) -> Result<Self, Error> {
        if (0.0..=1.0).contains(&probability) {
            Ok(Self(probability.abs()))
        } else {
            Err(Error::Rate(probability))
        }
    }

    /// The rate of one packet in `n`, as routers state it.
    ///
    /// # Errors
    ///
    /// [`Error::Rate`] if `n` is below 1 or NaN.
    pub fn one_in(n: f64) -> Result<Self, Error> {
        Self::new(1.0 / n)
    }

    /// The valid rate nearest to a computed value; NaN gives 0.
    #[inline]
    pub fn saturating(probability: f64) -> Self {
        if probability > 0.0 { Self(probability.min(1.0)) } else { Self::ZERO }
    }

    /// The probability.
    #[inline]
    pub fn get(self) -> f64 {
        self.0
    }

    /// The chance that a flow's packet is sampled on a link that carries `share` of the flow.
    #[inline]
    pub fn of_share(self, share: f64) -> Self {
        Self::saturating(self.0 * share)
    }

    /// One link's unbiased estimate, `sampled / rate`; `None` at rate 0.
    pub fn estimate(self, sampled: f64) -> Option<f64> {
        (self.0 > 0.0).then(|| sampled / self.0)
    }

    /// The odds `p / (1 − p)`: what one link adds to a flow's precision.
    #[inline]
    pub fn odds(self) -> f64 {
        self.0 / (1.0 - self.0)
    }
}

impl TryFrom<f64> for Rate {
    type Error = Error;

    fn try_from(probability: f64) -> Result<Self, Error> {
        Self::new(probability)
    }
}

impl From<Rate> for f64 {
    fn from(rate: Rate) -> f64 {
        rate.0
    }
}
