//! MINLPLib's separable quadratic programs, against SCIP's optima.

#[path = "../../../concave-opt/examples/quadratic/mod.rs"]
mod quadratic;

use concave_opt::{Settings, Status};
use quadratic::Quadratic;

#[test]
#[cfg_attr(not(has_data), ignore = "needs FLOWASSAY_DATA")]
fn reaches_and_proves_every_known_optimum() {
    let folder = crate::support::data("concave");
    let files: Vec<_> = folder.read_dir().unwrap().map(|entry| entry.unwrap().path()).collect();
    assert!(!files.is_empty());
    for file in files {
        let text = std::fs::read_to_string(&file).unwrap();
        let quadratic: Quadratic = serde_json::from_str(&text).unwrap();
        let optimum =
            serde_json::from_str::<serde_json::Value>(&text).unwrap()["optimum"].as_f64().unwrap();
        let solution = quadratic.problem().unwrap().solve(&Settings::default()).unwrap();
        assert_eq!(solution.status, Status::Optimal, "{file:?}");
        assert!((solution.objective - optimum).abs() <= 1e-4 * optimum.abs().max(1e-3), "{file:?}");
        for (i, &x) in solution.point.iter().enumerate() {
            assert!(
                quadratic.lower[i].is_none_or(|l| x >= l)
                    && quadratic.upper[i].is_none_or(|u| x <= u)
            );
        }
        for row in &quadratic.rows {
            let excess =
                row.coefficients.iter().zip(&solution.point).map(|(a, x)| a * x).sum::<f64>()
                    - row.rhs;
            assert!(
                (row.sense == ">=" || excess <= 1e-6) && (row.sense == "<=" || excess >= -1e-6),
                "{file:?}"
            );
        }
    }
}
