//! What flowassay knows about devices: how a plan becomes their sampler settings and, with the
//! feature `snmp`, how to ask them for their interfaces and counters.
//!
//! ```
//! use devices::{ExportSettings, Target, export};
//! use estimator::SamplingRates;
//!
//! // A plan that samples nothing has no settings.
//! let folder = formats::internet2()?;
//! let refusal = export(&folder, &SamplingRates::new(), Target::Ovs, &ExportSettings::default());
//! assert!(refusal.is_err_and(|error| error.to_string() == "the plan samples no link"));
//! # Ok::<(), formats::Error>(())
//! ```

mod export;
pub mod ovs;
#[cfg(feature = "snmp")]
pub mod snmp;

pub use export::{Export, ExportError, ExportSettings, Target, card_ties, export};
