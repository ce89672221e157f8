//! Which faults are present: the priors that make the evidence most likely.
//!
//! This is sparse Bayesian learning (Tipping and Faul, 2003), with one variance for a whole family.

use super::faults::{Family, Fault, Faults, Posterior};
use super::verdict::USUAL_OFFSET;
use crate::Error;
use crate::dense::{add_product, column_squares};

/// The log of the odds against a single fault. Noise then rarely passes for one, and a true one
/// is found while it is still smaller than a slot's sampling error.
const ODDS_AGAINST: f64 = 5.0;
/// Framing adds up to this to a counter of octets: 38 bytes to packets of 250.
const USUAL_FRAMING: f64 = 0.15;
/// A fault is taken for absent only once its variance is under this share of the prior one.
const MEASURED: f64 = 0.02;
/// Faults that may be turned on or off in one slot. Each costs a factorisation.
const MOST_SWITCHES: usize = 3;
/// The deviations by which a family's score must stand out before it gets a variance.
const FAMILY_THRESHOLD: f64 = 4.0;
/// The largest deviation of each family. Counters that seem to differ by more have another cause.
const MOST_SPREAD: [f64; 2] = [0.03, 0.2];
/// A family that accounts for fewer degrees of freedom than this is taken for absent.
const LEAST_FREEDOM: f64 = 0.5;

/// The log Bayes factor for a fault of this prior variance, given its score and information.
fn log_factor(score: f64, information: f64, variance: f64) -> f64 {
    0.5 * (score * score / (information + 1.0 / variance) - (information * variance).ln_1p())
}

impl Faults {
    /// Revises the priors, and returns the posterior under the new ones. With `is_framed`,
    /// the counters' common offset always counts as present.
    pub(super) fn select(&mut self, is_framed: bool) -> Result<Posterior, Error> {
        let mut posterior = self.posterior()?;
        if self.attribute_common(&posterior, is_framed) {
            posterior = self.posterior()?;
        }
        let variances =
            [Family::Offsets, Family::Shares].map(|f| self.best_variance(f, &posterior));
        let is_switched =
            |family: usize| (variances[family] > 0.0) != (self.family_variances[family] > 0.0);
        let has_switched = is_switched(0) || is_switched(1);
        let former = std::mem::replace(&mut self.family_variances, variances);
        if has_switched {
            posterior = self.posterior()?;
        } else {
            // A small change can wait for the next posterior.
            self.family_variances = former;
        }
        for _ in 0..MOST_SWITCHES {
            let Some((index, variance)) = self.best_switch(&posterior, is_framed) else {
                break;
            };
            self.entries[index].own_variance = variance;
            posterior = self.posterior()?;
        }
        self.family_variances = variances;
        Ok(posterior)
    }

    /// Counters that all read high look just like samplers that all read low. A small difference is
    /// put down to the counters, and a large one to the samplers. Returns whether that changed.
    fn attribute_common(&mut self, posterior: &Posterior, is_framed: bool) -> bool {
        let find = |fault| self.entries.iter().position(|entry| entry.fault == fault);
        let Some((gains, offsets)) = find(Fault::AllGains).zip(find(Fault::AllOffsets)) else {
            return false;
        };
        let before = [gains, offsets].map(|index| self.entries[index].own_variance > 0.0);
        let usual = if is_framed { USUAL_FRAMING } else { USUAL_OFFSET };
        let difference = (posterior.means[gains] + posterior.means[offsets]).abs();
        // The margin keeps a difference at the limit from changing sides in every slot.
        let is_large = difference > if before[0] { 0.8 * usual } else { usual };
        let has_offsets = before[0] || before[1] || self.family_variance(Family::Offsets) > 0.0;
        let after = [is_large, is_framed || has_offsets && !is_large];
        for (index, is_present) in [gains, offsets].into_iter().zip(after) {
            let entry = &mut self.entries[index];
            entry.own_variance = if is_present {
                entry.own_variance.max(entry.fault.variance_if_present())
            } else {
                0.0
            };
        }
        before != after
    }

