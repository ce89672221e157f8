//! What a fusion has found wrong, in terms of links.

use super::constraints::Constraints;
use super::faults::Fault;
use super::review::Review;
use super::verdict::USUAL_OFFSET;
use crate::dense::{as_column, dot};
use crate::{Rejected, Volume};

/// A total that was left out is reported if it is off by this share of itself.
const BROKEN: f64 = 0.1;
/// Where a flow without samples may have burst, it must be off by this factor.
const BEYOND_BURSTS: f64 = 100.0;

/// A ratio that is 1 on a healthy link.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Ratio {
    /// The link.
    pub link: usize,
    /// The ratio.
    pub value: f64,
    /// The standard deviation of its error, or 0 if it is one slot's reading.
    pub deviation: f64,
}

/// What is wrong with the network in one slot. A healthy one has empty lists.
#[derive(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct Diagnosis {
    /// Scaled samples over the truth, for samplers that are being corrected or left out.
    pub samplers: Vec<Ratio>,
    /// Counter over load, for counters that are being corrected. Common framing is not included.
    pub counters: Vec<Ratio>,
    /// Counter over expected load, on one link of each region that contradicts the routes.
    pub mismatches: Vec<Ratio>,
    /// The totals that were left out as broken.
    pub rejected: Vec<Rejected>,
    /// How many sound totals did not fit into the update.
    pub unused: usize,
    /// By flow, a variance to add to its estimate's, for what is unknown of its samplers. It is
    /// kept apart because it does not average out, and so must not go back into a filter.
    pub systematic: Vec<f64>,
    /// The totals that were used, for a smoother to use again.
    pub constraints: Constraints,
}

impl Diagnosis {
    /// `suspects` are the links whose totals the review left out, and `outliers` the update.
    pub(super) fn new(
        review: &Review,
        flows: &[Volume],
        suspects: &[usize],
        outliers: &[usize],
        unused: usize,
    ) -> Self {
        let Review { model, evidence, fusion, totals, .. } = review;
        let ratios = |value: &dyn Fn(usize) -> Option<(f64, f64)>| -> Vec<Ratio> {
            let ratio =
                |link| value(link).map(|(value, deviation)| Ratio { link, value, deviation });
            (0..model.routing.links())
                .filter_map(ratio)
                .filter(|ratio| ratio.value != 1.0)
                .collect()
        };
        let gain_variances = review.variances(Some(Fault::AllGains), Fault::Gain);
        let mut samplers = ratios(&|link| {
            let is_sound = review.silent.iter().all(|silent| silent.0 != link);
            let (variance, gain) = (gain_variances[link].filter(|_| is_sound)?, model.gains[link]);
            Some((1.0 / gain, variance.sqrt() / (gain * gain)))
        });
        samplers.extend(review.silent.iter().map(|&(link, value)| Ratio {
            link,
            value,
            deviation: 0.0,
        }));
        let common =
            model.entries.get(&Fault::AllOffsets).map_or(0.0, |&i| review.posterior.means[i]);
        let framing = if fusion.is_framed { common } else { 0.0 };
        let offset_variances =
            review.variances((!fusion.is_framed).then_some(Fault::AllOffsets), Fault::Offset);
        let counters =
            ratios(&|link| Some((model.offsets[link] - framing, offset_variances[link]?.sqrt())));

        let is_calm = totals.broken.is_empty()
            && suspects.is_empty()
            && outliers.is_empty()
            && review.doubts.is_empty()
            && fusion.regions.0.is_empty();
        let loads = if is_calm { Vec::new() } else { model.loads(flows) };
        let total = |link: usize| evidence.totals[link].map(|total| total.mean);
        let expected = |link: usize| loads[link].mean * model.offsets[link];
        let mismatch = |links: &[usize]| {
            let link = links[0];
            Ratio {
                link,
                value: total(link).map_or(f64::NAN, |total| total / expected(link).max(1.0)),
                deviation: 0.0,
            }
        };
        let mismatches = fusion
            .regions
            .0
            .iter()
            .filter(|region| region.calm == 0)
            .map(|region| mismatch(&region.links))
            .collect();

        let distrusted = fusion.regions.distrusted(model.routing);
        let is_off_by = |link: usize, factor: f64| {
            total(link).is_some_and(|total| {
                total > expected(link) * factor || total * factor < expected(link)
            })
        };
        // When all counters are off together, the busiest stands for them.
        let busiest = review.common_doubt().and_then(|_| {
            (0..loads.len())
                .filter(|&link| total(link).is_some())
                .max_by(|&a, &b| loads[a].mean.total_cmp(&loads[b].mean))
        });
        let mut broken = totals.broken.clone();
        broken.extend(
            suspects.iter().copied().chain(busiest).filter(|&link| is_off_by(link, 1.0 + BROKEN)),
        );
        broken.extend(
            outliers
                .iter()
                .filter(|&&link| totals.is_blind[link] && is_off_by(link, BEYOND_BURSTS)),
        );
        broken.retain(|link| !distrusted[*link] || totals.broken.contains(link));
        broken.sort_unstable();
        broken.dedup();
        let rejection =
            |link| Some(Rejected { link, total: total(link)?, expected: expected(link) });
        let rejected = broken.into_iter().filter_map(rejection).collect();
        let systematic = review.systematic(flows, &gain_variances);
        Self { samplers, counters, mismatches, rejected, unused, systematic, ..Self::default() }
    }
}

