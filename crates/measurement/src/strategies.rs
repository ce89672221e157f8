//! Random values for property tests: the ones that this crate's own laws are tested on.

use proptest::prelude::*;

use crate::Rate;

/// Rates from 1 in 1,000 to 0.99, spread evenly over the orders of magnitude.
pub fn rates() -> impl Strategy<Value = Rate> {
    (-3.0..0.99f64.log10()).prop_map(|power| Rate::saturating(10f64.powf(power)))
}
