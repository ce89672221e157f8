//! Bernoulli packet sampling, and the best linear unbiased estimate from several sampled links.
//!
//! ```
//! use measurement::{Combined, Rate, Sampler};
//!
//! let mut sampler = Sampler::new(42);
//! let mut combined = Combined::default();
//! for rate in [Rate::new(0.01)?, Rate::one_in(1000.0)?] {
//!     combined.add(sampler.sample(1_000_000, rate) as f64, rate);
//! }
//! let error = combined.estimate().ok_or("not sampled")? - 1e6;
//! assert!(error.abs() < 4.0 * combined.variance(1e6).sqrt());
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```
//!
//! Where only a share of a flow crosses a link, pass [`Rate::of_share`]. That is an
//! approximation, good at small rates, since the links' counts are then not independent.

mod combine;
mod rate;
mod sampler;
mod size;
#[cfg(feature = "proptest")]
pub mod strategies;

pub use combine::{Combined, combination_weights, instantaneous_cost, precision, variance};
pub use rate::Rate;
pub use sampler::Sampler;
pub use size::PacketSize;

/// Why a value was refused.
#[derive(Clone, Debug, PartialEq, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// A rate outside 0 to 1.
    #[error("{0} is not a sampling rate: it must lie between 0 and 1")]
    Rate(f64),
}
