//! One slot as a linear system: `residuals = jacobian · (errors of the faults' sizes) + noise`.

use faer::Mat;

use super::evidence::Evidence;
use super::faults::{Family, Fault, Faults, Posterior};
use super::forks::share_spread;
use super::model::{Model, Part};
use crate::Volume;
use crate::dense::add_product;
use crate::rows::{ROUNDING, Rows};

/// Redundant totals would make the covariance singular. This share of its diagonal prevents that,
/// and leaves enough digits to tell two explanations of an exact total apart.
const RIDGE: f64 = 1e-7;
/// Two samplers are compared as if they had seen at most this many packets of a flow. Their
/// records straddle slots, so they never agree much better than the 1% that this amounts to.
const MOST_COMPARED: f64 = 1e4;

/// What a [`System`] is built from.
#[derive(Clone, Copy)]
pub(super) struct Inputs<'a> {
    pub(super) model: &'a Model<'a>,
    pub(super) faults: &'a Faults,
    pub(super) evidence: &'a Evidence<'a>,
    pub(super) parts: &'a [Part],
    pub(super) flows: &'a [Volume],
    /// The volumes that regressors are taken from.
    pub(super) likely: &'a [f64],
}

/// The variances of the errors that are new in each slot.
#[derive(Clone, Copy, PartialEq)]
pub(super) struct Noises {
    pub(super) counters: f64,
    pub(super) shares: f64,
}

impl Noises {
    pub(super) const NONE: Self = Self { counters: 0.0, shares: 0.0 };
}

/// The first rows are totals less loads. Any further ones compare a sampler with the other
/// samplers of its flows.
pub(super) struct System {
    pub(super) rows: Rows,
    pub(super) residuals: Vec<f64>,
    /// The entry among the faults of each column, in rising order.
    pub(super) columns: Vec<usize>,
    pub(super) jacobian: Mat<f64>,
    /// The size of each total, which its noise is relative to.
    pub(super) scales: Vec<f64>,
    /// Each total's variance from the flows' errors.
    pub(super) sampling: Vec<f64>,
    /// Each total's variance from flows whose shares are not learned, were they off by 1.
    unlearned: Vec<f64>,
    /// The columns of the jacobian that are shares.
    shares: Mat<f64>,
}

/// By flow, the variance of its relative error for each unit of variance in its shares. Only
/// samples on a branch of an equal-cost split cause any.
pub(super) fn branch_spreads(flows: usize, evidence: &Evidence, parts: &[Part]) -> Vec<f64> {
    let mut deviations = vec![0.0; flows];
    for (sample, part) in evidence.samples.iter().zip(parts).filter(|(_, part)| part.weight > 0.0) {
        deviations[sample.flow] +=
            part.weight * share_spread(part.crossing.1).sqrt() / part.crossing.1;
    }
    deviations.into_iter().map(|deviation| deviation * deviation).collect()
}

