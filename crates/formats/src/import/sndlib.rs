//! SNDlib networks and demand matrices, as native text or XML.

use rustc_hash::FxHashSet;

use super::source::{
    Demand, Edge, Fault, Graph, Key, Keys, Matrix, Node, Source, amount, lines, unit,
};
use super::xml::Element;
use crate::parse_time;

/// The file as it is read, in either syntax.
struct File {
    graph: Graph,
    matrix: Matrix,
}

impl File {
    fn new() -> Self {
        Self {
            graph: Graph::default(),
            matrix: Matrix {
                time: None,
                seconds: None,
                unit: None,
                is_measured: true,
                demands: Vec::new(),
            },
        }
    }

    fn meta(&mut self, name: &str, value: &str, line: u64) -> Result<(), Fault> {
        let value = value.trim();
        match name {
            "unit" if !value.is_empty() => self.matrix.unit = Some(unit(value, line)?),
            // Months and years are of uneven length, so only days and minutes count as times.
            "time" => {
                self.matrix.time = Some(value.replace('-', ""))
                    .filter(|digits| digits.len() >= 8)
                    .and_then(|digits| parse_time(&digits))
            }
            "granularity" => {
                let (count, name) =
                    value.split_at(value.find(|c: char| !c.is_ascii_digit()).unwrap_or(0));
                let lengths = [
                    ("s", 1),
                    ("min", 60),
                    ("h", 3600),
                    ("d", 86_400),
                    ("w", 604_800),
                    ("month", 2_592_000),
                ];
                let length = lengths.iter().find(|length| name.trim().starts_with(length.0));
                self.matrix.seconds = length
                    .and_then(|length| count.parse::<u32>().ok()?.checked_mul(length.1))
                    .filter(|&s| s > 0);
            }
            _ => {}
        }
        Ok(())
    }

    fn link(
        &mut self,
        ends: [&str; 2],
        capacity: Option<&str>,
        cost: Option<&str>,
        line: u64,
        keys: &mut Keys,
    ) -> Result<(), Fault> {
        let positive = |text: Option<&str>, what| {
            Ok(text.map(|text| amount(text, what, line)).transpose()?.filter(|&value| value > 0.0))
        };
        let (weight, capacity) =
            (positive(cost, "the routing cost")?, positive(capacity, "the capacity")?);
        self.graph.edges.push(Edge {
            ends: keys.pair(ends, line)?,
            is_directed: false,
            weight,
            capacity,
            line,
        });
        Ok(())
    }

    fn finish(mut self) -> Source {
        if self.graph.edges.is_empty() {
            return Source::Matrix(self.matrix, self.graph);
        }
        // The files do not say whether links are directed. They are if most are listed both ways.
        let listed: FxHashSet<[Key; 2]> = self.graph.edges.iter().map(|edge| edge.ends).collect();
        let both_ways = listed.iter().filter(|&&[from, to]| listed.contains(&[to, from])).count();
        self.graph
            .edges
            .iter_mut()
            .for_each(|edge| edge.is_directed = 2 * both_ways > listed.len());
        let unit = self.matrix.unit.unwrap_or(1e6);
        self.graph
            .edges
            .iter_mut()
            .for_each(|edge| edge.capacity = edge.capacity.map(|capacity| capacity * unit));
        // A network's own demands are a design load. Their granularity is the period that they sum up.
        let own = Matrix {
            is_measured: false,
            seconds: self.matrix.seconds.filter(|_| self.matrix.time.is_some()),
            ..self.matrix
        };
        Source::Topology(self.graph, Some(own).filter(|own| !own.demands.is_empty()))
    }
}

pub(super) fn parse_xml(root: &Element, keys: &mut Keys) -> Result<Source, Fault> {
    let mut file = File::new();
    for name in ["unit", "time", "granularity"] {
        root.all(&format!("meta/{name}"))
            .iter()
            .try_for_each(|meta| file.meta(name, &meta.text, meta.line))?;
    }
    for node in root.all("networkStructure/nodes/node") {
        file.graph.nodes.push(Node {
            key: keys.get(node.required("id")?, node.line)?,
            label: None,
            line: node.line,
        });
    }
    fn ends(element: &Element) -> Result<[&str; 2], Fault> {
        Ok([&element.child("source")?.text, &element.child("target")?.text])
    }
    for link in root.all("networkStructure/links/link") {
        let text = |path| link.first(path).map(|element| element.text.as_str());
        file.link(
            ends(link)?,
            text("preInstalledModule/capacity"),
            text("routingCost"),
            link.line,
            keys,
        )?;
    }
    for demand in root.all("demands/demand") {
        let value = demand.child("demandValue")?;
        file.matrix.demands.push(Demand::new(keys, ends(demand)?, &value.text, value.line)?);
    }
    Ok(file.finish())
}

pub(super) fn parse_native(text: &str, keys: &mut Keys) -> Result<Source, Fault> {
    let (mut file, mut section, mut depth, mut last) = (File::new(), String::new(), 0, 1);
    for (line, content) in lines(text).filter(|line| !line.1.starts_with('?')) {
        last = line;
        if let Some((name, value)) =
            content.split_once('=').filter(|_| section == "META" && depth == 1)
        {
            file.meta(name.trim(), value, line)?;
            continue;
        }
        let content = content.split(" #").next().unwrap_or(content);
        let fields: Vec<&str> = content
            .split(|c: char| c.is_whitespace() || "()".contains(c))
            .filter(|f| !f.is_empty())
            .take(8)
            .collect();
        match (section.as_str(), fields.as_slice()) {
            (_, []) => {}
            (_, [name]) if depth == 0 && content.contains('(') => section = (*name).to_owned(),
            _ if depth == 0 => return Err(Fault::at(line, "expected a section, such as NODES (")),
            ("NODES", [id, ..]) => {
                file.graph.nodes.push(Node { key: keys.get(id, line)?, label: None, line })
            }
            ("LINKS", [_, source, target, rest @ ..]) => file.link(
                [source, target],
                rest.first().copied(),
                rest.get(2).copied(),
                line,
                keys,
            )?,
            ("DEMANDS", [_, source, target, _, value, ..]) => {
                file.matrix.demands.push(Demand::new(keys, [source, target], value, line)?)
            }
            ("LINKS" | "DEMANDS", _) => {
                return Err(Fault::at(line, format!("this entry of {section} has too few fields")));
            }
            _ => {}
        }
        depth = (depth + content.matches('(').count()).saturating_sub(content.matches(')').count());
    }
    if depth > 0 {
        return Err(Fault::at(last, format!("the file ends inside the section {section}")));
    }
    Ok(file.finish())
}
