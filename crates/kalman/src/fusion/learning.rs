//! Learning from a slot that has been tested.

use faer::Mat;

use super::Fusion;
use super::faults::{Entry, Family, Fault, Posterior};
use super::noise::Noise;
use super::system::{Noises, System};
use super::verdict::Verdict;
use crate::dense::{Factor, as_column, dot, mirror, transposed_times};
use crate::{Error, Routing};

/// Totals count as at least this noisy when faults are learned from them. Exact ones would give
/// the information matrix a range that `f64` cannot hold.
const LEAST_NOISE: f64 = 1e-8;
/// A gain within this share of its estimate is near enough for the model to be linear.
const NEAR: f64 = 0.1;

impl Fusion {
    pub(super) fn noises(&self) -> Noises {
        Noises { counters: self.counter_noise.variance, shares: self.share_noise.variance }
    }

    /// Starts again on whatever the verdict says has changed. Returns whether anything has.
    pub(super) fn adopt(
        &mut self,
        routing: &Routing,
        verdict: &Verdict,
        posterior: &Posterior,
        has_samples: bool,
    ) -> Result<bool, Error> {
        let is_lasting = |index: usize, effect: f64| {
            let entry = &self.faults.entries[index];
            match entry.fault {
                Fault::AllOffsets | Fault::Offset(_) => {
                    entry.recent.is_steady(effect)
                        && entry.fault.range().contains(&(posterior.means[index] + effect))
                }
                // Flows that change their routes also take samples away. Where that may be the
                // cause, only a recovery is believed at once.
                Fault::Gain(link)
                    if routing.is_inner(link) && self.slots > 1 || !self.regions.0.is_empty() =>
                {
                    effect < 0.0 && posterior.means[index] > -effect / 2.0
                        || entry.recent.is_steady(effect)
                }
                Fault::AllGains | Fault::Gain(_) | Fault::Share { .. } => true,
            }
        };
        let causes = verdict.explanation.causes.iter();
        let changes: Vec<_> =
            causes.filter(|cause| has_samples && is_lasting(cause.suspect, cause.effect)).collect();
        let Noises { counters, shares } = verdict.upset;
        // Counters that all grow noisier may all have new offsets, which only later slots can tell.
        let mut stale = self.faults.indices(|entry| match entry.fault {
            Fault::Offset(_) => counters > 0.0,
            Fault::Share { .. } => shares > 0.0,
            _ => false,
        });
        stale.extend(&verdict.changed_gains);
        stale.extend(changes.iter().map(|cause| cause.suspect));
        stale.sort_unstable();
        stale.dedup();
        self.faults.forget(&stale)?;
        verdict
            .changed_gains
            .iter()
            .for_each(|&index| self.faults.restart(index, posterior.means[index], 0.0));
        for cause in &changes {
            self.faults.restart(cause.suspect, posterior.means[cause.suspect] + cause.effect, 0.0);
        }
        if counters > 0.0 {
            self.counter_noise =
                Noise { variance: self.counter_noise.variance + counters, slots: 0 };
        }
        let variance = &mut self.faults.family_variances[Family::Shares as usize];
        *variance = variance.max(shares);
        Ok(!stale.is_empty())
    }

    /// Moves the gains that were just started again to where the slot puts them. The model is
    /// linear only near them, so this is a Gauss–Newton step. Returns whether any had far to go.
    pub(super) fn refine(&mut self, verdict: &Verdict, posterior: &Posterior) -> bool {
        let is_gain = |entry: &Entry| matches!(entry.fault, Fault::AllGains | Fault::Gain(_));
        let mut fresh = self.faults.indices(|entry| is_gain(entry) && entry.own_variance > 0.0);
        fresh.retain(|&index| self.faults.information(index, index) == 0.0);
        let step =
            |index: usize| posterior.variances[index] * verdict.explanation.rest.scores[index];
        let is_far =
            fresh.iter().any(|&index| step(index).abs() > NEAR * (1.0 + posterior.means[index]));
        for index in fresh.into_iter().filter(|_| is_far) {
            self.faults.restart(index, posterior.means[index] + step(index), 0.0);
        }
        is_far
    }

