//! Global minimisation of separable concave terms, with convex terms beside them, over a polytope.
//!
//! The search is a spatial branch-and-bound. On each box of variable ranges, secants stand under
//! the concave terms and tangents under the convex ones. The resulting LP, solved through
//! `good_lp`, gives a bound, and its vertex is a candidate.
//!
//! ```
//! use concave_opt::{Problem, Sense, Settings, Status};
//!
//! // Minimise −x² − 2y² subject to x + 2y ≤ 4, with y ≤ 1.5. An LP finds the range of x.
//! let mut problem = Problem::new();
//! let x = problem.add_variable(0.0, f64::INFINITY);
//! let y = problem.add_variable(0.0, 1.5);
//! problem.add_concave(x, |x| -x * x);
//! problem.add_concave(y, |y| -2.0 * y * y);
//! problem.add_row([(x, 1.0), (y, 2.0)], Sense::AtMost, 4.0);
//! let solution = problem.solve(&Settings::default())?;
//! assert_eq!(solution.status, Status::Optimal);
//! assert!((solution.objective + 16.0).abs() < 1e-6);
//! # Ok::<(), concave_opt::Error>(())
//! ```

mod error;
mod lp;
mod problem;
mod ranges;
mod relaxation;
mod search;
mod settings;
#[cfg(feature = "proptest")]
pub mod strategies;
mod vertices;

pub use error::Error;
pub use problem::{Problem, Sense, Term, Variable};
pub use settings::{Guide, Progress, Settings, Solution, Status};
