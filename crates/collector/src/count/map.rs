//! Exporters and interfaces to links, and addresses to flows.

use std::fmt;
use std::net::IpAddr;

use formats::{Direction, Folder, Port};
use ipnet::{IpNet, Ipv4Net, Ipv6Net};
use prefix_trie::PrefixMap;
use rustc_hash::FxHashMap;
use topology::{Flow, FlowId, LinkId, Network, NodeId};

use crate::event::VALID_ONE_IN;
use crate::{Record, ovs};

/// sFlow's name for the router itself.
const LOCAL: u32 = 0x3fff_ffff;

/// What a record could not be matched on.
#[derive(Clone, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub(crate) enum End {
    Exporter(Option<IpAddr>),
    Interface(Option<IpAddr>, Option<u32>),
    Local(Option<IpAddr>),
    /// The address's /24 or /48.
    Address(Option<IpNet>),
}

impl End {
    pub(super) fn interface(record: &Record) -> Self {
        if record.input == Some(LOCAL) {
            Self::Local(record.exporter)
        } else {
            Self::Interface(record.exporter, record.input)
        }
    }
}

impl fmt::Display for End {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let name = |exporter: &Option<IpAddr>| {
            exporter.map_or_else(|| "(none)".to_owned(), |address| address.to_string())
        };
        match self {
            Self::Exporter(exporter) => {
                write!(f, "exporter {} is not in links.csv", name(exporter))
            }
            Self::Interface(exporter, Some(index)) => {
                write!(f, "interface {index} of {} is not in links.csv", name(exporter))
            }
            Self::Interface(exporter, None) => {
                write!(f, "an interface of {} is not in links.csv", name(exporter))
            }
            Self::Local(exporter) => write!(f, "local traffic of {}", name(exporter)),
            Self::Address(Some(block)) => write!(f, "addresses in {block} are not in prefixes.csv"),
            Self::Address(None) => write!(f, "an address is missing, or not in prefixes.csv"),
        }
    }
}

pub(crate) struct Map<'a> {
    pub(crate) network: &'a Network,
    exporters: FxHashMap<IpAddr, usize>,
    /// Each observed link's exporter, port and flows.
    pub(crate) ports: Vec<(usize, &'a Port, Vec<FlowId>)>,
    pub(super) fallback_rates: Vec<Option<f64>>,
    interfaces: FxHashMap<(usize, u32, Direction), LinkId>,
    rules: FxHashMap<(usize, u16), LinkId>,
    v4: PrefixMap<Ipv4Net, NodeId>,
    v6: PrefixMap<Ipv6Net, NodeId>,
}

impl<'a> Map<'a> {
    pub(super) fn new(folder: &'a Folder, fallback_rates: &[(Option<IpAddr>, f64)]) -> Self {
        let network = &folder.network;
        let mut flows = vec![Vec::new(); network.topology().link_ids().len()];
        for flow in network.flow_ids() {
            network.route(flow).iter().for_each(|crossing| flows[crossing.link.index()].push(flow));
        }
        let (exporters, interfaces, rules) = Default::default();
        let mut map = Self {
            network,
            exporters,
            ports: Vec::new(),
            fallback_rates: Vec::new(),
            interfaces,
            rules,
            v4: PrefixMap::new(),
            v6: PrefixMap::new(),
        };
        for (address, port) in folder.ports.iter().filter_map(|port| Some((port.exporter?, port))) {
            let exporter = *map.exporters.entry(address).or_insert_with(|| {
                let given = |wanted| {
                    fallback_rates.iter().rfind(|rate| rate.0 == wanted).map(|rate| rate.1)
                };
                map.fallback_rates.push(
                    given(Some(address))
                        .or(given(None))
                        .filter(|one_in| VALID_ONE_IN.contains(one_in)),
                );
                map.fallback_rates.len() - 1
            });
            map.interfaces.extend(
                port.ifindexes.iter().map(|&index| ((exporter, index, port.direction), port.link)),
            );
            map.rules.insert(
                (exporter, ovs::link_tag(&network.topology().link(port.link).name)),
                port.link,
            );
            map.ports.push((exporter, port, std::mem::take(&mut flows[port.link.index()])));
        }
        for &(prefix, node) in &folder.prefixes {
            match prefix {
                IpNet::V4(prefix) => map.v4.insert(prefix, node),
                IpNet::V6(prefix) => map.v6.insert(prefix, node),
            };
        }
        map
    }

    #[inline]
    pub(crate) fn exporter(&self, address: IpAddr) -> Option<usize> {
        self.exporters.get(&address).copied()
    }

    /// The links that enter by the first interface, and leave by the second.
    #[inline]
    pub(super) fn links(
        &self,
        exporter: usize,
        [input, output]: [Option<u32>; 2],
    ) -> [Option<LinkId>; 2] {
        [(input, Direction::In), (output, Direction::Out)]
            .map(|(index, direction)| self.interfaces.get(&(exporter, index?, direction)).copied())
    }

    pub(super) fn rule_link(&self, exporter: usize, point: u32) -> Option<LinkId> {
        self.rules.get(&(exporter, ovs::split_point(point).0)).copied()
    }

    #[inline]
    pub(super) fn node(&self, address: IpAddr) -> Option<NodeId> {
        match address {
            IpAddr::V4(address) => self.v4.get_lpm(&address.into()).map(|found| *found.1),
            IpAddr::V6(address) => self.v6.get_lpm(&address.into()).map(|found| *found.1),
        }
    }

    /// The flow between two nodes. The error is what is unmatched, or `None` if no route could
    /// bring such a flow here.
    #[inline]
    pub(super) fn flow(
        &self,
        link: LinkId,
        [source, destination]: [Option<NodeId>; 2],
        record: &Record,
    ) -> Result<FlowId, Option<End>> {
        let block = |address: IpAddr| {
            IpNet::new(address, if address.is_ipv4() { 24 } else { 48 })
                .ok()
                .map(|block| block.trunc())
        };
        let unmatched = |address: Option<IpAddr>| Some(End::Address(address.and_then(block)));
        let ends = self.network.topology().link(link);
        // An edge link gives its own end, whatever the address says.
        let source = if ends.from.is_none() { ends.to } else { source }
            .ok_or_else(|| unmatched(record.source))?;
        let destination = if ends.to.is_none() { ends.from } else { destination }
            .ok_or_else(|| unmatched(record.destination))?;
        self.network
            .flow_id(Flow { source, destination })
            .filter(|&flow| self.network.could_cross(link, flow))
            .ok_or(None)
    }
}
