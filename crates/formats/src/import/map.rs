//! A file's graph as a topology, with names that flows and spreadsheets can hold.

use std::path::Path;

use rustc_hash::FxHashMap;
use topology::{Flow, NodeId, Topology};
use unicode_normalization::UnicodeNormalization;

use super::source::{Graph, Key, Keys, Node};
use crate::error::quote;
use crate::names::unknown_node;
use crate::{Error, limits};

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

/// Hands out names that differ even in a spreadsheet's eyes.
#[derive(Default)]
pub(super) struct Names(FxHashMap<String, usize>);

impl Names {
    pub(super) fn unique(&mut self, wanted: &str) -> String {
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

pub(super) fn build<'a>(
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
