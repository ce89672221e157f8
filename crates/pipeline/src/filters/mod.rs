//! The filters, behind one interface.

mod adaptive;
mod paper;

use kalman::Volume;
use measurement::Combined;
use serde::{Deserialize, Serialize};

pub(crate) use adaptive::Adaptive;
pub(crate) use paper::{Paper, PaperFlow};

use crate::Interval;

/// How observations become estimates.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Filter {
    /// Follows bursts and drift, needs no history, and can use link counters.
    #[default]
    Adaptive,
    /// The paper's Kalman filter on AR(1) models, calibrated on history.
    Paper,
    /// Each slot's combined estimate alone.
    None,
}

impl Filter {
    /// The interval that suits the filter's errors.
    pub(crate) fn interval(self, volume: Volume) -> Interval {
        let (low, high) =
            if self == Self::Paper { volume.normal_interval() } else { volume.gamma_interval() };
        Interval { value: volume.mean.max(0.0), low, high }
    }
}

/// One flow after a step, and its surprise.
pub(crate) type Filtered = Option<(Volume, Option<f64>)>;

pub(crate) fn unfiltered(combined: &Combined) -> Filtered {
    let mean = combined.estimate()?;
    // Half a packet more, since seeing none does not prove that there were none.
    Some((Volume { mean, variance: combined.variance(mean + 0.5 / combined.precision()) }, None))
}
