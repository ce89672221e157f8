//! Telling a fault that has changed from a reading that is off once.

use serde::{Deserialize, Serialize};

/// The weight that a score keeps in each later slot, for a window of about a dozen slots.
const WINDOW: f64 = 0.85;
/// The deviations at which a window shows a change. Chance gets there about once in 25 million.
const CHANGED: f64 = 5.5;
/// A counter that was off by the same amount in this many slots before is off for good.
const STEADY_SLOTS: u32 = 2;
/// Amounts that differ by less than this share count as the same.
const SAME: f64 = 0.3;

/// What the last few slots say about one fault, beyond what was learned.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(super) struct Recent {
    score: f64,
    score_variance: f64,
    information: f64,
    /// The slots in a row in which it stood out, and by how much in the last.
    streak: (u32, f64),
}

impl Recent {
    pub(super) fn add(&mut self, score: f64, information: f64) {
        self.score = WINDOW * self.score + score;
        self.score_variance = WINDOW * WINDOW * self.score_variance + information;
        self.information = WINDOW * self.information + information;
    }

    pub(super) fn clear_window(&mut self) {
        *self = Self { streak: self.streak, ..Self::default() };
    }

    /// The deviations by which the window stands out, if it shows a change.
    pub(super) fn significance(&self) -> Option<f64> {
        Some(self.score.abs() / self.score_variance.sqrt())
            .filter(|z| z.is_finite() && *z > CHANGED)
    }

    /// The size of that change, and the information on it.
    pub(super) fn change(&self) -> (f64, f64) {
        (self.score / self.information, self.information.powi(2) / self.score_variance)
    }

    /// Notes by how much the fault stood out in this slot, if it did.
    pub(super) fn note(&mut self, effect: Option<f64>) {
        self.streak = match effect {
            Some(effect) if self.is_same(effect) => (self.streak.0.saturating_add(1), effect),
            Some(effect) => (1, effect),
            None => (0, 0.0),
        };
    }

    pub(super) fn is_steady(&self, effect: f64) -> bool {
        self.streak.0 >= STEADY_SLOTS && self.is_same(effect)
    }

    fn is_same(&self, effect: f64) -> bool {
        (effect - self.streak.1).abs() < SAME * effect.abs()
    }
}
