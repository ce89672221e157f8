//! The binary, as its users run it.
#![allow(clippy::unwrap_used, clippy::panic)]

mod estimate;
mod evaluate;
mod files;
mod import;
mod plan;
mod real_data;
mod support;
