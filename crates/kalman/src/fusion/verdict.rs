//! Testing a slot before anything is learned from it.

use faer::Mat;
use rayon::prelude::*;

use super::explain::{Cause, Explanation, Suspects};
use super::faults::{Entry, Family, Fault, Faults, Posterior, SHARE_VARIANCE};
use super::system::{Noises, System};
use crate::Error;
use crate::dense::{Factor, as_column, column_squares, dot, transposed_times};

/// The log of the odds against a counter being off in one slot. It takes 5.5 deviations to pass.
const AGAINST_COUNTER: f64 = 13.0;
/// The same for a change of a gain or a share. It is higher, so that a sampler is not blamed at
/// once for what a single counter says.
const AGAINST_CHANGE: f64 = 15.0;
/// The same for a sampler that was off becoming right again, which is likelier than either.
const AGAINST_RECOVERY: f64 = 10.0;
/// The same for a counter that is steadily far off. Now a sampler is the likelier cause.
const AGAINST_LARGE_OFFSET: f64 = 17.0;
/// Framing and traffic that belongs to no flow seldom add more than this to a counter.
pub(super) const USUAL_OFFSET: f64 = 0.07;
/// The same odds against all counters growing noisier, or all shares changing.
const AGAINST_UPSET: f64 = 8.0;
/// The same against many samplers going wrong together, which is more than for two counters. That
/// they were wrong from the start is no surprise.
const AGAINST_MANY_GAINS: f64 = 32.0;
/// The deviation of the samplers' gains, if many are off at once.
const COMMON_GAIN_SPREAD: f64 = 0.2;
/// The noises that are tried then, from 0.01% to 5%. Fisher scoring refines the one that fits.
const COUNTER_NOISES: [f64; 5] = [1e-8, 3e-7, 1e-5, 3e-4, 3e-3];
/// They are tried if a slot's χ² stands out by this many deviations, or it has several causes.
const MISFIT: f64 = 5.0;

/// What best explains a slot.
pub(super) struct Verdict {
    /// What had to be added to the learned noises.
    pub(super) upset: Noises,
    /// Gains that have changed together, too many to tell how from one slot.
    pub(super) changed_gains: Vec<usize>,
    /// Its suspects are the entries of the faults.
    pub(super) explanation: Explanation,
    /// Minus the log of the slot's probability, up to a constant.
    cost: f64,
    is_misfit: bool,
}

/// A slot's system for all faults, and what was learned before it.
pub(super) struct Trial<'a> {
    pub(super) system: &'a System,
    pub(super) posterior: &'a Posterior,
    pub(super) faults: &'a Faults,
    /// While they are not, a change of shares would only mimic the new routes.
    pub(super) are_routes_sound: bool,
    /// Without any, nothing sets the scale, and an offset of 100% in all totals would explain
    /// whatever they disagree on.
    pub(super) has_samples: bool,
}

