//! A network folder: `links.csv`, and optionally `routing.csv`, `traffic.csv`, `prefixes.csv`
//! and `routers.csv`.

mod links;
mod oddities;
mod prefixes;
mod routing;
mod traffic;

use std::io::{self, Write};
use std::path::{Path, PathBuf};

use ipnet::IpNet;
pub use links::{Direction, Port, Sampled};
use pipeline::{LinkRules, Traffic};
pub(crate) use prefixes::parse_prefix;
use rustc_hash::FxHashSet;
use topology::{Flow, FlowId, LinkId, Network, NodeId, Topology};

use crate::error::{Problems, quote};
use crate::{AtomicFile, Error, ErrorKind, ReadOptions, Table, limits};

const WRITTEN: [&str; 3] = ["links.csv", "routing.csv", "traffic.csv"];
/// `check` stops after this many problems.
const MOST_PROBLEMS: usize = 200;

/// Everything in a network folder.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Folder {
    /// The links, flows and routes.
    pub network: Network,
    /// The history, if there is one.
    pub traffic: Option<Traffic>,
    /// The `budget` and `card` columns.
    pub rules: LinkRules,
    /// Where each link is observed, for the links that say.
    pub ports: Vec<Port>,
    /// The nodes behind each prefix. Traffic to a prefix that has several leaves at the nearest.
    pub prefixes: Vec<(IpNet, NodeId)>,
    /// The addresses of each node's routers, by which a BGP next hop names its exit.
    pub routers: Vec<(IpNet, NodeId)>,
    /// What is odd but not wrong.
    pub warnings: Vec<String>,
}

/// A file of the folder, plain or gzipped.
pub(crate) fn find(dir: &Path, name: &str) -> Option<PathBuf> {
    [dir.join(name), dir.join(format!("{name}.gz"))]
        .into_iter()
        .find(|path| path.symlink_metadata().is_ok())
}

/// One order of flows, so that the order of columns and rows changes no result.
pub(crate) fn sort_by_name(topology: &Topology, flows: &mut [Flow]) {
    let mut nodes: Vec<NodeId> = topology.node_ids().collect();
    nodes.sort_by_key(|&node| topology.node_name(node));
    let mut ranks = vec![0; nodes.len()];
    nodes.iter().enumerate().for_each(|(rank, node)| ranks[node.index()] = rank);
    flows.sort_by_key(|flow| (ranks[flow.source.index()], ranks[flow.destination.index()]));
}

impl Folder {
    /// A folder with nothing but a network and its traffic.
    pub fn new(network: Network, traffic: Option<Traffic>) -> Self {
        Self {
            network,
            traffic,
            rules: LinkRules::default(),
            ports: Vec::new(),
            prefixes: Vec::new(),
            routers: Vec::new(),
            warnings: Vec::new(),
        }
    }

    /// Reads a folder, up to its first problem.
    ///
    /// Its flows are those that `traffic.csv` and `routing.csv` name, or with neither, all pairs
    /// of nodes that a path connects. They are in the order of their nodes' names.
    pub fn read(dir: &Path, options: &ReadOptions) -> Result<Self, Error> {
        Self::read_files(dir, &|name| find(dir, name), options, &mut Problems::first_only())
    }

    /// Reads a folder, or lists its problems, up to 200.
    pub fn check(dir: &Path, options: &ReadOptions) -> Result<Self, Vec<Error>> {
        let mut problems = Problems { found: Vec::new(), most: MOST_PROBLEMS };
        match Self::read_files(dir, &|name| find(dir, name), options, &mut problems) {
            Ok(folder) if problems.found.is_empty() => Ok(folder),
            result => Err(problems.found.into_iter().chain(result.err()).collect()),
        }
    }

