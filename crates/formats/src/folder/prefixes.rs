//! `prefixes.csv`: `prefix,node`.

use std::net::IpAddr;
use std::path::Path;

use ipnet::IpNet;
use rustc_hash::FxHashMap;
use topology::{NodeId, Topology};

use crate::error::Problems;
use crate::{Error, ReadOptions, Table};

pub(super) fn read(
    path: &Path,
    topology: &Topology,
    options: &ReadOptions,
    problems: &mut Problems,
) -> Result<Vec<(IpNet, NodeId)>, Error> {
    let mut table = Table::open(path, &["prefix", "node"], options)?;
    let [prefix, node] = table.columns(["prefix", "node"])?;
    let (mut prefixes, mut lines) = (Vec::new(), FxHashMap::default());
    while problems.advance(&mut table)? {
        let text = table.text(prefix);
        let parsed =
            text.parse::<IpNet>().ok().or_else(|| text.parse::<IpAddr>().ok().map(IpNet::from));
        let network = match parsed.map(|network| network.trunc()) {
            None => {
                Err(table.refuse(prefix, "is not a prefix such as 192.0.2.0/24 or 2001:db8::/32"))
            }
            Some(network) => match lines.insert(network, table.line()) {
                Some(line) => Err(table.refuse(prefix, &format!("is repeated; see line {line}"))),
                None => Ok(network),
            },
        };
        prefixes.extend(problems.note(network)?.zip(problems.note(table.node(node, topology))?));
    }
    Ok(prefixes)
}
