//! What one file holds, in terms common to all formats.

use pipeline::UnixTime;
use rustc_hash::FxHashMap;

use crate::error::quote;
use crate::{ErrorKind, limits};

/// An error in a file whose path the parser does not know.
#[derive(Debug)]
pub(super) struct Fault {
    pub(super) kind: ErrorKind,
    pub(super) line: Option<u64>,
    pub(super) message: String,
}

impl Fault {
    pub(super) fn at(line: u64, message: impl Into<String>) -> Self {
        Self { kind: ErrorKind::Invalid, line: Some(line), message: message.into() }
    }

    pub(super) fn check_limit(
        line: u64,
        what: &str,
        count: usize,
        limit: usize,
    ) -> Result<(), Self> {
        if count > limit {
            return Err(Self {
                kind: ErrorKind::TooLarge,
                ..Self::at(line, format!("more than the limit of {limit} {what}"))
            });
        }
        Ok(())
    }
}

/// A finite number of at least 0.
pub(super) fn amount(text: &str, what: &str, line: u64) -> Result<f64, Fault> {
    let value = text.trim().parse().ok().filter(|value: &f64| value.is_finite() && *value >= 0.0);
    value.ok_or_else(|| {
        Fault::at(
            line,
            format!("{what} {} is not a finite number of at least 0", quote(text.trim())),
        )
    })
}

/// The numbered lines that are neither blank nor comments.
pub(super) fn lines(text: &str) -> impl Iterator<Item = (u64, &str)> {
    (1..)
        .zip(text.lines().map(str::trim))
        .filter(|(_, line)| !line.is_empty() && !line.starts_with('#'))
}

/// How files refer to a node.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) struct Key(pub(super) u32);

/// Keys are shared by all files, since a series repeats them millions of times.
#[derive(Default)]
pub(super) struct Keys {
    pub(super) texts: Vec<String>,
    known: FxHashMap<String, Key>,
}

impl Keys {
    pub(super) fn get(&mut self, text: &str, line: u64) -> Result<Key, Fault> {
        let text = text.trim();
        if let Some(&key) = self.known.get(text) {
            return Ok(key);
        }
        Fault::check_limit(line, "nodes", self.texts.len() + 1, limits::NODES)?;
        Fault::check_limit(line, "bytes in a name", text.len(), limits::CELL_BYTES)?;
        let key = Key(self.texts.len() as u32);
        self.texts.push(text.to_owned());
        self.known.insert(text.to_owned(), key);
        Ok(key)
    }

    pub(super) fn pair(&mut self, texts: [&str; 2], line: u64) -> Result<[Key; 2], Fault> {
        Ok([self.get(texts[0], line)?, self.get(texts[1], line)?])
    }

    pub(super) fn text(&self, key: Key) -> &str {
        &self.texts[key.0 as usize]
    }
}

pub(super) struct Node {
    pub(super) key: Key,
    pub(super) label: Option<String>,
    pub(super) line: u64,
}

pub(super) struct Edge {
    pub(super) ends: [Key; 2],
    pub(super) is_directed: bool,
    pub(super) weight: Option<f64>,
    /// In bits per second.
    pub(super) capacity: Option<f64>,
    pub(super) line: u64,
}

#[derive(Default)]
pub(super) struct Graph {
    pub(super) nodes: Vec<Node>,
    pub(super) edges: Vec<Edge>,
}

pub(super) struct Demand {
    pub(super) ends: [Key; 2],
    pub(super) value: f64,
    pub(super) line: u64,
}

impl Demand {
    pub(super) fn new(
        keys: &mut Keys,
        ends: [&str; 2],
        value: &str,
        line: u64,
    ) -> Result<Self, Fault> {
        Ok(Self { ends: keys.pair(ends, line)?, value: amount(value, "the demand", line)?, line })
    }
}

pub(super) struct Matrix {
    pub(super) time: Option<UnixTime>,
    pub(super) seconds: Option<u32>,
    /// Bits per second in one unit; `None` if the file does not say, and Mbit/s is assumed.
    pub(super) unit: Option<f64>,
    /// Whether a pair that is not listed is idle, rather than not a flow.
    pub(super) is_measured: bool,
    pub(super) demands: Vec<Demand>,
}

/// One row of Zhang's routing matrix.
pub(super) struct Step {
    pub(super) link: Option<[Key; 2]>,
    pub(super) flow: [Key; 2],
    /// The flow's position in a line of volumes, from 1.
    pub(super) position: usize,
    pub(super) share: f64,
    pub(super) line: u64,
}

pub(super) enum Source {
    /// A topology, perhaps with demands of its own.
    Topology(Graph, Option<Matrix>),
    /// A matrix, and the nodes that its file declares.
    Matrix(Matrix, Graph),
    /// A list of links that a fuller topology file supersedes.
    Links(Graph),
    Routing(Vec<Step>),
    /// Zhang's lines of volumes, in 100 bytes a slot.
    Rows(Vec<Vec<f64>>),
}

impl Source {
    pub(super) fn values(&self) -> usize {
        match self {
            Self::Matrix(matrix, _) => matrix.demands.len(),
            Self::Rows(rows) => rows.iter().map(Vec::len).sum(),
            _ => 0,
        }
    }
}

/// Bits per second in a unit, as SNDlib and TOTEM name them.
pub(super) fn unit(name: &str, line: u64) -> Result<f64, Fault> {
    match name.trim().to_ascii_lowercase().replace("bits", "bit").replace("/s", "persec").as_str() {
        "bps" | "bitpersec" => Ok(1.0),
        "kbps" | "kbitpersec" => Ok(1e3),
        "mbps" | "mbitpersec" => Ok(1e6),
        "gbps" | "gbitpersec" => Ok(1e9),
        _ => Err(Fault::at(line, format!("unknown unit {}", quote(name)))),
    }
}
