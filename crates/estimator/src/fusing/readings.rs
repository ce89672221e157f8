//! A slot's samples and counters in one unit, packets or octets.

use kalman::{Diagnosis, Evidence, Review, Routing, Sample, Volume};

use crate::learned::Unit;
use crate::outages::Ruling;
use crate::{Count, Error};

/// Where links have counters of both units, so many of the rarer unit are used. They add little
/// to the others, and cost as much.
const MOST_SECOND_TOTALS: usize = 1500;

/// What a fusion in one unit is given, kept alive for its review.
#[derive(Default)]
pub(super) struct Readings {
    pub(super) samples: Vec<Sample>,
    /// The count that each sample comes from.
    pub(super) positions: Vec<usize>,
    pub(super) forecasts: Vec<Option<Volume>>,
    pub(super) totals: Vec<Option<Volume>>,
    /// Empty for packets.
    pub(super) sample_sizes: Vec<f64>,
}

impl Readings {
    pub(super) fn new(
        counts: &[Count],
        ruling: &Ruling,
        mut totals: Vec<Option<Volume>>,
        amount: fn(&Count) -> Option<f64>,
    ) -> Self {
        ruling.unsettled.iter().for_each(|link| totals[link.index()] = None);
        let sample = |(position, count): (usize, &Count)| {
            let amount = amount(count)
                .filter(|_| ruling.shares[position] > 0.0 && count.rate.get() >= 1e-18)?;
            Some((
                Sample::new(count.flow.index(), count.link.index(), amount, count.rate.get()),
                position,
            ))
        };
        let (samples, positions) = counts.iter().enumerate().filter_map(sample).unzip();
        Self { samples, positions, totals, ..Self::default() }
    }

    pub(super) fn review<'a>(
        &'a self,
        unit: &'a mut Unit,
        routing: &'a Routing,
        leads: bool,
    ) -> Result<Review<'a>, Error> {
        let mut evidence = Evidence::new(&self.samples, &self.forecasts, &self.totals);
        if !self.sample_sizes.is_empty() {
            evidence = evidence.with_sample_sizes(&self.sample_sizes);
        }
        if !leads {
            evidence = evidence.with_most_totals(MOST_SECOND_TOTALS);
        }
        Ok(unit.fusion.review(routing, &evidence)?)
    }

    /// The totals that a flow's share can be guessed from. A 0 may be a missed poll.
    pub(super) fn positive_totals(&self) -> Vec<Option<f64>> {
        self.totals
            .iter()
            .map(|total| total.map(|total| total.mean).filter(|&total| total > 0.0))
            .collect()
    }

    /// Updates the flows that are known, and gives the others their part of the totals.
    pub(super) fn update(
        &self,
        review: Review,
        routing: &Routing,
        flows: &mut [Option<Volume>],
    ) -> Result<Diagnosis, Error> {
        if flows.contains(&None) {
            flows
                .iter_mut()
                .zip(routing.vague_priors(&self.positive_totals())?)
                .for_each(|(flow, vague)| *flow = flow.or(vague));
        }
        let mut volumes: Vec<Volume> = flows.iter().map(|flow| flow.unwrap_or_default()).collect();
        let diagnosis = review.update(&mut volumes)?;
        flows.iter_mut().zip(volumes).for_each(|(flow, volume)| *flow = flow.map(|_| volume));
        Ok(diagnosis)
    }
}