impl System {
    /// The system, and the lower triangle of its covariance without [`Noises`] or the faults.
    pub(super) fn new(
        inputs: Inputs,
        rows: Rows,
        columns: Vec<usize>,
        compares: bool,
    ) -> (Self, Mat<f64>) {
        let Inputs { model, faults, evidence, flows, likely, .. } = inputs;
        let comparisons = if compares { Comparisons::new(inputs) } else { Comparisons::default() };
        let (totals, size) = (rows.len(), rows.len() + comparisons.links.len());
        let mut covariance = rows.covariance(flows, |flow| model.route(flow), size - totals);
        let mut system = Self {
            residuals: vec![0.0; size],
            jacobian: Mat::zeros(size, columns.len()),
            scales: vec![0.0; totals],
            sampling: (0..totals).map(|row| covariance[(row, row)]).collect(),
            unlearned: vec![0.0; totals],
            shares: Mat::new(),
            rows,
            columns,
        };
        for (index, (flow, &volume)) in flows.iter().zip(likely).enumerate() {
            let is_learned = model.forks(index).is_some();
            for &(link, share) in model.route(index) {
                let Some(row) = system.rows.of(link) else { continue };
                system.residuals[row] -= share * flow.mean;
                system.scales[row] += share * volume;
                system.unlearned[row] +=
                    if is_learned { 0.0 } else { share_spread(share) * volume * volume };
            }
        }
        let common = system.column(model, Fault::AllOffsets);
        for row in 0..totals {
            let link = system.rows.links[row];
            let (total, offset) = (evidence.totals[link].unwrap_or_default(), model.offsets[link]);
            system.residuals[row] += total.mean / offset;
            // A load that is in doubt by its own size says less of the scale than its total does.
            let deviation = covariance[(row, row)].sqrt();
            let scale = (total.mean / offset)
                .clamp(system.scales[row] - deviation, system.scales[row] + deviation);
            system.scales[row] =
                if deviation > system.scales[row] { scale } else { system.scales[row] };
            let scale = system.scales[row];
            for column in [common, system.column(model, Fault::Offset(link))].into_iter().flatten()
            {
                system.jacobian[(row, column)] = scale / offset;
            }
            let is_learned = model.entries.contains_key(&Fault::Offset(link));
            let offsets = if is_learned { 0.0 } else { faults.family_variance(Family::Offsets) };
            covariance[(row, row)] += RIDGE * covariance[(row, row)]
                + ROUNDING
                + total.variance
                + offsets * scale * scale
                + faults.family_variance(Family::Shares) * system.unlearned[row];
        }
        system.add_samplers(inputs);
        comparisons.add_to(&mut system, &mut covariance, inputs);
        let is_share = |&column: &usize| {
            faults.entries[system.columns[column]].fault.family() == Some(Family::Shares)
        };
        let shares: Vec<usize> = (0..system.columns.len()).filter(is_share).collect();
        system.shares = Mat::from_fn(size, shares.len(), |i, j| system.jacobian[(i, shares[j])]);
        (system, covariance)
    }

    fn column(&self, model: &Model, fault: Fault) -> Option<usize> {
        self.columns.binary_search(model.entries.get(&fault)?).ok()
    }

    /// The columns of gains and shares.
    fn add_samplers(&mut self, Inputs { model, evidence, parts, likely, .. }: Inputs) {
        let gains: Vec<Option<usize>> =
            (0..model.routing.links()).map(|link| self.column(model, Fault::Gain(link))).collect();
        let common = self.column(model, Fault::AllGains);
        let mut add = |column: usize, link: usize, amount: f64| {
            self.rows.of(link).into_iter().for_each(|row| self.jacobian[(row, column)] += amount);
        };
        for (sample, part) in
            evidence.samples.iter().zip(parts).filter(|(_, part)| part.weight > 0.0)
        {
            let (route, volume) = (model.route(sample.flow), part.weight * likely[sample.flow]);
            let mut scale_flow = |column, amount: f64| {
                route.iter().for_each(|&(link, share)| add(column, link, share * amount));
            };
            for column in [common, gains[sample.link]].into_iter().flatten() {
                scale_flow(column, volume / model.gains[sample.link]);
            }
            // A branch that has more than its share makes its samples overstate the flow.
            for (entry, direction) in model.forks(sample.flow).iter().flat_map(|f| &f.directions) {
                let change = direction.iter().find(|change| change.0 == part.crossing.0);
                if let (Ok(column), Some(change)) = (self.columns.binary_search(entry), change) {
                    scale_flow(column, -volume * change.1 / part.crossing.1);
                }
            }
        }
        for (flow, forked) in (0..likely.len()).filter_map(|flow| Some((flow, model.forks(flow)?)))
        {
            for (entry, direction) in &forked.directions {
                let Ok(column) = self.columns.binary_search(entry) else { continue };
                direction.iter().for_each(|&(at, change)| {
                    add(column, forked.route[at].0, change * likely[flow])
                });
            }
        }
    }

    pub(super) fn has_forks(&self) -> bool {
        self.shares.ncols() > 0 || self.unlearned.iter().any(|&spread| spread > 0.0)
    }

    pub(super) fn add_noises(&self, covariance: &mut Mat<f64>, noises: Noises) {
        for (row, (scale, unlearned)) in self.scales.iter().zip(&self.unlearned).enumerate() {
            covariance[(row, row)] += noises.counters * scale * scale + noises.shares * unlearned;
        }
        add_product(covariance.as_mut(), noises.shares, self.shares.as_ref(), self.shares.as_ref());
    }

