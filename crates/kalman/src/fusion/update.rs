//! The second step of a slot: move the filtered flows toward the totals that passed.
//!
//! The correlations that this creates between flows are dropped.

use faer::Mat;

use super::diagnosis::Diagnosis;
use super::explain::{Explanation, Suspects};
use super::faults::{Family, Fault};
use super::review::Review;
use super::system::{Inputs, System};
use crate::dense::{Factor, add_product, mirror, transposed_times};
use crate::error::check_size;
use crate::rows::{Rows, keep_highest};
use crate::{Error, Volume};

/// The log of the odds against a total that passed the review being off. It takes 6 deviations
/// to pass. Such totals show a burst that the filters missed, or were too small to be reviewed.
const AGAINST_TOTAL: f64 = 16.0;

impl Review<'_> {
    /// Updates the filtered `flows` in place, and says what is wrong with the network.
    ///
    /// # Errors
    ///
    /// There must be one volume for each flow, finite and not negative.
    pub fn update(mut self, flows: &mut [Volume]) -> Result<Diagnosis, Error> {
        check_size("the list of flows", self.model.routing.flows(), flows.len())?;
        flows.iter().enumerate().try_for_each(|(index, flow)| flow.check(index))?;
        self.widen_branches(flows);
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

        // A covariance that rounding has spoilt leaves the flows as their samples show them.
        let outliers = self.fuse(links, flows).unwrap_or_default();
        // An outlier among totals that were reviewed is the filters' error, not the counter's.
        let is_unreviewed = |&link: &usize| {
            !self.model.entries.contains_key(&Fault::Offset(link)) && !self.totals.is_blind[link]
        };
        let unreviewed: Vec<usize> = outliers.iter().copied().filter(is_unreviewed).collect();
        self.fusion.regions.add(self.model.routing, &unreviewed, &[]);
        suspects.extend(unreviewed);
        Ok(Diagnosis::new(&self, flows, &suspects, &outliers, unused))
    }

    /// Returns the links whose totals the flows and the other totals contradict.
    fn fuse(&self, links: Vec<usize>, flows: &mut [Volume]) -> Result<Vec<usize>, Error> {
        let Self { fusion, evidence, model, posterior, .. } = self;
        if links.is_empty() {
            return Ok(Vec::new());
        }
        let (faults, noises) = (&fusion.faults, fusion.noises());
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
        let mut inverse = Factor::new(covariance)?.inverse();

        let suspects = Suspects {
            scores: transposed_times(&inverse, &system.residuals),
            information: inverse.diagonal().column_vector().iter().copied().collect(),
        };
        let found = Explanation::find(
            &suspects,
            |row| inverse.col_as_slice(row).to_vec(),
            |_| AGAINST_TOTAL,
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
        Ok(found.causes.iter().map(|cause| system.rows.links[cause.suspect]).collect())
    }
}
