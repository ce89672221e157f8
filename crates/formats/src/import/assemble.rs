//! Joins the files' graphs and routes into one network.

use std::path::{Path, PathBuf};

use rustc_hash::{FxHashMap, FxHashSet};
use topology::{Crossing, Flow, Network, NodeId, Route, Topology};

use unicode_normalization::UnicodeNormalization;

use super::series::{self, Series};
use super::source::{Graph, Key, Keys, Node, Source, Step};
use super::{Import, ImportSettings, zhang};
use crate::error::quote;
use crate::names::unknown_node;
use crate::{Error, Folder, limits};

/// A topology, and how the files refer to its nodes.
pub(super) struct Map<'a> {
    pub(super) topology: Topology,
    keys: &'a Keys,
    nodes: Vec<Option<NodeId>>,
    /// Each link's bits per second, where known.
    pub(super) capacities: Vec<Option<f64>>,
}

impl Map<'_> {
    pub(super) fn flow(&self, ends: [Key; 2], path: &Path, line: u64) -> Result<Flow, Error> {
        let node = |key: Key| {
            self.nodes[key.0 as usize].ok_or_else(|| {
                Error::invalid(path, unknown_node(&self.topology, self.keys.text(key))).at(line)
            })
        };
        Ok(Flow { source: node(ends[0])?, destination: node(ends[1])? })
    }
}

pub(super) fn assemble(
    first: &Path,
    sources: Vec<(PathBuf, Source)>,
    keys: &Keys,
    settings: &ImportSettings,
    mut warnings: Vec<String>,
) -> Result<Import, Error> {
    let (mut topologies, mut lists, mut routing) = (Vec::new(), Vec::new(), None);
    let (mut series, mut own, mut declared) =
        (Series::default(), Vec::new(), (first.to_owned(), Graph::default()));
    let mut seen = FxHashSet::default();
    for (path, source) in sources {
        match source {
            Source::Topology(graph, demands) => {
                own.extend(demands.map(|demands| (path.clone(), demands)));
                topologies.push((path, graph));
            }
            Source::Links(graph) => lists.push((path, graph)),
            Source::Routing(_) if routing.is_some() => {
                return Err(Error::invalid(&path, "this is a second routing matrix"));
            }
            Source::Routing(steps) => routing = Some((path, steps)),
            Source::Rows(rows) => series.rows.push((path, rows)),
            Source::Matrix(matrix, graph) => {
                declared
                    .1
                    .nodes
                    .extend(graph.nodes.into_iter().filter(|node| seen.insert(node.key)));
                series.matrices.push((path, matrix));
            }
        }
    }
    if let [(one, _), (other, _), ..] = topologies.as_slice() {
        return Err(Error::invalid(
            other,
            format!("this and {} are two topologies; import one at a time", one.display()),
        ));
    }
    let routed = routing.as_ref().map(|(path, steps)| {
        (
            path.clone(),
            zhang::bare_graph(steps.iter().filter_map(|step| Some((step.link?, step.line))), keys),
        )
    });
    let Some((path, graph)) = topologies
        .pop()
        .or(lists.pop())
        .or(routed)
        .or(Some(declared).filter(|declared| !declared.1.nodes.is_empty()))
    else {
        return Err(Error::invalid(first, "found no topology; give its file too"));
    };
    let mut assumptions = Vec::new();
    if series.is_empty() {
        series.matrices = own;
    } else if !own.is_empty() {
        assumptions.push("The matrices replace the demands in the topology file.".to_owned());
    }

    let map = build(&path, &graph, keys, settings.edge_links, &mut warnings)?;
    let mut routes = Vec::new();
    if let Some((path, steps)) = &routing {
        routes = explicit_routes(&map, path, steps)?;
        for step in steps {
            series.positions.insert(step.position, map.flow(step.flow, path, step.line)?);
        }
    } else if !graph.edges.is_empty() {
        let by = if graph.edges.iter().any(|edge| edge.weight.is_some()) {
            "the files' weights"
        } else {
            "hop count"
        };
        assumptions
            .push(format!("Flows follow shortest paths by {by}, split evenly where paths tie."));
    }
    let timed = series::convert(series, &map, &path, settings, &mut assumptions, &mut warnings)?;
    let (flows, traffic, slot_seconds) = timed
        .map_or((Vec::new(), None, None), |t| (t.flows, Some(t.traffic), Some(t.slot_seconds)));
    let flows = if traffic.is_none() { routes.iter().map(Route::flow).collect() } else { flows };
    let network = Network::with_routes(map.topology, flows, &routes)
        .map_err(|error| Error::invalid(&path, error))?;
    if let Some((traffic, seconds)) =
        traffic.as_ref().zip(slot_seconds).filter(|_| settings.synthesize.is_none())
    {
        let packets = |capacity: &Option<f64>| {
            capacity.map(|bits| bits * f64::from(seconds) / 8.0 / settings.packet_size)
        };
        warnings.extend(series::implausible_slots(
            &network,
            traffic,
            &map.capacities.iter().map(packets).collect::<Vec<_>>(),
        ));
    }
    Ok(Import {
        folder: Folder { warnings, ..Folder::new(network, traffic) },
        assumptions,
        slot_seconds,
        has_routes: !routes.is_empty(),
    })
}

/// Hands out names that differ even in a spreadsheet's eyes.
#[derive(Default)]
struct Names(FxHashMap<String, usize>);

impl Names {
    fn unique(&mut self, wanted: &str) -> String {
        let mut name = wanted.to_owned();
        while self.0.contains_key(&name.to_lowercase()) {
            let count =
                self.0.entry(wanted.to_lowercase()).and_modify(|count| *count += 1).or_insert(2);
            name = format!("{wanted}_{count}");
        }
        self.0.insert(name.to_lowercase(), 1);
        name
    }
}

