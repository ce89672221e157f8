//! The live page: the last slot's matrix, link loads and findings, and the health of the exporters.

use std::fmt::Write;

use formats::readable::number;
use formats::{NamedFinding, format_time};
use pipeline::{Interval, LinkLoad, SlotEstimates, UnixTime};
use topology::{Flow, Network, NodeId};

use crate::chart::compact;
use crate::html::{escape, shorten};

/// What fits on one screen.
const MOST_NODES: usize = 14;
const MOST_LINKS: usize = 24;
const MOST_FINDINGS: usize = 8;
const MOST_EXPORTERS: usize = 12;
/// The matrix's colours span this many factors of ten.
const DECADES: f64 = 3.0;
/// An exporter is in trouble if it loses more than this share of its records.
const TOLERABLE_LOSS: f64 = 0.01;

/// One row of the page's table of exporters.
#[derive(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct ExporterStatus {
    /// Its address.
    pub address: String,
    /// When it was last heard.
    pub last_heard: Option<UnixTime>,
    /// Its records that arrived.
    pub records: f64,
    /// Those that were lost.
    pub lost: f64,
    /// The N of 1 in N.
    pub one_in: Option<f64>,
    /// Whether its last SNMP poll was answered; `None` if it has not been polled.
    pub answers_snmp: Option<bool>,
}

/// A page for a wall, which reloads itself. Its size is bounded.
#[derive(Clone, Debug)]
pub struct LivePage {
    title: String,
    slot_seconds: i64,
    slot: Option<Shown>,
    exporters: Vec<ExporterStatus>,
}

/// The last slot, as parts of the page.
#[derive(Clone, Debug)]
struct Shown {
    time: UnixTime,
    total: String,
    lasting: usize,
    findings: String,
    matrix: String,
    loads: String,
}

/// Bits a second where they are known, and otherwise packets a second.
#[derive(Clone, Copy)]
struct Unit {
    is_bits: bool,
    slot_seconds: f64,
}

impl Unit {
    fn of(self, packets: Interval, bits: Option<Interval>) -> Option<Interval> {
        let [value, low, high] =
            [packets.value, packets.low, packets.high].map(|packets| packets / self.slot_seconds);
        if self.is_bits { bits } else { Some(Interval { value, low, high }) }
    }

    /// Such as `1.5 Gbit/s`.
    fn spell(self, value: f64) -> String {
        let text = short(value);
        let (digits, prefix) = text.split_at(text.trim_end_matches(char::is_alphabetic).len());
        format!("{digits} {prefix}{}", self.name())
    }

    fn name(self) -> &'static str {
        if self.is_bits { "bit/s" } else { "packets/s" }
    }
}

fn short(value: f64) -> String {
    if value < 0.5 { "0".to_owned() } else { compact(value) }
}

fn text(name: &str, most: usize) -> String {
    escape(&shorten(name, most))
}

fn tile(label: &str, value: &str, class: &str) -> String {
    format!("<div><small>{label}</small><b class=\"{class}\">{value}</b></div>")
}

fn ago(seconds: i64) -> String {
    match seconds.max(0) {
        seconds @ ..120 => format!("{seconds} s ago"),
        ..7200 => format!("{} min ago", seconds / 60),
        _ => format!("{} h ago", seconds / 3600),
    }
}

impl LivePage {
    /// A page that waits for its first slot.
    pub fn new(title: &str, slot_seconds: i64) -> Self {
        Self {
            title: text(title, 60),
            slot_seconds: slot_seconds.max(1),
            slot: None,
            exporters: Vec::new(),
        }
    }

    /// Shows a slot, and the `loads` that it puts on the links.
    pub fn set_slot(
        &mut self,
        network: &Network,
        slot: &SlotEstimates,
        loads: &[Option<LinkLoad>],
    ) {
        let known = || slot.flows.iter().flatten();
        let unit = Unit {
            is_bits: known().any(|flow| flow.bits_per_second.is_some()),
            slot_seconds: self.slot_seconds as f64,
        };
        let rates: Vec<Option<Interval>> = slot
            .flows
            .iter()
            .map(|flow| flow.and_then(|flow| unit.of(flow.packets, flow.bits_per_second)))
            .collect();
        let lasting: Vec<_> =
            slot.findings.iter().filter(|finding| finding.until.is_none()).collect();
        let mut findings = String::new();
        for finding in lasting
            .iter()
            .take(MOST_FINDINGS)
            .map(|finding| NamedFinding::new(network.topology(), finding))
        {
            _ = write!(
                findings,
                "<p><b class=\"bad\">{}</b>{}</p>",
                finding.kind.name(),
                text(&finding.message, 400)
            );
        }
        if lasting.len() > MOST_FINDINGS {
            _ = write!(
                findings,
                "<p><small>There are {} more.</small></p>",
                lasting.len() - MOST_FINDINGS
            );
        }
        self.slot = Some(Shown {
            time: slot.time,
            total: unit.spell(rates.iter().flatten().map(|rate| rate.value).sum()),
            lasting: lasting.len(),
            findings,
            matrix: matrix(network, &rates, unit),
            loads: link_loads(network, loads, unit),
        });
    }

