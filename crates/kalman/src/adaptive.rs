//! A filter for real traffic: bursty, drifting, and seen through small counts.
//!
//! Each slot weighs sixteen hypotheses. Eight say that the flow takes a step from its last
//! estimate, and seven that it falls back to its slow level, each with a step size of its own.
//! The last says that it jumps anywhere. Each is a gamma prior that a Poisson count updates in
//! closed form, and the filter learns how often each one holds.

use serde::{Deserialize, Serialize};
use wide::f32x8;

use crate::hypotheses::{Family, ONLY_JUMP, Posterior, STEPS, predict, surprise, update};
use crate::{Error, Innovation, Observation, Volume};

// The constants below were chosen together, for the least error at a coverage of 95% on the
// Abilene and GÉANT traffic of `docs/results.md`. One set serves all networks.

/// The weight of each hypothesis before a flow has been observed.
const INITIAL_WEIGHTS: [[f32; 8]; 2] = [
    [0.05, 0.15, 0.25, 0.15, 0.08, 0.03, 0.01, 0.005],
    [0.04, 0.08, 0.07, 0.04, 0.02, 0.01, 0.005, 0.01],
];
/// A prior mixes three sets of weights. This share comes from the initial ones, so that no
/// hypothesis is ever ruled out.
const INITIAL_SHARE: f32 = 0.005;
/// This share comes from the recent weights, since rough spells last. The long-run weights give
/// the rest.
const RECENT_SHARE: f32 = 0.6;
/// The slots that the recent weights average over.
const RECENT_SLOTS: f32 = 2.0;
/// The slots that the long-run weights average over.
const LONG_RUN_SLOTS: f64 = 30.0;
/// The slots that the level averages over. It follows the day's rise and fall, but not a burst.
const LEVEL_SLOTS: f64 = 8.0;
/// The slots that the typical volume averages over, which is about a day of five-minute slots.
const TYPICAL_SLOTS: f64 = 300.0;
/// A step starts this share of the way from the last estimate toward the level.
const REVERSION: f64 = 0.1;
/// The level is an average, so its standard deviation is only this share of the last estimate's.
const LEVEL_UNCERTAINTY: f32 = 0.22;
/// One slot counts toward the level as at most this multiple of it.
const LARGEST_RISE: f64 = 20.0;
/// The weight of one slot in the running mean of how much variance corrections leave.
const RELIANCE_PACE: f64 = 0.2;
/// The adaptive filter for one flow. It needs no model and no history.
///
/// ```
/// use kalman::{AdaptiveFilter, Observation};
///
/// let mut filter = AdaptiveFilter::new();
/// for _ in 0..100 {
///     filter.step(Some(Observation::new(50_000.0, 0.01)?));
/// }
/// let surprise = filter.step(Some(Observation::new(900_000.0, 0.01)?));
/// assert!(surprise > Some(10.0) && filter.estimate().is_some_and(|x| x.mean > 880_000.0));
/// # Ok::<(), kalman::Error>(())
/// ```
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct AdaptiveFilter {
    estimate: Option<Volume>,
    level: f64,
    /// The mean over the last few hundred slots, bursts included.
    typical: f64,
    reliance: f64,
    /// Slots observed so far.
    seen: u32,
    /// How often each hypothesis has held lately. State files know the weights by other names.
    #[serde(rename = "habits")]
    long_run_weights: [[f32; 8]; 2],
    /// The same over the last few slots.
    #[serde(rename = "mood")]
    recent_weights: [[f32; 8]; 2],
}

impl Default for AdaptiveFilter {
    fn default() -> Self {
        Self {
            estimate: None,
            level: 0.0,
            typical: 0.0,
            reliance: 1.0,
            seen: 0,
            long_run_weights: INITIAL_WEIGHTS,
            recent_weights: INITIAL_WEIGHTS,
        }
    }
}

/// What an [`AdaptiveFilter`] expects of a slot before observing it: a mixture of gamma laws.
#[derive(Clone, Copy, Debug)]
pub struct Prior(pub(crate) Option<(Volume, ([Family; 2], f32x8))>);

impl Prior {
    /// The mixture's mean and variance; `None` until the flow has been observed.
    pub fn volume(&self) -> Option<Volume> {
        self.0.as_ref().map(|(last, (families, _))| predict(families, *last))
    }

    /// How far an observation lies from this prior; `None` until the flow has been observed.
    pub fn innovation(&self, observation: Observation) -> Option<Innovation> {
        self.volume().map(|prior| Innovation {
            residual: observation.volume - prior.mean,
            variance: prior.variance + prior.mean / observation.precision,
        })
    }
}

impl AdaptiveFilter {
    /// A filter that knows nothing yet.
    pub fn new() -> Self {
        Self::default()
    }

    /// A filter to run backward in time from here. It knows how roughly the flow moves, but has no
    /// estimate, so that it is independent of this one. See [`Prior::meet`].
    #[must_use]
    pub fn reversed(&self) -> Self {
        let weights = self.long_run_weights;
        Self { long_run_weights: weights, recent_weights: weights, ..Self::new() }
    }

