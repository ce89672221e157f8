//! The update of flows that have no samples, and so only a rough prior, by link totals.
//!
//! The errors of such a prior are heavy-tailed: most flows are near it, and a few have burst.
//! Reweighting lets those few take most of what the totals show.

use super::constraints::Constraints;
use super::diagnosis::Diagnosis;
use super::review::Review;
use super::update::Fused;
use crate::{Error, Volume};

// The constants below were chosen on the second week of the Abilene and GÉANT traffic of
// `docs/results.md`, for the least absolute error at a coverage of 95%.

/// Totals are screened as if the flows' variances were so many times larger, since a burst can
/// double a link's load. What is still left out contradicts the other totals.
const SCREENING: f64 = 100.0;
/// No flow can be negative, so totals that contradict the routes leave the loads off. If they are off
/// by more than this share in all, only the edge links' totals are used, which hold on any routes.
const MOST_MISFIT: f64 = 0.2;
/// If the totals cannot be used at all, the priors keep their means, with so many times their variance.
const UNCHECKED_SPREAD: f64 = 4.0;
/// The rounds of reweighting. More let a few flows take too much.
const ROUNDS: usize = 2;
/// A flow's variance grows with this power of its volume.
const POWER: f64 = 1.5;
/// It is reweighted as if it had kept at least this share of its prior.
const LEAST_KEPT: f64 = 0.1;
/// The priors' variances are scaled by this times the mean squared deviation, for each total, that
/// the totals force on the flows. It is under 1 because a few bursts rule that mean.
const SPREAD: f64 = 0.75;
/// The priors' own variances count as much as this many totals in that mean.
const PRIOR_TRUST: f64 = 2.0;

/// For guessed priors the scale is raised by this factor, since they were fitted to some of the
/// totals, and is at least this, since totals show little of how unequal the flows are.
const GUESSED_SPREAD: (f64, f64) = (1.5, 0.1);

/// Where the priors of flows without samples come from.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Priors {
    /// From the flows' own past. Their variances need only be right relative to each other.
    Learned,
    /// From [`crate::Routing::gravity_priors`].
    Guessed,
}

/// The updated flows, and the links whose totals were left out.
type Fit = (Vec<Volume>, Vec<usize>);

impl Review<'_> {
    /// As [`Self::update`], for flows that are known only roughly. Their variances are scaled by how
    /// far off the totals show the priors to be in this slot.
    ///
    /// # Errors
    ///
    /// There must be one volume for each flow, finite and not negative.
    pub fn update_unsampled(self, flows: &mut [Volume], kind: Priors) -> Result<Diagnosis, Error> {
        self.update_by(flows, |review, links, flows| {
            let edges = links.iter().copied().filter(|&link| !review.model.routing.is_inner(link));
            let edges: Vec<usize> = edges.collect();
            let attempt = |links| review.reweigh(links, flows, kind).ok().flatten();
            let Some((moved, outliers)) = attempt(links).or_else(|| attempt(edges)) else {
                flows.iter_mut().for_each(|flow| flow.variance *= UNCHECKED_SPREAD);
                return Default::default();
            };
            flows.copy_from_slice(&moved);
            (outliers, Constraints::default())
        })
    }

    /// It is `None` if the totals cannot be fitted.
    fn reweigh(
        &self,
        mut links: Vec<usize>,
        priors: &[Volume],
        kind: Priors,
    ) -> Result<Option<Fit>, Error> {
        let widened = |prior: &Volume| Volume { variance: SCREENING * prior.variance, ..*prior };
        let mut moved: Vec<Volume> = priors.iter().map(widened).collect();
        let Fused { outliers, is_applied, .. } = self.fuse(links.clone(), &mut moved, true)?;
        if !is_applied {
            return Ok(None);
        }
        links.retain(|link| !outliers.contains(link));

        let deviations = moved.iter().zip(priors).filter(|(_, prior)| prior.variance > 0.0);
        let squares: f64 = deviations
            .map(|(moved, prior)| (moved.mean - prior.mean).powi(2) / prior.variance)
            .sum();
        let spread = (SPREAD * squares + PRIOR_TRUST) / (links.len() as f64 + PRIOR_TRUST);
        let spread = match kind {
            Priors::Learned => spread,
            Priors::Guessed => (GUESSED_SPREAD.0 * spread).max(GUESSED_SPREAD.1),
        };
        for _ in 0..ROUNDS {
            for (flow, prior) in moved.iter_mut().zip(priors) {
                let ratio = if prior.mean > 0.0 { flow.mean / prior.mean } else { 1.0 };
                // Halfway between the prior and where the totals have put the flow.
                let weight = ((1.0 + ratio.clamp(LEAST_KEPT, 1e6)) / 2.0).powf(POWER);
                *flow = Volume { mean: prior.mean, variance: spread * weight * prior.variance };
            }
            self.fuse(links.clone(), &mut moved, false)?;
        }
        Ok((self.misfit(&links, &moved) <= MOST_MISFIT).then_some((moved, outliers)))
    }

    /// How far the loads of `flows` lie from the totals of `links`, as a share of those totals.
    fn misfit(&self, links: &[usize], flows: &[Volume]) -> f64 {
        let mut loads = vec![0.0; self.model.routing.links()];
        for (flow, volume) in flows.iter().enumerate() {
            self.model
                .route(flow)
                .iter()
                .for_each(|&(link, share)| loads[link] += share * volume.mean);
        }
        let totals =
            links.iter().filter_map(|&link| Some((link, self.evidence.totals[link]?.mean)));
        let (off, sum) = totals.fold((0.0, 1.0), |(off, sum), (link, total)| {
            (off + (loads[link] - total).abs(), sum + total)
        });
        off / sum
    }
}
