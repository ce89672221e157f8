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
pub(super) struct Dump {
    entries: Entries,
    /// Whether it stops in an address, which may have had more digits.
    ends_in_address: bool,
    /// The same for a metric. A whole dump that was pasted into an editor often ends so too.
    ends_in_metric: bool,
}

enum Entries {
    Ospf(Vec<ospf::Lsa>),
    Isis(isis::Lsps),
}

/// `None` if the text is no such database.
pub(super) fn parse(text: &str) -> Result<Option<Dump>, Fault> {
    let lines = || terminal::lines(text);
    let entries = if ospf_json::is_json(text) {
        Entries::Ospf(ospf_json::parse(text)?)
    } else if lines().any(|line| ospf::is_heading(&line.text)) {
        Entries::Ospf(ospf::parse(lines())?)
    } else if lines().any(|line| isis::is_heading(&line.text)) {
        Entries::Isis(isis::parse(lines())?)
    } else {
        return Ok(None);
    };
    // A router ends every line, so a digit at the very end may not be a number's last.
    let open = text.ends_with(|c: char| c.is_ascii_digit()).then(|| lines().last()).flatten();
    let word =
        open.as_ref().and_then(|line| line.text.rsplit([' ', ':']).next()).unwrap_or_default();
    let ends_in_metric = open
        .as_ref()
        .is_some_and(|line| line.after("metric").is_some() && word.parse::<u32>().is_ok());
    let ends_in_address = word.parse::<IpAddr>().is_ok() || word.parse::<IpNet>().is_ok();
    Ok(Some(Dump { entries, ends_in_address, ends_in_metric }))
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