impl Trial<'_> {
    /// `sampling` is the covariance that came with the system. With `may_upset`, it is also asked
    /// whether everything has changed at once.
    pub(super) fn judge(
        &self,
        sampling: &Mat<f64>,
        noises: Noises,
        may_upset: bool,
    ) -> Result<Verdict, Error> {
        let mut covariance = sampling.clone();
        self.system.add_noises(&mut covariance, noises);
        self.system.add_uncertainty(&mut covariance, self.posterior);
        let mut best = self.under(&covariance, Noises::NONE)?;
        if !(may_upset && best.is_misfit) {
            return Ok(best);
        }
        let shares = SHARE_VARIANCE;
        let consider = |best: &mut Verdict, upsets: &[Noises]| {
            for other in self.under_each(&covariance, upsets)? {
                if other.cost < best.cost {
                    *best = other;
                }
            }
            Ok::<(), Error>(())
        };
        let may_shift = self.system.has_forks() && self.are_routes_sound;
        if may_shift {
            consider(&mut best, &[Noises { counters: 0.0, shares }])?;
        }
        let higher = COUNTER_NOISES.into_iter().filter(|&noise| noise > 3.0 * noises.counters);
        let upsets: Vec<Noises> =
            higher.map(|counters| Noises { counters, ..best.upset }).collect();
        consider(&mut best, &upsets)?;
        if may_shift && best.upset.counters > 0.0 {
            let upset = Noises { shares: shares - best.upset.shares, ..best.upset };
            consider(&mut best, &[upset])?;
        }
        if self.are_routes_sound {
            best = self.try_gains(&covariance, best)?;
        }
        Ok(best)
    }

    /// Asks whether the gains that were off have all changed, or whether all gains have.
    fn try_gains(&self, covariance: &Mat<f64>, mut best: Verdict) -> Result<Verdict, Error> {
        let all = self.faults.indices(|entry| matches!(entry.fault, Fault::Gain(_)));
        let size = |entry: usize| self.posterior.means[entry].abs();
        let faulty: Vec<usize> =
            all.iter().copied().filter(|&entry| size(entry) > USUAL_OFFSET).collect();
        let is_start = all.iter().all(|&entry| self.faults.information(entry, entry) == 0.0);
        let mut upsets = vec![Noises::NONE, Noises { counters: 0.0, ..best.upset }, best.upset];
        upsets.dedup();
        for (gains, odds) in [
            (faulty, AGAINST_RECOVERY),
            (all, if is_start { AGAINST_UPSET } else { AGAINST_MANY_GAINS }),
        ] {
            // Gains that were just started again are free already.
            let is_free =
                |&entry: &usize| self.posterior.variances[entry] > COMMON_GAIN_SPREAD.powi(2);
            if gains.len() < 2 || gains.iter().all(is_free) {
                continue;
            }
            let mut covariance = covariance.clone();
            self.system.add_spread(
                &mut covariance,
                gains.iter().map(|&entry| (entry, size(entry).max(COMMON_GAIN_SPREAD))),
            );
            for other in self.under_each(&covariance, &upsets)? {
                if other.cost + odds < best.cost {
                    best =
                        Verdict { changed_gains: gains.clone(), cost: other.cost + odds, ..other };
                }
            }
        }
        Ok(best)
    }

    fn under_each(&self, covariance: &Mat<f64>, upsets: &[Noises]) -> Result<Vec<Verdict>, Error> {
        upsets.par_iter().map(|&upset| self.under(covariance, upset)).collect()
    }

    fn under(&self, covariance: &Mat<f64>, upset: Noises) -> Result<Verdict, Error> {
        let mut covariance = covariance.clone();
        self.system.add_noises(&mut covariance, upset);
        let factor = Factor::new(covariance)?;
        let (mut directions, mut residuals) =
            (self.system.jacobian.clone(), self.system.residuals.clone());
        factor.whiten(directions.as_mut());
        factor.whiten(as_column(&mut residuals));
        let suspects = Suspects {
            scores: transposed_times(&directions, &residuals),
            information: column_squares(&directions),
        };
        let column = |suspect| transposed_times(&directions, directions.col_as_slice(suspect));
        let mut explanation =
            Explanation::find(&suspects, column, |cause| self.odds_against(cause));
        // The two common faults all but cancel, so together they can mimic anything.
        let is_common = |cause: &Cause| self.faults.entries[cause.suspect].is_common();
        if let Some(second) = explanation.causes.iter().copied().filter(is_common).nth(1) {
            let odds = |cause: Cause| {
                if cause.suspect == second.suspect {
                    f64::INFINITY
                } else {
                    self.odds_against(cause)
                }
            };
            explanation = Explanation::find(&suspects, column, odds);
        }

        let (square, rows) = (dot(&residuals, &residuals), residuals.len() as f64);
        let upsets = f64::from(upset.counters > 0.0) + f64::from(upset.shares > 0.0);
        Ok(Verdict {
            upset,
            changed_gains: Vec::new(),
            cost: 0.5 * (square + factor.log_determinant()) - explanation.evidence
                + AGAINST_UPSET * upsets,
            is_misfit: explanation.causes.len() > 1
                || explanation.causes.iter().any(is_common)
                || square - explanation.explained > rows + MISFIT * (2.0 * rows).sqrt(),
            explanation,
        })
    }

    fn odds_against(&self, Cause { suspect, effect }: Cause) -> f64 {
        if !self.has_samples && self.faults.entries[suspect].is_common() {
            return f64::INFINITY;
        }
        let entry = &self.faults.entries[suspect];
        if entry.fault.is_offset() {
            let is_large = effect.abs() > USUAL_OFFSET && entry.recent.is_steady(effect);
            return if is_large { AGAINST_LARGE_OFFSET } else { AGAINST_COUNTER };
        }
        if entry.fault.family() == Some(Family::Shares) && !self.are_routes_sound {
            return f64::INFINITY;
        }
        let size = self.posterior.means[suspect];
        // The way back from a large gain is far from linear, so it need not fit well.
        let is_recovery =
            entry.fault.family().is_none() && (size + effect).abs() < 0.5 * size.abs();
        let is_steady =
            |other: &Entry| other.fault == Fault::AllOffsets && other.recent.is_steady(effect);
        match entry.fault.range().contains(&(size + effect)) {
            _ if is_recovery => AGAINST_RECOVERY,
            // At first it is likelier that all polls were late than that all samplers changed.
            true if entry.is_common() && !self.faults.entries.iter().any(is_steady) => {
                AGAINST_MANY_GAINS
            }
            true => AGAINST_CHANGE,
            false => f64::INFINITY,
        }
    }
}
