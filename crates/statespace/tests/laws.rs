//! Calibration against worked examples, and its laws.
#![allow(clippy::unwrap_used)]

use proptest::prelude::*;
use proptest::test_runner::RngSeed;
use statespace::{Ar1, Error, Gaussian};

fn fit(series: &[f64]) -> Ar1 {
    Ar1::fit(series.iter().copied().map(Some)).unwrap()
}

#[test]
fn matches_yule_walker_on_paper() {
    // Deviations −2 … 2: variance 10/5, lag-1 covariance 4/5.
    let model = fit(&[1.0, 2.0, 3.0, 4.0, 5.0]);
    assert_eq!((model.mean(), model.coefficient()), (3.0, 0.4));
    assert!((model.noise_variance() - 1.68).abs() < 1e-12);
    assert!((model.initial().variance - 2.0).abs() < 1e-12);
}

#[test]
fn degenerate_series_have_defined_results() {
    assert_eq!(fit(&[0.1; 7]), Ar1::new(0.1, 0.0, 0.0).unwrap());
    assert_eq!(fit(&[0.0; 7]), Ar1::new(0.0, 0.0, 0.0).unwrap());
    assert_eq!(fit(&[4.0]), Ar1::new(4.0, 0.0, 0.0).unwrap());
    assert_eq!(Ar1::fit([Some(1.0), None, Some(3.0)]), Ar1::new(2.0, 0.0, 1.0));
    assert_eq!(Ar1::fit([None, None]), Err(Error::NoData));
    assert!(matches!(Ar1::fit([None, Some(f64::NAN)]), Err(Error::NotFinite { slot: 1, .. })));
}

#[test]
fn forecasts_two_steps() {
    let model = Ar1::new(10.0, 0.5, 3.0).unwrap();
    let forecast = model.forecast(Gaussian { mean: 18.0, variance: 16.0 }, 2);
    assert_eq!(forecast, Gaussian { mean: 12.0, variance: 4.75 });
}

#[test]
fn a_stored_model_is_checked() {
    let explosive = r#"{"mean":1,"coefficient":2,"noise_variance":1}"#;
    assert!(serde_json::from_str::<Ar1>(explosive).is_err());
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 48, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Default::default() })]

    #[test]
    fn recovers_a_simulated_model_through_gaps(truth in statespace::strategies::models(), seed: u64, gap in 3..20usize) {
        let path = truth.simulate(20_000, seed);
        let gappy = path.iter().enumerate().map(|(t, &x)| (t % gap != 0).then_some(x));
        let model = Ar1::fit(gappy).unwrap();
        prop_assert!((model.coefficient() - truth.coefficient()).abs() < 0.05);
        prop_assert!((model.noise_variance() / truth.noise_variance() - 1.0).abs() < 0.15);
    }

    #[test]
    fn units_change_nothing_else(series in prop::collection::vec(0.0..1e6f64, 2..50), unit in 1e-3..1e3f64) {
        let (model, scaled) = (fit(&series), fit(&series.iter().map(|x| x * unit).collect::<Vec<_>>()));
        prop_assert!((scaled.coefficient() - model.coefficient()).abs() < 1e-9);
        prop_assert!((scaled.noise_variance() / model.noise_variance() / unit / unit - 1.0).abs() < 1e-6);
        let stored = serde_json::to_string(&model).unwrap();
        prop_assert_eq!(serde_json::from_str::<Ar1>(&stored).unwrap(), model);
    }
}

#[test]
fn a_daily_pattern_leaves_bursts_out_of_its_shape_but_not_of_its_deviation() {
    // Four days of 100 packets every five minutes, with one burst at noon.
    let history: Vec<(i64, f64)> =
        (0..1152).map(|slot| (300 * slot, if slot == 144 { 11_620.0 } else { 100.0 })).collect();
    let pattern = statespace::DailyPattern::fit(&history, 300).unwrap();
    assert!(
        (pattern.at(12 * 3600) - 100.0).abs() < 1e-3 && (pattern.deviation() - 10.0).abs() < 1e-3
    );
    // Part of a day says nothing of the rest of it.
    let morning = statespace::DailyPattern::fit(&[(0, 10.0), (300, 30.0)], 300).unwrap();
    assert_eq!([morning.at(0), morning.at(-40_000)], [20.0; 2]);
}
