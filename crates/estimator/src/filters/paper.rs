//! Steps 3 to 5 of the paper's algorithm, and its closing suggestion to calibrate again.

use std::collections::VecDeque;

use kalman::{DiagonalFilter, Dynamics, Volume};
use measurement::Combined;
use serde::{Deserialize, Serialize};
use statespace::{Ar1, Gaussian};

use super::Filtered;
use crate::{Calibration, Error, Traffic};

/// A refit looks back this far, or to the last one if that is further.
const REFIT_WINDOW: usize = 500;

/// One flow's part of the filter.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct PaperFlow {
    model: Ar1,
    /// Stands in for the unknown volume in the measurement variance.
    planning_volume: f64,
    belief: Gaussian,
    /// The values that the next refit uses.
    #[serde(default, skip_serializing_if = "VecDeque::is_empty")]
    recent: VecDeque<Option<f64>>,
}

impl PaperFlow {
    pub(crate) fn calibrate(history: &Traffic, keep_recent: bool) -> Result<Vec<Self>, Error> {
        let Calibration { models, volumes } = Calibration::fit(history)?;
        let skipped =
            if keep_recent { history.len().saturating_sub(REFIT_WINDOW) } else { history.len() };
        let flow = |(index, (model, planning_volume)): (usize, (Ar1, f64))| Self {
            model,
            planning_volume,
            belief: model.initial(),
            recent: history.flow(index).skip(skipped).collect(),
        };
        Ok(models.into_iter().zip(volumes).enumerate().map(flow).collect())
    }

    pub(crate) fn mean(&self) -> f64 {
        self.model.mean()
    }

    pub(crate) fn forecast(&self) -> Gaussian {
        self.model.forecast(self.belief, 1)
    }
}

#[derive(Clone, Debug)]
pub(crate) struct Paper {
    pub(crate) flows: Vec<PaperFlow>,
    filter: DiagonalFilter,
}

impl Paper {
    pub(crate) fn new(flows: Vec<PaperFlow>) -> Result<Self, Error> {
        let mut filter = DiagonalFilter::new();
        for PaperFlow { model, belief, .. } in &flows {
            let dynamics = Dynamics {
                mean: model.mean(),
                coefficient: model.coefficient(),
                noise_variance: model.noise_variance(),
            };
            filter.push(dynamics, belief.mean, belief.variance)?;
        }
        Ok(Self { flows, filter })
    }

    pub(crate) fn step(&mut self, observed: &[Combined]) -> Result<Vec<Filtered>, Error> {
        let observation = |(flow, seen): (&PaperFlow, &Combined)| {
            (seen.estimate().unwrap_or(0.0), seen.variance(flow.planning_volume))
        };
        let (values, variances): (Vec<f64>, Vec<f64>) =
            self.flows.iter().zip(observed).map(observation).unzip();
        self.filter.step(&values, &variances)?;
        let record = |(i, flow): (usize, &mut PaperFlow)| {
            let (forecast, mean, variance) =
                (flow.forecast(), self.filter.means()[i], self.filter.variances()[i]);
            flow.belief = Gaussian { mean, variance };
            let surprise = (values[i] - forecast.mean) / (forecast.variance + variances[i]).sqrt();
            // After a burst the linear model may fall below 0. Then it knows only what was just seen.
            let volume = if mean < 0.0 {
                Volume { mean: 0.0, variance: variance + values[i].powi(2) }
            } else {
                Volume { mean, variance }
            };
            Some((volume, variances[i].is_finite().then_some(surprise)))
        };
        Ok(self.flows.iter_mut().enumerate().map(record).collect())
    }

    /// Keeps this slot's estimates for a refit that comes every `period` slots.
    pub(crate) fn remember(&mut self, observed: &[Combined], period: usize) {
        for (flow, seen) in self.flows.iter_mut().zip(observed) {
            flow.recent.push_back(seen.estimate().map(|_| flow.belief.mean.max(0.0)));
            flow.recent.drain(..flow.recent.len().saturating_sub(REFIT_WINDOW.max(period)));
        }
    }

    pub(crate) fn refit(&mut self) -> Result<(), Error> {
        let refit = |flow: &PaperFlow| {
            Ar1::refit(flow.recent.iter().copied(), flow.belief.variance).or(Ok(flow.model))
        };
        let Calibration { models, volumes } = Calibration::from_fits(self.flows.iter().map(refit))?;
        let mut flows = std::mem::take(&mut self.flows);
        for (flow, fit) in flows.iter_mut().zip(models.into_iter().zip(volumes)) {
            (flow.model, flow.planning_volume) = fit;
        }
        *self = Self::new(flows)?;
        Ok(())
    }
}
