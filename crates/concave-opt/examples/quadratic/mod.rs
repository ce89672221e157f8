//! A separable quadratic program as JSON.

use concave_opt::{Problem, Sense};
use serde::Deserialize;

/// Minimise `constant + Σ linear·x + Σ square·x²`. A null bound is no bound.
#[derive(Deserialize)]
pub(crate) struct Quadratic {
    pub(crate) lower: Vec<Option<f64>>,
    pub(crate) upper: Vec<Option<f64>>,
    #[serde(default)]
    constant: f64,
    linear: Vec<f64>,
    square: Vec<f64>,
    #[serde(default)]
    pub(crate) rows: Vec<Row>,
}

#[derive(Deserialize)]
pub(crate) struct Row {
    pub(crate) coefficients: Vec<f64>,
    pub(crate) sense: String,
    pub(crate) rhs: f64,
}

impl Quadratic {
    pub(crate) fn problem(&self) -> Result<Problem<'static>, String> {
        let size = self.linear.len();
        let lengths = [self.lower.len(), self.upper.len(), self.square.len()];
        if lengths
            .into_iter()
            .chain(self.rows.iter().map(|r| r.coefficients.len()))
            .any(|n| n != size)
        {
            return Err(format!("every list needs {size} entries, as `linear` has"));
        }
        let mut problem = Problem::new();
        problem.add_constant(self.constant);
        let mut variables = Vec::new();
        for i in 0..size {
            let lower = self.lower[i].unwrap_or(f64::NEG_INFINITY);
            let variable = problem.add_variable(lower, self.upper[i].unwrap_or(f64::INFINITY));
            problem.add_linear(variable, self.linear[i]);
            let square = self.square[i];
            if square < 0.0 {
                problem.add_concave(variable, move |x| square * x * x);
            } else if square > 0.0 {
                problem.add_convex(variable, move |x| square * x * x, move |x| 2.0 * square * x);
            }
            variables.push(variable);
        }
        for row in &self.rows {
            let sense = match row.sense.as_str() {
                "<=" => Sense::AtMost,
                ">=" => Sense::AtLeast,
                "=" | "==" => Sense::Equal,
                other => return Err(format!("unknown sense {other:?}; use <=, >= or ==")),
            };
            problem.add_row(
                variables.iter().copied().zip(row.coefficients.clone()),
                sense,
                row.rhs,
            );
        }
        Ok(problem)
    }
}
