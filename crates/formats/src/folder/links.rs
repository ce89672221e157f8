//! `links.csv`: `link,from,to[,weight,budget,card,exporter,ifindex,direction,interface,sampled]`.

use std::io::{self, Write};
use std::net::IpAddr;
use std::path::Path;

use pipeline::LinkRules;
use rustc_hash::FxHashMap;
use topology::{LinkId, Topology};
pub use wire::Direction;

use super::oddities;
use crate::error::{Problems, quote};
use crate::input::guess_warning;
use crate::{Error, ReadOptions, Table, TableWriter, limits};

const COLUMNS: [&str; 5] = ["link", "from", "to", "weight", "budget"];
const PORT_COLUMNS: [&str; 6] =
    ["exporter", "ifindex", "direction", "interface", "card", "sampled"];

/// The router interfaces that observe a link.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Port {
    /// The link.
    pub link: LinkId,
    /// Its position among the link's parts, or 0 if the link has none.
    pub part: usize,
    /// The address that the router exports from.
    pub exporter: Option<IpAddr>,
    /// The SNMP index of each interface.
    pub ifindexes: Vec<u32>,
    /// Which way the link passes them.
    pub direction: Direction,
    /// The name of each interface.
    pub interfaces: Vec<String>,
    /// The line card, whose links share one rate in a per-interface plan.
    pub card: Option<String>,
    /// Whether the interfaces sample packets, or only count them.
    pub sampled: Sampled,
}

/// Whether a port's interfaces have a sampler.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Sampled {
    /// They have, so a flow with no record there has no packets.
    #[default]
    Yes,
    /// They have none, and their records are not counted.
    No,
    /// They are taken to have one from their first record on.
    Auto,
}

#[derive(Default)]
pub(super) struct Links {
    pub(super) topology: Topology,
    pub(super) rules: LinkRules,
    pub(super) ports: Vec<Port>,
    pub(super) warnings: Vec<String>,
}

pub(super) fn read(
    path: &Path,
    options: &ReadOptions,
    problems: &mut Problems,
) -> Result<Links, Error> {
    let mut table = Table::open(path, &["link", "from", "to"], options)?;
    let [link, from, to, weight, budget] = table.columns(COLUMNS)?;
    let port_columns = table.columns(PORT_COLUMNS)?;
    table.expect_numbers([weight, budget]);
    let mut links = Links::default();
    let (mut cards, mut interfaces) = (FxHashMap::default(), FxHashMap::default());
    let (mut unweighted, mut has_weights) = (Vec::new(), false);
    let mut unknown_word = None;
    while problems.advance(&mut table)? {
        let length = table.number(weight).and_then(|length| match length {
            Some(length) if length <= 0.0 => Err(table.refuse(weight, "is not above 0")),
            length => Ok(length),
        });
        // A link with a bad weight is still known to the other files.
        let stated = problems.note(length)?.flatten();
        let length = stated.unwrap_or(1.0);
        let mut add = || {
            if to.max(from).is_some_and(|last| !table.reaches(last)) {
                return Err(table.error(to, "the row ends early; an edge link needs an empty cell"));
            }
            let (name, start, end) = (table.name(link)?, table.name(from)?, table.name(to)?);
            let node = |name| Some(name).filter(|name: &&str| !name.is_empty());
            let added = match links.topology.add_link(&name, node(&start), node(&end), length) {
                Err(topology::Error::RepeatedEdge { first, .. })
                    if let Some(edge) = links.topology.link_id(&first) =>
                {
                    links.topology.add_part(&name, edge).map(|part| (edge, part))
                }
                other => other.map(|link| (link, 0)),
            };
            added.map_err(|error| table.error(link, error))
        };
        let Some((id, part)) = problems.note(add())? else { continue };
        if links.topology.link(id).is_inner() {
            has_weights |= stated.is_some();
            unweighted.extend(stated.is_none().then(|| links.topology.link(id).name.clone()));
        }
        Error::check_limit(path, "rows for one edge of a node", part + 1, limits::PARTS)?;
        Error::check_limit(path, "links", links.topology.link_ids().len(), limits::LINKS)?;
        Error::check_limit(path, "nodes", links.topology.node_ids().len(), limits::NODES)?;
        links.rules.budgets.extend(
            problems
                .note(table.amount(budget).or_else(|error| {
                    table.rate(budget).map(|rate| Some(rate.get())).map_err(|_| error)
                }))?
                .flatten()
                .map(|budget| (id, budget)),
        );

        let Some(port) = problems.note(port(&table, (id, part), port_columns))?.flatten() else {
            continue;
        };
        unknown_word =
            unknown_word.or_else(|| oddities::unknown_sampled(&table.text(port_columns[5])));
        for card in port.cards() {
            links
                .rules
                .ties
                .push((*cards.entry((port.exporter, card.to_owned())).or_insert(id), id));
        }
        for &ifindex in port.ifindexes.iter().filter(|_| port.exporter.is_some()) {
            if let Some(other) = interfaces.insert((port.exporter, ifindex, port.direction), id) {
                let other = quote(&links.topology.link(other).name);
                let message = format!(
                    "interface {ifindex} of this exporter already observes link {other} in this direction"
                );
                problems.note::<()>(Err(table.error(port_columns[1], message)))?;
            }
        }
        links.ports.push(port);
    }
    if links.topology.link_ids().len() == 0 {
        return Err(Error::invalid(path, "it lists no link"));
    }
    links.warnings = oddities::odd_names(&links.topology);
    links.warnings.extend(oddities::unread_columns(
        &table,
        "links.csv",
        &[&COLUMNS[..], &PORT_COLUMNS].concat(),
    ));
    links.warnings.extend(oddities::missing_weights(&unweighted).filter(|_| has_weights));
    links.warnings.extend(unknown_word);
    links.warnings.extend(oddities::stranded_nodes(&links.topology));
    links.warnings.extend(table.guessed_text().map(|text| guess_warning("links.csv", text)));
    // The parts of a link sample at one rate, so the least of their budgets holds.
    links.rules.budgets.sort_by(|a, b| a.0.cmp(&b.0).then(a.1.total_cmp(&b.1)));
    links.rules.budgets.dedup_by_key(|budget| budget.0);
    Ok(links)
}

