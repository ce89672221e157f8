//! The TOTEM toolbox's topologies and traffic matrices. Links are directed.

use rustc_hash::FxHashMap;

use super::source::{Demand, Edge, Fault, Graph, Keys, Matrix, Node, Source, amount, unit};
use super::xml::Element;
use crate::error::quote;
use crate::parse_time;

fn bandwidth_unit(root: &Element) -> Result<Option<f64>, Fault> {
    let declared = root
        .all("info/units/unit")
        .into_iter()
        .find(|unit| unit.attribute("type") == Some("bandwidth"));
    declared.map(|declared| unit(declared.required("value")?, declared.line)).transpose()
}

pub(super) fn parse_topology(root: &Element, keys: &mut Keys) -> Result<Source, Fault> {
    let (mut graph, unit) = (Graph::default(), bandwidth_unit(root)?.unwrap_or(1e6));
    for node in root.all("topology/nodes/node") {
        graph.nodes.push(Node {
            key: keys.get(node.required("id")?, node.line)?,
            label: None,
            line: node.line,
        });
    }
    let metrics = root
        .all("igp/links/link")
        .into_iter()
        .filter_map(|link| Some((link.attribute("id")?, link.first("static/metric")?)));
    let metrics: FxHashMap<&str, &Element> = metrics.collect();
    for link in root.all("topology/links/link") {
        let number = |element: Option<&Element>, what| {
            element.map(|element| amount(&element.text, what, element.line)).transpose()
        };
        graph.edges.push(Edge {
            ends: keys.pair(
                [link.child("from")?.required("node")?, link.child("to")?.required("node")?],
                link.line,
            )?,
            is_directed: true,
            weight: number(
                link.attribute("id").and_then(|id| metrics.get(id).copied()),
                "the metric",
            )?,
            capacity: number(link.first("bw"), "the bandwidth")?.map(|capacity| capacity * unit),
            line: link.line,
        });
    }
    Ok(Source::Topology(graph, None))
}

pub(super) fn parse_matrix(root: &Element, keys: &mut Keys) -> Result<Source, Fault> {
    let refuse = |element: &Element, what: &str| {
        Fault::at(element.line, format!("{} is not {what}", quote(&element.text)))
    };
    let time = root
        .first("info/date")
        .map(|date| parse_time(&date.text).ok_or_else(|| refuse(date, "a time")));
    let seconds = |duration: &Element| {
        duration
            .text
            .trim()
            .parse()
            .ok()
            .filter(|&s| s > 0)
            .ok_or_else(|| refuse(duration, "a number of seconds"))
    };
    let mut demands = Vec::new();
    for source in root.child("IntraTM")?.all("src") {
        for destination in source.all("dst") {
            demands.push(Demand::new(
                keys,
                [source.required("id")?, destination.required("id")?],
                &destination.text,
                destination.line,
            )?);
        }
    }
    let seconds = root.first("info/duration").map(seconds).transpose()?;
    Ok(Source::Matrix(
        Matrix {
            time: time.transpose()?,
            seconds,
            unit: bandwidth_unit(root)?,
            is_measured: true,
            demands,
        },
        Graph::default(),
    ))
}
