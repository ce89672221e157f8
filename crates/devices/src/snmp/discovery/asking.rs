//! Finding the routers behind a folder's addresses.

use std::collections::BTreeSet;
use std::net::IpAddr;
use std::sync::Mutex;

use formats::Folder;

use super::Router;
use crate::snmp::session::Session;
use crate::snmp::{Access, interfaces};

/// Nodes that are asked at the same time.
const AT_ONCE: usize = 64;
/// A node's further addresses are not tried once this many have been silent.
const MOST_SILENT: usize = 4;

/// The routers that answered, in the order of their nodes, and a line for each that did not.
pub(super) fn ask(folder: &Folder, access: &Access) -> (Vec<Router>, Vec<String>) {
    let topology = folder.network.topology();
    let waiting = Mutex::new(topology.node_ids());
    let work = || {
        let nodes = std::iter::from_fn(|| waiting.lock().ok()?.next());
        let ask = |node| {
            let own = folder
                .routers
                .iter()
                .filter(|row| row.1 == node && row.0.prefix_len() == row.0.max_prefix_len());
            (node, ask_node(topology.node_name(node), own.map(|row| row.0.addr()), access))
        };
        nodes.map(ask).collect::<Vec<_>>()
    };
    let mut answers = std::thread::scope(|scope| {
        let helpers: Vec<_> = (1..AT_ONCE.min(topology.node_ids().len()))
            .filter_map(|_| std::thread::Builder::new().spawn_scoped(scope, work).ok())
            .collect();
        work()
            .into_iter()
            .chain(helpers.into_iter().flat_map(|helper| helper.join().unwrap_or_default()))
            .collect::<Vec<_>>()
    });
    answers.sort_by_key(|answer| answer.0);
    let (routers, silent): (Vec<_>, Vec<_>) = answers.into_iter().map(|answer| answer.1).unzip();
    let mut routers: Vec<Router> = routers.into_iter().flatten().collect();
    // A router may export from another of its addresses, and links.csv may already say so.
    for router in &mut routers {
        let mut named = folder.ports.iter().filter_map(|port| port.exporter);
        router.exporter =
            named.find(|exporter| router.addresses.contains(exporter)).unwrap_or(router.exporter);
    }
    (routers, silent.concat())
}

/// Every router has such an address, so it tells none from another.
fn is_shared(address: &IpAddr) -> bool {
    [IpAddr::from([127, 0, 0, 1]), std::net::Ipv6Addr::LOCALHOST.into()].contains(address)
}

/// A node may have several routers, and a router several addresses.
fn ask_node(
    node: &str,
    addresses: impl Iterator<Item = IpAddr>,
    access: &Access,
) -> (Vec<Router>, Vec<String>) {
    let (mut routers, mut silent) = (Vec::<Router>::new(), Vec::new());
    for address in addresses {
        if silent.len() >= MOST_SILENT
            || routers.iter().any(|router| router.addresses.contains(&address))
        {
            continue;
        }
        match interfaces::survey(&mut Session::new(address, access)) {
            Ok(interfaces) if interfaces.is_empty() => silent.push((
                address,
                "it shows no interface; its view must include IF-MIB and IP-MIB".to_owned(),
            )),
            Ok(interfaces) => {
                let own = interfaces
                    .values()
                    .flat_map(|interface| &interface.addresses)
                    .map(|own| own.addr());
                let mut addresses: BTreeSet<IpAddr> = own.filter(|own| !is_shared(own)).collect();
                // It may be a router that has already answered, at an address that its tables do not show.
                match routers.iter_mut().find(|router| {
                    !addresses.is_empty() && router.addresses.is_superset(&addresses)
                }) {
                    Some(known) => _ = known.addresses.insert(address),
                    None => {
                        addresses.insert(address);
                        routers.push(Router {
                            node: node.to_owned(),
                            exporter: address,
                            addresses,
                            interfaces,
                        });
                    }
                }
            }
            Err(silence) => silent.push((address, silence.to_string())),
        }
    }
    silent.retain(|(address, _)| routers.iter().all(|router| !router.addresses.contains(address)));
    let mut lines: Vec<String> = silent
        .into_iter()
        .map(|(address, why)| format!("router {address} of {node}: {why}"))
        .collect();
    if routers.is_empty() && lines.is_empty() {
        lines.push(format!("node {node}: routers.csv has no address for it"));
    }
    (routers, lines)
}
