//! First-order autoregressive models of a flow's volume: fit, forecast and simulate.
//!
//! The state equation is `x[t+1] − mean = coefficient · (x[t] − mean) + noise`. With a mean of
//! zero it is the one of Kallitsis, Stoev and Michailidis (2013), whose diagonal `F` and `Q` are
//! the coefficients and noise variances of all flows.
//!
//! ```
//! use statespace::Ar1;
//!
//! let truth = Ar1::new(1000.0, 0.8, 25.0)?;
//! let history = truth.simulate(5000, 7);
//! let model = Ar1::fit(history.iter().map(|&volume| Some(volume)))?;
//! assert!((model.coefficient() - 0.8).abs() < 0.03);
//! // Far ahead, a forecast forgets where it started.
//! let forecast = model.forecast(model.initial(), 200);
//! assert!((forecast.mean - 1000.0).abs() < 2.0);
//! # Ok::<(), statespace::Error>(())
//! ```

mod daily;
mod fit;
mod model;
#[cfg(feature = "proptest")]
pub mod strategies;
mod synthetic;

pub use daily::DailyPattern;
pub use model::{Ar1, Gaussian};
pub use synthetic::SyntheticFlow;

/// Why a model could not be made.
#[derive(Clone, Debug, PartialEq, thiserror::Error)]
#[non_exhaustive]
#[allow(missing_docs, reason = "each message documents its variant")]
pub enum Error {
    #[error("the series has no known value")]
    NoData,
    #[error("slot {slot} holds {value}, which is not finite")]
    NotFinite { slot: usize, value: f64 },
    #[error("the model's {name} cannot be {value}")]
    Parameter { name: &'static str, value: f64 },
}
