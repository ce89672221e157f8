//! The running estimator: observations in, a traffic matrix with 95% intervals out, slot after slot.
//!
//! An [`Estimator`] places slots in time, predicts those that are missing, and can be saved as a
//! [`State`] and resumed. A [`Smoother`] adds hindsight, and a [`Period`] sums the slots up in one
//! matrix. None of them does I/O.
//!
//! ```
//! use estimator::{Count, Estimator, EstimatorSettings, Observations};
//! use measurement::Rate;
//! use topology::{Network, Topology};
//!
//! let mut topology = Topology::new();
//! let link = topology.add_link("ab", Some("A"), Some("B"), 1.0)?;
//! let flows = topology.connected_pairs();
//! let network = Network::shortest_paths(topology, flows)?;
//! let mut estimator = Estimator::new(&network, None, EstimatorSettings::default())?;
//! let mut observations = Observations::new(0);
//! let flow = network.flow_at(0).ok_or("no flow")?;
//! observations.counts.push(Count::new(link, flow, 400.0, Rate::one_in(1000.0)?));
//! let packets = estimator.step(&observations)?.flows[0].ok_or("no estimate")?.packets;
//! assert!(packets.low < 400_000.0 && 400_000.0 < packets.high);
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

mod calibration;
mod driver;
mod error;
mod estimate;
mod estimator;
mod feed;
mod filters;
mod findings;
mod fusing;
mod learned;
mod loads;
mod misreadings;
mod observation;
mod outages;
mod period;
mod rates;
mod running;
mod samples;
mod settings;
mod smoother;
mod state;
mod surprises;
mod symptoms;
mod traffic;

pub use calibration::Calibration;
pub use driver::Driver;
pub use error::Error;
pub use estimate::{Estimate, Interval, SlotEstimates};
pub use estimator::Estimator;
pub use filters::Filter;
pub use findings::{Finding, FindingKind, Findings, Resemblance};
pub use loads::LinkLoad;
pub use observation::{Count, Counter, Observations, Octets};
pub use period::{Demand, Period, Statistic};
pub use rates::SamplingRates;
pub use running::{Reading, RunningCounters};
pub use settings::EstimatorSettings;
pub use smoother::Smoother;
pub use state::State;
pub use surprises::{Surprise, Surprises};
pub use traffic::Traffic;

/// A time, in seconds since 1970 UTC. A slot is named by its start.
pub type UnixTime = i64;
