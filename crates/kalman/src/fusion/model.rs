//! The network as it has been learned, and one slot's samples read in that light.

use std::collections::HashMap;

use super::evidence::Evidence;
use super::faults::{Fault, Faults, Posterior};
use super::forks::{Direction, directions};
use crate::routing::Route;
use crate::{Routing, Volume};

/// Samples are corrected by at most this factor, up or down. It is below the size of any packet,
/// so octets that are given as packets cannot pass for a sampler's fault.
pub(super) const LARGEST_GAIN: f64 = 20.0;
/// Samples on a branch are scaled as if it had at least this part of its described share.
const LEAST_SHARE: f64 = 0.1;
/// A flow without samples counts as unknown to within this many times its volume plus the average
/// one. Its forecast errs the same way slot after slot, so nothing must be learned from it.
const UNSAMPLED_SPREAD: f64 = 10.0;
/// The deviations by which the volume that sets a flow's weight may differ from its samples.
const LIKELY_REACH: f64 = 3.0;

/// A flow whose shares are being learned.
pub(super) struct Forked {
    pub(super) route: Vec<(usize, f64)>,
    /// Each with its entry among the faults.
    pub(super) directions: Vec<(usize, Direction)>,
}

pub(super) struct Model<'a> {
    pub(super) routing: &'a Routing,
    /// By link: what its scaled samples must be multiplied by.
    pub(super) gains: Vec<f64>,
    /// By link: its counter over its load.
    pub(super) offsets: Vec<f64>,
    pub(super) forked: Vec<Forked>,
    /// By flow: its place in `forked`.
    places: Vec<Option<u16>>,
    pub(super) entries: HashMap<Fault, usize>,
}

/// One sample's part in its flow's combined estimate.
#[derive(Clone, Copy, Default)]
pub(super) struct Part {
    /// Expected samples for each packet of the flow, over the stated rate. 0 if it is left out.
    pub(super) exposure: f64,
    /// The link's place in the flow's route, and its share.
    pub(super) crossing: (usize, f64),
    /// The flow's volume by this sample alone.
    pub(super) volume: f64,
    pub(super) odds: f64,
    /// Its weight in the combined estimate.
    pub(super) weight: f64,
}

/// The flows of a slot, before any filter.
pub(super) struct Raw {
    /// By sample.
    pub(super) parts: Vec<Part>,
    /// By flow: the combined estimate, and its variance.
    pub(super) flows: Vec<Volume>,
    /// By flow: the volume to take weights and regressors from. It is the forecast as far as the
    /// samples allow, since weights that follow a count favour low counts and so invent biases.
    pub(super) likely: Vec<f64>,
    pub(super) is_sampled: Vec<bool>,
}

impl<'a> Model<'a> {
    pub(super) fn new(routing: &'a Routing, faults: &Faults, posterior: &Posterior) -> Self {
        let mut model = Self {
            routing,
            gains: vec![1.0; routing.links()],
            offsets: vec![1.0; routing.links()],
            forked: Vec::new(),
            places: vec![None; routing.flows()],
            entries: faults.entries.iter().enumerate().map(|(i, entry)| (entry.fault, i)).collect(),
        };
        for (index, (entry, &size)) in faults.entries.iter().zip(&posterior.means).enumerate() {
            match entry.fault {
                Fault::AllGains => model.gains.iter_mut().for_each(|gain| *gain += size),
                Fault::AllOffsets => model.offsets.iter_mut().for_each(|offset| *offset += size),
                Fault::Gain(link) => model.gains[link] += size,
                Fault::Offset(link) => model.offsets[link] += size,
                Fault::Share { flow, direction } => model.shift(flow, direction, index, size),
            }
        }
        for ratio in model.gains.iter_mut().chain(&mut model.offsets) {
            *ratio = ratio.clamp(1.0 / LARGEST_GAIN, LARGEST_GAIN);
        }
        model
    }

    fn shift(&mut self, flow: usize, direction: usize, entry: usize, size: f64) {
        let described = self.routing.route(flow);
        let Some(direction) = directions(self.routing, flow).into_iter().nth(direction) else {
            return;
        };
        let place = *self.places[flow].get_or_insert_with(|| {
            self.forked.push(Forked { route: described.to_vec(), directions: Vec::new() });
            self.forked.len() as u16 - 1
        });
        let forked = &mut self.forked[usize::from(place)];
        for &(position, change) in &direction {
            forked.route[position].1 += size * change;
        }
        forked.directions.push((entry, direction));
    }