    /// Shows these exporters.
    pub fn set_exporters(&mut self, exporters: Vec<ExporterStatus>) {
        self.exporters = exporters;
        self.exporters.sort_by_key(|exporter| exporter.address.parse::<std::net::IpAddr>().ok());
    }

    /// The page at a time.
    pub fn html(&self, now: UnixTime) -> String {
        let (exporters, sound) = self.exporter_table(now);
        let all = self.exporters.len();
        let mut tiles = tile(
            "Sound exporters",
            &format!("{sound} of {all}"),
            if sound == all { "good" } else { "bad" },
        );
        let (mut alarm, mut matrix, mut loads) =
            (String::new(), "<section><p>The first slot has not closed yet.</p></section>", "");
        if let Some(slot) = &self.slot {
            let age = now - slot.time - self.slot_seconds;
            let time = format_time(slot.time);
            tiles = [
                tile("Traffic", &slot.total, ""),
                tile(
                    "Findings",
                    &slot.lasting.to_string(),
                    if slot.lasting == 0 { "good" } else { "bad" },
                ),
                tiles,
                tile(
                    &format!("Slot of {} s, UTC", self.slot_seconds),
                    time.get(11..19).unwrap_or(&time),
                    if age > 2 * self.slot_seconds + 120 { "bad" } else { "" },
                ),
            ]
            .concat();
            if slot.lasting > 0 {
                alarm = format!(
                    "<section class=\"alarm\"><h2>Findings</h2>{}</section>",
                    slot.findings
                );
            }
            (matrix, loads) = (&slot.matrix, &slot.loads);
        }
        format!(
            "<!DOCTYPE html>\n<html lang=\"en\"><head><meta charset=\"utf-8\"><meta name=\"viewport\" content=\"width=device-width, initial-scale=1\">\
             <meta http-equiv=\"Content-Security-Policy\" content=\"default-src 'none'; style-src 'unsafe-inline'\">\
             <meta http-equiv=\"refresh\" content=\"{}\"><title>{title}: flowassay live</title><style>\n{}</style></head>\n\
             <body><header><h1><small>flowassay live</small>{title}</h1>{tiles}</header>\n{alarm}\n\
             <main><div>{matrix}\n{exporters}</div>\n<div>{loads}</div></main></body></html>\n",
            self.slot_seconds.clamp(2, 15),
            include_str!("live.css"),
            title = self.title,
        )
    }

    /// The table, with those in trouble first, and how many are sound.
    fn exporter_table(&self, now: UnixTime) -> (String, usize) {
        let row = |exporter: &ExporterStatus| {
            let is_silent = exporter
                .last_heard
                .is_none_or(|heard| now - heard > (2 * self.slot_seconds).max(120));
            let loss = exporter.lost / (exporter.lost + exporter.records).max(1.0);
            let cells = [
                (
                    exporter.last_heard.map_or("never".to_owned(), |heard| ago(now - heard)),
                    is_silent,
                ),
                (number(exporter.records), false),
                (format!("{:.1}%", 100.0 * loss), loss > TOLERABLE_LOSS),
                (
                    exporter.one_in.map_or("–".to_owned(), |one_in| {
                        format!("1 in {}", number(one_in.round()))
                    }),
                    false,
                ),
                (
                    exporter
                        .answers_snmp
                        .map_or("–", |answers| if answers { "answers" } else { "silent" })
                        .to_owned(),
                    exporter.answers_snmp == Some(false),
                ),
            ];
            let cell = |(text, is_bad): &(String, bool)| {
                format!("<td class=\"number{}\">{text}</td>", if *is_bad { " bad" } else { "" })
            };
            (
                cells.iter().all(|cell| !cell.1),
                format!(
                    "<tr><td>{}</td>{}</tr>",
                    text(&exporter.address, 60),
                    cells.iter().map(cell).collect::<String>()
                ),
            )
        };
        let mut rows: Vec<(bool, String)> = self.exporters.iter().map(row).collect();
        rows.sort_by_key(|row| row.0);
        let head = ["Last heard", "Records", "Lost", "Sampling", "SNMP"]
            .map(|head| format!("<th class=\"number\">{head}</th>"))
            .concat();
        let shown = if rows.len() > MOST_EXPORTERS {
            format!("<span>{MOST_EXPORTERS} of {}, those in trouble first</span>", rows.len())
        } else {
            String::new()
        };
        let body: String = rows.iter().take(MOST_EXPORTERS).map(|row| row.1.as_str()).collect();
        (
            format!(
                "<section><h2>Exporters{shown}</h2><table class=\"rows\"><tr><th>Address</th>{head}</tr>{body}</table></section>"
            ),
            rows.iter().filter(|row| row.0).count(),
        )
    }
}

