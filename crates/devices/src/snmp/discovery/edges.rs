//! The interfaces by which traffic enters and leaves the network.

use std::collections::BTreeSet;

use formats::table::Sheet;

use super::inner::{Inner, is_small};
use super::{Socket, Work};
use crate::snmp::interfaces::{Interface, Interfaces};

/// The ifTypes of loopbacks, and of tunnels and MPLS layers, whose packets other interfaces count too.
const VIRTUAL_KINDS: [u64; 5] = [24, 131, 150, 166, 200];
/// How the names of interfaces begin that lead to the router itself.
const MANAGEMENT: [&str; 12] = [
    "mgmt",
    "management",
    "fxp",
    "me0",
    "vme",
    "em0",
    "re0:mgmt",
    "re1:mgmt",
    "bme",
    "jsrv",
    "null",
    "lsi",
];

impl Interface {
    pub(super) fn is_management(&self) -> bool {
        let name = self.name.to_ascii_lowercase();
        // Junos gives its internal interfaces addresses in 128.0.0.0/2.
        MANAGEMENT.iter().any(|start| name.starts_with(start))
            || self.addresses.iter().any(|own| own.prefix_len() <= 2)
    }

    pub(super) fn is_virtual(&self) -> bool {
        VIRTUAL_KINDS.contains(&self.kind)
    }
}

fn is_ignored(name: &str, ignored: &[String]) -> bool {
    ignored.iter().any(|pattern| {
        pattern.strip_suffix('*').map_or(name == pattern, |start| name.starts_with(start))
    })
}

/// The interfaces above one: by the router's tables, and by names such as `eth0.7` above `eth0`.
fn above(interfaces: &Interfaces, index: u32) -> BTreeSet<u32> {
    let (mut found, mut waiting) = (BTreeSet::new(), vec![index]);
    while let Some(lower) = waiting.pop().and_then(|index| interfaces.get(&index)) {
        let is_unit = |other: &Interface| {
            other.name.strip_prefix(&lower.name).is_some_and(|rest| rest.starts_with('.'))
        };
        let units = interfaces.iter().filter(|other| is_unit(other.1)).map(|other| *other.0);
        let known = lower.higher.iter().copied().filter(|higher| interfaces.contains_key(higher));
        waiting.extend(known.chain(units).filter(|&higher| found.insert(higher)));
    }
    found
}

/// Interfaces that share a subnet with other routers.
struct Shared {
    /// With one other, on a subnet that has room for no more.
    wired: BTreeSet<Socket>,
    /// With all others, as on a management LAN.
    managing: BTreeSet<Socket>,
}

