//! Slots that have link counters and no samples.
//!
//! A filter that is fed its own estimates drifts in all the directions that counters cannot see,
//! and does not know it. So each such slot starts afresh, from the flows' usual volumes.

use kalman::{AdaptiveFilter, Diagnosis, Priors, Review, Routing, Volume};
use measurement::PacketSize;
use statespace::DailyPattern;

use super::readings::Readings;
use crate::filters::{Adaptive, Outcome};
use crate::samples::{carry_to_packets, in_bytes};
use crate::{Count, Error, Traffic, UnixTime};

// The constants below were chosen for the least absolute error on the second week of the Abilene
// and GÉANT traffic of `docs/results.md`, with the first as history.

/// After so many slots without samples, the filters' forecasts are no better than the usual volumes.
const STALE_SLOTS: u32 = 24;
/// A flow strays from its usual volume by at least this share of it.
const LEAST_DEVIATION: f64 = 0.1;
/// A flow that has no history, but was sampled earlier, is taken to stray by this share.
const SAMPLED_DEVIATION: f64 = 0.3;
/// A flow's usual volume is at least this share of the average flow's, since idle flows wake up.
const LEAST_VOLUME: f64 = 1e-3;
/// Small flows burst more than their history shows. So a flow's variance is multiplied by the average
/// flow's mean over its own, raised to this power.
const TOWARD_AVERAGE: f64 = 0.25;
/// When all counters run high or low, the priors are scaled only halfway toward them, as a few flows
/// may be the cause. But they are always brought to within this factor of the counters.
const FURTHEST_LEVEL: f64 = 1.2;

/// Each flow's daily pattern, where it has a history.
#[derive(Clone, Debug)]
pub(crate) struct Usual(Vec<Option<DailyPattern>>);

impl Usual {
    pub(crate) fn new(flows: usize, history: Option<&Traffic>) -> Self {
        let Some(history) = history else { return Self(Vec::new()) };
        let (seconds, mut known) = (history.slot_seconds().unwrap_or(1), Vec::new());
        let fit = |flow| {
            known.clear();
            let slots = history.times().iter().zip(history.flow(flow));
            known.extend(slots.filter_map(|(&time, volume)| Some((time, volume?))));
            DailyPattern::fit(&known, seconds).ok()
        };
        Self((0..flows).map(fit).collect())
    }

    /// Counts the slots since the last samples, and says whether this one must do without any.
    pub(super) fn follow(
        &self,
        since: &mut Option<u32>,
        adaptive: &mut Adaptive,
        counts: &[Count],
    ) -> bool {
        if counts.iter().all(|count| count.rate.get() == 0.0) {
            *since = since.map(|slots| slots.saturating_add(1));
            return since.is_none_or(|slots| slots > STALE_SLOTS);
        }
        if since.replace(0).is_none() {
            // What counters alone made of a flow is too rough to start its filter from.
            let flows = adaptive.flows.iter_mut().enumerate();
            flows
                .filter(|(flow, _)| self.pattern(*flow).is_none())
                .for_each(|(_, filter)| *filter = AdaptiveFilter::new());
        }
        false
    }

    fn pattern(&self, flow: usize) -> Option<&DailyPattern> {
        self.0.get(flow)?.as_ref()
    }

    /// Each flow's usual packets at this time. The variances are right only relative to each other.
    pub(super) fn at(
        &self,
        time: UnixTime,
        adaptive: &Adaptive,
        was_sampled: bool,
    ) -> Vec<Option<Volume>> {
        let of_flow = |(flow, filter): (usize, &AdaptiveFilter)| match self.pattern(flow) {
            Some(pattern) => Some([pattern.at(time), pattern.mean(), pattern.deviation()]),
            None => filter
                .typical()
                .filter(|_| was_sampled)
                .map(|mean| [mean, mean, SAMPLED_DEVIATION * mean]),
        };
        let usual: Vec<Option<[f64; 3]>> = adaptive.flows.iter().enumerate().map(of_flow).collect();
        let means = || usual.iter().flatten().map(|own| own[1]);
        let average = (means().sum::<f64>() / means().count().max(1) as f64).max(1.0);
        let prior = |[now, mean, deviation]: [f64; 3]| {
            let [now, mean] = [now, mean].map(|volume| volume.max(LEAST_VOLUME * average));
            let scale = now * (average / mean).powf(TOWARD_AVERAGE);
            Volume { mean: now, variance: deviation.max(LEAST_DEVIATION * mean) * scale }
        };
        usual.iter().map(|own| own.map(prior)).collect()
    }
}

/// Moves the usual volumes onto the counters of packets, and onto those of octets.
pub(super) fn fuse(
    usual: &[Option<Volume>],
    cut_off: &[usize],
    reviews: [Option<(&Readings, Review, &Routing)>; 2],
    sizes: &[Option<PacketSize>],
) -> Result<(Outcome, [Option<Diagnosis>; 2]), Error> {
    let size = |flow: usize| sizes[flow].unwrap_or_default();
    let mut outcome = Outcome {
        flows: vec![None; usual.len()],
        bytes: vec![None; usual.len()],
        ..Outcome::default()
    };
    let mut diagnoses = [None, None];
    for (unit, review) in reviews.into_iter().enumerate() {
        let Some((readings, review, routing)) = review else { continue };
        let (is_octets, totals) = (unit == 1, readings.positive_totals());
        if totals.iter().all(Option::is_none) {
            continue;
        }
        let in_unit = |(flow, prior): (usize, &Option<Volume>)| {
            prior.map(|prior| {
                prior.scaled(if is_octets { size(flow).bytes(1.0, 0.0).0 } else { 1.0 })
            })
        };
        let mut priors: Vec<Option<Volume>> = usual.iter().enumerate().map(in_unit).collect();
        let level = routing.level(&priors, &totals)?.unwrap_or(1.0);
        // Packet sizes may be only assumed, and are then all off alike.
        let lag =
            if is_octets { 1.0 } else { level.sqrt().clamp(1.0 / FURTHEST_LEVEL, FURTHEST_LEVEL) };
        priors.iter_mut().flatten().for_each(|prior| *prior = prior.scaled(level / lag));
        let kind = if 2 * priors.iter().flatten().count() > priors.len() {
            Priors::Learned
        } else {
            Priors::Guessed
        };
        if priors.contains(&None) {
            let gravity = routing.gravity_priors(&totals)?;
            priors.iter_mut().zip(gravity).for_each(|(prior, gravity)| *prior = prior.or(gravity));
        }
        cut_off.iter().for_each(|&flow| priors[flow].iter_mut().for_each(|prior| prior.mean = 0.0));
        let mut volumes: Vec<Volume> =
            priors.iter().map(|prior| prior.unwrap_or_default()).collect();
        diagnoses[unit] = Some(review.update_unsampled(&mut volumes, kind)?);
        for (flow, volume) in volumes.into_iter().enumerate().filter(|own| priors[own.0].is_some())
        {
            if is_octets {
                outcome.bytes[flow] = Some(volume);
                carry_to_packets(&mut outcome.flows[flow], size(flow), None, Some(volume));
            } else {
                outcome.flows[flow] = Some((volume, None));
                outcome.bytes[flow] = sizes[flow].map(|size| in_bytes(&size, volume));
            }
        }
    }
    Ok((outcome, diagnoses))
}
