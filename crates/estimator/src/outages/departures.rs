//! Counts on a link that their flow has left, where no outage explains it.

use std::collections::BTreeMap;

use kalman::Volume;

use super::Ruling;
use super::guesses::Scene;

/// The deviations by which a count must fall short of what another link saw of its flow.
const SHORTFALL: f64 = 5.0;
/// It must also be under this part of what an edge link saw, which holds on any route.
const BESIDE_EDGE: f64 = 0.8;
/// Or under this part of what another inner link saw. That link may count packets twice.
const BESIDE_INNER: f64 = 0.35;
/// A flow has strayed if at least this many samples (first), which stand for at least this share of
/// it (second), are seen off its route.
const STRAYED: (f64, f64) = (3.0, 0.2);
/// A counter that shows this part of its load says that the flows are there, and the sampler is at fault.
const VOUCHES: f64 = 0.9;

/// Sets the shares of such counts to 0, and notes the link that lost most.
pub(super) fn leave_out(scene: &Scene, loads: &[Volume], ruling: &mut Ruling) {
    // By link: the packets that were due on it but have left, and all that were due.
    let mut lost = BTreeMap::new();
    for flow in scene.network.flow_ids() {
        let positions = scene.by_flow.of(flow);
        if positions.len() == 1 && ruling.shares[positions[0]] > 0.0 {
            continue;
        }
        let rate = |position: usize, share: f64| scene.rate(&scene.counts[position]) * share;
        let (mut reference, mut limit) = (Volume::default(), BESIDE_INNER);
        for &position in positions {
            let (count, share) = (&scene.counts[position], ruling.shares[position]);
            let seen = rate(position, if share > 0.0 { share } else { 1.0 });
            let volume =
                Volume { mean: count.sampled / seen, variance: count.sampled / (seen * seen) };
            if share == 0.0 && count.sampled > 0.0 {
                if scene.network.share(count.link, flow) == 0.0 {
                    ruling.off_route.push((count.link, flow));
                }
                let guess = scene.guess(flow).volume;
                if count.sampled >= STRAYED.0 && volume.mean >= STRAYED.1 * guess.mean {
                    (reference, limit) = (Volume { variance: 0.0, ..guess }, BESIDE_EDGE);
                }
            } else if seen > 0.0 && !scene.is_inner(count.link) {
                (reference, limit) = (scene.guess(flow).volume, BESIDE_EDGE);
            } else if share == 1.0
                && limit == BESIDE_INNER
                && volume.mean > reference.mean
                && seen > 0.0
            {
                reference = volume;
            }
        }
        for &position in positions {
            let (count, seen) = (&scene.counts[position], rate(position, ruling.shares[position]));
            let (link, due) = (count.link.index(), reference.mean * seen);
            let deviation = (due + reference.variance * seen * seen).sqrt();
            // Equal-cost shares may be uneven, which the fusion learns.
            let limit = if ruling.shares[position] < 1.0 { BESIDE_INNER.min(limit) } else { limit };
            if scene.is_inner(count.link)
                && count.sampled < limit * due
                && due - count.sampled > SHORTFALL * deviation
                && scene.total(link).is_none_or(|total| total < VOUCHES * loads[link].mean)
            {
                *lost.entry(count.link).or_insert(0.0) += (due - count.sampled) / scene.rate(count);
                ruling.shares[position] = 0.0;
            }
        }
    }
    ruling.deserted = lost.into_iter().max_by(|a, b| a.1.total_cmp(&b.1)).map(|(link, lost)| {
        let on_link =
            scene.counts.iter().filter(|count| count.link == link && scene.rate(count) > 0.0);
        let seen: f64 = on_link.map(|count| count.sampled / scene.rate(count)).sum();
        (link, seen / (seen + lost))
    });
}
