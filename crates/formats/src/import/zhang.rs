//! Yin Zhang's Abilene set: a topology, a list of links, a routing matrix and lines of volumes.

use super::source::{Edge, Fault, Graph, Key, Keys, Node, Source, Step, amount, lines};

/// The day on which a file of the original set begins, counted from that of `X01`, 2004-03-01.
///
/// `X03` begins on 2 April, `X05` on 22 April and `X06` on 1 May. The other weeks follow without a gap.
pub(super) fn first_day(path: &std::path::Path) -> Option<i64> {
    let name = path.file_name()?.to_str()?.strip_prefix(['X', 'x'])?;
    let digits =
        name.get(..2).filter(|_| !name[2..].starts_with(|c: char| c.is_ascii_alphanumeric()))?;
    match digits.parse::<i64>().ok()? {
        week @ 1..=2 => Some(7 * (week - 1)),
        week @ 3..=4 => Some(32 + 7 * (week - 3)),
        5 => Some(52),
        week @ 6..=24 => Some(61 + 7 * (week - 6)),
        _ => None,
    }
}

fn fields<const N: usize>(content: &str, line: u64) -> Result<[&str; N], Fault> {
    let fields: Vec<&str> = content.split_whitespace().take(N).collect();
    fields.try_into().map_err(|_| Fault::at(line, format!("expected {N} fields")))
}

/// The ends in `A,B`; `None` for an edge link, one of whose ends is `*`.
fn ends(pair: &str, line: u64, keys: &mut Keys) -> Result<Option<[Key; 2]>, Fault> {
    let (from, to) =
        pair.split_once(',').ok_or_else(|| Fault::at(line, "expected two nodes, as A,B"))?;
    (from != "*" && to != "*").then(|| keys.pair([from, to], line)).transpose()
}

pub(super) fn parse_topology(text: &str, keys: &mut Keys) -> Result<Source, Fault> {
    let (mut lines, mut graph) = (lines(text).skip(1), Graph::default());
    for (line, content) in lines.by_ref().take_while(|line| line.1 != "link") {
        graph.nodes.push(Node {
            key: keys.get(fields::<1>(content, line)?[0], line)?,
            label: None,
            line,
        });
    }
    for (line, content) in lines {
        let [from, to, kilobits, weight] = fields(content, line)?;
        let (weight, capacity) =
            (amount(weight, "the weight", line)?, 1e3 * amount(kilobits, "the capacity", line)?);
        graph.edges.push(Edge {
            ends: keys.pair([from, to], line)?,
            is_directed: true,
            weight: Some(weight),
            capacity: Some(capacity),
            line,
        });
    }
    Ok(Source::Topology(graph, None))
}

/// A graph of bare links, with its nodes in the order of their names, as the volumes have them.
pub(super) fn bare_graph(links: impl Iterator<Item = ([Key; 2], u64)>, keys: &Keys) -> Graph {
    let mut seen = rustc_hash::FxHashSet::default();
    let edge = |(ends, line)| Edge { ends, is_directed: true, weight: None, capacity: None, line };
    let edges: Vec<Edge> = links.filter(|link| seen.insert(link.0)).map(edge).collect();
    let mut nodes: Vec<Key> = edges.iter().flat_map(|edge| edge.ends).collect();
    nodes.sort_by_key(|&key| keys.text(key));
    nodes.dedup();
    Graph {
        nodes: nodes.into_iter().map(|key| Node { key, label: None, line: 1 }).collect(),
        edges,
    }
}

pub(super) fn parse_links(text: &str, keys: &mut Keys) -> Result<Source, Fault> {
    let mut links = Vec::new();
    for (line, content) in lines(text) {
        links.extend(ends(fields::<3>(content, line)?[0], line, keys)?.map(|ends| (ends, line)));
    }
    Ok(Source::Links(bare_graph(links.into_iter(), keys)))
}

pub(super) fn parse_routing(text: &str, keys: &mut Keys) -> Result<Source, Fault> {
    let step = |(line, content)| {
        let [link, flow, _, position, share] = fields(content, line)?;
        Ok(Step {
            link: ends(link, line, keys)?,
            flow: ends(flow, line, keys)?
                .ok_or_else(|| Fault::at(line, "a flow needs two nodes"))?,
            position: amount(position, "the flow's index", line)? as usize,
            share: amount(share, "the share", line)?,
            line,
        })
    };
    lines(text).map(step).collect::<Result<_, _>>().map(Source::Routing)
}

pub(super) fn parse_matrices(text: &str, _: &mut Keys) -> Result<Source, Fault> {
    let is_square = |count: usize| count.isqrt().pow(2) == count;
    let (mut rows, mut width) = (Vec::new(), None);
    for (line, content) in lines(text) {
        let count = content.split_whitespace().count();
        // The original files follow each real volume with four estimates of it.
        let stride = if count % 5 == 0 && is_square(count / 5) { 5 } else { 1 };
        if *width.get_or_insert(count) != count || !is_square(count / stride) {
            return Err(Fault::at(
                line,
                format!(
                    "this line has {count} values; every line needs one or five for each pair of nodes"
                ),
            ));
        }
        rows.push(
            content
                .split_whitespace()
                .step_by(stride)
                .map(|value| amount(value, "the volume", line))
                .collect::<Result<_, _>>()?,
        );
    }
    Ok(Source::Rows(rows))
}
