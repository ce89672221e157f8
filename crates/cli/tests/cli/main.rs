//! The binary, as its users run it.
#![allow(clippy::unwrap_used, clippy::panic)]

mod collect;
mod counters;
#[path = "../../../wire/tests/datagrams/mod.rs"]
mod datagrams;
mod estimate;
mod evaluate;
mod export;
mod files;
mod hindsight;
mod igp;
mod import;
mod known_optima;
mod lasting;
mod limits;
mod manual;
mod plan;
mod real_data;
mod released;
mod support;
mod threads;
mod watch;
