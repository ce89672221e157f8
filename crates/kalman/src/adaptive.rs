//! A filter for real traffic: bursty, drifting, and seen through small counts.
//!
//! Each slot weighs sixteen hypotheses. Eight say that the flow takes a step from its last
//! estimate, and seven that it falls back to its slow level, each with a step size of its own.
//! The last says that it jumps anywhere. Each is a gamma prior that a Poisson count updates in
//! closed form, and the filter learns how often each one holds.

use serde::{Deserialize, Serialize};
use wide::f32x8;

use crate::Error;
use crate::error::check_amount;

/// Each hypothesis's standard deviation over its centre: from the last estimate, and around the level.
const STEPS: [[f32; 8]; 2] = [
    [0.015, 0.03, 0.06, 0.12, 0.24, 0.48, 0.96, 1.92],
    [0.125, 0.3, 0.8, 2.0, 5.0, 12.0, 30.0, 1.0],
];
/// How often each hypothesis holds before a flow has shown its habits.
const FIRST_HABITS: [[f32; 8]; 2] = [
    [0.05, 0.15, 0.25, 0.15, 0.08, 0.03, 0.01, 0.005],
    [0.04, 0.08, 0.07, 0.04, 0.02, 0.01, 0.005, 0.01],
];
/// The jump's place among the hypotheses around the level.
const JUMP: usize = 7;
/// The shares of the first habits and of the mood in a prior. The rest is the habits.
const MIX: (f32, f32) = (0.005, 0.6);
/// How many slots the mood, the level, the habits and the typical volume each remember.
const MOOD_SLOTS: f32 = 2.0;
const LEVEL_SLOTS: f64 = 8.0;
const HABIT_SLOTS: f64 = 30.0;
const TYPICAL_SLOTS: f64 = 300.0;
/// How far a step starts toward the level.
const PULL: f64 = 0.1;
/// The level's variance over that of the last estimate.
const LEVEL_UNCERTAINTY: f64 = 0.05;
/// One slot counts toward the level as at most this multiple of it.
const LARGEST_RISE: f64 = 20.0;
/// The pace at which the effect of corrections is learned and forgotten.
const RELIANCE_PACE: f64 = 0.2;
/// Up to this count the likelihood is the exact negative binomial.
const SMALL_COUNT: f64 = 6.5;

/// What sampling says about one flow in one slot.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Observation {
    volume: f64,
    precision: f64,
}

