//! The second step of a slot: move the filtered flows toward the totals that passed.
//!
//! The correlations that this creates between flows are dropped.

use faer::Mat;

use super::constraints::Constraints;
use super::diagnosis::Diagnosis;
use super::explain::{Explanation, Suspects};
use super::faults::{Family, Fault, SHARE_VARIANCE};
use super::review::Review;
use super::system::{Inputs, System};
use crate::dense::{Factor, add_product, mirror, transposed_times};
use crate::error::check_size;
use crate::rows::{ROUNDING, Rows, keep_highest};
use crate::{Error, Volume};

/// The log of the odds against a total that passed the review being off. It takes 6 deviations
/// to pass. Such totals show a burst that the filters missed, or were too small to be reviewed.
const AGAINST_TOTAL: f64 = 16.0;

/// What an update by some totals has found.
#[derive(Default)]
pub(super) struct Fused {
    /// The links whose totals the flows and the other totals contradict.
    pub(super) outliers: Vec<usize>,
    /// Whether the others agreed, so that the flows were moved.
    pub(super) is_applied: bool,
    /// As in [`Constraints`].
    residuals: Vec<(usize, Volume)>,
}

impl Review<'_> {
    /// Updates the filtered `flows` in place, and says what is wrong with the network.
    ///
    /// # Errors
    ///
    /// There must be one volume for each flow, finite and not negative.
    pub fn update(self, flows: &mut [Volume]) -> Result<Diagnosis, Error> {
        self.update_by(flows, |review, links, flows| {
            let before: Vec<Volume> = flows.to_vec();
            review.widen_branches(flows);
            let added = flows.iter().zip(&before).map(|(wide, own)| wide.variance - own.variance);
            let branches = added.enumerate().filter(|added| added.1 > 0.0).collect();
            // A covariance that rounding has spoilt leaves the flows as their samples show them.
            let Fused { outliers, residuals, .. } =
                review.fuse(links, flows, true).unwrap_or_default();
            let route = |flow| Some((flow, review.model.forks(flow)?.route.clone()));
            let learned = (0..flows.len()).filter_map(route).collect();
            (outliers, Constraints { residuals, flows: before, branches, learned })
        })
    }

    /// `fuse` is given the links whose totals passed the review, and returns those that it left out.
    pub(super) fn update_by(
        mut self,
        flows: &mut [Volume],
        fuse: impl FnOnce(&Self, Vec<usize>, &mut [Volume]) -> (Vec<usize>, Constraints),
    ) -> Result<Diagnosis, Error> {
        check_size("the list of flows", self.model.routing.flows(), flows.len())?;
        flows.iter().enumerate().try_for_each(|(index, flow)| flow.check(index))?;
        let entries = &self.fusion.faults.entries;
        let doubted = |doubt: &(usize, f64)| match entries[doubt.0].fault {
            Fault::Offset(link) => Some(link),
            _ => None,
        };
        let mut suspects: Vec<usize> = self.doubts.iter().filter_map(doubted).collect();
        let mut links = std::mem::take(&mut self.totals.usable);
        links.retain(|link| !suspects.contains(link));
        let unused = links.len().saturating_sub(self.evidence.most_totals);
        keep_highest(&mut links, self.evidence.most_totals, |link| self.totals.loads[link].mean);

        let (outliers, constraints) = fuse(&self, links, flows);
        // An outlier among totals that were reviewed is the filters' error, not the counter's.
        let is_unreviewed = |&link: &usize| {
            !self.model.entries.contains_key(&Fault::Offset(link)) && !self.totals.is_blind[link]
        };
        let unreviewed: Vec<usize> = outliers.iter().copied().filter(is_unreviewed).collect();
        self.fusion.regions.add(self.model.routing, &unreviewed, &[]);
        suspects.extend(unreviewed);
        Ok(Diagnosis { constraints, ..Diagnosis::new(&self, flows, &suspects, &outliers, unused) })
    }

    /// With `screens`, the totals that lie too far off are left out.
    pub(super) fn fuse(
        &self,
        links: Vec<usize>,
        flows: &mut [Volume],
        screens: bool,
    ) -> Result<Fused, Error> {
        let Self { fusion, evidence, model, posterior, .. } = self;
        if links.is_empty() {
            return Ok(Fused::default());
        }
        let (faults, mut noises) = (&fusion.faults, fusion.noises());
        if !evidence.has_samples() {
            // Only samples can show how equal-cost paths really share.
            noises.shares = noises.shares.max(SHARE_VARIANCE);
        }
        let mut columns = faults
            .indices(|entry| noises.shares > 0.0 && entry.fault.family() == Some(Family::Shares));
        columns.extend(posterior.present.iter().chain(self.doubts.iter().map(|doubt| &doubt.0)));
        columns.sort_unstable();
        columns.dedup();
        let likely: Vec<f64> = flows.iter().map(|flow| flow.mean).collect();
        let inputs =
            Inputs { model, faults, evidence, parts: &self.raw.parts, flows, likely: &likely };
        let (system, mut covariance) =
            System::new(inputs, Rows::new(links, model.routing.links()), columns, false);
        system.add_noises(&mut covariance, noises);
        system.add_uncertainty(&mut covariance, posterior);
        system.add_doubts(&mut covariance, &self.doubts);
        let residual = |(row, &link): (usize, &usize)| {
            let variance = (covariance[(row, row)] - system.sampling[row]).max(ROUNDING);
            (link, Volume { mean: system.residuals[row], variance })
        };
        let mut residuals: Vec<_> = system.rows.links.iter().enumerate().map(residual).collect();
        let mut inverse = Factor::new(covariance)?.inverse();

        let suspects = Suspects {
            scores: transposed_times(&inverse, &system.residuals),
            information: inverse.diagonal().column_vector().iter().copied().collect(),
        };
        let found = Explanation::find(
            &suspects,
            |row| inverse.col_as_slice(row).to_vec(),
            |_| if screens { AGAINST_TOTAL } else { f64::INFINITY },
        );
        if !found.causes.is_empty() {
            let pivots =
                Mat::from_fn(inverse.nrows(), found.pivots.len(), |i, j| found.pivots[j][i]);
            add_product(inverse.as_mut(), -1.0, pivots.as_ref(), pivots.as_ref());
            mirror(&mut inverse);
        }
        if found.is_complete() {
            system.rows.update(flows, |flow| model.route(flow), &inverse, &found.rest.scores);
        }
        let outliers: Vec<usize> =
            found.causes.iter().map(|cause| system.rows.links[cause.suspect]).collect();
        residuals.retain(|residual| found.is_complete() && !outliers.contains(&residual.0));
        Ok(Fused { outliers, is_applied: found.is_complete(), residuals })
    }
}