    /// Learns from all of a slot that is not in `doubts`, and returns the new posterior.
    ///
    /// Without samples, only the noise is learned. The forecasts then come from the totals themselves,
    /// so an offset would move them and thereby confirm itself, and the flows would drift away.
    pub(super) fn learn(
        &mut self,
        (system, sampling): (&System, Mat<f64>),
        verdict: &Verdict,
        doubts: &[(usize, f64)],
        posterior: &Posterior,
        has_samples: bool,
    ) -> Result<Posterior, Error> {
        let mut covariance = sampling;
        system.add_noises(&mut covariance, self.noises());
        system.add_noises(&mut covariance, verdict.upset);
        system.add_doubts(&mut covariance, doubts);
        let mut predicted = covariance.clone();
        system.add_uncertainty(&mut predicted, posterior);
        self.learn_noises(system, &Factor::new(predicted)?.inverse());
        if !has_samples {
            return self.faults.posterior();
        }

        system.add_noises(&mut covariance, Noises { counters: LEAST_NOISE, shares: 0.0 });
        let factor = Factor::new(covariance)?;
        let (mut regressors, mut observed) = (system.jacobian.clone(), system.residuals.clone());
        // The residuals are what is left after the sizes learned so far, so those are put back.
        for &entry in &posterior.present {
            let column = regressors.col_as_slice(entry);
            observed.iter_mut().zip(column).for_each(|(sum, h)| *sum += h * posterior.means[entry]);
        }
        factor.whiten(regressors.as_mut());
        factor.whiten(as_column(&mut observed));
        self.faults.absorb(&regressors, &observed);
        self.follow_recent(verdict, doubts, posterior)?;
        self.faults.select(self.is_framed)
    }

    /// Catches a change that is too small for one slot to show.
    fn follow_recent(
        &mut self,
        verdict: &Verdict,
        doubts: &[(usize, f64)],
        posterior: &Posterior,
    ) -> Result<(), Error> {
        let rest = &verdict.explanation.rest;
        for (index, entry) in self.faults.entries.iter_mut().enumerate() {
            entry.recent.add(rest.scores[index], rest.information[index]);
            entry.recent.note(doubts.iter().find(|doubt| doubt.0 == index).map(|doubt| doubt.1));
        }
        let judged = self.faults.entries.iter().enumerate().filter_map(|(index, entry)| {
            // A change that a sampler and its counter explain equally well goes to the sampler.
            let favour = if entry.fault.is_offset() { 0.0 } else { 0.1 };
            let is_possible =
                entry.fault.range().contains(&(posterior.means[index] + entry.recent.change().0));
            Some((entry.recent.significance().filter(|_| is_possible)? + favour, index))
        });
        if let Some((_, index)) = judged.max_by(|a, b| a.0.total_cmp(&b.0)) {
            let (change, information) = self.faults.entries[index].recent.change();
            self.faults.forget(&[index])?;
            self.faults.restart(index, posterior.means[index] + change, information);
            // The other windows saw the same change.
            self.faults.entries.iter_mut().for_each(|entry| entry.recent.clear_window());
        }
        Ok(())
    }

    fn learn_noises(&mut self, system: &System, inverse: &Mat<f64>) {
        let weighted = transposed_times(inverse, &system.residuals);
        let (mut excess, mut curvature) = (0.0, 0.0);
        for (row, scale) in system.scales.iter().enumerate() {
            excess += scale * scale * (weighted[row].powi(2) - inverse[(row, row)]);
            let column = inverse.col_as_slice(row).iter().zip(&system.scales);
            curvature += column.map(|(entry, other)| (entry * scale * other).powi(2)).sum::<f64>();
        }
        self.counter_noise.learn(excess, curvature);
        if !system.has_forks() {
            return;
        }
        let mut term = Mat::zeros(weighted.len(), weighted.len());
        system.add_noises(&mut term, Noises { counters: 0.0, shares: 1.0 });
        mirror(&mut term);
        let product = inverse * &term;
        let cells = (0..weighted.len()).flat_map(|i| (0..weighted.len()).map(move |j| (i, j)));
        let curvature = cells.map(|(i, j)| product[(i, j)] * product[(j, i)]).sum();
        let trace = product.diagonal().column_vector().sum();
        self.share_noise
            .learn(dot(&weighted, &transposed_times(&term, &weighted)) - trace, curvature);
    }
}
