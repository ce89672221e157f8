//! Tomogravity (Zhang, Roughan, Duffield and Greenberg, 2003): volumes from link totals alone.

use crate::routing::Route;
use crate::{Error, Routing, Volume};

/// Rounds of iterative proportional fitting.
const FITTING_ROUNDS: usize = 20;

/// A gravity prior's variance is this times its mean times the typical flow's. On Abilene and GÉANT
/// it makes the priors' squared errors about right.
const GRAVITY_SPREAD: f64 = 0.3;
/// The same for even parts, which know nothing of the sizes of the nodes.
const EVEN_SPREAD: f64 = 8.0;

impl Routing {
    /// A prior for each flow from the totals alone; `None` for one that crosses no link with a total.
    ///
    /// A flow between two edge links that have totals gets the gravity model's volume. Any other
    /// gets an even part of its tightest link. Edge links are known through [`Self::with_ends`].
    ///
    /// # Errors
    ///
    /// There must be one total for each link.
    pub fn gravity_priors(&self, totals: &[Option<f64>]) -> Result<Vec<Option<Volume>>, Error> {
        let even = self.vague_priors(totals)?;
        let at_edges =
            |(link, total): (usize, &Option<f64>)| total.filter(|_| !self.is_inner(link));
        let edges: Vec<Option<f64>> = totals.iter().enumerate().map(at_edges).collect();
        let start = even.iter().map(|prior| prior.map_or(0.0, |prior| prior.mean));
        let is_placed =
            |route: &Route| route.iter().filter(|entry| edges[entry.0].is_some()).count() > 1;
        let has_all_edges = self.routes().all(is_placed);
        let means =
            self.fit(start.map(|mean| if has_all_edges { 1.0 } else { mean }).collect(), &edges);
        let typical =
            means.iter().map(|mean| mean * mean).sum::<f64>() / means.iter().sum::<f64>().max(1.0);
        let spread = if has_all_edges { GRAVITY_SPREAD } else { EVEN_SPREAD };
        let prior = |(even, mean): (Option<Volume>, f64)| {
            even.map(|_| Volume { mean, variance: spread * typical * mean.max(1.0) })
        };
        Ok(even.into_iter().zip(means).map(prior).collect())
    }

    /// The median over the links of their totals over the loads that `flows` put on them. A link
    /// counts only if it has a total and all its flows are known.
    ///
    /// # Errors
    ///
    /// There must be one entry for each flow, and one for each link.
    pub fn level(
        &self,
        flows: &[Option<Volume>],
        totals: &[Option<f64>],
    ) -> Result<Option<f64>, Error> {
        self.check(flows.len(), totals)?;
        let mut loads = vec![0.0; totals.len()];
        for (route, flow) in self.routes().zip(flows) {
            route.iter().for_each(|&(link, share)| {
                loads[link] += share * flow.map_or(f64::NAN, |flow| flow.mean)
            });
        }
        let ratios = totals.iter().zip(loads).filter_map(|(total, load)| Some((*total)? / load));
        let mut ratios: Vec<f64> = ratios.filter(|ratio| (1e-18..1e18).contains(ratio)).collect();
        ratios.sort_by(f64::total_cmp);
        Ok(ratios.get(ratios.len() / 2).copied())
    }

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
