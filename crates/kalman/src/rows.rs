//! The link totals that take part in an update, as rows of a linear system.

use faer::Mat;
use rayon::prelude::*;

use crate::Volume;
use crate::dense::for_column_blocks;
use crate::routing::Route;

/// The most totals in one update. Its two matrices then take 0.7 GB, and about 7 s on two cores.
pub(crate) const MOST_TOTALS: usize = 6500;
/// With fewer flows, starting threads costs more than it saves.
const PARALLEL_FLOWS: usize = 20_000;
/// The variance of rounding to whole packets.
pub(crate) const ROUNDING: f64 = 1.0 / 12.0;

#[derive(Clone, Debug)]
pub(crate) struct Rows {
    /// The link of each row.
    pub(crate) links: Vec<usize>,
    rows: Vec<Option<u32>>,
}

impl Rows {
    /// Rows for `links`, out of `all` links.
    pub(crate) fn new(links: Vec<usize>, all: usize) -> Self {
        let mut rows = vec![None; all];
        links.iter().enumerate().for_each(|(row, &link)| rows[link] = Some(row as u32));
        Self { links, rows }
    }

    pub(crate) fn len(&self) -> usize {
        self.links.len()
    }

    #[inline]
    pub(crate) fn of(&self, link: usize) -> Option<usize> {
        self.rows.get(link).copied().flatten().map(|row| row as usize)
    }

    /// A route's entries in terms of rows.
    #[inline]
    fn gather(&self, route: &Route, entries: &mut Vec<(usize, f64)>) {
        entries.clear();
        entries.extend(route.iter().filter_map(|&(link, share)| Some((self.of(link)?, share))));
    }

    /// The lower triangle of `R V Rᵀ`, in the corner of a matrix with `extra` further rows.
    pub(crate) fn covariance<'a>(
        &self,
        flows: &[Volume],
        route: impl Fn(usize) -> &'a Route + Sync,
        extra: usize,
    ) -> Mat<f64> {
        let mut covariance = Mat::zeros(self.len() + extra, self.len() + extra);
        // Each thread reads every flow and fills its own columns, so the sums keep their order.
        let parts = if flows.len() < PARALLEL_FLOWS { 1 } else { rayon::current_num_threads() };
        let width = covariance.ncols().div_ceil(parts).max(1);
        for_column_blocks(covariance.as_mut(), width, |first, mut block| {
            let (own, mut entries) = (first..first + block.ncols(), Vec::new());
            for (index, flow) in flows.iter().enumerate() {
                self.gather(route(index), &mut entries);
                for &(column, share) in entries.iter().filter(|entry| own.contains(&entry.0)) {
                    // Packets choose among equal-cost paths at random.
                    block[(column, column - first)] += (flow.mean * share * (1.0 - share)).abs();
                    for &(row, part) in entries.iter().filter(|entry| entry.0 >= column) {
                        block[(row, column - first)] += flow.variance * share * part;
                    }
                }
            }
        });
        covariance
    }

    /// `x ← x + V Rᵀ S⁻¹ (y − R x)`, and the diagonal of `V − V Rᵀ S⁻¹ R V`, given `S⁻¹` and
    /// `weighted = S⁻¹ (y − R x)`.
    pub(crate) fn update<'a>(
        &self,
        flows: &mut [Volume],
        route: impl Fn(usize) -> &'a Route + Sync,
        inverse: &Mat<f64>,
        weighted: &[f64],
    ) {
        let update = |(chunk, flows): (usize, &mut [Volume])| {
            let mut entries = Vec::new();
            for (index, flow) in (chunk * PARALLEL_FLOWS..).zip(flows) {
                self.gather(route(index), &mut entries);
                let (mut shift, mut seen) = (0.0, 0.0);
                for (position, &(row, share)) in entries.iter().enumerate() {
                    let column = inverse.col_as_slice(row);
                    let later = entries[position + 1..].iter();
                    let across: f64 = later.map(|&(other, part)| part * column[other]).sum();
                    shift += share * weighted[row];
                    seen += share * (share * column[row] + 2.0 * across);
                }
                flow.mean = (flow.mean + flow.variance * shift).max(0.0);
                flow.variance *= (1.0 - flow.variance * seen).clamp(1e-9, 1.0);
            }
        };
        if flows.len() <= PARALLEL_FLOWS {
            update((0, flows));
        } else {
            flows.par_chunks_mut(PARALLEL_FLOWS).enumerate().for_each(update);
        }
    }
}

/// Keeps the `most` links that have the highest `priority`, in their own order.
pub(crate) fn keep_highest(links: &mut Vec<usize>, most: usize, priority: impl Fn(usize) -> f64) {
    if links.len() > most {
        links.sort_by(|&a, &b| priority(b).total_cmp(&priority(a)));
        links.truncate(most);
        links.sort_unstable();
    }
}

pub(crate) fn is_count(total: f64) -> bool {
    (0.0..=1e18).contains(&total)
}