impl Review<'_> {
    /// By link, the variance of the sum of a `common` fault and its `own`, if that is followed.
    fn variances(&self, common: Option<Fault>, own: fn(usize) -> Fault) -> Vec<Option<f64>> {
        let (posterior, entries) = (&self.posterior, &self.model.entries);
        let place = |entry: usize| posterior.present.binary_search(&entry).ok();
        let common = common.and_then(|fault| place(*entries.get(&fault)?));
        // The column of the covariance that belongs to the common fault.
        let unit: Vec<f64> =
            (0..posterior.present.len()).map(|i| f64::from(Some(i) == common)).collect();
        let mut shared = unit.clone();
        posterior.factor.solve(as_column(&mut shared));
        let of_common = dot(&unit, &shared);
        let variance = |link| {
            let entry = *entries.get(&own(link))?;
            let overlap = place(entry).map_or(0.0, |i| 2.0 * shared[i]);
            Some((posterior.variances[entry] + overlap + of_common).max(0.0))
        };
        (0..self.model.routing.links()).map(variance).collect()
    }

    /// By how much all totals are off together in this slot, if that is more than offsets are.
    /// Until it has lasted, it may as well be the samplers that are off.
    fn common_doubt(&self) -> Option<f64> {
        let entry = self.model.entries.get(&Fault::AllOffsets)?;
        self.doubts
            .iter()
            .find(|doubt| doubt.0 == *entry && doubt.1.abs() > USUAL_OFFSET)
            .map(|doubt| doubt.1)
    }

    fn systematic(&self, flows: &[Volume], gain_variances: &[Option<f64>]) -> Vec<f64> {
        let common = self.common_doubt().map_or(0.0, |effect| 0.6 * effect.abs().min(2.0));
        let mut deviations = vec![common; flows.len()];
        for (sample, part) in
            self.evidence.samples.iter().zip(&self.raw.parts).filter(|(_, part)| part.weight > 0.0)
        {
            let mut variance =
                gain_variances[sample.link].unwrap_or(0.0) / self.model.gains[sample.link].powi(2);
            for (entry, direction) in
                self.model.forks(sample.flow).iter().flat_map(|f| &f.directions)
            {
                let change = direction
                    .iter()
                    .find(|change| change.0 == part.crossing.0)
                    .map_or(0.0, |c| c.1);
                let unknown = self.posterior.variances[*entry] + self.fusion.share_noise.variance;
                variance += unknown * (change / part.crossing.1).powi(2);
            }
            deviations[sample.flow] += part.weight * variance.sqrt();
        }
        deviations
            .iter()
            .zip(flows)
            .map(|(deviation, flow)| (deviation * flow.mean).powi(2))
            .collect()
    }
}
