//! Random values for property tests: the ones that this crate's own laws are tested on.

use proptest::prelude::*;

use crate::Sense;

/// One linear constraint: `coefficients · x`, compared with `bound`.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Row {
    /// One for each variable.
    pub coefficients: Vec<f64>,
    /// How the two sides compare.
    pub sense: Sense,
    /// The right-hand side.
    pub bound: f64,
}

/// Up to `rows` constraints on this many variables. Their numbers are small and whole, so the
/// polytope is often degenerate or empty. It is bounded only if the variables are.
pub fn polytopes(variables: usize, rows: usize) -> impl Strategy<Value = Vec<Row>> {
    let coefficients = prop::collection::vec((-4..5i8).prop_map(f64::from), variables);
    let senses =
        prop::sample::select(&[Sense::AtMost, Sense::AtMost, Sense::AtLeast, Sense::Equal]);
    let row = (coefficients, senses, (-3..9i8).prop_map(f64::from));
    let row = row.prop_map(|(coefficients, sense, bound)| Row { coefficients, sense, bound });
    prop::collection::vec(row, 0..=rows)
}