    #[inline]
    pub(super) fn forks(&self, flow: usize) -> Option<&Forked> {
        self.places[flow].map(|place| &self.forked[usize::from(place)])
    }

    #[inline]
    pub(super) fn route(&self, flow: usize) -> &Route {
        self.forks(flow).map_or_else(|| self.routing.route(flow), |forked| &forked.route)
    }

    /// Each link's load, and the variance of that.
    pub(super) fn loads(&self, flows: &[Volume]) -> Vec<Volume> {
        let mut loads = vec![Volume::default(); self.routing.links()];
        for (index, flow) in flows.iter().enumerate() {
            for &(link, share) in self.route(index) {
                loads[link].mean += share * flow.mean;
                loads[link].variance += share * share * flow.variance;
            }
        }
        loads
    }

    /// Combines the samples, but for those that are `left_out`.
    pub(super) fn read(&self, evidence: &Evidence, left_out: &[bool]) -> Raw {
        let mut precisions = vec![0.0; self.routing.flows()];
        let part = |(sample, &is_left_out): (&super::Sample, &bool)| {
            let route = self.route(sample.flow);
            let position = route.iter().position(|entry| entry.0 == sample.link);
            let Some(position) = position.filter(|_| !is_left_out && sample.rate > 0.0) else {
                return Part::default();
            };
            let least = LEAST_SHARE * self.routing.route(sample.flow)[position].1;
            let share = route[position].1.clamp(least, 1.0);
            let exposure = share / self.gains[sample.link];
            // A sampler that counts packets twice is no more precise for it.
            let probability = sample.rate * exposure.min(1.0);
            let odds = probability / (1.0 - probability).max(1e-9);
            precisions[sample.flow] += odds;
            let volume = sample.amount / (sample.rate * exposure);
            Part { exposure, crossing: (position, share), volume, odds, weight: 0.0 }
        };
        let mut parts: Vec<Part> = evidence.samples.iter().zip(left_out).map(part).collect();
        let mut flows = vec![Volume::default(); precisions.len()];
        for (part, sample) in
            parts.iter_mut().zip(evidence.samples).filter(|(part, _)| part.odds > 0.0)
        {
            part.weight = part.odds / precisions[sample.flow];
            flows[sample.flow].mean += part.weight * part.volume;
        }

        let is_sampled: Vec<bool> = precisions.iter().map(|&precision| precision > 0.0).collect();
        let largest_total =
            || evidence.totals.iter().flatten().map(|total| total.mean).fold(0.0, f64::max);
        let is_known = |flow: usize| is_sampled[flow] || evidence.forecasts[flow].is_some();
        let unknown = if (0..flows.len()).all(is_known) {
            0.0
        } else {
            largest_total().min(1e18) / UNSAMPLED_SPREAD
        };
        for (index, flow) in flows.iter_mut().enumerate().filter(|&(index, _)| !is_sampled[index]) {
            flow.mean = evidence.forecasts[index].map_or(0.0, |forecast| forecast.mean);
        }
        let average = flows.iter().map(|flow| flow.mean).sum::<f64>() / flows.len() as f64;
        let weigh = |(index, flow): (usize, &mut Volume)| {
            let forecast = evidence.forecasts[index].map(|forecast| forecast.mean);
            if !is_sampled[index] {
                let scale = forecast.map_or(unknown, |mean| mean + average);
                flow.variance = (UNSAMPLED_SPREAD * scale).powi(2);
                return flow.mean;
            }
            let step = evidence.sample_size(index) / precisions[index];
            let reach = LIKELY_REACH * ((flow.mean + step) * step).sqrt();
            let likely =
                forecast.unwrap_or(flow.mean).max(flow.mean - reach).min(flow.mean + reach);
            flow.variance = (likely + 0.5 * step) * step;
            likely
        };
        let likely = flows.iter_mut().enumerate().map(weigh).collect();
        Raw { parts, flows, likely, is_sampled }
    }
}
