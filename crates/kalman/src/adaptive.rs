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
const ONLY_JUMP: [f32; 8] = [0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 1.0];
/// The shares of the first habits and of the mood in a prior. The rest is the habits.
const MIX: (f32, f32) = (0.005, 0.6);
/// How many slots the mood, the level, the habits and the typical volume each remember.
const MOOD_SLOTS: f32 = 2.0;
const LEVEL_SLOTS: f64 = 8.0;
const HABIT_SLOTS: f64 = 30.0;
const TYPICAL_SLOTS: f64 = 300.0;
/// How far a step starts toward the level.
const PULL: f64 = 0.1;
/// The level's standard deviation over that of the last estimate.
const LEVEL_UNCERTAINTY: f32 = 0.22;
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
            let first = observation?.alone();
            (self.estimate, self.level, self.seen) =
                (Some(first), first.mean.max(first.variance.sqrt()), 1);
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
        Some(surprise(&families, last, observation))
    }

    /// The two families, and the weight of a jump.
    #[inline(always)]
    fn priors(&self, last: Volume) -> ([Family; 2], f32x8) {
        let weights = |i: usize| {
            f32x8::from_array(self.habits[i]) * (1.0 - MIX.0 - MIX.1)
                + f32x8::from_array(self.mood[i]) * MIX.1
                + f32x8::from_array(FIRST_HABITS[i]) * MIX.0
        };
        let jumps = weights(1) * f32x8::from_array(ONLY_JUMP);
        let family = |centre: f64, deviation: f32, steps: [f32; 8], weights| {
            let steps = f32x8::from_array(steps);
            // After a slot with no packet, the flow may still be as large as that slot could hide.
            let centre = centre.max(f64::from((0.05 * deviation).max(1.0)));
            Family { centre, spreads: steps * steps + (deviation / centre as f32).powi(2), weights }
        };
        let stepped = last.mean + PULL * (self.level - last.mean);
        let shrink = (self.level.max(1.0) / last.mean.max(1.0)).min(1.0) as f32;
        let deviation = last.variance.sqrt().min(1e30) as f32;
        let families = [
            family(stepped, (1.0 - PULL as f32) * deviation, STEPS[0], weights(0)),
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
        let pace = 1.0 / (seen + 10.0).min(HABIT_SLOTS) as f32;
        for (i, weights) in weights.into_iter().enumerate() {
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

#[inline(always)]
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

#[inline(always)]
fn surprise(families: &[Family; 2], last: Volume, observation: Observation) -> f64 {
    let [near, far] = families;
    let forecast = near.centre + sum(far.weights) * (far.centre - near.centre);
    // The mean step, unlike the variance, is not ruled by rare bursts.
    let step = sum(near.weights * f32x8::from_array(STEPS[0]) * near.centre as f32
        + far.weights * f32x8::from_array(STEPS[1]) * far.centre as f32);
    let sampling = (forecast + observation.volume) / (2.0 * observation.precision);
    (observation.volume - forecast) / (step * step + last.variance + sampling).sqrt()
}

/// The posterior, and the weight of each hypothesis in it.
#[inline(always)]
fn update(families: &[Family; 2], jump: f32x8, observation: Observation) -> (Volume, [f32x8; 2]) {
    // Traffic is never steadier than Poisson, so hypotheses are judged as if it were a count.
    let exposure = observation.precision.min(1.0);
    let (volume, packet) = (observation.volume, 1.0 / exposure);
    let count = Count { count: volume * exposure, exposure };
    // Volumes are taken relative to the largest at hand.
    let scale = families[0].centre.max(families[1].centre).max(volume);
    let unit = 1.0 / scale;

    // A jump lands at x with density ½ · √from / (x + from)^1.5.
    let from = families[0].centre;
    let (jump_likelihood, jump_mean) = if count.count < 0.5 {
        let beyond = (from / (packet + from)).sqrt();
        (1.0 - beyond, volume + 0.5 * beyond * packet)
    } else {
        let inverse = 1.0 / (volume + from);
        (0.5 * (from * inverse).sqrt() * inverse * packet, volume)
    };

    let hypotheses = |family: &Family| {
        // The Kalman gain, and the share that stays with the prior.
        let excess = family.spreads * (family.centre * exposure).min(1e20) as f32;
        let kept = f32x8::ONE / (excess + 1.0);
        let gain = excess * kept;
        let means = kept * (family.centre * unit) as f32 + gain * (volume * unit) as f32;
        [family.weights * count.likelihoods(family, kept, gain), means, gain]
    };
    let (near, mut far) = (hypotheses(&families[0]), hypotheses(&families[1]));
    let only_jump = f32x8::from_array(ONLY_JUMP);
    far[0] += jump * jump_likelihood as f32 + only_jump * 1e-25;
    far[1] = far[1] * (1.0 - only_jump) + only_jump * (jump_mean * unit) as f32;
    far[2] = far[2].fast_max(only_jump);
    let inverse_total = 1.0 / (near[0] + far[0]).reduce_add();
    // The floor keeps subnormal numbers, which are slow, out of what follows.
    let weights = [near[0] * inverse_total + 1e-20, far[0] * inverse_total + 1e-20];
    if observation.precision > 1.0 || count.count > 1e8 {
        // With so many packets sampled, a forecast adds less than `f32` would lose.
        return (observation.alone(), weights);
    }
    let mean = (weights[0] * near[1] + weights[1] * far[1]).reduce_add();
    // A gamma posterior's variance is its mean times the gain, over the exposure.
    let spread = |[_, means, gain]: [f32x8; 3]| {
        (means - mean) * (means - mean) + means * gain * (packet * unit) as f32
    };
    let variance = sum(weights[0] * spread(near) + weights[1] * spread(far));
    (Volume { mean: f64::from(mean) * scale, variance: variance * scale * scale }, weights)
}

/// Sampled packets, and how many are expected per packet of the flow.
#[derive(Clone, Copy)]
struct Count {
    count: f64,
    exposure: f64,
}

impl Count {
    /// Its probability under each hypothesis of a family.
    #[inline(always)]
    fn likelihoods(self, family: &Family, kept: f32x8, gain: f32x8) -> f32x8 {
        if self.count < SMALL_COUNT {
            let shape = f32x8::ONE / family.spreads;
            let mut ratio = f32x8::ONE;
            for i in 0..(self.count + 0.5) as u8 {
                ratio *= (shape + f32::from(i)) * gain * (1.0 / f32::from(i + 1));
            }
            return exp(shape * kept.ln() + (ratio + 1e-30).ln());
        }
        // Twice the root of a count is close to normal, with variance 1 if it is Poisson.
        let (root, expected) =
            ((self.count as f32).sqrt(), ((family.centre * self.exposure) as f32).sqrt());
        exp(kept * (-2.0 * (root - expected).powi(2))) * kept.sqrt() * (0.398_942_3 / root)
    }
}

/// `eˣ` for `x ≤ 0` to about 1e-4, in a third of the time of the exact one. It stops at e⁻⁴⁰, since
/// subnormal numbers are slow.
#[inline(always)]
fn exp(x: f32x8) -> f32x8 {
    let power = x.fast_max(f32x8::splat(-40.0)) * std::f32::consts::LOG2_E + 127.0;
    let whole = power.fast_trunc_int();
    let part = power - whole.round_float();
    wide::bytemuck::cast::<_, f32x8>(whole << 23)
        * (((part * 0.078_024_5 + 0.226_067_2) * part + 0.695_833_5) * part + 0.999_925_2)
}
