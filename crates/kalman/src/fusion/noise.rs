//! The variances of errors that are new in every slot, learned by Fisher scoring.

use serde::{Deserialize, Serialize};

/// The least share of a slot's step that is taken, for a memory of twenty slots.
const PACE: f64 = 0.05;
/// The share that is taken of a step that stands out by [`CLEAR`] deviations.
const FAST_PACE: f64 = 0.5;
const CLEAR: f64 = 2.0;
/// Relative variances lie within these. Below, they count as 0. Above, a counter tells nothing.
const RANGE: (f64, f64) = (1e-14, 1e-2);

/// A relative variance.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(super) struct Noise {
    pub(super) variance: f64,
    /// The slots that it has been learned from.
    pub(super) slots: u32,
}

impl Noise {
    /// For a term `variance · M` of a covariance `S`, `excess` is `rᵀS⁻¹MS⁻¹r − tr(S⁻¹M)`, and
    /// `curvature` is `tr((S⁻¹M)²)`.
    pub(super) fn learn(&mut self, excess: f64, curvature: f64) {
        let step = excess / curvature;
        if !step.is_finite() {
            return;
        }
        self.slots = self.slots.saturating_add(1);
        let is_clear = excess < -CLEAR * (2.0 * curvature).sqrt();
        let pace =
            if is_clear { FAST_PACE } else { (1.0 / (f64::from(self.slots) + 1.0)).max(PACE) };
        let variance = (self.variance + pace * step)
            .clamp(self.variance / 2.0, RANGE.1.max(self.variance / 2.0));
        self.variance = if variance < RANGE.0 { 0.0 } else { variance };
    }
}
