//! Laws of the joined stages.
#![allow(clippy::unwrap_used)]

use pipeline::{Calibration, Evaluation, EvaluationSettings, Method, Traffic, evaluate};
use proptest::prelude::*;
use proptest::test_runner::RngSeed;
use statespace::SyntheticFlow;
use topology::{Network, Topology};

const FLOWS: usize = 12;

/// A square, so that opposite corners have two paths.
fn square() -> Network {
    let mut topology = Topology::new();
    for (a, b) in [("A", "B"), ("B", "C"), ("C", "D"), ("D", "A")] {
        topology.add_link(&format!("{a}{b}"), Some(a), Some(b), 1.0).unwrap();
        topology.add_link(&format!("{b}{a}"), Some(b), Some(a), 1.0).unwrap();
    }
    let flows = topology.connected_pairs();
    Network::shortest_paths(topology, flows).unwrap()
}

fn run(seed: u64, slots: i64, change: impl Fn(i64, f64) -> Option<f64>) -> Evaluation {
    let mut sources: Vec<SyntheticFlow> =
        (0..FLOWS as u64).map(|flow| SyntheticFlow::new(seed, flow, 300)).collect();
    let mut traffic = Traffic::new(FLOWS);
    for slot in 0..slots {
        traffic
            .push(300 * slot, sources.iter_mut().map(|source| change(slot, source.next().unwrap())))
            .unwrap();
    }
    let mut settings = EvaluationSettings::default();
    (settings.train, settings.seed, settings.recalibrate) = (100, seed, 9.try_into().ok());
    settings.planner.budget = planner::Budget::RateSum(1e-3);
    evaluate(&square(), &traffic, &settings, &mut |_| ()).unwrap()
}

#[test]
fn a_packet_budget_holds_on_traffic_that_turns_on_and_off() {
    let mut traffic = Traffic::new(FLOWS);
    for slot in 0..500 {
        let volume = |flow: i64| if (slot + 5 * flow) % (7 + flow) < 3 { 5e6 } else { 2e4 };
        traffic.push(300 * slot, (0..FLOWS as i64).map(|flow| Some(volume(flow)))).unwrap();
    }
    for per in [planner::Granularity::Flow, planner::Granularity::Interface] {
        let planning = planner::Settings::default()
            .with_budget(planner::Budget::TotalPackets(5000.0))
            .with_objective(planner::Objective::Relative);
        let settings =
            EvaluationSettings::default().with_train(100).with_methods(vec![Method::Adaptive]);
        let evaluation = evaluate(
            &square(),
            &traffic,
            &settings.with_planner(planning.with_per(per)),
            &mut |_| (),
        )
        .unwrap();
        let sampled = evaluation.methods[0].sampled_packets;
        assert!((sampled / 5000.0 - 1.0).abs() < 0.05, "{sampled}");
    }
}

#[test]
fn the_sides_of_a_gap_are_not_neighbours() {
    let mut traffic = Traffic::new(1);
    [(0, 0.0), (60, 0.0), (600, 200.0), (660, 200.0)]
        .into_iter()
        .for_each(|(time, x)| traffic.push(time, [Some(x)]).unwrap());
    // Two products of +1, over three, on a variance of 1.
    assert!(
        (Calibration::fit(&traffic).unwrap().models[0].coefficient() - 2.0 / 3.0).abs() < 1e-12
    );
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 12, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Default::default() })]

    #[test]
    fn later_truth_changes_nothing_earlier(seed: u64, cut in 101..140i64) {
        let (plain, changed) = (run(seed, 150, |_, x| Some(x)), run(seed, 150, |slot, x| Some(if slot < cut { x } else { 7.0 * x })));
        prop_assert_eq!(&plain.plan, &changed.plan);
        // By definition, uniform is matched to the packets of a whole run, and the smoother looks ahead.
        for (plain, changed) in plain.methods.iter().zip(&changed.methods).filter(|pair| ![Method::Uniform, Method::Smoothed].contains(&pair.0.name)) {
            let earlier = cut as usize - 100;
            prop_assert_eq!(&plain.rmse_by_slot[..earlier], &changed.rmse_by_slot[..earlier]);
            prop_assert_ne!(plain.rmse_by_slot[earlier], changed.rmse_by_slot[earlier]);
        }
    }

    #[test]
    fn error_bars_are_honest_through_holes(seed: u64) {
        let result = run(seed, 700, |_, x| (x % 23.0 != 0.0).then_some(x));
        for method in [Method::Unfiltered, Method::Adaptive, Method::Counters] {
            let coverage = result.score(method).unwrap().coverage.unwrap();
            prop_assert!((0.925..0.975).contains(&coverage), "{:?} covers {}", method, coverage);
        }
        let stored: Evaluation = serde_json::from_str(&serde_json::to_string(&result).unwrap()).unwrap();
        prop_assert_eq!((&stored.plan, stored.methods[1].rmse), (&result.plan, result.methods[1].rmse));
    }
}