fn port(
    table: &Table,
    (link, part): (LinkId, usize),
    columns: [Option<usize>; 6],
) -> Result<Option<Port>, Error> {
    if columns.iter().all(|&column| table.text(column).is_empty()) {
        return Ok(None);
    }
    let [exporter, ifindex, direction, interface, card, sampled] = columns;
    let address = |text: &str| {
        text.parse::<IpAddr>().map_err(|_| table.refuse(exporter, "is not an IP address"))
    };
    // A column with empty cells comes back from pandas as floats.
    let index = |text: &str| {
        text.trim_end_matches(".0")
            .parse()
            .map_err(|_| table.refuse(ifindex, "is not a list of interface numbers"))
    };
    Ok(Some(Port {
        link,
        part,
        // Earlier releases ignored this column, so other words in it must not refuse the folder.
        sampled: match table.text(sampled).to_lowercase().as_str() {
            "no" => Sampled::No,
            "auto" => Sampled::Auto,
            _ => Sampled::Yes,
        },
        exporter: Some(table.text(exporter))
            .filter(|text| !text.is_empty())
            .map(|text| address(&text))
            .transpose()?
            .map(|a| a.to_canonical()),
        ifindexes: table.text(ifindex).split_whitespace().map(index).collect::<Result<_, _>>()?,
        direction: match table.text(direction).to_lowercase().as_str() {
            "" | "in" => Direction::In,
            "out" => Direction::Out,
            _ => return Err(table.refuse(direction, "is neither in nor out")),
        },
        interfaces: interface_names(&table.name(interface)?),
        card: Some(table.name(card)?.into_owned()).filter(|card| !card.is_empty()),
    }))
}

/// Names are separated by spaces, but a word followed by a number is one name, as in `Ethernet 1/1`.
fn interface_names(cell: &str) -> Vec<String> {
    let mut names: Vec<String> = Vec::new();
    for word in cell.split_whitespace() {
        let is_kind = |name: &&mut String| name.chars().all(|c| c.is_alphabetic() || c == '-');
        match names
            .last_mut()
            .filter(is_kind)
            .filter(|_| word.starts_with(|c: char| c.is_ascii_digit()))
        {
            Some(kind) => *kind = format!("{kind} {word}"),
            None => names.push(word.to_owned()),
        }
    }
    names
}

impl Port {
    /// The line cards: several if `card` lists numbers, as for a bundle across cards.
    pub fn cards(&self) -> Vec<&str> {
        let is_number = |word: &str| {
            word.trim_start_matches(['f', 'p', 'c', 'F', 'P', 'C']).parse::<u32>().is_ok()
        };
        match self.card.as_deref() {
            Some(list) if list.split_whitespace().all(is_number) => {
                list.split_whitespace().collect()
            }
            one => one.into_iter().collect(),
        }
    }
}

pub(super) fn write(out: impl Write, topology: &Topology) -> io::Result<()> {
    let mut table = TableWriter::new(out, ["link", "from", "to", "weight"])?;
    for link in topology.link_ids().map(|link| topology.link(link)) {
        let [from, to] =
            [link.from, link.to].map(|node| node.map_or("", |node| topology.node_name(node)));
        for name in link.part_names() {
            table.text(name)?.text(from)?.text(to)?.number(link.weight)?.end_row()?;
        }
    }
    table.flush()
}
