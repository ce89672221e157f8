//! GraphML, as the Topology Zoo and networkx write it.

use rustc_hash::FxHashMap;

use super::source::{Edge, Fault, Graph, Keys, Node, Source, amount};
use super::xml::Element;

pub(super) fn parse(root: &Element, keys: &mut Keys) -> Result<Source, Fault> {
    let declared = root
        .all("key")
        .into_iter()
        .filter_map(|key| Some((key.attribute("id")?, key.attribute("attr.name")?)));
    let names: FxHashMap<&str, &str> = declared.collect();
    let data = |element: &Element, name: &str| {
        let is_named = |data: &&Element| {
            data.attribute("key")
                .is_some_and(|key| names.get(key).unwrap_or(&key).eq_ignore_ascii_case(name))
        };
        element.all("data").into_iter().find(is_named).map(|data| data.text.clone())
    };
    let (top, mut graph) = (root.child("graph")?, Graph::default());
    for node in top.all("node") {
        graph.nodes.push(Node {
            key: keys.get(node.required("id")?, node.line)?,
            label: data(node, "label"),
            line: node.line,
        });
    }
    let is_directed = top.attribute("edgedefault") == Some("directed");
    for edge in top.all("edge") {
        let number = |name| data(edge, name).map(|text| amount(&text, name, edge.line)).transpose();
        graph.edges.push(Edge {
            ends: keys.pair([edge.required("source")?, edge.required("target")?], edge.line)?,
            is_directed: edge.attribute("directed").map_or(is_directed, |own| own == "true"),
            weight: number("weight")?,
            capacity: number("LinkSpeedRaw")?,
            line: edge.line,
        });
    }
    Ok(Source::Topology(graph, None))
}
