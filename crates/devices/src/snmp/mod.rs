//! Interfaces and link counters by SNMP v2c and v3.
//!
//! [`discover`] fills in a folder's `links.csv`, and a [`Poller`] reads the counters of the
//! interfaces that it names. Both only read, and ask only addresses that the folder names.

mod access;
mod discovery;
mod interfaces;
mod mib;
mod poller;
mod polling;
mod session;

pub use access::{Access, AccessError};
pub use discovery::{Discovery, DiscoverySettings, discover};
pub use poller::{Polled, Poller};
