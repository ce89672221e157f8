//! What a slot's totals said, kept so that a smoother can hold other estimates to it.

use std::collections::BTreeMap;

use crate::dense::{Factor, transposed_times};
use crate::error::check_size;
use crate::rows::Rows;
use crate::{Error, Routing, Volume};

/// Redundant totals would make the covariance singular. This share of its diagonal prevents that.
const RIDGE: f64 = 1e-9;

/// The totals that a slot's update used, corrected for the faults that were known then.
///
/// What was uncertain about those faults is kept only as a variance for each total.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Constraints {
    /// Each link that was used, with its total less its load and the variance of the total's error.
    pub(super) residuals: Vec<(usize, Volume)>,
    /// The flows before the update, which those loads are of.
    pub(super) flows: Vec<Volume>,
    /// The flows that were sampled on a branch of an unknown share, with the variance that this adds.
    pub(super) branches: Vec<(usize, f64)>,
    /// The routes of the flows whose equal-cost shares were learned.
    pub(super) learned: BTreeMap<usize, Vec<(usize, f64)>>,
}

impl Constraints {
    /// Moves other estimates of the slot's flows toward its totals. A flow that has none starts
    /// from what the first update was given. `routing` must be the one that was reviewed.
    ///
    /// # Errors
    ///
    /// There must be one entry for each flow, finite and not negative.
    pub fn apply(&self, routing: &Routing, flows: &mut [Option<Volume>]) -> Result<(), Error> {
        check_size("the list of flows", self.flows.len(), flows.len())?;
        check_size("the list of routes", self.flows.len(), routing.flows())?;
        let links: Vec<usize> = self.residuals.iter().map(|residual| residual.0).collect();
        if let Some(&link) = links.iter().find(|&&link| link >= routing.links()) {
            return Err(Error::Size {
                what: "the list of links",
                expected: link + 1,
                found: routing.links(),
            });
        }
        let mut volumes: Vec<Volume> =
            flows.iter().zip(&self.flows).map(|(own, first)| own.unwrap_or(*first)).collect();
        volumes.iter().enumerate().try_for_each(|(index, flow)| flow.check(index))?;
        self.branches.iter().for_each(|&(flow, variance)| volumes[flow].variance += variance);

        let rows = Rows::new(links, routing.links());
        let mut residuals: Vec<f64> =
            self.residuals.iter().map(|residual| residual.1.mean).collect();
        let route = |flow: usize| {
            self.learned.get(&flow).map_or_else(|| routing.route(flow), Vec::as_slice)
        };
        for (flow, (own, first)) in volumes.iter().zip(&self.flows).enumerate() {
            for (row, share) in
                route(flow).iter().filter_map(|&(link, share)| Some((rows.of(link)?, share)))
            {
                residuals[row] -= share * (own.mean - first.mean);
            }
        }
        let mut covariance = rows.covariance(&volumes, route, 0);
        for (row, (_, residual)) in self.residuals.iter().enumerate() {
            covariance[(row, row)] += RIDGE * covariance[(row, row)] + residual.variance;
        }
        // A covariance that rounding has spoilt leaves the flows as they are.
        if let Some(factor) =
            (!residuals.is_empty()).then(|| Factor::new(covariance).ok()).flatten()
        {
            let inverse = factor.inverse();
            let weighted = transposed_times(&inverse, &residuals);
            rows.update(&mut volumes, route, &inverse, &weighted);
        }
        for (flow, volume) in flows.iter_mut().zip(volumes) {
            *flow = (flow.is_some() || volume != Volume::default()).then_some(volume);
        }
        Ok(())
    }
}
