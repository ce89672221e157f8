//! Algorithm 1 of Kallitsis, Stoev and Michailidis (2013): calibrate, plan, observe, filter, score.
//!
//! This crate only joins the stages, and does no I/O. It re-exports the types of `estimator`,
//! `planner` and `testbed` that an evaluation speaks in.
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

mod evaluation;
mod planning;
mod settings;
mod trial;

pub use estimator::{
    Calibration, Count, Counter, Demand, Driver, Error, Estimate, Estimator, EstimatorSettings,
    Filter, Finding, FindingKind, Findings, Interval, LinkLoad, Observations, Octets, Period,
    Reading, Resemblance, RunningCounters, SamplingRates, SlotEstimates, Smoother, State,
    Statistic, Surprise, Surprises, Traffic, UnixTime,
};
pub use evaluation::{Evaluation, evaluate, sweep_budgets};
pub use planner::Outlook;
pub use planning::{LinkRules, Planner};
pub use settings::EvaluationSettings;
pub use testbed::{Conditions, FlowRole, FlowTrace, Method, Routers, Score, simulate};