impl Work<'_> {
    pub(super) fn add_edges(&mut self, inner: &Inner, ignored: &[String]) {
        let subnets = self.subnets();
        let small =
            subnets.iter().filter(|(subnet, sockets)| is_small(subnet) && sockets.len() == 2);
        let everywhere =
            subnets.values().filter(|sockets| sockets.len() >= self.routers.len().max(3));
        let shared = Shared {
            wired: small.flat_map(|subnet| subnet.1).copied().collect(),
            managing: everywhere.flatten().copied().collect(),
        };
        for (position, router) in self.routers.iter().enumerate() {
            if inner.unsure.contains(&router.node) {
                self.unmatched.push(format!(
                    "router {} of {}: its edges were not looked for, as one of its links has no interface yet and could be taken for one; name that in links.csv",
                    router.exporter, router.node
                ));
                continue;
            }
            let edges = self.edges_of(position, inner, &shared, ignored);
            for is_outbound in [false, true] {
                self.write_edge(position, &edges, is_outbound);
            }
        }
    }

    /// Of a stack of interfaces, only one layer may count. That is the one with an address, as flow
    /// records name that, and otherwise the top.
    fn edges_of(
        &mut self,
        position: usize,
        inner: &Inner,
        Shared { wired, managing }: &Shared,
        ignored: &[String],
    ) -> Vec<Socket> {
        let (router, mut edges) = (&self.routers[position], Vec::new());
        let interfaces = &router.interfaces;
        let is_routed = |index: u32| {
            !interfaces[&index].addresses.is_empty() || inner.sockets.contains(&(position, index))
        };
        let routed: Vec<u32> =
            interfaces.keys().copied().filter(|&index| is_routed(index)).collect();
        let over_routed: BTreeSet<u32> =
            routed.iter().flat_map(|&index| above(interfaces, index)).collect();
        let hardware: BTreeSet<&[u8]> = routed
            .iter()
            .map(|index| &interfaces[index].hardware_address[..])
            .filter(|address| !address.is_empty())
            .collect();
        // An edge that is down for the moment stays one.
        let known: BTreeSet<Socket> = self
            .own_rows(position, false)
            .into_iter()
            .filter_map(|row| self.sockets_of(row)?.ok())
            .flatten()
            .collect();
        for (&index, interface) in interfaces {
            let (socket, name) = ((position, index), &interface.name);
            let is_busy = interface.is_up && interface.has_traffic || known.contains(&socket);
            if !is_busy
                || interface.is_virtual()
                || is_ignored(name, ignored)
                || inner.sockets.contains(&socket)
            {
                continue;
            }
            let mut higher = above(interfaces, index);
            higher.retain(|higher| !interfaces[higher].is_virtual());
            let (has_higher, is_under_routed) =
                (!higher.is_empty(), higher.into_iter().any(is_routed));
            let (is_edge, remark) = if interface.is_management() || managing.contains(&socket) {
                (false, is_routed(index).then_some("it is taken for a management interface; if it is an edge, give it a row in links.csv"))
            } else if wired.contains(&socket) {
                (
                    false,
                    Some(
                        "it leads to another of these routers, but links.csv has no such link; import the database again",
                    ),
                )
            } else if is_routed(index) {
                (true, is_under_routed.then_some("it is an edge, but its counters also hold the traffic of the interfaces on top of it"))
            } else if has_higher || over_routed.contains(&index) {
                (false, None)
            } else if hardware.contains(&interface.hardware_address[..]) {
                (
                    false,
                    Some(
                        "it has no address, and shares its MAC address with an interface that has, so it is taken for a member of that",
                    ),
                )
            } else {
                (
                    true,
                    Some(
                        "it is taken for an edge, although it has no address; if it is none, pass --ignore",
                    ),
                )
            };
            edges.extend(is_edge.then_some(socket));
            self.unmatched.extend(
                remark.map(|remark| format!("interface {name} of {}: {remark}", router.exporter)),
            );
        }
        edges
    }

    fn is_edge_row(&self, row: usize, node: &str, is_outbound: bool) -> bool {
        let ends = ["from", "to"].map(|end| self.sheet.get(row, end));
        ends == if is_outbound { [node, ""] } else { ["", node] }
    }

    /// The edge rows that discovery has written for a router.
    fn own_rows(&self, position: usize, is_outbound: bool) -> Vec<usize> {
        let is_own = |&row: &usize| {
            self.is_edge_row(row, &self.routers[position].node, is_outbound)
                && self.router_of(row) == Some(position)
                && !self.is_by_hand(row)
        };
        self.sheet.rows().filter(is_own).collect()
    }

    fn write_edge(&mut self, position: usize, edges: &[Socket], is_outbound: bool) {
        let node = &self.routers[position].node;
        let free: Vec<Socket> = edges
            .iter()
            .copied()
            .filter(|&socket| !self.taken.contains(&(socket, is_outbound)))
            .collect();
        let is_blank = |&row: &usize| {
            self.is_edge_row(row, node, is_outbound) && self.sheet.get(row, "exporter").is_empty()
        };
        let row = match (
            self.own_rows(position, is_outbound)
                .first()
                .copied()
                .or(self.sheet.rows().find(is_blank)),
            free.is_empty(),
        ) {
            (Some(row), false) => row,
            (Some(row), true) if self.router_of(row).is_some() => row,
            (_, true) => return,
            (None, false) => {
                let plain = format!("{node}_{}", if is_outbound { "out" } else { "in" });
                let names = [plain.clone()]
                    .into_iter()
                    .chain((2..).map(|number| format!("{plain}_{number}")));
                let name = names
                    .into_iter()
                    .find(|name| self.sheet.rows().all(|row| self.sheet.get(row, "link") != name))
                    .unwrap_or_default();
                self.sheet.push(&[("link", &name), (if is_outbound { "from" } else { "to" }, node)])
            }
        };
        self.observe(row, &free, is_outbound);
    }

    /// Marks the nodes that were found to have no edge, so that no flow starts or ends there.
    pub(super) fn with_roles(&self, mut addresses: Sheet, changes: &mut Vec<String>) -> Sheet {
        let has_edge = |node: &str| {
            self.sheet
                .rows()
                .any(|row| self.is_edge_row(row, node, false) || self.is_edge_row(row, node, true))
        };
        let nodes: BTreeSet<&String> = self.routers.iter().map(|router| &router.node).collect();
        let with_edges = nodes.iter().filter(|node| has_edge(node)).count();
        for node in nodes {
            let is_in_doubt = self
                .unmatched
                .iter()
                .any(|line| line.starts_with("router ") && line.contains(&format!(" of {node}: ")));
            let role =
                if with_edges >= 2 && !has_edge(node) && !is_in_doubt { "transit" } else { "" };
            let rows: Vec<usize> =
                addresses.rows().filter(|&row| addresses.get(row, "node") == node).collect();
            if rows.iter().any(|&row| addresses.get(row, "role") == "transit")
                != (role == "transit")
            {
                rows.into_iter().for_each(|row| addresses.set(row, "role", role));
                changes.push(if role.is_empty() {
                    format!("node {node} has flows again")
                } else {
                    format!("node {node} has no edge, so no flow starts or ends there")
                });
            }
        }
        addresses
    }
}
