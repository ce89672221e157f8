//! Kalman filters for traffic volumes.
//!
//! - [`matrix`]: the general filter, with any transition and observation matrices.
//! - [`DiagonalFilter`]: the same for independent flows, in linear time.
//! - [`AdaptiveFilter`]: one flow with bursts, drift and small counts, and no model to calibrate.
//! - [`LinkTotals`]: the update of all flows by link counters.
//! - [`Fusion`]: the same on a network whose samplers, counters and equal-cost shares may be off.
//! - [`Bridge`]: fills long gaps from both sides, with each flow's daily pattern.
//!
//! Each of the first three also has a `smooth` method, for estimates in hindsight. In the first two an infinite variance marks a missing component, which skips only itself.
//!
//! ```
//! use kalman::{DiagonalFilter, Dynamics};
//!
//! let dynamics = Dynamics { mean: 100.0, coefficient: 0.5, noise_variance: 3.0 };
//! let mut filter = DiagonalFilter::new();
//! filter.push(dynamics, 100.0, 4.0)?;
//! filter.push(dynamics, 100.0, 4.0)?;
//! // The second flow was not observed.
//! filter.step(&[110.0, 0.0], &[4.0, f64::INFINITY])?;
//! assert_eq!(filter.means(), [105.0, 100.0]);
//! assert_eq!(filter.variances(), [2.0, 4.0]);
//! # Ok::<(), kalman::Error>(())
//! ```

mod adaptive;
mod bridge;
mod dense;
mod diagonal;
mod error;
mod fusion;
mod gravity;
mod hindsight;
mod hypotheses;
mod interval;
pub mod matrix;
mod routing;
mod rows;
#[cfg(feature = "proptest")]
pub mod strategies;
mod totals;
mod volume;

pub use adaptive::{AdaptiveFilter, Prior};
pub use bridge::Bridge;
pub use diagonal::{DiagonalFilter, Dynamics};
pub use error::Error;
/// The matrix library of [`matrix`], so that callers need not match its version.
pub use faer;
pub use fusion::{Constraints, Diagnosis, Evidence, Fusion, Priors, Ratio, Review, Sample};
pub use routing::Routing;
pub use totals::{LinkTotals, Rejected};
pub use volume::{Innovation, Observation, Volume};
