//! Solves a separable quadratic program from a JSON file, and prints the result as JSON.
#![allow(clippy::print_stdout, clippy::print_stderr)]

mod quadratic;

use std::error::Error;
use std::process::ExitCode;

use concave_opt::Settings;
use quadratic::Quadratic;

fn solve(path: &str) -> Result<serde_json::Value, Box<dyn Error>> {
    let quadratic: Quadratic = serde_json::from_str(&std::fs::read_to_string(path)?)?;
    let solution = quadratic.problem()?.solve(&Settings::default())?;
    Ok(serde_json::json!({
        "objective": solution.objective,
        "x": solution.point,
        "lower_bound": solution.lower_bound,
        "nodes": solution.nodes,
        "status": format!("{:?}", solution.status).to_lowercase(),
    }))
}

fn main() -> ExitCode {
    let Some(path) = std::env::args().nth(1) else {
        eprintln!("usage: solve FILE.json");
        return ExitCode::from(2);
    };
    match solve(&path) {
        Ok(result) => {
            println!("{result}");
            ExitCode::SUCCESS
        }
        Err(error) => {
            eprintln!("error: {path}: {error}");
            ExitCode::from(2)
        }
    }
}