    /// `file` finds each file by its name.
    pub(crate) fn read_files(
        dir: &Path,
        file: &dyn Fn(&str) -> Option<PathBuf>,
        options: &ReadOptions,
        problems: &mut Problems,
    ) -> Result<Self, Error> {
        let absent = || match oddities::lookalikes(dir).into_iter().find(|entry| entry.1 == "links")
        {
            Some((name, _)) => {
                format!("it has no links.csv; save {} as CSV under that name", quote(&name))
            }
            None if dir.is_dir() => "it has no links.csv, so it is not a network folder".to_owned(),
            None if dir.exists() => {
                "this is a file, but a network is a folder that holds links.csv".to_owned()
            }
            None => "there is no such folder".to_owned(),
        };
        let links_path =
            file("links.csv").ok_or_else(|| Error::new(ErrorKind::Read, dir, absent()))?;
        let links::Links { topology, rules, ports, mut warnings } =
            links::read(&links_path, options, problems)?;
        warnings.extend(oddities::unread_files(dir));

        // A file that cannot be read at all does not hide the problems of the next.
        macro_rules! read {
            ($name:literal, $read:expr) => {
                match file($name).map(|path| $read(&path, &topology, options, &mut *problems)) {
                    Some(Err(error)) if problems.found.len() + 1 < problems.most => {
                        problems.found.push(error);
                        None
                    }
                    other => other.transpose()?,
                }
            };
        }
        let (routes, unread) = read!("routing.csv", routing::read).unwrap_or_default();
        warnings.extend(unread);
        let history = read!("traffic.csv", traffic::read);
        let prefixes = read!("prefixes.csv", prefixes::read).unwrap_or_default();
        let mut transit = FxHashSet::default();
        // Earlier releases ignored a file of this name, so one that is something else must not refuse the folder.
        let routers = file("routers.csv").map(|path| {
            match Table::open(&path, &["node", "address"], options) {
                Ok(table) => {
                    transit = prefixes::transit_nodes(table, &topology);
                    prefixes::read_routers(&path, &topology, options, problems)
                }
                Err(error) => {
                    warnings.push(format!("{error}; it is ignored"));
                    Ok(Vec::new())
                }
            }
        });
        let routers = routers.transpose()?.unwrap_or_default();

        let mut flows = history.as_ref().map_or_else(Vec::new, |history| history.flows.clone());
        if !routes.is_empty() {
            let (known, listed) = (flows.len(), flows.iter().copied().collect::<FxHashSet<_>>());
            flows.extend(
                routes.iter().map(|route| route.flow()).filter(|flow| !listed.contains(flow)),
            );
            if let Some(&flow) = flows.get(known).filter(|_| known > 0) {
                let (count, name) = (flows.len() - known, quote(&topology.flow_name(flow)));
                warnings.push(format!(
                    "{count} flows of routing.csv, such as {name}, have no history in traffic.csv"
                ));
            }
            if flows.len() > routes.len() {
                warnings.push(format!(
                    "{} flows are not in routing.csv and follow shortest paths",
                    flows.len() - routes.len()
                ));
            }
        }
        if flows.is_empty() {
            Error::check_limit(
                &links_path,
                "pairs of nodes; list the flows in traffic.csv or routing.csv",
                topology.node_ids().len().pow(2),
                limits::FLOWS,
            )?;
            flows = topology.connected_pairs();
            let cause = if flows.is_empty() {
                "no link joins two nodes"
            } else {
                "every path starts or ends at a node whose role in routers.csv is transit"
            };
            flows.retain(|flow| {
                !transit.contains(&flow.source) && !transit.contains(&flow.destination)
            });
            warnings
                .extend(flows.is_empty().then(|| format!("the network has no flows, as {cause}")));
        }
        sort_by_name(&topology, &mut flows);
        let traffic = history.map(|history| history.finish(&flows, &mut warnings)).transpose()?;
        let network = Network::with_routes(topology, flows, &routes)
            .map_err(|error| Error::invalid(dir, error))?;
        let mut unrouted = network.flow_ids().filter(|&flow| network.route(flow).is_empty());
        if let Some(flow) = unrouted.next() {
            let (count, name) = (1 + unrouted.count(), quote(&network.flow_name(flow)));
            warnings.push(format!(
                "{count} flows, such as {name}, cross no link and cannot be observed"
            ));
        }
        Ok(Self { network, traffic, rules, ports, prefixes, routers, warnings })
    }

