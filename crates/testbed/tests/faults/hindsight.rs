//! The smoother, and estimates from counters alone, on faulty networks.

use estimator::{
    Estimator, EstimatorSettings, Observations, SamplingRates, SlotEstimates, Smoother, Traffic,
};
use testbed::Conditions;
use topology::Network;

use crate::support::*;

fn estimator<'a>(network: &'a Network, history: Option<&Traffic>) -> Estimator<'a> {
    Estimator::new(network, history, EstimatorSettings::default().with_slot_seconds(SLOT)).unwrap()
}

/// Also checks that no more than a window of slots is ever held.
fn smoothed(network: &Network, seen: &[Observations], window: usize) -> Run {
    let mut smoother = Smoother::new(estimator(network, None), None).unwrap().with_window(window);
    let mut slots: Vec<SlotEstimates> = Vec::new();
    for (fed, observations) in seen.iter().enumerate() {
        slots.extend(smoother.feed(observations).map(Result::unwrap));
        assert!(fed < slots.len() + window);
    }
    slots.extend(smoother.finish().unwrap());
    Run { slots, findings: Vec::new() }
}

#[test]
fn hindsight_lowers_the_error_under_every_fault() {
    let network = ring(true);
    let truth = traffic(&network, 200, 1);
    for &conditions in Conditions::ALL {
        for placement in [Placement::First, Placement::Inner] {
            let seen =
                observe(&network, &truth, &rates(&network, placement, 30_000.0), conditions, 1);
            let (filtered, covered) = Run::new(&network, &seen).score(&truth, 0..200);
            let (error, coverage) = smoothed(&network, &seen, 200).score(&truth, 0..200);
            assert!(
                error < 0.95 * filtered && coverage > covered.max(0.88),
                "{conditions:?}, {placement:?}: {error} against {filtered}, {coverage}"
            );
        }
    }
}

#[test]
fn short_windows_give_every_slot_once_and_lose_little() {
    let network = ring(true);
    let truth = traffic(&network, 300, 2);
    let seen = observe(
        &network,
        &truth,
        &rates(&network, Placement::First, 30_000.0),
        Conditions::Ideal,
        2,
    );
    let (short, whole) = (smoothed(&network, &seen, 32), smoothed(&network, &seen, 999));
    assert!(short.slots.iter().map(|slot| slot.time).eq(truth.times().iter().copied()));
    assert!(short.score(&truth, 0..300).0 < 1.02 * whole.score(&truth, 0..300).0);
}

#[test]
fn a_gap_too_long_for_rows_parts_the_slots_before_it_from_those_after() {
    let network = ring(true);
    let mut seen = observe(
        &network,
        &traffic(&network, 20, 3),
        &rates(&network, Placement::First, 1000.0),
        Conditions::Ideal,
        3,
    );
    seen[10..].iter_mut().for_each(|slot| slot.time += 5000 * SLOT);
    let (whole, first) =
        (smoothed(&network, &seen, 99).slots, smoothed(&network, &seen[..10], 99).slots);
    assert_eq!(whole.len(), 20);
    let values = |slot: &SlotEstimates| {
        slot.flows.iter().flatten().map(|flow| flow.packets.value).collect::<Vec<_>>()
    };
    assert!(
        values(&whole[9]).iter().zip(values(&first[9])).all(|(a, b)| (a / b - 1.0).abs() < 1e-3)
    );
}

/// Noisy or offset counters must neither be given up, nor make the flows drift.
/// The coverage on real traffic has a test of its own, as these flows are unlike a gravity model's.
#[test]
fn faults_cost_counters_alone_little_error_or_coverage() {
    for has_edges in [true, false] {
        let network = ring(has_edges);
        let (history, truth) = traffic(&network, 800, 4).split(600);
        for history in [Some(&history), None] {
            let score = |conditions| {
                let seen = observe(&network, &truth, &SamplingRates::new(), conditions, 4);
                let mut estimator = estimator(&network, history);
                let slots = seen.iter().map(|slot| estimator.step(slot).unwrap()).collect();
                Run { slots, findings: Vec::new() }.score(&truth, 0..200)
            };
            let ideal = score(Conditions::Ideal);
            assert!(history.is_none() || ideal.1 > 0.88, "{ideal:?}");
            for &conditions in Conditions::ALL {
                let (error, coverage) = score(conditions);
                // Only samples can show how equal-cost paths share.
                let is_uneven = matches!(conditions, Conditions::UnevenSplit | Conditions::All);
                let allowed = if is_uneven { 1.7 } else { 1.25 };
                assert!(
                    error < allowed * ideal.0 && coverage > ideal.1 - 0.06,
                    "{conditions:?}, edges {has_edges}: {error}, {coverage} against {ideal:?}"
                );
            }
        }
    }
}

#[test]
fn a_run_on_counters_alone_resumes_exactly() {
    let network = ring(true);
    let (history, truth) = traffic(&network, 340, 5).split(300);
    let seen = observe(&network, &truth, &SamplingRates::new(), Conditions::LinkFailure, 5);
    let mut first = estimator(&network, Some(&history));
    seen[..15].iter().for_each(|slot| drop(first.step(slot).unwrap()));
    let saved = serde_json::from_str(&serde_json::to_string(&first.state()).unwrap()).unwrap();
    let mut second =
        Estimator::resume(&network, Some(&history), EstimatorSettings::default(), saved).unwrap();
    seen[15..]
        .iter()
        .for_each(|slot| assert_eq!(first.step(slot).unwrap(), second.step(slot).unwrap()));
}
