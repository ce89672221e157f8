//! The smoothers against batch solutions, and against real errors.
#![allow(clippy::unwrap_used)]

use kalman::faer::linalg::solvers::DenseSolveCore;
use kalman::faer::{Col, Mat, Side, col, mat};
use kalman::matrix::Belief;
use kalman::strategies::{beliefs, observations};
use kalman::{AdaptiveFilter, Bridge, DiagonalFilter, Dynamics, Observation, Volume};
use proptest::prelude::*;
use proptest::test_runner::RngSeed;
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;
use rand_distr::{Poisson, StandardNormal};

/// All states at once, by weighted least squares: the first is drawn toward `start`, each toward
/// where the one before leads, and each toward its observation, which has a variance of 1.
fn batch(
    start: &Belief,
    (transition, noise): (&Mat<f64>, &Mat<f64>),
    observation: &Mat<f64>,
    values: &[Option<f64>],
) -> (Col<f64>, Mat<f64>) {
    let (states, slots) = (transition.nrows(), values.len() + 1);
    let inverse = |matrix: &Mat<f64>| matrix.llt(Side::Lower).unwrap().inverse();
    let pick = |slot: usize| {
        Mat::from_fn(states, states * slots, |i, j| f64::from(j == slot * states + i))
    };
    let mut information = pick(0).transpose() * inverse(start.covariance()) * pick(0);
    let mut sum = pick(0).transpose() * inverse(start.covariance()) * start.mean();
    for (slot, value) in values.iter().enumerate() {
        let step = pick(slot + 1) - transition * pick(slot);
        information += step.transpose() * inverse(noise) * &step;
        if let Some(value) = value {
            let seen = observation * pick(slot + 1);
            information += seen.transpose() * &seen;
            sum += seen.transpose() * col![*value];
        }
    }
    let covariance = inverse(&information);
    (&covariance * sum, covariance)
}

fn values() -> impl Strategy<Value = Vec<Option<f64>>> {
    prop::collection::vec(prop::option::weighted(0.7, -9.0..9.0), 1..8)
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Default::default() })]

    #[test]
    fn the_matrix_smoother_equals_the_batch_solution(
        start in beliefs(2), turn in -1.0..1.0f64, values in values(),
    ) {
        let (transition, noise) = (mat![[0.9, turn], [-0.2, 0.7]], mat![[2.0, 0.5], [0.5, 1.0]]);
        let observation = mat![[1.0, -0.5]];
        let mut slots = vec![start.clone()];
        for value in &values {
            let prior = slots[slots.len() - 1].predict(&transition, &noise).unwrap();
            let variance = if value.is_some() { 1.0 } else { f64::INFINITY };
            slots.push(prior.update(&observation, &col![value.unwrap_or(0.0)], &mat![[variance]]).unwrap());
        }
        for slot in (0..values.len()).rev() {
            slots[slot] = slots[slot].smooth(&transition, &noise, &slots[slot + 1]).unwrap();
        }
        let (mean, covariance) = batch(&start, (&transition, &noise), &observation, &values);
        for (slot, own) in slots.iter().enumerate() {
            let block = covariance.submatrix(2 * slot, 2 * slot, 2, 2);
            prop_assert!((own.mean() - mean.subrows(2 * slot, 2)).norm_max() < 1e-5 * (1.0 + mean.norm_max()));
            prop_assert!((own.covariance() - block).norm_max() < 1e-5 * block.norm_max());
        }
    }

    #[test]
    fn the_diagonal_smoother_equals_the_batch_solution(
        coefficient in -1.0..1.0f64, noise_variance in 0.1..9.0f64, level in -99.0..99.0f64, values in values(),
    ) {
        let mut slots = vec![DiagonalFilter::new()];
        slots[0].push(Dynamics { mean: level, coefficient, noise_variance }, level + 3.0, 2.0).unwrap();
        for value in &values {
            let mut next = slots[slots.len() - 1].clone();
            next.step(&[level + value.unwrap_or(0.0)], &[if value.is_some() { 1.0 } else { f64::INFINITY }]).unwrap();
            slots.push(next);
        }
        for slot in (0..values.len()).rev() {
            let later = slots[slot + 1].clone();
            slots[slot].smooth(&later).unwrap();
        }
        let start = Belief::new(col![3.0], mat![[2.0]]).unwrap();
        let (mean, covariance) = batch(&start, (&mat![[coefficient]], &mat![[noise_variance]]), &mat![[1.0]], &values);
        for (slot, own) in slots.iter().enumerate() {
            prop_assert!((own.means()[0] - level - mean[slot]).abs() < 1e-8);
            prop_assert!((own.variances()[0] - covariance[(slot, slot)]).abs() < 1e-8);
        }
    }

    #[test]
    fn any_observations_smooth_and_bridge_to_volumes(
        seen in prop::collection::vec(prop::option::of(observations()), 1..30),
    ) {
        let smoothed = AdaptiveFilter::new().smooth(&seen);
        let gapped = [smoothed.iter().zip(&seen).map(|(own, seen)| seen.and(*own)).collect()];
        let bridged = Bridge::new(&gapped, 12.0).unwrap().fill(0);
        for volume in smoothed.iter().chain(&bridged) {
            prop_assert_eq!(volume.is_some(), seen.iter().any(Option::is_some));
            let Volume { mean, variance } = volume.unwrap_or_default();
            prop_assert!(mean >= 0.0 && variance >= 0.0 && (mean + variance).is_finite());
        }
        prop_assert!(gapped[0].iter().zip(&bridged).all(|(known, own)| known.is_none() || known == own));
    }

    #[test]
    fn an_interval_gives_its_moments_back(mean in 1.0..1e9f64, spread in 1e-4..9.0f64) {
        let high = Volume { mean, variance: (spread * mean).powi(2) }.gamma_interval().1;
        let found = Volume::from_gamma_interval(mean, high).variance.sqrt() / mean;
        prop_assert!((found / spread - 1.0).abs() < 1e-6);
    }
}

