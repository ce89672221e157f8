//! REPETITA graphs and demands. Nodes are numbered in order, links are directed, and rates are in kbit/s.

use super::source::{Demand, Edge, Fault, Graph, Keys, Matrix, Node, Source, amount, lines};

/// The rows of the next section: `NAME count`, a header, and that many rows.
fn section<'a>(
    lines: &mut impl Iterator<Item = (u64, &'a str)>,
    name: &str,
    fields: usize,
) -> Result<Vec<(u64, Vec<&'a str>)>, Fault> {
    let (start, title) = lines.next().unwrap_or((1, ""));
    let count: Option<usize> = title.strip_prefix(name).and_then(|count| count.trim().parse().ok());
    let count = count.ok_or_else(|| Fault::at(start, format!("expected {name} and a count")))?;
    lines.next();
    let rows: Vec<(u64, Vec<&str>)> = lines
        .take(count)
        .map(|(line, row)| (line, row.split_whitespace().take(fields).collect()))
        .collect();
    match rows.iter().find(|row| row.1.len() < fields) {
        Some(short) => Err(Fault::at(short.0, format!("a row of {name} needs {fields} fields"))),
        None if rows.len() < count => Err(Fault::at(
            start,
            format!("{name} announces {count} rows, but {} follow", rows.len()),
        )),
        None => Ok(rows),
    }
}

fn check_end<'a>(mut lines: impl Iterator<Item = (u64, &'a str)>) -> Result<(), Fault> {
    lines
        .next()
        .map_or(Ok(()), |(line, _)| Err(Fault::at(line, "there are more rows than were announced")))
}

pub(super) fn parse_graph(text: &str, keys: &mut Keys) -> Result<Source, Fault> {
    let (mut lines, mut graph) = (lines(text), Graph::default());
    for (index, (line, row)) in section(&mut lines, "NODES", 1)?.into_iter().enumerate() {
        graph.nodes.push(Node {
            key: keys.get(&index.to_string(), line)?,
            label: Some(row[0].to_owned()),
            line,
        });
    }
    for (line, row) in section(&mut lines, "EDGES", 5)? {
        let (weight, capacity) =
            (amount(row[3], "the weight", line)?, 1e3 * amount(row[4], "the bandwidth", line)?);
        graph.edges.push(Edge {
            ends: keys.pair([row[1], row[2]], line)?,
            is_directed: true,
            weight: Some(weight),
            capacity: Some(capacity),
            line,
        });
    }
    check_end(lines).map(|()| Source::Topology(graph, None))
}

pub(super) fn parse_demands(text: &str, keys: &mut Keys) -> Result<Source, Fault> {
    let mut lines = lines(text);
    let rows = section(&mut lines, "DEMANDS", 4)?;
    let demands = rows
        .into_iter()
        .map(|(line, row)| Demand::new(keys, [row[1], row[2]], row[3], line))
        .collect::<Result<_, _>>()?;
    let matrix = Matrix { time: None, seconds: None, unit: Some(1e3), is_measured: false, demands };
    check_end(lines).map(|()| Source::Matrix(matrix, Graph::default()))
}
