//! Synthetic backbone traffic, with what AR(1) lacks: a daily cycle, rough spells and bursts.

use std::f64::consts::TAU;

use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;
use rand_distr::StandardNormal;

const MEDIAN_PACKETS_PER_SECOND: f64 = 3800.0;
const DAILY_SWING: f64 = 0.22;
/// How much of a deviation, of a rough spell and of a burst survives a slot.
const PERSISTENCE: [f64; 3] = [0.95, 0.8, 0.8];
const BURSTS_PER_SLOT: f64 = 0.006;

/// One flow's volumes in whole packets per slot, without end, starting at midnight.
///
/// Flows differ in their log-normal means and in how rough they are. The sizes resemble
/// those of Abilene in 2004.
#[derive(Clone, Debug)]
pub struct SyntheticFlow {
    rng: ChaCha8Rng,
    mean: f64,
    step: f64,
    phase: f64,
    phase_step: f64,
    deviation: f64,
    roughness: f64,
    burst: f64,
}

impl SyntheticFlow {
    /// Flow number `flow` under `seed`. The same arguments give the same volumes.
    pub fn new(seed: u64, flow: u64, slot_seconds: u32) -> Self {
        let mut rng = ChaCha8Rng::seed_from_u64(seed);
        rng.set_stream(flow);
        let [size, step, phase, start] = [(); 4].map(|()| rng.sample::<f64, _>(StandardNormal));
        // Larger flows are steadier.
        let step = 0.125 * (0.15 * step - 0.3 * size).exp();
        Self {
            rng,
            mean: MEDIAN_PACKETS_PER_SECOND * f64::from(slot_seconds) * size.exp(),
            step,
            phase: 3.0 + 0.3 * phase,
            phase_step: TAU * f64::from(slot_seconds) / 86_400.0,
            deviation: 3.0 * step * start,
            roughness: 0.0,
            burst: 0.0,
        }
    }
}

impl Iterator for SyntheticFlow {
    type Item = f64;

    fn next(&mut self) -> Option<f64> {
        let [step, rough, burst] = [(); 3].map(|()| self.rng.sample::<f64, _>(StandardNormal));
        self.roughness = PERSISTENCE[1] * self.roughness + 0.27 * rough;
        self.deviation = PERSISTENCE[0] * self.deviation + self.step * self.roughness.exp() * step;
        self.burst *= PERSISTENCE[2];
        if self.rng.random_bool(BURSTS_PER_SLOT) {
            self.burst += 1.2 * (0.7 * burst).exp();
        }
        self.phase += self.phase_step;
        let daily = 1.0 + DAILY_SWING * self.phase.sin();
        Some((0.8 * self.mean * daily * (self.deviation.exp() + self.burst)).round())
    }
}