    /// The estimate for the last slot; `None` until the flow has been observed.
    pub fn estimate(&self) -> Option<Volume> {
        self.estimate
    }

    /// The forecast for the next slot.
    pub fn forecast(&self) -> Option<Volume> {
        self.predict().volume()
    }

    /// The flow's mean over the last few hundred slots.
    pub fn typical(&self) -> Option<f64> {
        self.estimate.map(|last| if self.seen > 1 { self.typical } else { last.mean })
    }

    /// The share of the variance that corrections have lately left: how much the flow relies on
    /// its own samples. It is 1 with no corrections.
    pub fn reliance(&self) -> f64 {
        self.reliance
    }

    /// Replaces the last slot's estimate with a better one, as from [`crate::LinkTotals`].
    pub fn correct(&mut self, estimate: Volume) -> Result<(), Error> {
        estimate.check(0)?;
        match self.estimate.replace(estimate) {
            Some(before) if estimate.variance < before.variance => {
                self.reliance = (self.reliance
                    - RELIANCE_PACE * (1.0 - estimate.variance / before.variance))
                    .max(0.01);
            }
            Some(_) => {}
            None => self.level = estimate.mean,
        }
        Ok(())
    }

    /// Moves on one slot, observed or not: [`Self::predict`], then [`Self::update`].
    ///
    /// Returns the surprise: how many typical deviations the observation lay above its forecast.
    #[inline]
    pub fn step(&mut self, observation: Option<Observation>) -> Option<f64> {
        self.update(&self.predict(), observation)
    }

    /// The prior of the next slot. It changes nothing.
    #[inline]
    pub fn predict(&self) -> Prior {
        Prior(self.estimate.map(|last| (last, self.priors(last))))
    }

    /// Moves to the slot that `prior` was predicted for, and takes in its observation, if any.
    ///
    /// Returns the surprise, as [`Self::step`] does.
    #[inline]
    pub fn update(&mut self, prior: &Prior, observation: Option<Observation>) -> Option<f64> {
        let Some((last, (families, jump))) = &prior.0 else {
            let first = observation?.alone();
            (self.estimate, self.level, self.seen) =
                (Some(first), first.mean.max(first.variance.sqrt()), 1);
            return None;
        };
        self.reliance += RELIANCE_PACE * (1.0 - self.reliance);
        let Some(observation) = observation else {
            self.estimate = Some(predict(families, *last));
            return None;
        };
        let Posterior { volume: estimate, weights, .. } = update(families, *jump, observation);
        self.learn(*last, weights);
        self.estimate = Some(estimate);
        Some(surprise(families, *last, observation))
    }

    /// The two families, and the weight of a jump.
    #[inline(always)]
    fn priors(&self, last: Volume) -> ([Family; 2], f32x8) {
        let weights = |i: usize| {
            f32x8::from_array(self.long_run_weights[i]) * (1.0 - INITIAL_SHARE - RECENT_SHARE)
                + f32x8::from_array(self.recent_weights[i]) * RECENT_SHARE
                + f32x8::from_array(INITIAL_WEIGHTS[i]) * INITIAL_SHARE
        };
        let jumps = weights(1) * f32x8::from_array(ONLY_JUMP);
        let family = |centre: f64, deviation: f32, steps: [f32; 8], weights| {
            let steps = f32x8::from_array(steps);
            // After a slot with no packet, the flow may still be as large as that slot could hide.
            let centre = centre.max(f64::from((0.05 * deviation).max(1.0)));
            Family { centre, spreads: steps * steps + (deviation / centre as f32).powi(2), weights }
        };
        let stepped = last.mean + REVERSION * (self.level - last.mean);
        let shrink = (self.level.max(1.0) / last.mean.max(1.0)).min(1.0) as f32;
        let deviation = last.variance.sqrt().min(1e30) as f32;
        let families = [
            family(stepped, (1.0 - REVERSION as f32) * deviation, STEPS[0], weights(0)),
            family(
                self.level,
                LEVEL_UNCERTAINTY * deviation * shrink,
                STEPS[1],
                weights(1) - jumps,
            ),
        ];
        (families, jumps)
    }

    #[inline(always)]
    fn learn(&mut self, last: Volume, weights: [f32x8; 2]) {
        self.seen = self.seen.saturating_add(1);
        let seen = f64::from(self.seen);
        let pace = 1.0 / (seen + 10.0).min(LONG_RUN_SLOTS) as f32;
        for (i, weights) in weights.into_iter().enumerate() {
            let (long_run, recent) = (
                f32x8::from_array(self.long_run_weights[i]),
                f32x8::from_array(self.recent_weights[i]),
            );
            self.long_run_weights[i] = (long_run + (weights - long_run) * pace).to_array();
            self.recent_weights[i] =
                (recent + (weights - recent) * (1.0 / RECENT_SLOTS)).to_array();
        }
        self.typical += (last.mean - self.typical) / (seen - 1.0).clamp(1.0, TYPICAL_SLOTS);
        // A burst lifts the level only so far, so that the flow can fall back to it.
        self.level +=
            (last.mean - self.level).min(LARGEST_RISE * (self.level + 1.0)) / seen.min(LEVEL_SLOTS);
    }
}
