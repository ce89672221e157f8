//! Random values for property tests: the ones that this crate's own laws are tested on.

use proptest::prelude::*;

use crate::Ar1;

/// Stationary models, with a coefficient within ±0.9 and a noise variance from 0.01 to a million.
pub fn models() -> impl Strategy<Value = Ar1> {
    (0.0..1e6, -0.9..0.9, -2.0..6.0)
        .prop_filter_map("not stationary", |(mean, coefficient, power)| {
            Ar1::new(mean, coefficient, 10f64.powf(power)).ok()
        })
}
