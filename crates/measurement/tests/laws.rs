//! Sampling and combination against closed forms and simulation.
#![allow(clippy::unwrap_used)]

use measurement::{
    Combined, Rate, Sampler, combination_weights, instantaneous_cost, strategies, variance,
};
use proptest::prelude::*;
use proptest::test_runner::RngSeed;

fn rates(values: &[f64]) -> Vec<Rate> {
    values.iter().map(|&value| Rate::new(value).unwrap()).collect()
}

fn unit_cost(values: &[f64]) -> f64 {
    instantaneous_cost([(1.0, rates(values).as_slice())])
}

#[test]
fn proposition_1_is_false() {
    // A concave function lies on or above its chords.
    let chord = (unit_cost(&[0.05]) + unit_cost(&[0.15])) / 2.0;
    assert!((chord - 37.0 / 3.0).abs() < 1e-9);
    assert!((unit_cost(&[0.1]) - 9.0).abs() < 1e-9);
    // Nor is it convex: this midpoint lies above its chord.
    assert!((unit_cost(&[0.1, 0.1]) - 4.5).abs() < 1e-9);
    assert_eq!((unit_cost(&[0.2, 0.0]), unit_cost(&[0.0, 0.2])), (4.0, 4.0));
}

#[test]
fn rates_of_zero_and_one() {
    let mut sampler = Sampler::new(1);
    assert_eq!((sampler.sample(77, Rate::ZERO), sampler.sample(77, Rate::ONE)), (0, 77));
    assert_eq!(sampler.sample(u64::MAX, Rate::ONE), u64::MAX);
    let mut combined = Combined::default();
    combined.add(0.0, Rate::ZERO);
    assert_eq!((combined.estimate(), combined.variance(0.0)), (None, f64::INFINITY));
    combined.add(30.0, Rate::new(0.5).unwrap());
    combined.add(77.0, Rate::ONE);
    assert_eq!((combined.estimate(), combined.variance(77.0)), (Some(77.0), 0.0));
    assert_eq!(combination_weights(&rates(&[0.0, 0.5, 1.0])), Some(vec![0.0, 0.0, 1.0]));
    assert_eq!(combination_weights(&rates(&[0.0])), None);
    assert!([-0.1, 1.1, f64::NAN].iter().all(|&bad| Rate::new(bad).is_err()));
}

#[test]
fn small_counts_are_binomial_and_not_normal() {
    let mut sampler = Sampler::new(2);
    let zeros = (0..40_000).filter(|_| sampler.sample(3, Rate::new(0.1).unwrap()) == 0).count();
    assert!((zeros as f64 / 40_000.0 - 0.729).abs() < 0.01);
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 48, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Default::default() })]

    #[test]
    fn unbiased_with_the_stated_variance(rates in prop::collection::vec(strategies::rates(), 1..4), seed: u64) {
        let mut sampler = Sampler::new(seed);
        let error = |_| {
            let mut combined = Combined::default();
            rates.iter().for_each(|&rate| combined.add(sampler.sample(50_000, rate) as f64, rate));
            combined.estimate().unwrap() - 50_000.0
        };
        let errors: Vec<f64> = (0..3000).map(error).collect();
        let stated = variance(50_000.0, rates.iter().copied());
        prop_assert!((errors.iter().sum::<f64>() / 3000.0).abs() < 4.5 * (stated / 3000.0).sqrt());
        prop_assert!((errors.iter().map(|e| e * e).sum::<f64>() / 3000.0 / stated - 1.0).abs() < 0.12);
    }

    #[test]
    fn the_running_sum_is_the_papers_weighted_mean(links in prop::collection::vec((strategies::rates(), 0.0..1e4f64), 1..6)) {
        let (rates, mut combined) = (links.iter().map(|link| link.0).collect::<Vec<_>>(), Combined::default());
        links.iter().for_each(|&(rate, sampled)| combined.add(sampled, rate));
        let weights = combination_weights(&rates).unwrap();
        let mean: f64 = links.iter().zip(weights).map(|(&(rate, sampled), weight)| weight * sampled / rate.get()).sum();
        prop_assert!((combined.estimate().unwrap() - mean).abs() <= 1e-9 * mean);
        prop_assert!((combined.variance(7.0) / instantaneous_cost([(7.0, rates.as_slice())]) - 1.0).abs() < 1e-9);
    }

    #[test]
    fn no_other_weights_do_better(links in prop::collection::vec((strategies::rates().prop_map(Rate::get), 0.01..1.0f64), 1..6)) {
        let (values, other): (Vec<f64>, Vec<f64>) = links.into_iter().unzip();
        let spread = |weights: &[f64]| {
            let total: f64 = weights.iter().sum();
            weights.iter().zip(&values).map(|(w, p)| (w / total).powi(2) * (1.0 - p) / p).sum::<f64>()
        };
        let best = spread(&combination_weights(&rates(&values)).unwrap());
        prop_assert!((best / unit_cost(&values) - 1.0).abs() < 1e-9);
        prop_assert!(best <= spread(&other) * (1.0 + 1e-9));
    }
}
