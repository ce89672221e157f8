//! `prefixes.csv`, with `prefix,node`, and `routers.csv`, with `node,address`.

use std::net::IpAddr;
use std::path::Path;

use ipnet::IpNet;
use rustc_hash::{FxHashMap, FxHashSet};
use topology::{NodeId, Topology};

use crate::error::Problems;
use crate::{Error, ReadOptions, Table};

/// A prefix may lie behind several nodes.
pub(super) fn read(
    path: &Path,
    topology: &Topology,
    options: &ReadOptions,
    problems: &mut Problems,
) -> Result<Vec<(IpNet, NodeId)>, Error> {
    read_column("prefix", true, path, topology, options, problems)
}

/// An address belongs to one node.
pub(super) fn read_routers(
    path: &Path,
    topology: &Topology,
    options: &ReadOptions,
    problems: &mut Problems,
) -> Result<Vec<(IpNet, NodeId)>, Error> {
    read_column("address", false, path, topology, options, problems)
}

/// The nodes whose `role` is `transit`. Faults of the file are for [`read_routers`] to report.
pub(super) fn transit_nodes(mut table: Table, topology: &Topology) -> FxHashSet<NodeId> {
    let [node, role] = table.columns(["node", "role"]).unwrap_or_default();
    let mut nodes = FxHashSet::default();
    while role.is_some() && table.advance().unwrap_or(false) {
        nodes.extend(
            topology
                .node_id(&table.text(node))
                .filter(|_| table.text(role).eq_ignore_ascii_case("transit")),
        );
    }
    nodes
}

/// A prefix, or an address as the prefix of itself alone.
pub(crate) fn parse_prefix(text: &str) -> Option<IpNet> {
    text.parse::<IpNet>()
        .ok()
        .or_else(|| text.parse::<IpAddr>().ok().map(IpNet::from))
        .map(|prefix| prefix.trunc())
}

fn read_column(
    name: &str,
    may_be_shared: bool,
    path: &Path,
    topology: &Topology,
    options: &ReadOptions,
    problems: &mut Problems,
) -> Result<Vec<(IpNet, NodeId)>, Error> {
    let mut table = Table::open(path, &[name, "node"], options)?;
    let [prefix, node] = table.columns([name, "node"])?;
    let (mut prefixes, mut lines) = (Vec::new(), FxHashMap::default());
    while problems.advance(&mut table)? {
        let network = parse_prefix(&table.text(prefix)).ok_or_else(|| {
            table.refuse(
                prefix,
                "is not an address, or a prefix such as 192.0.2.0/24 or 2001:db8::/32",
            )
        });
        let Some((network, owner)) =
            problems.note(network)?.zip(problems.note(table.node(node, topology))?)
        else {
            continue;
        };
        match lines.insert((network, may_be_shared.then_some(owner)), table.line()) {
            Some(line) => {
                _ = problems.note::<()>(Err(
                    table.refuse(prefix, &format!("is repeated; see line {line}"))
                ))?
            }
            None => prefixes.push((network, owner)),
        }
    }
    Ok(prefixes)
}