/// A label that can name a node in a flow's name and in a CSV cell.
fn tidy(label: &str) -> String {
    let words: Vec<&str> = label
        .split(|c: char| c.is_whitespace() || c.is_control())
        .filter(|word| !word.is_empty())
        .collect();
    let name: String = words.join(" ").trim_matches('"').nfc().take(200).collect();
    name.trim().replace('>', ")")
}

fn build<'a>(
    path: &Path,
    graph: &Graph,
    keys: &'a Keys,
    edge_links: bool,
    warnings: &mut Vec<String>,
) -> Result<Map<'a>, Error> {
    Error::check_limit(
        path,
        "links",
        graph.edges.iter().map(|edge| 2 - usize::from(edge.is_directed)).sum(),
        limits::LINKS,
    )?;
    if graph.nodes.is_empty() {
        return Err(Error::invalid(path, "it has no nodes"));
    }
    let invalid = |line, error: topology::Error| Error::invalid(path, error).at(line);
    let mut map = Map {
        topology: Topology::new(),
        keys,
        nodes: vec![None; keys.texts.len()],
        capacities: Vec::new(),
    };
    let label = |node: &Node| {
        node.label
            .as_deref()
            .map(tidy)
            .filter(|label| !label.is_empty())
            .unwrap_or_else(|| tidy(keys.text(node.key)))
    };
    let mut uses = FxHashMap::<String, usize>::default();
    graph.nodes.iter().for_each(|node| *uses.entry(label(node)).or_default() += 1);
    let mut names = Names::default();
    for node in &graph.nodes {
        let label = label(node);
        let name = names.unique(&if uses[&label] > 1 {
            format!("{label}_{}", tidy(keys.text(node.key)))
        } else {
            label
        });
        let id = map.topology.add_node(&name).map_err(|error| invalid(node.line, error))?;
        if map.nodes[node.key.0 as usize].replace(id).is_some() {
            return Err(Error::invalid(
                path,
                format!("node {} is defined twice", quote(keys.text(node.key))),
            )
            .at(node.line));
        }
    }
    if let count @ 1.. = uses.values().filter(|&&uses| uses > 1).count() {
        warnings.push(format!("{count} labels are on several nodes, which got their ids added"));
    }

    let (mut names, mut loops, mut linked) =
        (Names::default(), 0, vec![edge_links; graph.nodes.len()]);
    for edge in &graph.edges {
        let Flow { source, destination } = map.flow(edge.ends, path, edge.line)?;
        if source == destination {
            loops += 1;
            continue;
        }
        for ends in [[source, destination], [destination, source]]
            .into_iter()
            .take(2 - usize::from(edge.is_directed))
        {
            let [from, to] = ends.map(|node| map.topology.node_name(node).to_owned());
            let name = names.unique(&format!("{from}_{to}"));
            map.topology
                .add_link(&name, Some(&from), Some(&to), edge.weight.unwrap_or(1.0))
                .map_err(|error| invalid(edge.line, error))?;
            map.capacities.push(edge.capacity.filter(|&capacity| capacity > 0.0));
            ends.iter().for_each(|node| linked[node.index()] = true);
        }
    }
    for node in map.topology.node_ids().filter(|_| edge_links) {
        let node = map.topology.node_name(node).to_owned();
        for (side, from, to) in [("in", None, Some(&*node)), ("out", Some(&*node), None)] {
            map.topology
                .add_link(&names.unique(&format!("{node}_{side}")), from, to, 1.0)
                .map_err(|error| invalid(1, error))?;
        }
    }
    warnings.extend(
        (loops > 0).then(|| format!("{loops} edges join a node to itself, and were left out")),
    );
    if graph.edges.len() == loops {
        warnings.push("the files hold no links, so no flow can be observed until a topology is imported with them".to_owned());
    } else if let Some(node) = map.topology.node_ids().find(|node| !linked[node.index()]) {
        let (count, name) =
            (linked.iter().filter(|linked| !**linked).count(), quote(map.topology.node_name(node)));
        warnings.push(format!(
            "{count} nodes, such as {name}, have no link and were left out; --edge-links keeps them"
        ));
    }
    // Matrices of another origin name nodes by label.
    for (node, text) in map.nodes.iter_mut().zip(&keys.texts) {
        *node = node.or_else(|| map.topology.node_id(text));
    }
    Ok(map)
}

fn explicit_routes(map: &Map, path: &Path, steps: &[Step]) -> Result<Vec<Route>, Error> {
    let topology = &map.topology;
    let links: FxHashMap<_, _> = topology
        .link_ids()
        .map(|link| ((topology.link(link).from, topology.link(link).to), link))
        .collect();
    let mut routes = std::collections::BTreeMap::<Flow, (u64, Vec<Crossing>)>::new();
    for step in steps.iter().filter(|step| step.share > 0.0) {
        let Some(ends) = step.link else { continue };
        let hop = map.flow(ends, path, step.line)?;
        let absent = || {
            Error::invalid(path, format!("the topology has no link {}", topology.flow_name(hop)))
                .at(step.line)
        };
        let link = *links.get(&(Some(hop.source), Some(hop.destination))).ok_or_else(absent)?;
        routes
            .entry(map.flow(step.flow, path, step.line)?)
            .or_insert((step.line, Vec::new()))
            .1
            .push(Crossing { link, share: step.share });
    }
    routes
        .into_iter()
        .map(|(flow, (line, crossings))| {
            Route::new(topology, flow, &crossings)
                .map_err(|error| Error::invalid(path, error).at(line))
        })
        .collect()
}
