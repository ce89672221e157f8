use rand::SeedableRng;
use rand_chacha::ChaCha8Rng;
use rand_distr::{Binomial, Distribution};

use crate::Rate;

/// A seeded source of true binomial samples.
#[derive(Clone, Debug)]
pub struct Sampler(ChaCha8Rng);

impl Sampler {
    /// The same seed gives the same samples.
    pub fn new(seed: u64) -> Self {
        Self::for_stream(seed, 0)
    }

    /// One of many independent samplers under one seed, such as one per slot.
    pub fn for_stream(seed: u64, stream: u64) -> Self {
        let mut rng = ChaCha8Rng::seed_from_u64(seed);
        rng.set_stream(stream);
        Self(rng)
    }

    /// Rounds a fractional volume up or down at random, so that its mean is kept.
    pub fn whole_packets(&mut self, volume: f64) -> u64 {
        (volume as u64).saturating_add(self.sample(1, Rate::saturating(volume.fract())))
    }

    /// How many of `packets` are sampled, each independently with probability `rate`.
    pub fn sample(&mut self, packets: u64, rate: Rate) -> u64 {
        // rand_distr's algorithm computes in i64, so the largest counts are drawn in parts.
        const LARGEST: u64 = 1 << 60;
        if packets > LARGEST {
            return self.sample(LARGEST, rate) + self.sample(packets - LARGEST, rate);
        }
        // `Binomial` refuses only probabilities that `Rate` rules out.
        Binomial::new(packets, rate.get()).map_or(0, |binomial| binomial.sample(&mut self.0))
    }
}
