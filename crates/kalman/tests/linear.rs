//! The matrix and diagonal filters against worked values and each other.
#![allow(clippy::unwrap_used)]

use kalman::faer::{Col, Mat, Side, col, mat};
use kalman::matrix::Belief;
use kalman::{DiagonalFilter, Dynamics, Error};
use proptest::prelude::*;
use proptest::test_runner::RngSeed;

fn diagonal(values: &[f64]) -> Mat<f64> {
    Mat::from_fn(values.len(), values.len(), |i, j| if i == j { values[i] } else { 0.0 })
}

fn random_walk(variance: f64) -> DiagonalFilter {
    let mut filter = DiagonalFilter::new();
    filter
        .push(Dynamics { mean: 0.0, coefficient: 1.0, noise_variance: 1.0 }, 0.0, variance)
        .unwrap();
    filter
}

#[test]
fn a_unit_random_walk_has_fibonacci_variances() {
    let mut filter = random_walk(0.0);
    for expected in [1.0 / 2.0, 3.0 / 5.0, 8.0 / 13.0, 21.0 / 34.0] {
        filter.step(&[1.0], &[1.0]).unwrap();
        assert!((filter.variances()[0] - expected).abs() < 1e-12);
    }
    assert!((filter.means()[0] - 33.0 / 34.0).abs() < 1e-12);
}

#[test]
fn position_and_velocity_worked_on_paper() {
    // The prior covariance is [[2, 1], [1, 1]], so the gain is (2/3, 1/3).
    let start = Belief::new(col![0.0, 1.0], diagonal(&[1.0, 1.0])).unwrap();
    let prior = start.predict(&mat![[1.0, 1.0], [0.0, 1.0]], &diagonal(&[0.0, 0.0])).unwrap();
    let innovation = prior.innovation(&mat![[1.0, 0.0]], &col![4.0], &mat![[1.0]]).unwrap();
    assert_eq!((innovation.mean()[0], innovation.covariance()[(0, 0)]), (3.0, 3.0));
    let posterior = prior.update(&mat![[1.0, 0.0]], &col![4.0], &mat![[1.0]]).unwrap();
    assert!((posterior.mean() - col![3.0, 2.0]).norm_max() < 1e-12);
    let expected = mat![[2.0 / 3.0, 1.0 / 3.0], [1.0 / 3.0, 2.0 / 3.0]];
    assert!((posterior.covariance() - expected).norm_max() < 1e-12);
}

#[test]
fn bad_input_is_an_error_and_changes_nothing() {
    let mut filter = random_walk(2.0);
    assert!(matches!(filter.step(&[f64::NAN], &[1.0]), Err(Error::Value { .. })));
    assert!(matches!(filter.step(&[1.0], &[-1.0]), Err(Error::Value { .. })));
    assert!(matches!(filter.step(&[], &[]), Err(Error::Size { .. })));
    assert_eq!((filter.means(), filter.variances()), (&[0.0][..], &[2.0][..]));
    (0..4).for_each(|_| {
        filter
            .push(Dynamics { mean: 0.0, coefficient: 1.0, noise_variance: 1.0 }, 0.0, 1.0)
            .unwrap()
    });
    for (value, variance) in [(f64::INFINITY, 1.0), (1.0, f64::NAN), (1.0, -9.0)] {
        assert!(matches!(
            filter.step(&[1.0, value, 1.0, 1.0, 1.0], &[1.0, variance, 1.0, 1.0, 1.0]),
            Err(Error::Value { index: 1, .. })
        ));
    }
    let certain = Belief::new(col![1.0], mat![[0.0]]).unwrap();
    assert_eq!(
        certain.update(&mat![[1.0]], &col![2.0], &mat![[0.0]]),
        Err(Error::NotPositiveDefinite)
    );
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 64, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Default::default() })]

    #[test]
    fn the_diagonal_form_equals_the_matrix_form(
        coefficients in prop::array::uniform6(-1.0..1.0f64),
        noise in prop::array::uniform6(0.1..9.0f64),
        slots in prop::collection::vec(prop::array::uniform6(prop::option::of((-9.0..9.0f64, 0.0..9.0f64))), 1..12),
    ) {
        let mut filter = DiagonalFilter::new();
        for (coefficient, noise_variance) in coefficients.into_iter().zip(noise) {
            filter.push(Dynamics { mean: 0.0, coefficient, noise_variance }, 2.0, 1.0).unwrap();
        }
        let identity = diagonal(&[1.0; 6]);
        let mut belief = Belief::new(Col::full(6, 2.0), identity.clone()).unwrap();
        for slot in slots {
            let (values, variances): (Vec<f64>, Vec<f64>) =
                slot.iter().map(|seen| seen.unwrap_or((f64::NAN, f64::INFINITY))).unzip();
            let mut apart = filter.clone();
            filter.step(&values, &variances).unwrap();
            let prior = belief.predict(&diagonal(&coefficients), &diagonal(&noise)).unwrap();
            apart.predict();
            prop_assert!((prior.covariance() - diagonal(apart.variances())).norm_max() < 1e-9);
            for (i, innovation) in apart.update(&values, &variances).unwrap().into_iter().enumerate() {
                prop_assert_eq!(innovation.is_some(), slot[i].is_some());
                prop_assert!(innovation.is_none_or(|found| (found.residual - values[i] + prior.mean()[i]).abs() < 1e-9));
                prop_assert!((apart.means()[i] - filter.means()[i]).abs() < 1e-9);
            }
            belief = prior.update(&identity, &Col::from_fn(6, |i| values[i]), &diagonal(&variances)).unwrap();
            prop_assert!((belief.mean() - Col::from_fn(6, |i| filter.means()[i])).norm_max() < 1e-9);
            prop_assert!((belief.covariance() - diagonal(filter.variances())).norm_max() < 1e-9);
        }
    }

    #[test]
    fn the_covariance_stays_symmetric_and_positive(entries in prop::collection::vec(-2.0..2.0f64, 15), noise in 1e-6..1e3f64, mut belief in kalman::strategies::beliefs(3)) {
        let transition = Mat::from_fn(3, 3, |i, j| entries[3 * i + j] / 3.0);
        let observation = Mat::from_fn(2, 3, |i, j| entries[9 + 3 * i + j]);
        for _ in 0..20 {
            let prior = belief.predict(&transition, &diagonal(&[0.1; 3])).unwrap();
            belief = prior.update(&observation, &col![1.0, -1.0], &diagonal(&[noise; 2])).unwrap();
            prop_assert_eq!(belief.covariance(), &belief.covariance().transpose().to_owned());
            prop_assert!(belief.covariance().llt(Side::Lower).is_ok());
        }
    }
}