    /// Adds `H P Hᵀ`, for what is still unknown of the faults that are present.
    pub(super) fn add_uncertainty(&self, covariance: &mut Mat<f64>, posterior: &Posterior) {
        let columns: Vec<usize> = posterior
            .present
            .iter()
            .filter_map(|entry| self.columns.binary_search(entry).ok())
            .collect();
        let mut root = Mat::from_fn(columns.len(), self.residuals.len(), |i, j| {
            self.jacobian[(j, columns[i])]
        });
        posterior.factor.whiten(root.as_mut());
        add_product(covariance.as_mut(), 1.0, root.transpose(), root.transpose());
    }

    /// Lets each of these entries be off by its deviation.
    pub(super) fn add_spread(
        &self,
        covariance: &mut Mat<f64>,
        entries: impl Iterator<Item = (usize, f64)>,
    ) {
        let column =
            |(entry, deviation)| Some((self.columns.binary_search(&entry).ok()?, deviation));
        let found: Vec<(usize, f64)> = entries.filter_map(column).collect();
        let root = Mat::from_fn(self.residuals.len(), found.len(), |i, j| {
            self.jacobian[(i, found[j].0)] * found[j].1
        });
        add_product(covariance.as_mut(), 1.0, root.as_ref(), root.as_ref());
    }

    /// Makes the residuals count for nothing in the directions of these entries, each of which is
    /// off by about its effect.
    pub(super) fn add_doubts(&self, covariance: &mut Mat<f64>, doubts: &[(usize, f64)]) {
        self.add_spread(covariance, doubts.iter().map(|&(entry, effect)| (entry, 10.0 * effect)));
    }
}

/// Samples of whole flows that another sampler saw as well. Their differences say nothing of the
/// flows, and so are independent of the totals' residuals.
#[derive(Default)]
struct Comparisons {
    /// The link of each row.
    links: Vec<usize>,
    /// Indices of samples, by flow.
    samples: Vec<usize>,
}

impl Comparisons {
    fn new(Inputs { model, evidence, parts, .. }: Inputs) -> Self {
        let is_comparable = |&index: &usize| {
            let (part, sample) = (parts[index], evidence.samples[index]);
            part.weight > 0.0
                && part.weight < 1.0
                && part.crossing.1 == 1.0
                && model.entries.contains_key(&Fault::Gain(sample.link))
        };
        let mut samples: Vec<usize> = (0..parts.len()).filter(is_comparable).collect();
        samples.sort_by_key(|&index| evidence.samples[index].flow);
        let mut links: Vec<usize> =
            samples.iter().map(|&index| evidence.samples[index].link).collect();
        links.sort_unstable();
        links.dedup();
        Self { links, samples }
    }

    fn add_to(&self, system: &mut System, covariance: &mut Mat<f64>, inputs: Inputs) {
        let Inputs { model, evidence: Evidence { samples, .. }, parts, likely, .. } = inputs;
        let first = system.rows.len();
        let rows = Rows::new(self.links.clone(), model.routing.links());
        let row = |index: usize| first + rows.of(samples[index].link).unwrap_or_default();
        for group in self.samples.chunk_by(|&a, &b| samples[a].flow == samples[b].flow) {
            let (flow, size) =
                (samples[group[0]].flow, inputs.evidence.sample_size(samples[group[0]].flow));
            let packets = likely[flow] / size;
            let odds = |index: usize| parts[index].odds.min(MOST_COMPARED / packets);
            let precision: f64 = group.iter().map(|&index| odds(index)).sum();
            let mean = group.iter().map(|&i| odds(i) * parts[i].volume).sum::<f64>() / precision;
            for &own in group {
                system.residuals[row(own)] += odds(own) * (mean - parts[own].volume) / size;
                for &other in group {
                    let overlap = f64::from(own == other) - odds(other) / precision;
                    covariance[(row(own), row(other))] += packets * odds(own) * overlap;
                }
            }
        }
        // A multinomial's covariance is also the derivative of its mean.
        for (own, &link) in (first..).zip(&self.links) {
            if let Some(column) = system.column(model, Fault::Gain(link)) {
                for other in first..first + self.links.len() {
                    system.jacobian[(other, column)] = covariance[(other, own)] / model.gains[link];
                }
            }
        }
        // One more sample's variance allows for counts that are too few to be normal.
        (first..first + self.links.len()).for_each(|row| covariance[(row, row)] += 1.0);
    }
}
