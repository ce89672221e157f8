//! The update of independent flows by link totals, `y = R x + noise`.
//!
//! All matrices are links × links. Correlations that the update creates between flows are dropped.

use faer::{Col, Mat};
use serde::{Deserialize, Serialize};

use crate::dense::Factor;
use crate::error::{check_amount, check_finite, check_size};
use crate::rows::{MOST_TOTALS, ROUNDING, Rows, is_count, keep_highest};
use crate::{Error, Routing, Volume};

/// A total this many deviations from what the flows and the other totals imply is not trusted.
const OUTLIER: f64 = 6.0;
/// It is reported as broken if it is also off by this fraction.
const BROKEN: f64 = 0.1;
/// The share of each slot's evidence on the counters' noise that is taken over.
const LEARNING_PACE: f64 = 0.1;
const FIRST_UPDATES: u32 = 3;

/// A link total that was left out, as from a counter that wrapped or was reset.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Rejected {
    /// The link.
    pub link: usize,
    /// The total that was given.
    pub total: f64,
    /// The sum of the link's flows after the update.
    pub expected: f64,
}

/// Fuses link totals into flow estimates, and learns how noisy the totals are.
///
/// ```
/// use kalman::{LinkTotals, Routing, Volume};
///
/// let routing = Routing::new(1, [[(0, 1.0)], [(0, 1.0)]])?;
/// let mut flows = [Volume { mean: 1000.0, variance: 1e4 }, Volume { mean: 2000.0, variance: 3e4 }];
/// LinkTotals::new().update(&routing, &mut flows, &[Some(3200.0)])?;
/// // The less certain flow takes more of the difference.
/// assert_eq!([flows[0].mean.round(), flows[1].mean.round()], [1050.0, 2150.0]);
/// # Ok::<(), kalman::Error>(())
/// ```
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct LinkTotals {
    /// The variance of a total's error over its square.
    relative_variance: f64,
    updates: u32,
}

impl LinkTotals {
    /// Starts by trusting the totals.
    pub fn new() -> Self {
        Self::default()
    }

    /// The totals' relative variance, and the updates that it was learned from.
    pub(crate) fn learned_noise(&self) -> (f64, u32) {
        (self.relative_variance.max(0.0), self.updates)
    }

    /// Updates `flows` in place. Totals may be missing, redundant, or a little inconsistent. Of
    /// more than 6,500, only that many are used, the largest.
    ///
    /// # Errors
    ///
    /// `routing` must have one route for each flow and one link for each total. Every volume must
    /// be finite, with a variance of at least 0. A total that is negative or not finite is no
    /// error, but is returned as rejected.
    pub fn update(
        &mut self,
        routing: &Routing,
        flows: &mut [Volume],
        totals: &[Option<f64>],
    ) -> Result<Vec<Rejected>, Error> {
        let learned = self.relative_variance.max(0.0);
        // Until the noise is learned, each slot searches for it, so as not to trust noisy totals.
        let (mut noise, mut rounds) = (learned, if self.updates < FIRST_UPDATES { 4 } else { 1 });
        let (system, inverse, mut broken, change) = loop {
            let mut system = System::new(routing, flows, totals)?;
            noise = noise.max(system.evident_noise(noise));
            let mut inverse = system.invert(noise)?;
            let broken = system.distrust_outliers(&mut inverse);
            let change = system.noise_step(&inverse);
            rounds -= 1;
            match change.filter(|&change| rounds > 0 && change > 0.1 * noise) {
                Some(change) => noise = (noise + change).min(BROKEN * BROKEN),
                None => break (system, inverse, broken, change),
            }
        };
        broken.extend(
            (0..totals.len()).filter(|&link| totals[link].is_some_and(|total| !is_count(total))),
        );
        broken.sort_unstable();

        if let Some(change) = change {
            self.updates = self.updates.saturating_add(1);
            let pace = LEARNING_PACE.max(1.0 / f64::from(self.updates));
            self.relative_variance =
                (learned + pace * (noise + change - learned)).clamp(0.0, BROKEN * BROKEN);
        }
        system.apply(&inverse, flows);
        let mut loads = vec![0.0; if broken.is_empty() { 0 } else { totals.len() }];
        for (route, flow) in routing.routes().zip(flows).filter(|_| !broken.is_empty()) {
            route.iter().for_each(|&(link, share)| loads[link] += share * flow.mean);
        }
        Ok(broken
            .into_iter()
            .filter_map(|link| Some(Rejected { link, total: totals[link]?, expected: loads[link] }))
            .collect())
    }
}

impl Routing {
    /// A prior for each flow were nothing else known: an even part of its tightest link's total,
    /// give or take that whole total. `None` for a flow that crosses no link with a total.
    pub fn vague_priors(&self, totals: &[Option<f64>]) -> Result<Vec<Option<Volume>>, Error> {
        check_size("the list of link totals", self.links(), totals.len())?;
        let mut flows = vec![0.0; self.links()];
        self.routes().flatten().for_each(|&(link, share)| flows[link] += share);
        let prior = |route: &[(usize, f64)]| {
            let seen = route.iter().filter_map(|&(link, share)| {
                Some((totals[link].filter(|&total| is_count(total))?, flows[link], share))
            });
            let priors = seen.map(|(total, flows, share)| Volume {
                mean: total / flows,
                variance: (total / share).powi(2),
            });
            priors.min_by(|a, b| a.variance.total_cmp(&b.variance))
        };
        Ok(self.routes().map(prior).collect())
    }

