//! Where a record's traffic entered and left the network, and so which flow it belongs to.

use std::collections::BTreeMap;
use std::net::IpAddr;

use formats::Folder;
use ipnet::IpNet;
use rustc_hash::{FxHashMap, FxHashSet};
use topology::{Flow, FlowId, LinkId, Network, NodeId};

use super::prefixes::PrefixTable;
use crate::Record;

/// A prefix this short is a default route, or the half of one. It says where traffic leaves, but
/// traffic from it may enter anywhere.
const DEFAULT_ROUTE: u8 = 3;
/// Answers that are kept. They take about 30 MB.
const MOST_ANSWERS: usize = 1 << 20;
/// Distances this close count as equal.
const TIE: f64 = 1e-9;

/// The nodes that an address lies behind, as a number. 0 is none, and node `i` alone is `i + 1`.
pub(crate) type Place = u32;

/// The places of a folder's addresses.
#[derive(Debug)]
pub(crate) struct Places {
    /// By place: its nodes, and whether a default route leads to them.
    nodes: Vec<(Vec<NodeId>, bool)>,
    pub(crate) prefixes: Vec<(IpNet, Place)>,
    pub(crate) routers: Vec<(IpNet, Place)>,
}

impl Places {
    pub(crate) fn new(folder: &Folder) -> Self {
        let single = folder.network.topology().node_ids().map(|node| (vec![node], false));
        let mut nodes: Vec<_> = [(Vec::new(), false)].into_iter().chain(single).collect();
        let (mut listed, mut shared) = (folder.prefixes.clone(), BTreeMap::new());
        // A router's own addresses and subnets lie at its node, and BGP names no next hop for them.
        let given: FxHashSet<IpNet> = listed.iter().map(|row| row.0).collect();
        let is_new =
            |row: &&(IpNet, NodeId)| row.0.prefix_len() > DEFAULT_ROUTE && !given.contains(&row.0);
        listed.extend(folder.routers.iter().filter(is_new));
        listed.sort_unstable();
        listed.dedup();
        let place = |rows: &[(IpNet, NodeId)]| {
            let (prefix, is_default) = (rows[0].0, rows[0].0.prefix_len() <= DEFAULT_ROUTE);
            if rows.len() == 1 && !is_default {
                return (prefix, rows[0].1.index() as Place + 1);
            }
            let place = shared
                .entry((rows.iter().map(|row| row.1).collect::<Vec<_>>(), is_default))
                .or_insert_with_key(|key| {
                    nodes.push(key.clone());
                    nodes.len() as Place - 1
                });
            (prefix, *place)
        };
        let prefixes = listed.chunk_by(|a, b| a.0 == b.0).map(place).collect();
        let routers = folder
            .routers
            .iter()
            .map(|&(address, node)| (address, node.index() as Place + 1))
            .collect();
        Self { nodes, prefixes, routers }
    }
}

/// Whose traffic a record is.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Owner {
    Flow(FlowId),
    /// A flow that is not routed over the link, but could be after a failure.
    Stray(FlowId),
    /// One of several flows, listed under this number, that its addresses cannot tell apart.
    Among(u32),
    /// It enters and leaves at one node.
    SameNode,
    /// No flow between its ends could cross the link.
    Nobody,
    UnknownSource,
    UnknownDestination,
}

pub(super) struct Exits<'a> {
    network: &'a Network,
    places: Places,
    prefixes: PrefixTable,
    routers: Option<PrefixTable>,
    distances: FxHashMap<NodeId, Vec<f64>>,
    answers: FxHashMap<(LinkId, Place, Place), Owner>,
    groups: Vec<Vec<FlowId>>,
    group_numbers: FxHashMap<Vec<FlowId>, u32>,
}

impl<'a> Exits<'a> {
    pub(super) fn new(folder: &'a Folder) -> Self {
        let places = Places::new(folder);
        let (distances, answers, groups, group_numbers) = Default::default();
        Self {
            network: &folder.network,
            prefixes: PrefixTable::new(&places.prefixes),
            routers: (!places.routers.is_empty()).then(|| PrefixTable::new(&places.routers)),
            places,
            distances,
            answers,
            groups,
            group_numbers,
        }
    }

    #[inline(always)]
    pub(super) fn prefetch(&self, address: &Option<IpAddr>) {
        self.prefixes.prefetch(address);
    }

