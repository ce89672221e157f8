//! Sampling problems in; rates and a proven lower bound out.
//!
//! ```
//! use planner::{Budget, Problem, Settings};
//!
//! // One flow crosses both links, and another only the second.
//! let mut problem = Problem::new(2);
//! problem.add_flow(1000.0, [(0, 1.0), (1, 1.0)])?;
//! problem.add_flow(1000.0, [(1, 1.0)])?;
//! let plan = problem.solve(&Settings::default().with_budget(Budget::RateSum(0.2)))?;
//! // The long flow leaves the second link to the short one.
//! assert_eq!(plan.rates(0)[1].get(), 0.0);
//! assert!((plan.cost - 8000.0).abs() < 1e-6 && plan.gap() < 1e-6);
//! # Ok::<(), planner::Error>(())
//! ```

mod bound;
mod counters;
mod decomposition;
mod descent;
mod error;
mod exact;
mod instance;
mod interface;
mod loss;
mod pacing;
mod per_flow;
mod plan;
mod pooled;
mod problem;
mod rebalance;
mod root;
mod rounding;
mod settings;
mod solve;
mod target;
mod volumes;

pub use error::Error;
pub use pacing::Pacer;
pub use plan::{Plan, Progress, Search, Status};
pub use problem::Problem;
pub use settings::{Budget, Granularity, Method, Objective, RateGrid, Settings};
pub use volumes::{Outlook, planning_volumes};
