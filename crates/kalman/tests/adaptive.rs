//! The adaptive filter and link totals, against the matrix filter and real errors.
#![allow(clippy::unwrap_used)]

use kalman::faer::{Col, Mat};
use kalman::matrix::Belief;
use kalman::{AdaptiveFilter, LinkTotals, Observation, Routing, Volume};
use proptest::prelude::*;
use proptest::test_runner::RngSeed;

fn observe(filter: &mut AdaptiveFilter, volume: f64, precision: f64) -> Volume {
    filter.step(Some(Observation::new(volume, precision).unwrap()));
    filter.estimate().unwrap()
}

#[test]
fn no_sampled_packet_is_not_no_variance() {
    let mut filter = AdaptiveFilter::new();
    assert!(observe(&mut filter, 0.0, 1e-3).gamma_interval().1 > 1000.0);
    assert!((0..500).all(|_| observe(&mut filter, 0.0, 1e-3).variance > 0.0));
    // The flow wakes up.
    let awake = observe(&mut filter, 40_000.0, 1e-3);
    assert!((awake.mean / 40_000.0 - 1.0).abs() < 0.1);
}

#[test]
fn rare_samples_are_averaged_over_slots() {
    // One packet every fourth slot, at 1 in 1000: 250 packets a slot.
    let mut filter = AdaptiveFilter::new();
    let means: Vec<f64> = (0..2000)
        .map(|slot| observe(&mut filter, if slot % 4 == 0 { 1000.0 } else { 0.0 }, 1e-3).mean)
        .collect();
    let error =
        (means[1000..].iter().map(|mean| (mean - 250.0).powi(2)).sum::<f64>() / 1000.0).sqrt();
    assert!(error < 150.0, "{error}, where the counts alone give 433");
}

#[test]
fn the_prior_shows_the_innovation_before_the_update() {
    let mut filter = AdaptiveFilter::new();
    (0..50).for_each(|_| _ = observe(&mut filter, 1e6, 1e-3));
    let (prior, observation) = (filter.predict(), Observation::new(1.2e6, 1e-3).unwrap());
    let innovation = prior.innovation(observation).unwrap();
    assert!((innovation.residual - 2e5).abs() < 1e3 && innovation.variance > 1e9);
    filter.update(&prior, Some(observation));
    assert!((1.1e6..1.2e6).contains(&filter.estimate().unwrap().mean));
}

#[test]
fn the_gamma_interval_matches_tables() {
    // Shape 10 and scale 1: half the quantiles of chi-squared with 20 degrees of freedom.
    let (low, high) = Volume { mean: 10.0, variance: 10.0 }.gamma_interval();
    assert!((low - 9.591 / 2.0).abs() < 0.02 && (high - 34.170 / 2.0).abs() < 0.02);
}

#[test]
fn a_reset_counter_is_rejected_and_a_redundant_one_is_harmless() {
    let routing = Routing::new(3, [[(0, 1.0), (1, 1.0), (2, 1.0)]]).unwrap();
    let mut flows = [Volume { mean: 1e6, variance: 1e8 }];
    let rejected = LinkTotals::new()
        .update(&routing, &mut flows, &[Some(1.01e6), Some(4e5), Some(1.01e6)])
        .unwrap();
    assert_eq!(rejected.iter().map(|r| (r.link, r.total)).collect::<Vec<_>>(), [(1, 4e5)]);
    assert!((flows[0].mean - 1.01e6).abs() < 1.0);
}

#[test]
fn tomogravity_recovers_a_gravity_matrix() {
    let ends = [[0, 2], [0, 3], [1, 2], [1, 3]];
    let routing = Routing::new(4, ends.map(|ends| ends.map(|link| (link, 1.0)))).unwrap();
    let volumes = routing.tomogravity(&ends, &[100.0, 300.0, 80.0, 320.0].map(Some)).unwrap();
    assert!(
        volumes
            .iter()
            .zip([20.0, 80.0, 60.0, 240.0])
            .all(|(found, truth)| (found - truth).abs() < 1e-6)
    );
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Default::default() })]

    #[test]
    fn any_series_keeps_the_filter_sound(slots in prop::collection::vec(prop::option::of(kalman::strategies::observations()), 1..60)) {
        let mut filter = AdaptiveFilter::new();
        for slot in slots {
            let before = filter.estimate();
            let surprise = filter.step(slot);
            let Some(after) = filter.estimate() else { continue };
            let (low, high) = after.gamma_interval();
            prop_assert!(0.0 <= low && low <= after.mean && after.mean <= high && high.is_finite());
            prop_assert!(surprise.is_none_or(f64::is_finite));
            match slot.map(Observation::alone) {
                None => prop_assert!(after.variance >= before.unwrap().variance),
                Some(exact) if exact.variance == 0.0 => prop_assert_eq!(after, exact),
                Some(_) => {}
            }
        }
    }

    #[test]
    fn link_totals_equal_the_matrix_update(
        flows in prop::collection::vec((1u8..8, 1e5..1e7f64, -1.0..1.0f64), 3..9),
        missing in 0..4usize,
    ) {
        let crosses = |link: usize, flow: usize| f64::from(flows[flow].0 >> link & 1);
        let routes = (0..flows.len()).map(|flow| (0..3).filter(move |&link| crosses(link, flow) > 0.0).map(|link| (link, 1.0)));
        let total = |link| flows.iter().enumerate().map(|(j, flow)| crosses(link, j) * (1e6 + flow.2 * flow.1.sqrt())).sum::<f64>();
        let mut volumes: Vec<Volume> = flows.iter().map(|flow| Volume { mean: 1e6, variance: flow.1 }).collect();
        let totals = [0, 1, 2].map(|link| (link != missing).then(|| total(link)));
        Routing::new(3, routes).unwrap().project(&mut volumes, &totals).unwrap();

        let covariance = Mat::from_fn(flows.len(), flows.len(), |i, j| if i == j { flows[i].1 } else { 0.0 });
        let noise = Mat::from_fn(3, 3, |i, j| if i != j { 0.0 } else if i == missing { f64::INFINITY } else { 0.1 });
        let prior = Belief::new(Col::full(flows.len(), 1e6), covariance).unwrap();
        let posterior = prior.update(&Mat::from_fn(3, flows.len(), crosses), &Col::from_fn(3, total), &noise).unwrap();
        for (j, volume) in volumes.iter().enumerate() {
            prop_assert!((volume.mean - posterior.mean()[j]).abs() < 0.1);
            prop_assert!((volume.variance - posterior.covariance()[(j, j)]).abs() < 1e-4 * flows[j].1);
        }
    }
}
