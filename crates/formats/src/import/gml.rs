//! GML: keys, each followed by a value or by a list in brackets.

use super::source::{Edge, Fault, Graph, Keys, Node, Source, amount};
use crate::limits;

struct Tokens<'a> {
    rest: &'a str,
    line: u64,
}

impl<'a> Iterator for Tokens<'a> {
    /// A string keeps its quotes.
    type Item = &'a str;

    fn next(&mut self) -> Option<&'a str> {
        loop {
            let first = self.rest.chars().next()?;
            let length = match first {
                '#' => self.rest.find('\n'),
                '"' => self.rest[1..].find('"').map(|end| end + 2),
                _ if first == '[' || first == ']' || first.is_whitespace() => {
                    Some(first.len_utf8())
                }
                _ => self.rest.find(|c: char| c.is_whitespace() || "[]\"".contains(c)),
            };
            let (token, rest) = self.rest.split_at(length.unwrap_or(self.rest.len()));
            self.rest = rest;
            self.line += token.matches('\n').count() as u64;
            if first != '#' && !first.is_whitespace() {
                return Some(token);
            }
        }
    }
}

/// Whether `graph [` comes first, or after a few keys such as `Creator`.
pub(super) fn is_gml(text: &str) -> bool {
    let tokens: Vec<&str> = Tokens { rest: text, line: 1 }.take(12).collect();
    tokens.chunks(2).any(|pair| pair == ["graph", "["])
}

pub(super) fn parse(text: &str, keys: &mut Keys) -> Result<Source, Fault> {
    let mut tokens = Tokens { rest: text, line: 1 };
    let (mut graph, mut is_directed) = (Graph::default(), false);
    let (mut path, mut fields, mut start) = (Vec::new(), Vec::<(&str, &str)>::new(), 1);
    while let Some(key) = tokens.next() {
        if key == "]" {
            let field = |name: &str| {
                fields.iter().find(|field| field.0.eq_ignore_ascii_case(name)).map(|field| field.1)
            };
            let mut key = |name| {
                keys.get(
                    field(name)
                        .ok_or_else(|| Fault::at(start, format!("this entry has no {name}")))?,
                    start,
                )
            };
            let number = |name| field(name).map(|text| amount(text, name, start)).transpose();
            match path.as_slice() {
                [] => return Err(Fault::at(tokens.line, "this ] closes nothing")),
                ["graph", "node"] => {
                    // Text outside ASCII is written as in HTML.
                    let label = field("label").map(|label| {
                        quick_xml::escape::unescape(label).unwrap_or(label.into()).into_owned()
                    });
                    graph.nodes.push(Node { key: key("id")?, label, line: start });
                }
                ["graph", "edge"] => {
                    let ends = [key("source")?, key("target")?];
                    graph.edges.push(Edge {
                        ends,
                        is_directed,
                        weight: number("weight")?,
                        capacity: number("LinkSpeedRaw")?,
                        line: start,
                    });
                }
                _ => {}
            }
            path.pop();
            continue;
        }
        let value =
            tokens.next().filter(|&value| value != "]" && key != "[" && !key.starts_with('"'));
        match (
            value.ok_or_else(|| Fault::at(tokens.line, "expected a key and its value"))?,
            path.len(),
        ) {
            ("[", depth) => {
                Fault::check_limit(tokens.line, "levels of nesting", depth + 1, limits::NESTING)?;
                path.push(key);
                if depth == 1 {
                    (fields, start) = (Vec::new(), tokens.line);
                }
            }
            (value, 1) if key == "directed" => is_directed = value == "1",
            (value, 2) => fields.push((key, value.trim_matches('"'))),
            _ => {}
        }
    }
    if !path.is_empty() {
        return Err(Fault::at(tokens.line, "the file ends before its last ]"));
    }
    graph.edges.iter_mut().for_each(|edge| edge.is_directed = is_directed);
    Ok(Source::Topology(graph, None))
}
