//! The volumes that a plan is made for, and each flow's weight in it.

use crate::{Error, Objective, Problem};

/// Idle flows wake up, so no flow is planned for as smaller than the average flow over this.
/// An idle flow then gets about a thirtieth of an average flow's samples.
const LARGEST_SHORTFALL: f64 = 1000.0;
/// A flow that is often busy will be again, and at a high rate would break a packet budget. So it
/// is planned for at no less than this share of its typical volume.
const LEAST_OF_TYPICAL: f64 = 0.25;
/// Under the relative objective, a flow's weight grows as this power of its forecast over its
/// typical volume. The square would be right for a forecast that is sure to come true, and the
/// first power for one that says nothing of the error; this lies halfway.
const FORECAST_POWER: f64 = 1.5;

/// The volumes to plan for, in packets per slot; `None` where nothing is known of a flow.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Outlook {
    /// What each flow will carry, which decides its variance and its sampled packets.
    pub expected: Vec<Option<f64>>,
    /// What it carries as a rule, against which its relative error is judged. A flow in a burst
    /// is then sampled no less.
    pub typical: Vec<Option<f64>>,
    /// The share of its variance that link counters leave. Under the absolute and balanced
    /// objectives, a flow that they pin down gets fewer samples.
    pub reliance: Vec<f64>,
}

impl Outlook {
    /// The packets a slot that each flow is taken to carry when nothing is known of any. That is
    /// 20 Mbit/s in five-minute slots, a usual size for a flow in a backbone.
    pub const ASSUMED_VOLUME: f64 = 1e6;

    /// Whether nothing is known of any flow, so that a plan rests on [`Self::ASSUMED_VOLUME`].
    pub fn is_blind(&self) -> bool {
        self.expected.iter().all(Option::is_none)
    }

    /// Every flow will carry its mean.
    pub fn steady(means: Vec<Option<f64>>) -> Self {
        Self { reliance: vec![1.0; means.len()], expected: means.clone(), typical: means }
    }
}

/// The volumes to plan for, from each flow's mean or forecast.
///
/// Idle flows wake up, so none is below 1/1000 of the average or below one packet. A flow that
/// nothing is known about is taken to be average.
pub fn planning_volumes(expected: &[Option<f64>]) -> Vec<f64> {
    let known = || expected.iter().flatten();
    let average = known().sum::<f64>() / known().count().max(1) as f64;
    expected
        .iter()
        .map(|volume| volume.unwrap_or(average).max(average / LARGEST_SHORTFALL).max(1.0))
        .collect()
}

impl Problem {
    /// Sets every flow's volume and importance from what is expected of it.
    ///
    /// # Errors
    ///
    /// The outlook must have one finite entry of each kind for every flow.
    pub fn set_outlook(&mut self, outlook: &Outlook, objective: Objective) -> Result<(), Error> {
        let lengths = [outlook.expected.len(), outlook.typical.len(), outlook.reliance.len()];
        if lengths != [self.volumes.len(); 3] {
            return Err(Error::Combination("an outlook needs one entry for each flow"));
        }
        if outlook.is_blind() && !self.volumes.is_empty() {
            let assumed = vec![Some(Outlook::ASSUMED_VOLUME); self.volumes.len()];
            return self.set_outlook(&Outlook::steady(assumed), objective);
        }
        let volumes = planning_volumes(&outlook.expected);
        for (flow, typical) in planning_volumes(&outlook.typical).into_iter().enumerate() {
            let volume = volumes[flow].max(LEAST_OF_TYPICAL * typical);
            self.set_volume(flow, volume)?;
            let importance = match objective {
                Objective::Relative => (volume / typical).powf(FORECAST_POWER),
                _ => outlook.reliance[flow],
            };
            self.set_importance(flow, importance)?;
        }
        Ok(())
    }
}