    /// The flows that no sampler can see. A link has none if its budget is 0, if it is marked as not
    /// sampled or, in a folder that names exporters, if it has no exporter.
    pub fn unseen_flows(&self) -> Vec<FlowId> {
        let topology = self.network.topology();
        let mut samplers = vec![0; topology.link_ids().len()];
        let exporting = || self.ports.iter().filter(|port| port.exporter.is_some());
        exporting().for_each(|port| samplers[port.link.index()] += 1);
        let has_all =
            |link: LinkId| samplers[link.index()] == topology.link(link).part_names().len();
        let mut sees: Vec<bool> = if exporting().next().is_none() {
            vec![true; samplers.len()]
        } else {
            topology.link_ids().map(has_all).collect()
        };
        self.ports
            .iter()
            .filter(|port| port.sampled == Sampled::No)
            .for_each(|port| sees[port.link.index()] = false);
        self.rules
            .budgets
            .iter()
            .filter(|budget| budget.1 == 0.0)
            .for_each(|budget| sees[budget.0.index()] = false);
        self.network
            .flow_ids()
            .filter(|&flow| {
                !self.network.route(flow).iter().any(|crossing| sees[crossing.link.index()])
            })
            .collect()
    }

    /// The content of one of [`WRITTEN`]; `None` if this folder has no such file.
    fn content(&self, name: &str, with_routes: bool, out: impl Write) -> Option<io::Result<()>> {
        match name {
            "links.csv" => Some(links::write(out, self.network.topology())),
            "routing.csv" => with_routes.then(|| routing::write(out, &self.network)),
            _ => self.traffic.as_ref().map(|traffic| traffic::write(out, &self.network, traffic)),
        }
    }

    pub(crate) fn conflict(&self, dir: &Path, with_routes: bool) -> Option<PathBuf> {
        WRITTEN.into_iter().find_map(|name| self.conflict_in(name, dir, with_routes))
    }

    pub(crate) fn conflict_in(&self, name: &str, dir: &Path, with_routes: bool) -> Option<PathBuf> {
        let (path, mut new) = (find(dir, name)?, Vec::new());
        self.content(name, with_routes, &mut new);
        std::fs::read(&path).is_ok_and(|old| old != new).then_some(path)
    }

    pub(crate) fn write_traffic(&self, dir: &Path) -> Result<(), Error> {
        let write = |history| {
            AtomicFile::write_with(&dir.join("traffic.csv"), |file| {
                traffic::write(file, &self.network, history)
            })
        };
        self.traffic.as_ref().map_or(Ok(()), write)
    }

    /// No file is replaced until all are written. A stale one is removed.
    pub(crate) fn write_parts(&self, dir: &Path, with_routes: bool) -> Result<(), Error> {
        std::fs::create_dir_all(dir).map_err(|error| Error::write(dir, &error))?;
        let (mut written, mut stale) = (Vec::new(), Vec::new());
        for name in WRITTEN {
            let path = dir.join(name);
            let mut file = AtomicFile::create(&path)?;
            match self.content(name, with_routes, &mut file) {
                Some(result) => written
                    .push(result.map(|()| file).map_err(|error| Error::write(&path, &error))?),
                None => stale.extend(find(dir, name)),
            }
        }
        written.into_iter().try_for_each(AtomicFile::commit)?;
        stale.iter().try_for_each(|path| {
            std::fs::remove_file(path).map_err(|error| Error::write(path, &error))
        })
    }

    /// Writes the network and its traffic as `links.csv`, `routing.csv` and `traffic.csv`.
    pub fn write_network(&self, dir: &Path) -> Result<(), Error> {
        self.write_parts(dir, true)
    }
}
