//! Every public path, signature, field and trait that a release has had.
//!
//! This is a program written against the releases, so it must compile as it stands. Add to its
//! lists when an item is released, and never change or remove a line.
#![allow(dead_code, unused_imports, missing_docs, unreachable_pub)]
#![allow(clippy::too_many_arguments, clippy::type_complexity, clippy::needless_lifetimes)]

// The names that the lists take from outside our crates.
pub use std::convert::identity;
pub use std::ffi::OsString;
pub use std::fmt::{Debug, Display};
pub use std::hash::Hash;
pub use std::io::{self, Write};
pub use std::net::{IpAddr, SocketAddr};
pub use std::num::NonZeroUsize;
pub use std::ops::{ControlFlow, Range};
pub use std::path::{Path, PathBuf};
pub use std::process::ExitCode;
pub use std::time::Duration;

pub use ipnet::IpNet;
pub use jiff::tz::TimeZone;
pub use kalman::faer::{Col, Mat};
pub use serde::Serialize;
pub use serde::de::DeserializeOwned;

/// Calls each function with arguments of the released types, for a result of the released type.
macro_rules! functions {
    ($([$($generics:tt)*] $path:path => ($($name:ident: $type:ty),*) -> $result:ty;)*) => {$(
        const _: () = {
            fn held<$($generics)*>($($name: $type),*) -> $result {
                $path($($name),*)
            }
        };
    )*};
}

/// Reads each field. A closed struct can be built by its users, so it may gain no field.
macro_rules! structs {
    ($($kind:ident $($type:ident)::+ { $($field:ident: $field_type:ty),* })*) => {$(
        const _: () = {
            type Held = $($type)::+;
            fn read(value: &Held) {
                $(let _: &$field_type = &value.$field;)*
            }
            structs!(@$kind $($field: $field_type),*);
        };
    )*};
    (@open $($rest:tt)*) => {};
    (@closed $($field:ident: $field_type:ty),*) => {
        fn build($($field: $field_type),*) -> Held {
            Held { $($field),* }
        }
    };
}

/// Builds each variant. A closed enum can be matched in full, so it may gain no variant.
macro_rules! enums {
    ($($kind:ident $($type:ident)::+ { $($variant:ident { $($field:tt: $field_type:ty),* }),* })*) => {$(
        const _: () = {
            type Held = $($type)::+;
            fn build() {
                $(let _ = Held::$variant { $($field: any::<$field_type>()),* };)*
            }
            enums!(@$kind $($variant),*);
        };
    )*};
    (@open $($rest:tt)*) => {};
    (@closed $($variant:ident),*) => {
        fn exhaust(value: Held) {
            match value {
                $(Held::$variant { .. } => {})*
            }
        }
    };
}

macro_rules! traits {
    ($($type:ty: [$($bounds:tt)*];)*) => {$(
        const _: fn() = {
            fn held<T: $($bounds)*>() {}
            held::<$type>
        };
    )*};
}

/// Stands for a value in code that is only compiled.
pub fn any<T>() -> T {
    unreachable!()
}

mod collector_api;
mod concave_opt_api;
mod flowassay_api;
mod formats_api;
mod kalman_api;
mod measurement_api;
mod pipeline_api;
mod planner_api;
mod report_api;
mod statespace_api;
mod topology_api;

#[test]
fn a_program_for_the_first_release_gives_its_result() -> Result<(), Box<dyn std::error::Error>> {
    let mut topology = topology::Topology::new();
    let link = topology.add_link("ab", Some("A"), Some("B"), 1.0)?;
    let flows = topology.connected_pairs();
    let network = topology::Network::shortest_paths(topology, flows)?;
    let mut observations = pipeline::Observations::new(0);
    let (flow, rate) = (network.flow_at(0).ok_or("no flow")?, measurement::Rate::one_in(100.0)?);
    observations.counts.push(pipeline::Count::new(link, flow, 7.0, rate));
    let slot = pipeline::Estimator::new(&network, None, Default::default())?.step(&observations)?;
    assert_eq!(slot.flows[0].map(|flow| flow.packets.value.round()), Some(700.0));
    Ok(())
}