    /// The scores of absent entries once the present ones have explained what they can, and a
    /// matrix whose Gram matrix is what that takes from their information.
    fn unexplained(&self, absent: &[usize], posterior: &Posterior) -> (Vec<f64>, faer::Mat<f64>) {
        let score = |&index: &usize| {
            let explained =
                |&other: &usize| self.information(index, other) * posterior.means[other];
            self.entries[index].score - posterior.present.iter().map(explained).sum::<f64>()
        };
        let mut coupling = self.block(&posterior.present, absent);
        posterior.factor.whiten(coupling.as_mut());
        (absent.iter().map(score).collect(), coupling)
    }

    /// The entry whose presence is most in doubt, and the variance that it should have.
    fn best_switch(&self, posterior: &Posterior, is_framed: bool) -> Option<(usize, f64)> {
        let has_common =
            self.entries.iter().any(|entry| entry.is_common() && entry.own_variance > 0.0);
        let absent = self.indices(|entry| {
            entry.own_variance == 0.0
                && entry.fault.family().is_none()
                && !(has_common && entry.is_common())
        });
        let (scores, coupling) = self.unexplained(&absent, posterior);
        let to_add = absent.iter().zip(scores).zip(column_squares(&coupling)).map(
            |((&index, score), taken)| {
                let information = (self.information(index, index) - taken).max(0.0);
                let variance = self.entries[index].fault.variance_if_present();
                (log_factor(score, information, variance) - ODDS_AGAINST, index, variance)
            },
        );
        let keeps_offset = is_framed || self.family_variance(Family::Offsets) > 0.0;
        let own = self.indices(|entry| {
            entry.own_variance > 0.0 && !(keeps_offset && entry.fault == Fault::AllOffsets)
        });
        let to_drop = own.into_iter().map(|index| {
            let (entry, variance) = (&self.entries[index], posterior.variances[index]);
            let score = posterior.means[index] / variance;
            let information = (1.0 / variance - 1.0 / entry.own_variance).max(0.0);
            let otherwise = entry.fault.family().map_or(0.0, |family| self.family_variance(family));
            let factor = log_factor(score, information, entry.own_variance)
                - log_factor(score, information, otherwise);
            // The margin keeps a fault on the edge from being turned on and off in turn.
            let gain = ODDS_AGAINST - 2.0 - factor;
            // One that cannot yet be told from 0 stays, so that intervals allow for it.
            let is_measured =
                otherwise > 0.0 || entry.is_common() || variance < MEASURED * entry.own_variance;
            (if is_measured { gain } else { 0.0 }, index, 0.0)
        });
        let best =
            to_add.chain(to_drop).filter(|best| best.0 > 0.0).max_by(|a, b| a.0.total_cmp(&b.0));
        best.map(|(_, index, variance)| (index, variance))
    }

    fn best_variance(&self, family: Family, posterior: &Posterior) -> f64 {
        let members =
            self.indices(|entry| entry.own_variance == 0.0 && entry.fault.family() == Some(family));
        let variance = self.family_variance(family);
        if members.is_empty() {
            return variance;
        }
        let most = MOST_SPREAD[family as usize].powi(2);
        if variance > 0.0 {
            // MacKay's fixed point.
            let squares: f64 = members.iter().map(|&index| posterior.means[index].powi(2)).sum();
            let freedom: f64 =
                members.iter().map(|&i| 1.0 - posterior.variances[i] / variance).sum();
            return match freedom < LEAST_FREEDOM {
                true if squares < variance * freedom => 0.0,
                true => variance,
                false => (squares / freedom).clamp(variance / 4.0, most.max(variance / 4.0)),
            };
        }
        // One step of Fisher scoring from 0, if the score test says that it is called for.
        let (scores, coupling) = self.unexplained(&members, posterior);
        let mut information = self.block(&members, &members);
        add_product(information.as_mut(), -1.0, coupling.transpose(), coupling.transpose());
        let (mut excess, mut curvature) = (0.0, 0.0);
        for (i, score) in scores.iter().enumerate() {
            let below = information.col(i).get(i + 1..).squared_norm_l2();
            excess += score * score - information[(i, i)];
            curvature += information[(i, i)].powi(2) + 2.0 * below;
        }
        let stands_out = excess > FAMILY_THRESHOLD * (2.0 * curvature).sqrt();
        if stands_out { (excess / curvature).min(most) } else { 0.0 }
    }
}
