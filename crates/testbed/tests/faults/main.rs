//! The estimator on simulated networks that have faults.
#![allow(clippy::unwrap_used, missing_docs)]

mod findings;
mod hindsight;
mod laws;
mod outages;
mod support;
