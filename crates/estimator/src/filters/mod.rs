//! The filters, behind one interface.

mod adaptive;
mod paper;

use kalman::{Observation, Rejected, Volume};
use measurement::Combined;
use serde::{Deserialize, Serialize};
use topology::{FlowId, LinkId};

pub(crate) use adaptive::Adaptive;
pub(crate) use paper::{Paper, PaperFlow};

use crate::{Error, Interval};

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

/// All flows after a step.
#[derive(Default)]
pub(crate) struct Outcome {
    pub(crate) flows: Vec<Filtered>,
    pub(crate) bytes: Vec<Option<Volume>>,
    pub(crate) rejected: Vec<Rejected>,
    pub(crate) unused_counters: usize,
    pub(crate) off_route: Vec<(LinkId, FlowId)>,
}

pub(crate) fn observation(combined: &Combined) -> Result<Option<Observation>, Error> {
    Ok(combined
        .estimate()
        .map(|volume| Observation::new(volume, combined.precision()))
        .transpose()?)
}

pub(crate) fn unfiltered(combined: &Combined) -> Result<Filtered, Error> {
    Ok(observation(combined)?.map(|observation| (observation.alone(), None)))
}
