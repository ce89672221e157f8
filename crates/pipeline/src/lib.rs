//! The stages of flowassay, joined: calibrate, plan, observe, filter, score. It does no I/O.
//!
//! ```
//! use pipeline::{EvaluationSettings, Method, Traffic, evaluate};
//! use topology::{Network, Topology};
//!
//! let mut topology = Topology::new();
//! topology.add_link("AB", Some("A"), Some("B"), 1.0)?;
//! topology.add_link("BC", Some("B"), Some("C"), 1.0)?;
//! let flows = topology.connected_pairs();
//! let network = Network::shortest_paths(topology, flows)?;
//! let mut traffic = Traffic::new(3);
//! for slot in 0..900 {
//!     traffic.push(300 * slot, [9e6, 1e4, 2e4].map(|mean| Some(mean * (2.0 + (slot as f64).sin()))))?;
//! }
//! let result = evaluate(&network, &traffic, &EvaluationSettings::default(), &mut |_| ())?;
//! let rmse = |method| result.score(method).map(|score| score.rmse);
//! assert!(rmse(Method::Paper) < rmse(Method::Naive));
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

mod baselines;
mod calibration;
mod error;
mod estimate;
mod estimator;
mod evaluation;
mod filters;
mod observation;
mod planning;
mod score;
mod state;
mod surprises;
mod traffic;

pub use calibration::Calibration;
pub use error::Error;
pub use estimate::{Estimate, Interval, SlotEstimates};
pub use estimator::{Estimator, EstimatorSettings};
pub use evaluation::{Evaluation, EvaluationSettings, Method, evaluate, sweep_budgets};
pub use filters::Filter;
pub use observation::{Count, Counter, Observations, SamplingRates, simulate};
pub use planning::{LinkRules, Outlook, Planner};
pub use score::{FlowRole, FlowTrace, Score};
pub use state::State;
pub use surprises::{Surprise, Surprises};
pub use traffic::Traffic;

/// A time, in seconds since 1970 UTC. A slot is named by its start.
pub type UnixTime = i64;
