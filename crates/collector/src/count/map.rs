//! Exporters and interfaces to the ports that observe links.

use std::fmt;
use std::net::IpAddr;

use formats::{Direction, Folder, Port};
use ipnet::IpNet;
use rustc_hash::FxHashMap;
use topology::{FlowId, Network};
use wire::VALID_ONE_IN;

use crate::{Record, TallySettings, ovs};

/// sFlow's name for the router itself.
pub(super) const LOCAL: u32 = 0x3fff_ffff;

/// What a record could not be matched on.
#[derive(Clone, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub(crate) enum End {
    Exporter(Option<IpAddr>),
    Interface(Option<IpAddr>, Option<u32>),
    Local(Option<IpAddr>),
    /// The address's /24 or /48.
    Address(Option<IpNet>),
    /// The name of a link.
    SameNode(String),
    Ambiguous(String),
}

impl End {
    pub(super) fn address(address: Option<IpAddr>) -> Self {
        let block =
            |address: IpAddr| IpNet::new(address, if address.is_ipv4() { 24 } else { 48 }).ok();
        Self::Address(address.and_then(block).map(|block| block.trunc()))
    }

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
            Self::SameNode(link) => {
                write!(f, "traffic on {link} that enters and leaves at one node")
            }
            Self::Ambiguous(link) => {
                write!(f, "traffic on {link} that could belong to several flows")
            }
            Self::Address(Some(block)) => write!(f, "addresses in {block} are not in prefixes.csv"),
            Self::Address(None) => write!(f, "an address is missing, or not in prefixes.csv"),
        }
    }
}

/// A router that exports.
pub(super) struct Exporter {
    pub(super) address: IpAddr,
    /// The N of 1 in N for records that state none, and the one that overrides what they state.
    pub(super) fallback: Option<f64>,
    pub(super) forced: Option<f64>,
    /// Whether any of its ports observes a link on the way in, and on the way out.
    pub(super) sides: [bool; 2],
    /// Whether any observes a link that does not itself show where its traffic entered.
    pub(super) needs_sources: bool,
}

/// The interfaces of one exporter that observe one link.
pub(crate) struct Observer<'a> {
    pub(crate) exporter: usize,
    pub(crate) port: &'a Port,
    /// The port's, unless SNMP has found its interfaces under other numbers.
    pub(super) ifindexes: Vec<u32>,
    /// Whether the link's start and end must be found from a record's addresses.
    pub(super) needs_ends: [bool; 2],
}

pub(crate) struct Map<'a> {
    pub(crate) network: &'a Network,
    pub(super) exporters: Vec<Exporter>,
    numbers: FxHashMap<IpAddr, usize>,
    /// In the order of their links.
    pub(crate) observers: Vec<Observer<'a>>,
    /// By link: the flows that are routed over it, if it is observed.
    pub(super) flows: Vec<Vec<FlowId>>,
    /// By exporter and side: the observer of each interface.
    interfaces: Vec<[FxHashMap<u32, u32>; 2]>,
    rules: FxHashMap<(usize, u16), u32>,
}

impl<'a> Map<'a> {
    pub(super) fn new(folder: &'a Folder, settings: &TallySettings) -> Self {
        let (network, topology) = (&folder.network, folder.network.topology());
        let (exporters, numbers, observers, interfaces, rules) = Default::default();
        let flows = vec![Vec::new(); topology.link_ids().len()];
        let mut map = Self { network, exporters, numbers, observers, flows, interfaces, rules };
        let mut ports: Vec<(IpAddr, &Port)> =
            folder.ports.iter().filter_map(|port| Some((port.exporter?, port))).collect();
        ports.sort_by_key(|(_, port)| port.link);
        let mut is_observed = vec![false; map.flows.len()];
        for (address, port) in ports {
            let given = |rates: &[(Option<IpAddr>, f64)]| {
                let rate = |wanted| rates.iter().rfind(|rate| rate.0 == wanted).map(|rate| rate.1);
                rate(Some(address)).or(rate(None)).filter(|one_in| VALID_ONE_IN.contains(one_in))
            };
            let exporter = *map.numbers.entry(address).or_insert_with(|| {
                let (fallback, forced) =
                    (given(&settings.fallback_rates), given(&settings.forced_rates));
                map.exporters.push(Exporter {
                    address,
                    fallback,
                    forced,
                    sides: [false; 2],
                    needs_sources: false,
                });
                map.interfaces.push(Default::default());
                map.exporters.len() - 1
            });
            let (observer, side, link) = (
                map.observers.len() as u32,
                usize::from(port.direction == Direction::Out),
                topology.link(port.link),
            );
            map.exporters[exporter].sides[side] = true;
            map.exporters[exporter].needs_sources |= link.from.is_some();
            map.interfaces[exporter][side]
                .extend(port.ifindexes.iter().map(|&index| (index, observer)));
            map.rules.insert((exporter, ovs::link_tag(&link.name)), observer);
            map.observers.push(Observer {
                exporter,
                port,
                ifindexes: port.ifindexes.clone(),
                needs_ends: [link.from.is_some(), link.to.is_some()],
            });
            is_observed[port.link.index()] = true;
        }
        for flow in network.flow_ids() {
            let links = network.route(flow).iter().map(|crossing| crossing.link.index());
            links.filter(|&link| is_observed[link]).for_each(|link| map.flows[link].push(flow));
        }
        map
    }

    #[inline]
    pub(crate) fn exporter(&self, address: IpAddr) -> Option<usize> {
        self.numbers.get(&address).copied()
    }

    /// The observers of the links that enter by the first interface, and leave by the second.
    #[inline]
    pub(super) fn observers_of(
        &self,
        exporter: usize,
        [input, output]: [Option<u32>; 2],
    ) -> [Option<u32>; 2] {
        let [entering, leaving] = &self.interfaces[exporter];
        [
            input.and_then(|index| entering.get(&index).copied()),
            output.and_then(|index| leaving.get(&index).copied()),
        ]
    }

    pub(super) fn set_ifindexes(&mut self, position: usize, ifindexes: &[u32]) {
        let observer = &mut self.observers[position];
        let interfaces = &mut self.interfaces[observer.exporter]
            [usize::from(observer.port.direction == Direction::Out)];
        for old in std::mem::replace(&mut observer.ifindexes, ifindexes.to_vec()) {
            if interfaces.get(&old) == Some(&(position as u32)) {
                interfaces.remove(&old);
            }
        }
        interfaces.extend(ifindexes.iter().map(|&index| (index, position as u32)));
    }

    pub(super) fn rule_observer(&self, exporter: usize, point: u32) -> Option<u32> {
        self.rules.get(&(exporter, ovs::split_point(point).0)).copied()
    }

    pub(super) fn link_name(&self, observer: &Observer) -> &'a str {
        &self.network.topology().link(observer.port.link).name
    }
}
