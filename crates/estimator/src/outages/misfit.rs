//! How badly a set of routes fits a slot, as minus a log probability.
//!
//! The measure is coarse on purpose. It must hold before any gain or offset has been learned, and
//! an outage changes loads by far more than they do.

use kalman::Volume;
use topology::FlowId;

use super::Routes;
use super::guesses::{Guess, Scene};
use crate::Count;

/// The relative error that a load or a count is allowed beyond that of its flows.
const TOLERANCE: f64 = 0.05;
/// A link that shows less than this share of what is due on it is dark.
pub(super) const DARK: f64 = 0.05;
/// The most that a counter of 0 costs, since a missed poll is often written so.
const ZERO_COUNTER: f64 = 3.0;
/// The most that a count costs if only the past speaks against it, since flows do stop.
const STOPPED_FLOW: f64 = 4.0;
/// The most that it costs if the flow was seen elsewhere, or is seen where it should not be.
const MISPLACED_FLOW: f64 = 8.0;

/// That of Student's t with five degrees of freedom, so that no single reading rules.
fn loss(square: f64) -> f64 {
    3.0 * (square / 5.0).ln_1p()
}

/// The cost of a total where `expected` is due. `scale` is the largest load that is in question.
pub(super) fn of_total(total: f64, expected: f64, scale: Volume) -> f64 {
    let variance = scale.variance + (TOLERANCE * total.max(scale.mean)).powi(2) + 1.0;
    let cost = loss((total - expected).powi(2) / variance);
    if total <= DARK * scale.mean { cost.min(ZERO_COUNTER) } else { cost }
}

/// The cost of a count on a link that has this share of the flow.
pub(super) fn of_count(scene: &Scene, count: &Count, guess: Guess, share: f64) -> f64 {
    let Volume { mean, variance } = guess.volume;
    let due = mean * share * scene.rate(count);
    // Twice the root of a Poisson count has a variance of 1.
    let spread = variance / (mean * mean).max(1.0) + TOLERANCE * TOLERANCE;
    let spread = if share == 0.0 { 0.0 } else { spread * due.max(count.sampled) };
    let cost = loss(4.0 * (count.sampled.sqrt() - due.sqrt()).powi(2) / (1.0 + spread));
    match guess {
        _ if guess.is_seen || share == 0.0 => cost.min(MISPLACED_FLOW),
        // Real flows fall to a hundredth often, and to nothing seldom.
        Guess { is_steady: true, .. } if count.sampled == 0.0 => cost.min(STOPPED_FLOW),
        _ => 0.0,
    }
}

/// Each link's expected load under some routes.
pub(super) fn loads(scene: &Scene, routes: Routes) -> Vec<Volume> {
    let mut loads = vec![Volume::default(); scene.totals.len()];
    for flow in scene.network.flow_ids().filter(|_| !scene.totals.is_empty()) {
        let load = scene.load(flow, scene.guess(flow));
        for crossing in routes.route(flow) {
            loads[crossing.link.index()].mean += crossing.share * load.mean;
            loads[crossing.link.index()].variance += crossing.share.powi(2) * load.variance;
        }
    }
    loads
}

/// The readings that two sets of routes disagree on.
pub(super) struct Contrast<'a> {
    scene: &'a Scene<'a>,
    /// Each total, with its expected load before and after.
    totals: Vec<(f64, [Volume; 2])>,
    /// Each count, with its link's share before and after.
    counts: Vec<(&'a Count, Guess, [f64; 2])>,
}

impl<'a> Contrast<'a> {
    /// `loads` are those under the routes `before`.
    pub(super) fn new(
        scene: &'a Scene<'a>,
        before: Routes,
        loads: &[Volume],
        after: Routes,
    ) -> Self {
        let mut flows: Vec<FlowId> =
            before.detours.iter().chain(after.detours.iter()).map(|detour| detour.0).collect();
        flows.sort_unstable();
        flows.dedup();
        let (mut changed, mut counts) = (loads.to_vec(), Vec::new());
        for flow in flows.into_iter().filter(|&flow| before.route(flow) != after.route(flow)) {
            let guess = scene.guess(flow);
            let load = scene.load(flow, guess);
            for (sign, routes) in [(-1.0, before), (1.0, after)] {
                for crossing in routes.route(flow).iter().filter(|_| !loads.is_empty()) {
                    changed[crossing.link.index()].mean += sign * crossing.share * load.mean;
                    changed[crossing.link.index()].variance +=
                        sign * crossing.share.powi(2) * load.variance;
                }
            }
            let shares =
                |count: &Count| [before, after].map(|routes| routes.share(count.link, flow));
            let differing = scene.counts_of(flow).map(|count| (count, guess, shares(count)));
            counts.extend(differing.filter(|(_, _, shares)| shares[0] != shares[1]));
        }
        let differing =
            (0..loads.len()).filter(|&link| (changed[link].mean - loads[link].mean).abs() > 0.5);
        let totals = differing
            .filter_map(|link| Some((scene.total(link)?, [loads[link], changed[link]])))
            .collect();
        Self { scene, totals, counts }
    }

    /// The misfit if the second routes held for this part of the slot. Without `trusts_past`,
    /// counts that only a forecast can judge are left out.
    pub(super) fn misfit(&self, part: f64, trusts_past: bool) -> f64 {
        let blend = |before: f64, after: f64| (before + part * (after - before)).max(0.0);
        let totals = self.totals.iter().map(|&(total, [before, after])| {
            let scale = Volume {
                mean: before.mean.max(after.mean),
                variance: before.variance.max(after.variance),
            };
            of_total(total, blend(before.mean, after.mean), scale)
        });
        let counts = self
            .counts
            .iter()
            .filter(|(_, guess, shares)| trusts_past || guess.is_seen || shares[0] == 0.0);
        let counts = counts.map(|&(count, guess, [before, after])| {
            of_count(self.scene, count, guess, blend(before, after))
        });
        totals.chain(counts).sum()
    }
}
