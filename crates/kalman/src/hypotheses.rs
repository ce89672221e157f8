//! The sixteen hypotheses of the adaptive filter, and their update by a Poisson count.

use wide::f32x8;

use crate::{Observation, Volume};

/// Each hypothesis's standard deviation, as a share of its centre. The first row is for steps from
/// the last estimate, and the second for returns to the level.
pub(crate) const STEPS: [[f32; 8]; 2] = [
    [0.015, 0.03, 0.06, 0.12, 0.24, 0.48, 0.96, 1.92],
    [0.125, 0.3, 0.8, 2.0, 5.0, 12.0, 30.0, 1.0],
];
/// The jump takes the last place among the hypotheses around the level.
pub(crate) const ONLY_JUMP: [f32; 8] = [0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 1.0];
/// Up to this count the likelihood is the exact negative binomial. Above it, the root of the count
/// is close enough to normal.
const SMALL_COUNT: f64 = 6.5;

/// Eight hypotheses that share a centre. Variances are relative to its square, which keeps
/// them within `f32`.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Family {
    pub(crate) centre: f64,
    pub(crate) spreads: f32x8,
    pub(crate) weights: f32x8,
}

#[inline(always)]
fn sum(lanes: f32x8) -> f64 {
    f64::from(lanes.reduce_add())
}

pub(crate) fn predict(families: &[Family; 2], last: Volume) -> Volume {
    let total: f64 = families.iter().map(|f| sum(f.weights)).sum();
    let mean = families.iter().map(|f| sum(f.weights) * f.centre).sum::<f64>() / total;
    let spread = |f: &Family| {
        sum(f.weights * f.spreads) * f.centre.powi(2) + sum(f.weights) * (f.centre - mean).powi(2)
    };
    let variance = families.iter().map(spread).sum::<f64>() / total;
    Volume { mean, variance: variance.max(last.variance) }
}

#[inline(always)]
pub(crate) fn surprise(families: &[Family; 2], last: Volume, observation: Observation) -> f64 {
    let [near, far] = families;
    let forecast = near.centre + sum(far.weights) * (far.centre - near.centre);
    // The mean step, unlike the variance, is not ruled by rare bursts.
    let step = sum(near.weights * f32x8::from_array(STEPS[0]) * near.centre as f32
        + far.weights * f32x8::from_array(STEPS[1]) * far.centre as f32);
    let sampling = (forecast + observation.volume) / (2.0 * observation.precision);
    (observation.volume - forecast) / (step * step + last.variance + sampling).sqrt()
}

/// What an observation makes of a prior.
pub(crate) struct Posterior {
    pub(crate) volume: Volume,
    /// The weight of each hypothesis.
    pub(crate) weights: [f32x8; 2],
    /// The probability that the prior gave to the observed count.
    pub(crate) evidence: f32,
}

#[inline(always)]
pub(crate) fn update(families: &[Family; 2], jump: f32x8, observation: Observation) -> Posterior {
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
        let retained = f32x8::ONE / (excess + 1.0);
        let gain = excess * retained;
        let means = retained * (family.centre * unit) as f32 + gain * (volume * unit) as f32;
        [family.weights * count.likelihoods(family, retained, gain), means, gain]
    };
    let (near, mut far) = (hypotheses(&families[0]), hypotheses(&families[1]));
    let only_jump = f32x8::from_array(ONLY_JUMP);
    far[0] += jump * jump_likelihood as f32 + only_jump * 1e-25;
    far[1] = far[1] * (1.0 - only_jump) + only_jump * (jump_mean * unit) as f32;
    far[2] = far[2].fast_max(only_jump);
    let evidence = (near[0] + far[0]).reduce_add();
    let inverse_total = 1.0 / evidence;
    // The floor keeps subnormal numbers, which are slow, out of what follows.
    let weights = [near[0] * inverse_total + 1e-20, far[0] * inverse_total + 1e-20];
    if observation.precision > 1.0 || count.count > 1e8 {
        // With so many packets sampled, a forecast adds less than `f32` would lose.
        return Posterior { volume: observation.alone(), weights, evidence };
    }
    let mean = (weights[0] * near[1] + weights[1] * far[1]).reduce_add();
    // A gamma posterior's variance is its mean times the gain, over the exposure.
    let spread = |[_, means, gain]: [f32x8; 3]| {
        (means - mean) * (means - mean) + means * gain * (packet * unit) as f32
    };
    let variance = sum(weights[0] * spread(near) + weights[1] * spread(far));
    let volume = Volume { mean: f64::from(mean) * scale, variance: variance * scale * scale };
    Posterior { volume, weights, evidence }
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
    fn likelihoods(self, family: &Family, retained: f32x8, gain: f32x8) -> f32x8 {
        if self.count < SMALL_COUNT {
            let shape = f32x8::ONE / family.spreads;
            let mut ratio = f32x8::ONE;
            for i in 0..(self.count + 0.5) as u8 {
                ratio *= (shape + f32::from(i)) * gain * (1.0 / f32::from(i + 1));
            }
            return exp(shape * retained.ln() + (ratio + 1e-30).ln());
        }
        // Twice the root of a count is close to normal, with variance 1 if it is Poisson.
        let (root, expected) =
            ((self.count as f32).sqrt(), ((family.centre * self.exposure) as f32).sqrt());
        exp(retained * (-2.0 * (root - expected).powi(2))) * retained.sqrt() * (0.398_942_3 / root)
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
