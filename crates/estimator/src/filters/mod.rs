//! The filters, behind one interface.

mod adaptive;
mod paper;

use kalman::{Observation, Rejected, Volume};
use measurement::Combined;
use serde::{Deserialize, Serialize};
use topology::{FlowId, LinkId};

pub(crate) use adaptive::Adaptive;
pub(crate) use paper::{Paper, PaperFlow};

use crate::fusing::Trace;
use crate::{Error, Estimate, Interval};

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

    /// The quantile of the law behind one of its intervals that lies where a normal law's lies this
    /// many deviations above its mean. At 0 it is the median.
    pub fn quantile(self, Interval { value, high, .. }: Interval, deviations: f64) -> f64 {
        if self == Self::Paper {
            let unit = Volume { mean: 0.0, variance: 1.0 }.normal_interval().1;
            (value + deviations * (high - value) / unit).max(0.0)
        } else {
            Volume::from_gamma_interval(value, high).gamma_quantile(deviations)
        }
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
    pub(crate) trace: Option<Trace>,
}

impl Outcome {
    /// Adds to each flow's variance this multiple of its square.
    pub(crate) fn widen(&mut self, relative_variances: &[f64]) {
        for ((flow, bytes), relative) in
            self.flows.iter_mut().zip(&mut self.bytes).zip(relative_variances)
        {
            for volume in flow.iter_mut().map(|flow| &mut flow.0).chain(bytes) {
                volume.variance += relative * volume.mean.powi(2);
            }
        }
    }

    /// The flows with their intervals, and with bit rates if the length of a slot is known.
    pub(crate) fn estimates(
        &self,
        filter: Filter,
        slot_seconds: Option<i64>,
    ) -> Vec<Option<Estimate>> {
        let estimate = |(filtered, bytes): (&Filtered, &Option<Volume>)| {
            let (volume, surprise) = (*filtered)?;
            let bits =
                bytes.zip(slot_seconds).map(|(bytes, seconds)| bytes.scaled(8.0 / seconds as f64));
            let bits_per_second = bits.map(|bits| filter.interval(bits));
            Some(Estimate { packets: filter.interval(volume), bits_per_second, surprise })
        };
        self.flows.iter().zip(&self.bytes).map(estimate).collect()
    }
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