impl Observation {
    /// An unbiased estimate of the volume, whose variance is the true volume over `precision`.
    ///
    /// For `n` packets sampled at rate `p`, that is `n / p` and `p / (1 − p)`. An infinite
    /// precision is an exact value.
    #[inline]
    pub fn new(volume: f64, precision: f64) -> Result<Self, Error> {
        check_amount("the observed volume", 0, volume)?;
        if precision > 0.0 {
            Ok(Self { volume, precision })
        } else {
            Err(Error::Value { what: "the precision", index: 0, value: precision })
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
    /// How often each hypothesis has held lately.
    habits: [[f32; 8]; 2],
    /// The same over the last few slots, since rough spells last.
    mood: [[f32; 8]; 2],
}

impl Default for AdaptiveFilter {
    fn default() -> Self {
        Self {
            estimate: None,
            level: 0.0,
            typical: 0.0,
            reliance: 1.0,
            seen: 0,
            habits: FIRST_HABITS,
            mood: FIRST_HABITS,
        }
    }
}

/// Eight hypotheses that share a centre. Variances are relative to its square, which keeps
/// them within `f32`.
#[derive(Clone, Copy)]
struct Family {
    centre: f64,
    spreads: f32x8,
    weights: f32x8,
}

impl AdaptiveFilter {
    /// A filter that knows nothing yet.
    pub fn new() -> Self {
        Self::default()
    }

    /// The estimate for the last slot; `None` until the flow has been observed.
    pub fn estimate(&self) -> Option<Volume> {
        self.estimate
    }

    /// The forecast for the next slot.
    pub fn forecast(&self) -> Option<Volume> {
        self.estimate.map(|last| predict(&self.priors(last).0, last))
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
        check_amount("the mean", 0, estimate.mean)?;
        check_amount("the variance", 0, estimate.variance)?;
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

    /// Moves on one slot, observed or not.
    ///
    /// Returns the surprise: how many typical deviations the observation lay above its forecast.
    #[inline]
    pub fn step(&mut self, observation: Option<Observation>) -> Option<f64> {
        let Some(last) = self.estimate else {
            let Observation { volume, precision } = observation?;
            // Jeffreys' prior: half a packet more than was seen.
            let mean = volume + 0.5 / precision;
            (self.estimate, self.level, self.seen) =
                (Some(Volume { mean, variance: mean / precision }), mean, 1);
            return None;
        };
        self.reliance += RELIANCE_PACE * (1.0 - self.reliance);
        let (families, jump) = self.priors(last);
        let Some(observation) = observation else {
            self.estimate = Some(predict(&families, last));
            return None;
        };
        let (estimate, weights) = update(&families, jump, observation);
        self.learn(last, weights);
        self.estimate = Some(estimate);
        Some(surprise(&families, observation))
    }

    /// The two families, and the weight of a jump.
    #[inline]
    fn priors(&self, last: Volume) -> ([Family; 2], f64) {
        let weights = |i: usize| {
            f32x8::from_array(self.habits[i]) * (1.0 - MIX.0 - MIX.1)
                + f32x8::from_array(self.mood[i]) * MIX.1
                + f32x8::from_array(FIRST_HABITS[i]) * MIX.0
        };
        let mut returns = weights(1).to_array();
        let jump = std::mem::take(&mut returns[JUMP]);
        let family = |centre: f64, variance: f64, steps: [f32; 8], weights| {
            let steps = f32x8::from_array(steps);
            let centre = centre.max(1.0);
            Family {
                centre,
                spreads: steps * steps + (variance / (centre * centre)).min(1e8) as f32,
                weights,
            }
        };
        let stepped = last.mean + PULL * (self.level - last.mean);
        let shrink = (self.level.max(1.0) / last.mean.max(1.0)).min(1.0);
        let families = [
            family(stepped, (1.0 - PULL).powi(2) * last.variance, STEPS[0], weights(0)),
            family(
                self.level,
                LEVEL_UNCERTAINTY * last.variance * shrink * shrink,
                STEPS[1],
                f32x8::from_array(returns),
            ),
        ];
        (families, f64::from(jump))
    }

    #[inline]
    fn learn(&mut self, last: Volume, weights: [f32x8; 2]) {
        self.seen = self.seen.saturating_add(1);
        let seen = f64::from(self.seen);
        let pace = 1.0 / (seen + 10.0).min(HABIT_SLOTS) as f32;
        for (i, weights) in weights.into_iter().enumerate() {
            // The floor keeps subnormal numbers, which are slow, out of the state.
            let weights = weights + 1e-9;
            let (habits, mood) =
                (f32x8::from_array(self.habits[i]), f32x8::from_array(self.mood[i]));
            self.habits[i] = (habits + (weights - habits) * pace).to_array();
            self.mood[i] = (mood + (weights - mood) * (1.0 / MOOD_SLOTS)).to_array();
        }
        self.typical += (last.mean - self.typical) / (seen - 1.0).clamp(1.0, TYPICAL_SLOTS);
        // A burst lifts the level only so far, so that the flow can fall back to it.
        self.level +=
            (last.mean - self.level).min(LARGEST_RISE * (self.level + 1.0)) / seen.min(LEVEL_SLOTS);
    }
}

#[inline]
fn sum(lanes: f32x8) -> f64 {
    f64::from(lanes.reduce_add())
}

fn predict(families: &[Family; 2], last: Volume) -> Volume {
    let total: f64 = families.iter().map(|f| sum(f.weights)).sum();
    let mean = families.iter().map(|f| sum(f.weights) * f.centre).sum::<f64>() / total;
    let spread = |f: &Family| {
        sum(f.weights * f.spreads) * f.centre.powi(2) + sum(f.weights) * (f.centre - mean).powi(2)
    };
    let variance = families.iter().map(spread).sum::<f64>() / total;
    Volume { mean, variance: variance.max(last.variance) }
}

#[inline]
fn surprise(families: &[Family; 2], Observation { volume, precision }: Observation) -> f64 {
    let weights = [sum(families[0].weights), sum(families[1].weights)];
    let total = weights[0] + weights[1];
    let forecast = (weights[0] * families[0].centre + weights[1] * families[1].centre) / total;
    // The mean step, unlike the variance, is not ruled by rare bursts.
    let step =
        families.iter().map(|f| sum(f.weights * f.spreads.sqrt()) * f.centre).sum::<f64>() / total;
    (volume - forecast) / (step * step + (forecast + volume) / (2.0 * precision)).sqrt()
}

/// The posterior, and the weight of each hypothesis in it.
#[inline]
fn update(
    families: &[Family; 2],
    jump: f64,
    Observation { volume, precision }: Observation,
) -> (Volume, [f32x8; 2]) {
    // Traffic is never steadier than Poisson, so hypotheses are judged as if it were a count.
    let exposure = precision.min(1.0);
    let count = volume * exposure;
    let inverse_precision = 1.0 / precision;

    // A jump lands at x with density ½ · √scale / (x + scale)^1.5.
    let scale = families[0].centre;
    let (jump_likelihood, jump_mean) = if count < 0.5 {
        let beyond = (scale * exposure / (1.0 + scale * exposure)).sqrt();
        (1.0 - beyond, volume + 0.5 * beyond * inverse_precision)
    } else {
        (0.5 * (scale / (volume + scale)).sqrt() / ((volume + scale) * exposure), volume)
    };
    let jump = (jump * jump_likelihood).max(1e-30);

    // Moments are taken around the observation, so that an exact one is returned exactly.
    let offset = jump_mean - volume;
    let (mut total, mut first) = (jump, jump * offset);
    let mut second = jump * (offset * offset + (jump_mean + offset) * inverse_precision);
    let mut weights = [f32x8::ZERO; 2];
    for (family, weights) in families.iter().zip(&mut weights) {
        *weights = family.weights * likelihoods(family, count, exposure);
        // The share of the estimate that stays with the prior: one minus the Kalman gain.
        let noise = f32x8::splat((inverse_precision / family.centre).min(1e30) as f32);
        let kept = noise / (family.spreads + noise);
        let (gain, distance) = (family.spreads / (family.spreads + noise), family.centre - volume);
        let (weighted_kept, weighted_gain) = (*weights * kept, *weights * gain);
        total += sum(*weights);
        first += sum(weighted_kept) * distance;
        // A gamma posterior's variance is its mean times the gain, over the precision.
        second += sum(weighted_kept * kept) * distance * distance
            + (sum(weighted_gain * kept) * family.centre + sum(weighted_gain * gain) * volume)
                * inverse_precision;
    }
    let inverse_total = 1.0 / total;
    let shift = first * inverse_total;
    let mut returns = (weights[1] * inverse_total as f32).to_array();
    returns[JUMP] = (jump * inverse_total) as f32;
    let estimate = Volume {
        mean: (volume + shift).max(0.0),
        variance: (second * inverse_total - shift * shift).max(0.0),
    };
    (estimate, [weights[0] * inverse_total as f32, f32x8::from_array(returns)])
}

/// The probability of `count` under each hypothesis of a family.
#[inline]
fn likelihoods(family: &Family, count: f64, exposure: f64) -> f32x8 {
    let expected = family.centre * exposure;
    let excess = family.spreads * expected.min(1e20) as f32;
    let kept = f32x8::ONE / (excess + 1.0);
    // Exponents are cut off where the result would be subnormal, which is slow.
    let exp = |exponent: f32x8| exponent.fast_max(f32x8::splat(-40.0)).exp();
    if count < SMALL_COUNT {
        let (shape, gain) = (f32x8::ONE / family.spreads, excess * kept);
        let log_none = shape * kept.ln();
        let mut ratio = f32x8::ONE;
        for i in 0..(count + 0.5) as u8 {
            ratio *= (shape + f32::from(i)) * gain * (1.0 / f32::from(i + 1));
        }
        return exp(log_none + (ratio + 1e-30).ln());
    }
    // Twice the root of a count is close to normal, with variance 1 if it is Poisson.
    let distance = (2.0 * (count.sqrt() - expected.sqrt()).powi(2)).min(1e30) as f32;
    exp(-kept * distance) * kept.sqrt() * (std::f64::consts::TAU * count).sqrt().recip() as f32
}
