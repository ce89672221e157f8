//! The search against vertex enumeration and worked examples, and its refusals.
#![allow(clippy::unwrap_used)]

use std::time::Duration;

use concave_opt::strategies::{Row, polytopes};
use concave_opt::{Error, Problem, Sense, Settings, Status};
use proptest::prelude::*;
use proptest::test_runner::RngSeed;

const INFINITY: f64 = f64::INFINITY;

fn solve(build: impl FnOnce(&mut Problem)) -> Result<f64, Error> {
    let mut problem = Problem::new();
    build(&mut problem);
    let solution = problem.solve(&Settings::default())?;
    assert_eq!(solution.status, Status::Optimal);
    Ok(solution.objective)
}

fn concave(lower: f64, upper: f64, function: fn(f64) -> f64) -> Result<f64, Error> {
    solve(|problem| {
        let x = problem.add_variable(lower, upper);
        problem.add_concave(x, function);
    })
}

#[test]
fn bad_problems_get_typed_errors() {
    assert_eq!(concave(1.0, 0.0, f64::sqrt), Err(Error::Infeasible));
    assert_eq!(concave(0.0, INFINITY, |x| -x * x), Err(Error::UnboundedVariable(0)));
    assert!(matches!(concave(f64::NAN, 1.0, f64::sqrt), Err(Error::NotFinite { .. })));
    assert!(matches!(concave(-1.0, 1.0, f64::sqrt), Err(Error::TermNotFinite { .. })));
    assert!(matches!(concave(-1.0, 1.0, |x| x * x), Err(Error::Curvature { .. })));
    let linear = |coefficient, rhs| {
        solve(|problem| {
            let x = problem.add_variable(0.0, INFINITY);
            problem.add_linear(x, -1.0);
            problem.add_row([(x, coefficient)], Sense::AtMost, rhs);
        })
    };
    assert_eq!(linear(-1.0, 1.0), Err(Error::Unbounded));
    assert_eq!(linear(1.0, -1.0), Err(Error::Infeasible));
    assert_eq!(linear(0.0, -1.0), Err(Error::Infeasible));
    assert!(matches!(linear(f64::NAN, 1.0), Err(Error::NotFinite { .. })));
    assert!(matches!(linear(1.0, f64::NAN), Err(Error::NotFinite { .. })));
    assert_eq!(solve(|problem| problem.add_constant(3.0)), Ok(3.0));
}

#[test]
fn convex_terms_give_interior_minima() {
    // x ln x is vertical at 0, and least at 1/e.
    let entropy = solve(|problem| {
        let x = problem.add_variable(0.0, 5.0);
        problem.add_convex(x, |x| if x > 0.0 { x * x.ln() } else { 0.0 }, |x| x.ln() + 1.0);
    });
    assert!((entropy.unwrap() + (-1.0f64).exp()).abs() < 1e-6);
    // x⁴ − 2x² has two minima of −1; the wide range makes the first LP badly scaled.
    let wells = solve(|problem| {
        let x = problem.add_variable(-300.0, 200.0);
        problem.add_convex(x, |x| x.powi(4), |x| 4.0 * x.powi(3));
        problem.add_concave(x, |x| -2.0 * x * x);
    });
    assert!((wells.unwrap() + 1.0).abs() < 1e-4);
}

#[test]
fn limits_leave_a_point_and_a_true_bound() {
    // At best three variables are 1 and one is ½.
    let mut problem = Problem::new();
    let variables: Vec<_> = (0..8).map(|_| problem.add_variable(0.0, 1.0)).collect();
    variables.iter().for_each(|&x| _ = problem.add_concave(x, |x| -x * x));
    problem.add_row(variables.iter().map(|&x| (x, 1.0)), Sense::Equal, 3.5);
    let mut settings = Settings::default().with_node_limit(2);
    let stopped = problem.solve(&settings).unwrap();
    assert_eq!((stopped.status, stopped.nodes), (Status::NodeLimit, 2));
    assert!(stopped.lower_bound < -3.25 && stopped.objective >= -3.25 - 1e-9);
    settings.gap = 0.1;
    assert_eq!(problem.solve(&settings).unwrap().status, Status::Optimal);
    settings.time_limit = Some(Duration::ZERO);
    assert_eq!(problem.solve(&settings), Err(Error::LimitReached));
    settings.start = Some(vec![3.5 / 8.0; 8]);
    assert_eq!(problem.solve(&settings).unwrap().status, Status::TimeLimit);
}

#[test]
fn a_cut_cube_has_ten_vertices() {
    let mut problem = Problem::new();
    let entries = [(); 3].map(|()| (problem.add_variable(0.0, 1.0), 1.0));
    problem.add_row(entries, Sense::AtMost, 2.5);
    assert_eq!(problem.vertices().unwrap().len(), 10);
}

/// The same problem for any `units`: four for variables, one for rows, one for the objective.
fn random_problem(terms: &[(f64, f64); 4], rows: &[Row], units: [f64; 6]) -> Problem<'static> {
    let mut problem = Problem::new();
    let variables = [0, 1, 2, 3].map(|i| {
        let (unit, (linear, square)) = (units[i], terms[i]);
        let x = problem.add_variable(-unit, 3.0 * unit);
        problem.add_linear(x, units[5] * linear / unit);
        problem.add_concave(x, move |x| {
            units[5] * ((x / unit + 2.0).ln() - square * (x / unit).powi(2))
        });
        x
    });
    for row in rows {
        let entries = (0..4).map(|i| (variables[i], units[4] * row.coefficients[i] / units[i]));
        problem.add_row(entries, row.sense, units[4] * row.bound);
    }
    problem
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 400, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Default::default() })]

    #[test]
    fn finds_the_best_vertex_in_any_units(
        terms in prop::array::uniform4((-5.0..5.0f64, 0.0..3.0f64)),
        rows in polytopes(4, 4),
        exponents in prop::array::uniform6(-9..10i32),
    ) {
        let plain = random_problem(&terms, &rows, [1.0; 6]);
        let best = plain.vertices().unwrap().iter().map(|v| plain.objective(v).unwrap()).reduce(f64::min);
        for units in [[1.0; 6], exponents.map(|e| 10f64.powi(e))] {
            let found = random_problem(&terms, &rows, units).solve(&Settings::default());
            let Some(best) = best else {
                prop_assert_eq!(found, Err(Error::Infeasible));
                continue;
            };
            let found = found.unwrap();
            prop_assert_eq!(found.status, Status::Optimal);
            prop_assert!((found.objective / units[5] - best).abs() <= 1e-5 * best.abs().max(1.0));
            prop_assert!(found.lower_bound / units[5] <= best + 1e-7);
        }
    }
}