/// A flow around `mean` whose logarithm is an AR(1) series plus a daily wave of 96 slots.
fn flow(rng: &mut ChaCha8Rng, mean: f64, slots: usize) -> Vec<f64> {
    let mut state = 0.0;
    let slot = |slot: usize| {
        state = 0.9 * state + 0.08 * rng.sample::<f64, _>(StandardNormal);
        mean * (state + 0.5 * (std::f64::consts::TAU * slot as f64 / 96.0).sin()).exp()
    };
    (0..slots).map(slot).collect()
}

/// The RMSE, and the share of the true values that lie in their intervals.
fn score(pairs: impl Iterator<Item = (Volume, f64)>) -> (f64, f64) {
    let (mut squares, mut covered, mut count) = (0.0, 0.0, 0.0);
    for (volume, truth) in pairs {
        let (low, high) = volume.gamma_interval();
        squares += (volume.mean - truth).powi(2);
        (covered, count) = (covered + f64::from((low..=high).contains(&truth)), count + 1.0);
    }
    ((squares / count).sqrt(), covered / count)
}

#[test]
fn the_adaptive_smoother_beats_the_mean_of_two_runs_and_its_intervals_hold() {
    let mut rng = ChaCha8Rng::seed_from_u64(1);
    for rate in [3e-6, 3e-5] {
        let truth = flow(&mut rng, 1e6, 4000);
        let sample = |&volume: &f64| {
            Observation::new(rng.sample(Poisson::new(volume * rate).unwrap()) / rate, rate).ok()
        };
        let seen: Vec<_> = truth.iter().map(sample).collect();
        let run = |seen: &mut dyn Iterator<Item = &Option<Observation>>| {
            let mut filter = AdaptiveFilter::new();
            seen.map(|&own| (filter.step(own), filter.estimate().unwrap()).1).collect::<Vec<_>>()
        };
        let (forward, backward) = (run(&mut seen.iter()), run(&mut seen.iter().rev()));
        let halfway = |(a, b): (&Volume, &Volume)| Volume { mean: (a.mean + b.mean) / 2.0, ..*a };
        let (averaged, _) =
            score(forward.iter().zip(backward.iter().rev()).map(halfway).zip(truth.clone()));
        let (error, coverage) =
            score(AdaptiveFilter::new().smooth(&seen).into_iter().flatten().zip(truth));
        assert!(error < 0.99 * averaged, "{error} against {averaged}");
        assert!((0.92..0.99).contains(&coverage), "{coverage}");
    }
}

#[test]
fn exact_values_stay_as_they_are() {
    let seen = [5.0, 0.0, 7e8].map(|volume| Observation::new(volume, f64::INFINITY).ok());
    let exact = [5.0, 0.0, 7e8].map(|mean| Some(Volume { mean, variance: 0.0 }));
    assert_eq!(AdaptiveFilter::new().smooth(&seen), exact);
}

#[test]
fn a_missing_day_is_bridged_by_the_daily_pattern_and_its_intervals_hold() {
    let (mut rng, gap) = (ChaCha8Rng::seed_from_u64(1), 400..496);
    let truths: Vec<Vec<f64>> = (0..40).map(|_| flow(&mut rng, 1e6, 700)).collect();
    let known = |(slot, &mean): (usize, &f64)| {
        (!gap.contains(&slot)).then_some(Volume { mean, variance: 0.0 })
    };
    let flows: Vec<Vec<_>> =
        truths.iter().map(|truth| truth.iter().enumerate().map(known).collect()).collect();
    let bridge = Bridge::new(&flows, 96.0).unwrap();
    let in_gap = |estimate: &dyn Fn(usize) -> Vec<Option<Volume>>| {
        let of_flow = |flow: usize| {
            estimate(flow)
                .into_iter()
                .flatten()
                .zip(truths[flow].clone())
                .skip(gap.start)
                .take(gap.len())
        };
        score((0..flows.len()).flat_map(of_flow))
    };
    let line = |flow: usize| {
        let (from, to) = (truths[flow][gap.start - 1], truths[flow][gap.end]);
        let at = |slot: usize| from + (to - from) * (slot as f64 - 399.0) / 97.0;
        (0..700).map(|slot| Some(Volume { mean: at(slot), variance: 0.0 })).collect()
    };
    let ((error, coverage), (straight, _)) = (in_gap(&|flow| bridge.fill(flow)), in_gap(&line));
    assert!(error < 0.6 * straight, "{error} against {straight}");
    assert!(coverage > 0.92, "{coverage}");
}
