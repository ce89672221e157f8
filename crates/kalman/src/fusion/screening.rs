//! Readings that are too far off for a linear model to judge.

use super::evidence::Evidence;
use super::model::{LARGEST_GAIN, Model, Raw};
use crate::rows::is_count;
use crate::{Routing, Volume};

/// A sampler is silent only if at least this many samples were due from it.
const SAMPLES_DUE: f64 = 50.0;
/// A counter confirms a forecast if it is within this factor of it.
const CONFIRMS: f64 = 3.0;
/// While the routes are in doubt, an inner link's count under this part of its forecast is taken
/// to mean that the flow has left the link.
const LEFT: f64 = 0.35;
/// It must also fall short by this many deviations of the sampling, which a 0 does if 4 were due.
const SHORTFALL: f64 = 2.0;
/// The deviations by which a load is allowed to be off before a total is called broken.
const REACH: f64 = 3.0;

/// The links whose samplers deliver next to nothing while their own counters show traffic, each
/// with the share that it delivers.
pub(super) fn silent_samplers(model: &Model, evidence: &Evidence) -> Vec<(usize, f64)> {
    #[derive(Clone, Default)]
    struct Sums {
        flows: usize,
        scaled: f64,
        forecast: f64,
        /// The most that one sample stands for.
        sparsest: f64,
    }
    let mut links = vec![Sums::default(); model.routing.links()];
    for sample in evidence.samples.iter().filter(|sample| sample.rate > 0.0) {
        let Some(crossing) = model.route(sample.flow).iter().find(|entry| entry.0 == sample.link)
        else {
            continue;
        };
        let sums = &mut links[sample.link];
        sums.flows += 1;
        sums.scaled += sample.amount / sample.rate;
        sums.forecast +=
            evidence.forecasts[sample.flow].map_or(0.0, |forecast| forecast.mean * crossing.1);
        sums.sparsest = sums.sparsest.max(evidence.sample_size(sample.flow) / sample.rate);
    }
    let crossing = model.routing.flows_per_link();
    let silence = |(link, sums): (usize, &Sums)| {
        let total = evidence.totals[link].filter(|total| is_count(total.mean))?.mean;
        // With some samples and no past to go by, the counter may as well be in another unit.
        let is_confirmed =
            sums.scaled == 0.0 || (1.0 / CONFIRMS..=CONFIRMS).contains(&(total / sums.forecast));
        let is_silent = sums.flows == crossing[link].max(1)
            && total >= SAMPLES_DUE * sums.sparsest
            && total > LARGEST_GAIN * sums.scaled;
        (is_silent && is_confirmed).then(|| (link, sums.scaled / total))
    };
    links.iter().enumerate().filter_map(silence).collect()
}

/// Marks the counts on inner links that have fallen far below their forecast.
pub(super) fn mark_departed(
    routing: &Routing,
    evidence: &Evidence,
    raw: &Raw,
    left_out: &mut [bool],
) {
    for ((sample, part), is_left_out) in evidence.samples.iter().zip(&raw.parts).zip(left_out) {
        let Some(forecast) = evidence.forecasts[sample.flow] else { continue };
        let due = forecast.mean * sample.rate * part.exposure / evidence.sample_size(sample.flow);
        *is_left_out |= routing.is_inner(sample.link)
            && part.volume < LEFT * forecast.mean
            && (1.0 - part.volume / forecast.mean) * due.sqrt() > SHORTFALL;
    }
}

/// What the totals of a slot are good for.
#[derive(Default)]
pub(super) struct Screened {
    pub(super) usable: Vec<usize>,
    pub(super) broken: Vec<usize>,
    /// By link: whether it carries a flow that has no samples.
    pub(super) is_blind: Vec<bool>,
    /// By link: the sum of its raw flows.
    pub(super) loads: Vec<Volume>,
}

/// `busy` lists the links whose last total was above 0, and is brought up to date.
pub(super) fn screen_totals(
    model: &Model,
    evidence: &Evidence,
    raw: &Raw,
    busy: &mut Vec<usize>,
) -> Screened {
    let links = model.routing.links();
    let (mut is_blind, mut has_samples) = (vec![false; links], vec![false; links]);
    for (index, flow) in raw.flows.iter().enumerate() {
        for &(link, share) in model.route(index) {
            is_blind[link] |= !raw.is_sampled[index];
            has_samples[link] |= raw.is_sampled[index] && flow.mean > 0.0 && share == 1.0;
        }
    }
    let mut was_busy = vec![false; links];
    busy.drain(..).for_each(|link| was_busy[link] = true);
    let (loads, crossing) = (model.loads(&raw.flows), model.routing.flows_per_link());
    let mut screened = Screened { is_blind, ..Screened::default() };
    for (link, load) in loads.iter().enumerate() {
        let total = evidence.totals[link].map(|total| total.mean);
        busy.extend(total.map_or(was_busy[link], |total| total > 0.0).then_some(link));
        let Some(total) = total else { continue };
        let reach = REACH * load.variance.sqrt();
        let possible = (load.mean - reach) / LARGEST_GAIN..=(load.mean + reach) * LARGEST_GAIN;
        if !is_count(total) {
            screened.broken.push(link);
        } else if crossing[link] == 0 {
            // Whatever it holds is no flow's.
        } else if !possible.contains(&total) || total == 0.0 && has_samples[link] {
            screened.broken.push(link);
        } else if total > 0.0 || !was_busy[link] {
            // Pollers write 0 for a poll that they missed, so a first 0 is not believed.
            screened.usable.push(link);
        }
    }
    Screened { loads, ..screened }
}
