//! Faults that all counters can share. The counters then agree with one another, so the fusion would
//! believe them, and blame the samplers or the history.

use kalman::{AdaptiveFilter, Volume};
use topology::Network;

use crate::findings::{FindingKind, Resemblance, Symptom};
use crate::observation::Totals;
use crate::{Count, Observations};

/// The size of a packet where the samples give none, which is usual for backbones.
const USUAL_BYTES: f64 = 800.0;
/// A counter is overrun if the samples come to this share of what it can show (first), and it falls
/// short of them by this share (second). A missed wrap costs all of it, so both leave room for noise.
const OVERRUN: (f64, f64) = (0.9, 0.4);
/// Counters are at most this many times what the history expects. It is below the size of any packet.
const VAST: f64 = 20.0;

/// Takes such readings out of `totals`, and gives a symptom for each.
pub(crate) fn leave_out(
    network: &Network,
    observations: &Observations,
    (filters, has_history): (&[AdaptiveFilter], bool),
    totals: &mut Totals,
) -> Vec<Symptom> {
    let has_samples = observations.counts.iter().any(|count| count.rate.get() > 0.0);
    let mut symptoms = Vec::new();
    for (is_octets, totals) in [(false, &mut totals.packets), (true, &mut totals.octets)] {
        let (links, resemblance) = if has_samples {
            (overrun(network, observations, totals, is_octets), Resemblance::Overrun)
        } else if let Some(resemblance) =
            unlike_forecast(network, (filters, has_history), totals, is_octets)
        {
            ((0..totals.len()).collect(), resemblance)
        } else {
            continue;
        };
        let taken = links.into_iter().filter(|&link| totals[link].take().is_some());
        symptoms.extend(taken.map(|link| Symptom {
            resemblance: Some(resemblance),
            ..Symptom::new(FindingKind::BadCounter, link, 1.0)
        }));
    }
    symptoms
}

/// The links whose counters have wrapped more often than their readings show.
fn overrun(
    network: &Network,
    observations: &Observations,
    totals: &[Option<Volume>],
    is_octets: bool,
) -> Vec<usize> {
    let narrow = observations.capacities.iter().filter(|own| own.is_octets == is_octets);
    if narrow.clone().next().is_none() {
        return Vec::new();
    }
    let amount = |count: &Count| match is_octets {
        true => count.bytes.unwrap_or(USUAL_BYTES * count.sampled),
        false => count.sampled,
    };
    // By flow: what was sampled, and the summed rates.
    let mut seen = vec![(0.0, 0.0); network.flow_ids().len()];
    for count in &observations.counts {
        let rate = count.rate.get() * network.share(count.link, count.flow);
        if rate > 0.0 {
            let own = &mut seen[count.flow.index()];
            *own = (own.0 + amount(count), own.1 + rate);
        }
    }
    let scaled = |(amount, rate): (f64, f64)| if rate > 0.0 { amount / rate } else { 0.0 };
    let volumes: Vec<f64> = seen.into_iter().map(scaled).collect();
    let Ok(loads) = network.link_loads(&volumes) else { return Vec::new() };
    let is_overrun = |link: usize, most: f64| {
        totals.get(link).copied().flatten().is_some_and(|total| {
            loads[link] > OVERRUN.0 * most && loads[link] - total.mean > OVERRUN.1 * most
        })
    };
    narrow
        .filter(|own| is_overrun(own.link.index(), own.most))
        .map(|own| own.link.index())
        .collect()
}

/// What is wrong with all the totals of a slot that has no samples, if anything.
fn unlike_forecast(
    network: &Network,
    (filters, has_history): (&[AdaptiveFilter], bool),
    totals: &[Option<Volume>],
    is_octets: bool,
) -> Option<Resemblance> {
    totals.iter().flatten().next()?;
    let size = if is_octets { USUAL_BYTES } else { 1.0 };
    let forecast = |filter: &AdaptiveFilter| filter.forecast().map_or(0.0, |own| size * own.mean);
    let forecasts: Vec<f64> = filters.iter().map(forecast).collect();
    let pairs = totals.iter().zip(network.link_loads(&forecasts).ok()?);
    let mut ratios: Vec<f64> =
        pairs.filter_map(|(total, load)| (load >= size).then_some((*total)?.mean / load)).collect();
    ratios.sort_by(f64::total_cmp);
    // One link may well fall idle, but not the whole network.
    if ratios.len() > 1 && totals.iter().flatten().all(|total| total.mean == 0.0) {
        return Some(Resemblance::Zero);
    }
    let knows_all = has_history && filters.iter().all(|filter| filter.forecast().is_some());
    (knows_all && *ratios.get(ratios.len() / 2)? > VAST).then_some(Resemblance::Vast)
}