fn matrix(network: &Network, rates: &[Option<Interval>], unit: Unit) -> String {
    let topology = network.topology();
    let mut volumes = vec![None; topology.node_ids().len()];
    for (flow, rate) in network.flow_ids().map(|flow| network.flow(flow)).zip(rates) {
        [flow.source, flow.destination].iter().for_each(|node| {
            *volumes[node.index()].get_or_insert(0.0) += rate.map_or(0.0, |rate| rate.value)
        });
    }
    let mut nodes: Vec<NodeId> =
        topology.node_ids().filter(|node| volumes[node.index()].is_some()).collect();
    let which = if nodes.len() > MOST_NODES {
        format!("; the {MOST_NODES} busiest of {} nodes", nodes.len())
    } else {
        String::new()
    };
    nodes.sort_by(|a, b| {
        f64::total_cmp(&volumes[b.index()].unwrap_or(0.0), &volumes[a.index()].unwrap_or(0.0))
    });
    nodes.truncate(MOST_NODES);
    // By name, so that a cell stays in its place from slot to slot.
    nodes.sort_by_key(|&node| topology.node_name(node));
    let largest =
        rates.iter().flatten().fold(f64::MIN_POSITIVE, |largest, rate| rate.value.max(largest));
    let head = |node: &NodeId| format!("<th>{}</th>", text(topology.node_name(*node), 24));
    let mut rows = format!("<tr><th></th>{}</tr>", nodes.iter().map(head).collect::<String>());
    for source in &nodes {
        let cell = |&destination: &NodeId| match network
            .flow_id(Flow { source: *source, destination })
            .map(|flow| rates.get(flow.index()).copied().flatten())
        {
            None => "<td></td>".to_owned(),
            Some(None) => {
                "<td style=\"background:#1c2735\">?<small>no estimate</small></td>".to_owned()
            }
            Some(Some(rate)) => {
                let level =
                    (1.0 + (rate.value / largest).log10() / DECADES).clamp(0.0, 1.0).powi(2);
                let colour = format!(
                    "background:hsl({:.0} {:.0}% {:.0}%)",
                    215.0 - 35.0 * level,
                    30.0 + 45.0 * level,
                    17.0 + 17.0 * level
                );
                format!(
                    "<td style=\"{colour}\">{}<small>±{}</small></td>",
                    short(rate.value),
                    short((rate.high - rate.low) / 2.0)
                )
            }
        };
        _ = write!(
            rows,
            "\n<tr>{}{}</tr>",
            head(source),
            nodes.iter().map(cell).collect::<String>()
        );
    }
    format!(
        "<section><h2>Traffic matrix<span>{}, from the row to the column, with half the 95% interval{which}</span></h2><table class=\"matrix{}\">{rows}</table></section>",
        unit.name(),
        if nodes.len() > 6 { " many" } else { "" }
    )
}

fn link_loads(network: &Network, loads: &[Option<LinkLoad>], unit: Unit) -> String {
    let topology = network.topology();
    let known = |(link, load): (_, &Option<LinkLoad>)| {
        Some((
            topology.link(link),
            load.and_then(|load| unit.of(load.packets, load.bits_per_second))?,
        ))
    };
    let mut loads: Vec<_> = topology.link_ids().zip(loads).filter_map(known).collect();
    loads.sort_by(|a, b| b.1.value.total_cmp(&a.1.value));
    loads.truncate(MOST_LINKS);
    let all = topology.link_ids().len();
    let which =
        if loads.len() < all { format!("; {} of {all} links", loads.len()) } else { String::new() };
    let most = loads.iter().fold(f64::MIN_POSITIVE, |most, load| load.1.high.max(most));
    let mut rows = String::new();
    for (link, load) in &loads {
        let [value, low, high] =
            [load.value, load.low, load.high].map(|value| 100.0 * value / most);
        _ = write!(
            rows,
            "\n<tr><td>{}</td><td class=\"bar\"><div><i style=\"width:{value:.1}%\"></i><u style=\"left:{low:.1}%;width:{:.1}%\"></u></div></td>\
             <td class=\"number\">{}</td><td class=\"number\"><small>{} to {}</small></td></tr>",
            text(&link.name, 32),
            high - low,
            short(load.value),
            short(load.low),
            short(load.high)
        );
    }
    format!(
        "<section><h2>Link loads<span>{}, with 95% intervals{which}</span></h2><table class=\"rows\">{rows}</table></section>",
        unit.name()
    )
}