    /// Moves `flows` onto totals that are taken as exact, each flow as far as its variance allows.
    pub fn project(&self, flows: &mut [Volume], totals: &[Option<f64>]) -> Result<(), Error> {
        let mut system = System::new(self, flows, totals)?;
        let inverse = system.invert(0.0)?;
        system.apply(&inverse, flows);
        Ok(())
    }
}

/// The innovation of the usable totals, and its covariance `R V Rᵀ`.
struct System<'a> {
    routing: &'a Routing,
    rows: Rows,
    loads: Vec<f64>,
    innovation: Col<f64>,
    covariance: Mat<f64>,
}

impl<'a> System<'a> {
    fn new(routing: &'a Routing, flows: &[Volume], totals: &[Option<f64>]) -> Result<Self, Error> {
        routing.check(flows.len(), totals)?;
        let mut loads = vec![0.0; totals.len()];
        for (index, (route, flow)) in routing.routes().zip(flows).enumerate() {
            check_finite("the mean", index, flow.mean)?;
            check_amount("the variance", index, flow.variance)?;
            route.iter().for_each(|&(link, share)| loads[link] += share * flow.mean);
        }
        let total = |link: usize| totals[link].unwrap_or(0.0);
        let mut links: Vec<usize> =
            (0..totals.len()).filter(|&link| totals[link].is_some_and(is_count)).collect();
        keep_highest(&mut links, MOST_TOTALS, total);
        let innovation = Col::from_fn(links.len(), |row| total(links[row]) - loads[links[row]]);
        let loads = links.iter().map(|&link| loads[link]).collect();
        let rows = Rows::new(links, totals.len());
        let covariance = rows.covariance(flows, |flow| routing.route(flow), 0);
        Ok(Self { routing, rows, loads, innovation, covariance })
    }

    /// The relative noise that this slot alone shows, if most totals are far off at once. A median,
    /// so that a few broken counters do not count.
    fn evident_noise(&self, assumed: f64) -> f64 {
        let median = |value: &dyn Fn(usize) -> f64| {
            let mut values: Vec<f64> =
                (0..self.rows.len()).filter(|&row| self.loads[row] > 0.0).map(value).collect();
            values.sort_by(f64::total_cmp);
            values.get(values.len().saturating_sub(1) / 2).copied().unwrap_or(0.0)
        };
        let square = |row: usize| self.innovation[row].powi(2);
        let score = median(&|row| {
            square(row) / (self.covariance[(row, row)] + assumed * self.loads[row].powi(2) + 1.0)
        });
        // The median of a squared normal is 0.455 of its variance.
        let noise = median(&|row| square(row) / self.loads[row].powi(2)) / 0.455;
        if score > 4.0 && noise < BROKEN * BROKEN { noise } else { 0.0 }
    }

    fn invert(&mut self, relative_variance: f64) -> Result<Mat<f64>, Error> {
        for (row, load) in self.loads.iter().enumerate() {
            // Rounding to whole packets, and a ridge for redundant totals.
            let diagonal = &mut self.covariance[(row, row)];
            *diagonal += relative_variance * load * load + ROUNDING + 1e-9 * *diagonal;
        }
        Ok(Factor::new(std::mem::replace(&mut self.covariance, Mat::new()))?.inverse())
    }

    /// Takes out, worst first, each total that the rest contradict. Returns the broken links.
    fn distrust_outliers(&mut self, inverse: &mut Mat<f64>) -> Vec<usize> {
        let mut broken = Vec::new();
        loop {
            let weighted = &*inverse * &self.innovation;
            let score = |row: usize| weighted[row].abs() / inverse[(row, row)].sqrt();
            let trusted = (0..self.rows.len()).filter(|&row| inverse[(row, row)] > 0.0);
            let Some(worst) = trusted
                .max_by(|&a, &b| score(a).total_cmp(&score(b)))
                .filter(|&row| score(row) > OUTLIER)
            else {
                return broken;
            };
            let (total, pivot) =
                (self.innovation[worst] + self.loads[worst], inverse[(worst, worst)]);
            if (weighted[worst] / pivot).abs() > BROKEN * total {
                broken.push(self.rows.links[worst]);
            }
            // The inverse without that row and column is a rank-one change.
            let column = inverse.col_as_slice(worst).to_vec();
            for (j, factor) in column.iter().map(|entry| entry / pivot).enumerate() {
                let target = inverse.col_as_slice_mut(j);
                target.iter_mut().zip(&column).for_each(|(entry, own)| *entry -= own * factor);
                target[worst] = 0.0;
            }
            inverse.col_as_slice_mut(worst).fill(0.0);
            self.innovation[worst] = 0.0;
        }
    }

    /// One step of Fisher scoring for the totals' relative variance.
    fn noise_step(&self, inverse: &Mat<f64>) -> Option<f64> {
        let weighted = inverse * &self.innovation;
        let (mut score, mut information) = (0.0, 0.0);
        for (row, load) in self.loads.iter().enumerate() {
            score += load * load * (weighted[row].powi(2) - inverse[(row, row)]);
            let column = inverse.col_as_slice(row).iter().zip(&self.loads);
            information += column.map(|(entry, other)| (entry * load * other).powi(2)).sum::<f64>();
        }
        Some(score / information).filter(|step| step.is_finite())
    }

    fn apply(&self, inverse: &Mat<f64>, flows: &mut [Volume]) {
        let weighted: Vec<f64> = (inverse * &self.innovation).iter().copied().collect();
        self.rows.update(flows, |flow| self.routing.route(flow), inverse, &weighted);
    }
}
