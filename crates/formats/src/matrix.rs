//! One matrix for a period: CSV, or SNDlib demands in either syntax.

use std::io::{self, Write};
use std::path::Path;

use pipeline::{Demand, Period, Statistic};
use quick_xml::escape::escape;
use topology::Network;

use crate::error::quote;
use crate::{Error, ImportSettings, TableWriter, format_time};

/// How a matrix is written.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum MatrixFormat {
    /// `flow,source,destination,packets[,bits_per_second]`.
    Csv,
    /// SNDlib's XML, in Mbit/s.
    SndlibXml,
    /// SNDlib's native text, in Mbit/s.
    SndlibText,
}

/// A flow's two nodes, and its demand.
type Row<'a> = ([&'a str; 2], Demand);

impl MatrixFormat {
    /// The format that a file's ending asks for: `.xml`, `.txt` or `.sndlib`, and otherwise CSV.
    ///
    /// # Errors
    ///
    /// The native text cannot hold names with spaces or brackets.
    pub fn for_file(path: &Path, network: &Network) -> Result<Self, Error> {
        let ending = path.extension().unwrap_or_default().to_ascii_lowercase();
        if ending != "txt" && ending != "sndlib" {
            return Ok(if ending == "xml" { Self::SndlibXml } else { Self::Csv });
        }
        let topology = network.topology();
        let breaks = |c: char| c.is_whitespace() || "()#?".contains(c);
        match topology
            .node_ids()
            .map(|node| topology.node_name(node))
            .find(|name| name.contains(breaks))
        {
            Some(name) => Err(Error::invalid(
                path,
                format!(
                    "SNDlib's text cannot hold the name {}; end the file in .xml or .csv",
                    quote(name)
                ),
            )),
            None => Ok(Self::SndlibText),
        }
    }

    /// The packet size in bytes that is assumed for flows with no bit rate, if this format needs one.
    /// It is the one that `import` assumes.
    pub fn assumed_packet_size(self) -> Option<f64> {
        (self != Self::Csv).then(|| ImportSettings::default().packet_size)
    }

    /// Writes the flows that had an estimate in the period.
    ///
    /// # Errors
    ///
    /// SNDlib's formats need the length of a slot.
    pub fn write(
        self,
        out: impl Write,
        network: &Network,
        period: &Period,
        slot_seconds: Option<i64>,
    ) -> io::Result<()> {
        let topology = network.topology();
        let row = |(flow, demand): (_, Option<Demand>)| {
            let flow = network.flow(flow);
            Some(([flow.source, flow.destination].map(|node| topology.node_name(node)), demand?))
        };
        let rows: Vec<Row> = network.flow_ids().zip(period.demands()).filter_map(row).collect();
        let Some(size) = self.assumed_packet_size() else { return write_csv(out, &rows) };
        let seconds = slot_seconds
            .ok_or_else(|| io::Error::other("SNDlib demands need the length of a slot"))?;
        let megabits = |demand: &Demand| {
            demand.bits_per_second.unwrap_or(demand.packets * size * 8.0 / seconds as f64) / 1e6
        };
        let file = Sndlib {
            meta: meta(period, seconds),
            nodes: topology.node_ids().map(|node| topology.node_name(node)).collect(),
            demands: rows.iter().map(|(ends, demand)| (*ends, megabits(demand))).collect(),
        };
        if self == Self::SndlibXml { file.write_xml(out) } else { file.write_text(out) }
    }
}

fn write_csv(out: impl Write, rows: &[Row]) -> io::Result<()> {
    let has_bits = rows.iter().any(|row| row.1.bits_per_second.is_some());
    let columns = ["flow", "source", "destination", "packets", "bits_per_second"];
    let mut table = TableWriter::new(out, &columns[..4 + usize::from(has_bits)])?;
    let rounded = |number: f64| (number * 1e3).round() / 1e3;
    for ([source, destination], demand) in rows {
        table.text(&format!("{source}->{destination}"))?.text(source)?.text(destination)?;
        table.number(rounded(demand.packets))?;
        if has_bits {
            table.number(demand.bits_per_second.map(rounded))?;
        }
        table.end_row()?;
    }
    table.flush()
}

fn meta(period: &Period, seconds: i64) -> [(&'static str, String); 4] {
    let (first, last) = period.span().unwrap_or_default();
    let what = match period.statistic() {
        Statistic::Percentile(percent) => format!("percentile {percent}"),
        _ => "mean".to_owned(),
    };
    let digits: String = format_time(first).chars().filter(char::is_ascii_digit).take(12).collect();
    let (day, minute) = digits.split_at(digits.len().min(8));
    [
        (
            "granularity",
            if seconds % 60 == 0 { format!("{}min", seconds / 60) } else { format!("{seconds}s") },
        ),
        ("time", format!("{day}-{minute}")),
        ("unit", "MBITPERSEC".to_owned()),
        (
            "origin",
            format!(
                "flowassay, {what} of the slots from {} to {}",
                format_time(first),
                format_time(last)
            ),
        ),
    ]
}

/// Like SNDlib's own matrices, it lists nodes and demands, and no links.
struct Sndlib<'a> {
    meta: [(&'static str, String); 4],
    nodes: Vec<&'a str>,
    demands: Vec<([&'a str; 2], f64)>,
}

impl Sndlib<'_> {
    fn write_xml(&self, mut out: impl Write) -> io::Result<()> {
        writeln!(out, r#"<?xml version="1.0" encoding="UTF-8"?>"#)?;
        writeln!(out, "<network xmlns=\"http://sndlib.zib.de/network\" version=\"1.0\">\n <meta>")?;
        for (name, value) in &self.meta {
            writeln!(out, "  <{name}>{value}</{name}>")?;
        }
        writeln!(out, " </meta>\n <networkStructure>\n  <nodes>")?;
        for &node in &self.nodes {
            writeln!(out, "   <node id=\"{}\"/>", escape(node))?;
        }
        writeln!(out, "  </nodes>\n  <links/>\n </networkStructure>\n <demands>")?;
        for (index, (ends, value)) in self.demands.iter().enumerate() {
            let [source, target] = ends.map(escape);
            write!(
                out,
                "  <demand id=\"D{index}\"><source>{source}</source><target>{target}</target>"
            )?;
            writeln!(out, "<demandValue>{value:.9}</demandValue></demand>")?;
        }
        writeln!(out, " </demands>\n</network>")
    }

    fn write_text(&self, mut out: impl Write) -> io::Result<()> {
        writeln!(out, "?SNDlib native format; type: network; version: 1.0\n\nMETA (")?;
        self.meta.iter().try_for_each(|(name, value)| writeln!(out, "  {name} = {value}"))?;
        writeln!(out, ")\n\nNODES (")?;
        self.nodes.iter().try_for_each(|node| writeln!(out, "  {node}"))?;
        writeln!(out, ")\n\nLINKS (\n)\n\nDEMANDS (")?;
        for (index, ([source, target], value)) in self.demands.iter().enumerate() {
            writeln!(out, "  D{index} ( {source} {target} ) 1 {value:.9} UNLIMITED")?;
        }
        writeln!(out, ")\n\nADMISSIBLE_PATHS (\n)")
    }
}
