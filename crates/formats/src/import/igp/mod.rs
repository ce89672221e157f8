//! OSPF and IS-IS databases, as routers print them.

mod graph;
mod instances;
mod isis;
mod isis_names;
mod ospf;
mod ospf_json;
mod terminal;
mod update;

use std::collections::BTreeMap;
use std::net::IpAddr;

pub(super) use graph::Igp;
use ipnet::IpNet;
pub use update::Update;

use super::source::Fault;

/// What one file holds of a database.
pub(super) enum Dump {
    Ospf(Vec<ospf::Lsa>),
    Isis(isis::Lsps),
}

/// `None` if the text is no such database.
pub(super) fn parse(text: &str) -> Result<Option<Dump>, Fault> {
    let lines = || terminal::lines(text);
    Ok(if ospf_json::is_json(text) {
        Some(Dump::Ospf(ospf_json::parse(text)?))
    } else if lines().any(|line| ospf::is_heading(&line.text)) {
        Some(Dump::Ospf(ospf::parse(lines())?))
    } else if lines().any(|line| isis::is_heading(&line.text)) {
        Some(Dump::Isis(isis::parse(lines())?))
    } else {
        None
    })
}

/// What a router says that it is joined to.
#[derive(Clone, Debug, PartialEq)]
struct Adjacency {
    /// The name of a router, or of a LAN.
    to: String,
    is_lan: bool,
    metric: f64,
    /// The addresses of its own interface and of the neighbour's.
    addresses: [Option<IpAddr>; 2],
}

#[derive(Debug, Default)]
struct Router {
    /// Addresses that stand for the router as a whole, its router id first.
    ids: Vec<IpAddr>,
    /// Each with its metric.
    prefixes: Vec<(IpNet, f64)>,
    /// By area.
    adjacencies: BTreeMap<String, Vec<Adjacency>>,
}

/// A database, in terms common to both protocols.
#[derive(Debug, Default)]
struct Database {
    routers: BTreeMap<String, Router>,
    /// The routers on each LAN, by its area and name.
    lans: BTreeMap<(String, String), Vec<String>>,
    warnings: Vec<String>,
    /// Why the dump looks incomplete, if it does.
    gap: Option<String>,
}
