//! What it takes to judge an estimator: simulated routers, baselines and scores. It does no I/O.
//!
//! The truth reaches an estimator only through [`simulate`], or through [`Routers`] that have faults.
//!
//! ```
//! use estimator::SamplingRates;
//! use measurement::Rate;
//! use topology::{Network, Topology};
//!
//! let mut topology = Topology::new();
//! let link = topology.add_link("ab", Some("A"), Some("B"), 1.0)?;
//! let flows = topology.connected_pairs();
//! let network = Network::shortest_paths(topology, flows)?;
//! let mut rates = SamplingRates::new();
//! rates.set(link, None, Rate::one_in(100.0)?);
//! let seen = testbed::simulate(&network, &rates, 0, [Some(1e6)].into_iter(), 7)?;
//! assert!((seen.sampled_packets() - 1e4).abs() < 400.0 && seen.counters[0].packets == 1e6);
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

mod baselines;
mod conditions;
mod faulty;
mod hindsight;
mod jobs;
mod method;
mod published;
mod routers;
mod score;
mod sweep;

pub use baselines::{CountersOnly, Tomogravity, uniform_rates};
pub use conditions::Conditions;
pub use faulty::Routers;
pub use hindsight::{HindsightGain, PercentileBias, hindsight_gain, percentile_bias};
pub use jobs::in_parallel;
pub use method::Method;
pub use published::{Accuracy, Completion, completion, link_loads_alone};
pub use routers::simulate;
pub use score::{FlowRole, FlowTrace, Score, Scorer, average};
pub use sweep::{SWEEP_SLOTS, sweep_factors};
