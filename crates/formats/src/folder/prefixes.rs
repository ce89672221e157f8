//! `prefixes.csv`, with `prefix,node`, and `routers.csv`, with `node,address`.

use std::net::IpAddr;
use std::path::Path;

use ipnet::IpNet;
use rustc_hash::FxHashMap;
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
        let text = table.text(prefix);
        let parsed =
            text.parse::<IpNet>().ok().or_else(|| text.parse::<IpAddr>().ok().map(IpNet::from));
        let network = parsed.map(|network| network.trunc()).ok_or_else(|| {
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