    #[inline(always)]
    pub(super) fn source(&self, record: &Record) -> Place {
        match &record.source {
            Some(address) => self.prefixes.get(address),
            None => 0,
        }
    }

    /// The router that the BGP next hop or else the top label leads to, or else the prefix's nodes.
    #[inline(always)]
    pub(super) fn destination(&self, record: &Record) -> Place {
        if let Some(routers) = &self.routers {
            let hops = [&record.next_hop, &record.label_address].into_iter().flatten();
            if let Some(place) = hops.map(|hop| routers.get(hop)).find(|&place| place != 0) {
                return place;
            }
        }
        match &record.destination {
            Some(address) => self.prefixes.get(address),
            None => 0,
        }
    }

    pub(super) fn group(&self, number: u32) -> &[FlowId] {
        &self.groups[number as usize]
    }

    /// `flows` are those that are routed over the link.
    #[inline]
    pub(super) fn owner(
        &mut self,
        link: LinkId,
        flows: &[FlowId],
        source: Place,
        destination: Place,
    ) -> Owner {
        if let Some(&owner) = self.answers.get(&(link, source, destination)) {
            return owner;
        }
        if self.answers.len() >= MOST_ANSWERS {
            self.answers.clear();
        }
        let owner = self.work_out(link, flows, source, destination);
        self.answers.insert((link, source, destination), owner);
        owner
    }

    #[cold]
    fn work_out(
        &mut self,
        link: LinkId,
        flows: &[FlowId],
        source: Place,
        destination: Place,
    ) -> Owner {
        let (network, ends) = (self.network, self.network.topology().link(link));
        let place =
            |place: Place| self.places.nodes.get(place as usize).cloned().unwrap_or_default();
        // An edge link gives its own end, whatever the address says.
        let own_end = |outer: Option<NodeId>, inner: Option<NodeId>| {
            outer.is_none().then(|| (Vec::from_iter(inner), false))
        };
        let (entries, is_anywhere) = own_end(ends.from, ends.to).unwrap_or_else(|| place(source));
        let (exits, _) = own_end(ends.to, ends.from).unwrap_or_else(|| place(destination));
        if exits.is_empty() {
            return Owner::UnknownDestination;
        }
        if let (&[source], false) = (entries.as_slice(), is_anywhere)
            && let [destination] = self.nearest(source, &exits)[..]
        {
            return match network.flow_id(Flow { source, destination }) {
                Some(flow) if network.share(link, flow) > 0.0 => Owner::Flow(flow),
                Some(flow) if network.could_cross(link, flow) => Owner::Stray(flow),
                _ if source == destination => Owner::SameNode,
                _ => Owner::Nobody,
            };
        }
        let is_possible = |flow: &FlowId| {
            let Flow { source, destination } = network.flow(*flow);
            (is_anywhere || entries.is_empty() || entries.contains(&source))
                && exits.contains(&destination)
                && self.nearest(source, &exits).contains(&destination)
        };
        let possible: Vec<FlowId> = flows.iter().copied().filter(is_possible).collect();
        match possible[..] {
            [] if entries.is_empty() => Owner::UnknownSource,
            [] if !is_anywhere && entries.iter().any(|entry| exits.contains(entry)) => {
                Owner::SameNode
            }
            [] => Owner::Nobody,
            [flow] => Owner::Flow(flow),
            _ => Owner::Among(self.group_number(possible)),
        }
    }

    pub(super) fn group_number(&mut self, flows: Vec<FlowId>) -> u32 {
        *self.group_numbers.entry(flows).or_insert_with_key(|flows| {
            self.groups.push(flows.clone());
            self.groups.len() as u32 - 1
        })
    }

    pub(super) fn into_groups(self) -> Vec<Vec<FlowId>> {
        self.groups
    }

    /// The exits that are nearest to a node by weight. Routers break ties in ways that we cannot see.
    fn nearest(&mut self, source: NodeId, exits: &[NodeId]) -> Vec<NodeId> {
        if exits.len() == 1 {
            return exits.to_vec();
        }
        let topology = self.network.topology();
        let mut distance = |exit: NodeId| {
            self.distances.entry(exit).or_insert_with(|| topology.distances_to(exit))
                [source.index()]
        };
        let least = exits.iter().map(|&exit| distance(exit)).fold(f64::INFINITY, f64::min);
        exits.iter().copied().filter(|&exit| distance(exit) <= least * (1.0 + TIE)).collect()
    }
}
