//! Random values for property tests: the ones that this crate's own laws are tested on.

use faer::{Col, Mat};
use proptest::prelude::*;

use crate::Observation;
use crate::matrix::Belief;

/// Beliefs about this many states, which are correlated, with variances from 0.001 to a million.
pub fn beliefs(states: usize) -> impl Strategy<Value = Belief> {
    let each = prop::collection::vec((-9.0..9.0, -1.5..3.0), states);
    let mixing = prop::collection::vec(-1.0..1.0, states * states);
    (each, mixing).prop_filter_map("not a covariance", move |(each, mixing)| {
        // A triangle with no 0 on its diagonal is the root of a positive covariance.
        let root = Mat::from_fn(states, states, |i, j| {
            10f64.powf(each[i].1) * if i > j { mixing[i * states + j] } else { f64::from(i == j) }
        });
        Belief::new(Col::from_fn(states, |i| each[i].0), &root * root.transpose()).ok()
    })
}

/// Observations of up to 1e18 packets, from the sparsest sampling to exact counts.
pub fn observations() -> impl Strategy<Value = Observation> {
    (-3.0..18.0, -18.0..3.0).prop_filter_map("out of range", |(size, sharpness): (f64, f64)| {
        let precision = if sharpness > 2.0 { f64::INFINITY } else { 10f64.powf(sharpness) };
        Observation::new(10f64.powf(size).floor(), precision).ok()
    })
}
