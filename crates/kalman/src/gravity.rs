//! Tomogravity (Zhang, Roughan, Duffield and Greenberg, 2003): volumes from link totals alone.

use crate::{Error, Routing, Volume};

/// Rounds of iterative proportional fitting.
const FITTING_ROUNDS: usize = 20;

impl Routing {
    /// Estimates volumes from totals alone. `ends` gives each flow's ingress and egress link.
    ///
    /// The gravity prior is the product of the totals at a flow's ends. It is projected onto all
    /// totals by least squares, each flow weighted by its prior, and then refitted in proportion
    /// so that no volume is negative.
    pub fn tomogravity(
        &self,
        ends: &[[usize; 2]],
        totals: &[Option<f64>],
    ) -> Result<Vec<f64>, Error> {
        self.check(ends.len(), totals)?;
        let edges =
            Routing::new(totals.len(), ends.iter().map(|ends| ends.map(|link| (link, 1.0))))?;
        // Fitting, unlike the plain product, allows for pairs of nodes that have no flow.
        let prior = edges.fit(vec![1.0; ends.len()], totals);
        // Only the ratios of the variances matter; the factor makes the totals' own noise negligible.
        let mut flows: Vec<Volume> =
            prior.iter().map(|&mean| Volume { mean, variance: 1e6 * mean }).collect();
        self.project(&mut flows, totals)?;
        Ok(self.fit(
            flows.iter().zip(prior).map(|(flow, prior)| flow.mean.max(1e-3 * prior)).collect(),
            totals,
        ))
    }

    fn fit(&self, mut volumes: Vec<f64>, totals: &[Option<f64>]) -> Vec<f64> {
        let mut members = vec![Vec::new(); totals.len()];
        for (flow, route) in self.routes().enumerate() {
            route.iter().for_each(|&(link, share)| members[link].push((flow, share)));
        }
        for _ in 0..FITTING_ROUNDS {
            for (members, total) in members.iter().zip(totals) {
                let load: f64 = members.iter().map(|&(flow, share)| share * volumes[flow]).sum();
                if let Some(ratio) = total
                    .map(|total| total / load)
                    .filter(|ratio| ratio.is_finite() && *ratio >= 0.0)
                {
                    members
                        .iter()
                        .for_each(|&(flow, share)| volumes[flow] *= 1.0 + share * (ratio - 1.0));
                }
            }
        }
        volumes
    }
}
