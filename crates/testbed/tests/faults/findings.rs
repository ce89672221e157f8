use estimator::{FindingKind, Observations, Octets, Resemblance, Traffic};
use measurement::{Rate, Sampler};
use testbed::Conditions;
use topology::Network;

use crate::support::*;

fn healthy(network: &Network, placement: Placement, slots: usize) -> (Traffic, Vec<Observations>) {
    let truth = traffic(network, slots, 5);
    let seen = observe(network, &truth, &rates(network, placement, 1000.0), Conditions::Ideal, 5);
    (truth, seen)
}

/// Lets only this share of a link's samples arrive.
fn thin(network: &Network, slots: &mut [Observations], name: &str, share: f64) {
    let mut sampler = Sampler::new(9);
    for count in slots
        .iter_mut()
        .flat_map(|slot| &mut slot.counts)
        .filter(|count| count.link == link(network, name))
    {
        count.sampled = sampler.sample(count.sampled as u64, Rate::saturating(share)) as f64;
    }
}

fn scale(network: &Network, slots: &mut [Observations], name: &str, factor: f64) {
    let counters = slots.iter_mut().flat_map(|slot| &mut slot.counters);
    counters
        .filter(|counter| counter.link == link(network, name))
        .for_each(|counter| counter.packets *= factor);
}

#[test]
fn a_healthy_network_has_no_findings_wherever_it_is_sampled() {
    for has_edges in [true, false] {
        for placement in [Placement::First, Placement::Inner, Placement::PerFlow] {
            let network = ring(has_edges);
            let (_, seen) = healthy(&network, placement, 300);
            assert_eq!(Run::new(&network, &seen).findings, [], "{placement:?}");
            assert_eq!(Run::new(&network, &without_counters(&seen)).findings, [], "{placement:?}");
        }
    }
}

#[test]
fn a_sampler_that_loses_samples_for_a_while_is_followed_at_once() {
    for (placement, name, share) in [
        (Placement::First, "inC", 0.72),
        (Placement::First, "inC", 0.1),
        (Placement::First, "inC", 0.0),
        (Placement::Inner, "AD", 0.6),
    ] {
        let network = ring(true);
        let (truth, mut seen) = healthy(&network, placement, 90);
        let (usual, _) = Run::new(&network, &seen).score(&truth, 30..70);
        thin(&network, &mut seen[30..60], name, share);
        let run = Run::new(&network, &seen);
        let [found] = run.findings[..] else { panic!("{share}: {:?}", run.findings) };
        assert_eq!((found.kind, found.link), (FindingKind::SamplerBias, link(&network, name)));
        // On an inner link, the first two slots could be those of a failure.
        let from = if placement == Placement::Inner { 32 } else { 30 };
        assert_eq!((found.from, found.until), (from * SLOT, Some(60 * SLOT)), "{share}");
        assert!((found.size - share).abs() < 0.02, "{found:?}");
        let (error, coverage) = run.score(&truth, 30..70);
        assert!(
            coverage > 0.9 && (share < 0.5 || error < 1.2 * usual),
            "{share}: {error} beside {usual}, {coverage}"
        );
    }
}

#[test]
fn a_counter_that_steadily_holds_more_is_corrected() {
    let network = ring(true);
    let (truth, mut seen) = healthy(&network, Placement::First, 60);
    let (usual, _) = Run::new(&network, &seen).score(&truth, 20..60);
    scale(&network, &mut seen[20..], "BC", 1.06);
    let run = Run::new(&network, &seen);
    let [found] = run.findings[..] else { panic!("{:?}", run.findings) };
    assert_eq!(
        (found.kind, found.link, found.until),
        (FindingKind::CounterOffset, link(&network, "BC"), None)
    );
    assert!((found.size - 1.06).abs() < 0.005 && run.score(&truth, 20..60).0 < 1.05 * usual);
}

#[test]
fn missed_polls_and_a_stall_are_one_finding_that_counts_them() {
    let network = ring(true);
    let (truth, mut seen) = healthy(&network, Placement::First, 60);
    let (usual, _) = Run::new(&network, &seen).score(&truth, 20..30);
    for (slot, factor) in [(20, 0.0), (24, 0.0), (25, 2.0)] {
        scale(&network, &mut seen[slot..=slot], "BC", factor);
    }
    let run = Run::new(&network, &seen);
    let [found] = run.findings[..] else { panic!("{:?}", run.findings) };
    assert_eq!(
        (found.kind, found.size, found.resemblance),
        (FindingKind::BadCounter, 3.0, Some(Resemblance::Zero))
    );
    assert_eq!((found.from, found.until), (20 * SLOT, Some(26 * SLOT)));
    assert!(run.score(&truth, 20..30).0 < 1.05 * usual);
}

#[test]
fn routes_that_no_failure_explains_are_distrusted() {
    let network = ring(true);
    let (truth, mut seen) = healthy(&network, Placement::First, 80);
    let (alone, _) = Run::new(&network, &without_counters(&seen)).score(&truth, 30..60);
    // Someone steers the flow from B to C the long way round.
    let flow = network.flow_id(network.topology().flow("B->C").unwrap()).unwrap();
    for (slot, volume) in seen.iter_mut().zip(truth.flow(flow.index()).flatten()).take(60).skip(30)
    {
        for (name, sign) in [("BC", -1.0), ("BA", 1.0), ("AD", 1.0), ("DC", 1.0)] {
            slot.counters[link(&network, name).index()].packets += sign * volume;
        }
    }
    let run = Run::new(&network, &seen);
    let [found] = run.findings[..] else { panic!("{:?}", run.findings) };
    assert_eq!(
        (found.kind, found.from, found.until),
        (FindingKind::RouteMismatch, 30 * SLOT, Some(60 * SLOT))
    );
    let (error, coverage) = run.score(&truth, 30..60);
    assert!(error < 0.9 * alone && coverage > 0.92, "{error} beside {alone}, {coverage}");
}

#[test]
fn counters_of_octets_improve_bit_rates_whatever_their_framing() {
    const SIZE: f64 = 600.0;
    let network = ring(true);
    let (truth, mut seen) = healthy(&network, Placement::First, 80);
    seen.iter_mut()
        .flat_map(|slot| &mut slot.counts)
        .for_each(|count| count.bytes = Some(SIZE * count.sampled));
    let bit_error = |run: &Run| {
        let pairs =
            (40..80).flat_map(|slot| run.slots[slot].flows.iter().zip(truth.slot(slot).flatten()));
        let error = |(flow, packets): (&Option<estimator::Estimate>, f64)| {
            flow.unwrap().bits_per_second.unwrap().value - packets * SIZE * 8.0 / SLOT as f64
        };
        pairs.map(error).map(|error| error * error).sum::<f64>().sqrt()
    };
    let alone = bit_error(&Run::new(&network, &without_counters(&seen)));
    for framing in [0.0, 18.0, 38.0] {
        let mut seen = seen.clone();
        for slot in &mut seen {
            slot.octets = slot
                .counters
                .drain(..)
                .map(|counter| Octets::new(counter.link, counter.packets * (SIZE + framing)))
                .collect();
        }
        let run = Run::new(&network, &seen);
        assert_eq!(run.findings, [], "{framing}");
        assert!(bit_error(&run) < 0.8 * alone, "{framing}: {}", bit_error(&run) / alone);
    }
}
