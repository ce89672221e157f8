//! A flow's mean packet size, from the bytes of its sampled packets.

use serde::{Deserialize, Serialize};

const SMALLEST: f64 = 40.0;
const LARGEST: f64 = 1500.0;
const LARGEST_JUMBO: f64 = 9216.0;
/// How far the mean size may move in one slot, as a fraction of itself.
const DRIFT: f64 = 0.25;

/// A running estimate of a flow's mean packet size, in bytes.
///
/// Exports give only sums of sizes, so their spread is taken at its worst: every packet is either
/// the smallest or the largest.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct PacketSize {
    mean: f64,
    variance: f64,
}

impl Default for PacketSize {
    /// Any ordinary size is as likely as any other.
    fn default() -> Self {
        Self { mean: (SMALLEST + LARGEST) / 2.0, variance: (LARGEST - SMALLEST).powi(2) / 12.0 }
    }
}

impl PacketSize {
    /// Moves on one slot, in which `packets` samples held `bytes`, out of about `volume` packets.
    pub fn step(&mut self, packets: f64, bytes: f64, volume: f64) {
        let prior = (self.variance + (DRIFT * self.mean).powi(2))
            .min(Self::default().variance.max(self.mean.powi(2)));
        self.variance = prior;
        if packets > 0.0 && bytes > 0.0 {
            // Two imagined packets keep a few equal ones from suggesting that all are equal.
            let smoothed = (bytes + SMALLEST + LARGEST) / (packets + 2.0);
            let largest = if smoothed > LARGEST { LARGEST_JUMBO } else { LARGEST };
            let spread = ((smoothed - SMALLEST) * (largest - smoothed)).abs();
            let noise = spread / packets * (1.0 - packets / volume).max(0.0);
            let gain = prior / (prior + noise);
            self.mean += gain * (bytes / packets - self.mean);
            self.variance = gain * noise;
        }
    }

    /// The mean square of the sizes over their mean, at the widest spread that they can have. It is
    /// what one sampled packet adds to the variance of a sum of bytes, for each byte of that sum.
    pub fn weighted_mean(&self) -> f64 {
        let largest = if self.mean > LARGEST { LARGEST_JUMBO } else { LARGEST };
        (SMALLEST + largest - SMALLEST * largest / self.mean).max(self.mean)
    }

    /// The mean and variance of the bytes in a volume of packets with this mean and variance.
    pub fn bytes(&self, mean: f64, variance: f64) -> (f64, f64) {
        (mean * self.mean, variance * self.mean.powi(2) + self.variance * (mean * mean + variance))
    }
}
