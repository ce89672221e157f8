use std::collections::BTreeSet;
use std::fmt;
use std::io::{self, Write};
use std::net::IpAddr;
use std::path::PathBuf;

use anyhow::Result;
use clap::Args;
use collector::{Event, Piece, Record, Scale};
use formats::{ReadOptions, TableWriter, format_time};
use serde::Serialize;

use super::sources::{FormatArgs, read_events};
use crate::console::{summarise, warn, write_remarks};
use crate::output::{OutputArgs, check_distinct};

/// Exporters and rates that the summary lists.
const MOST_LISTED: usize = 50;

/// Show the flow records in a capture, or in the output of goflow2, pmacct or nfdump
#[derive(Args)]
#[command(after_help = "\
Examples:
  flowassay records exports.pcap
  nfdump -r nfcapd.202403011200 -o json | flowassay records -")]
pub(crate) struct Records {
    /// The file, or - for standard input
    file: PathBuf,
    #[command(flatten)]
    format: FormatArgs,
    #[command(flatten)]
    output: OutputArgs,
}

#[derive(Default, Serialize)]
struct Summary {
    records: u64,
    packets: u64,
    exporters: BTreeSet<IpAddr>,
    rates: BTreeSet<u64>,
    rate_unknown: u64,
    scaled: u64,
    undecodable: u64,
    counter_samples: u64,
    whole_flow_sampling: bool,
}

impl Records {
    pub(super) fn run(self, options: &ReadOptions) -> Result<()> {
        check_distinct(None, &[Some(&self.file)], &[self.output.path()])?;
        let mut output = self.output.open()?;
        let mut table = TableWriter::new(
            &mut output,
            ["time", "exporter", "in", "out", "src", "dst", "packets", "bytes", "rate"],
        )?;
        let mut summary = Summary::default();
        read_events(&self.file, &self.format.settings(options), |piece| {
            let mut show = |record: &Record| {
                summary.add(record);
                write(&mut table, record)
            };
            match piece {
                Piece::Records(records) => records.iter().try_for_each(show)?,
                Piece::Event(Event::Record(record)) => show(&record)?,
                Piece::Event(Event::Undecodable(cause)) => {
                    summary.undecodable += 1;
                    (summary.undecodable <= 3).then(|| warn(cause));
                }
                Piece::Event(Event::Notice(text)) => warn(text),
                Piece::Event(Event::Counters { .. }) => summary.counter_samples += 1,
                _ => {}
            }
            Ok(())
        })?;
        table.flush()?;
        drop(table);
        output.commit()?;
        summarise(self.output.json, &summary)
    }
}

fn write(table: &mut TableWriter<impl Write>, record: &Record) -> io::Result<()> {
    let address =
        |address: Option<IpAddr>| address.map(|address| address.to_string()).unwrap_or_default();
    let whole = |number: Option<u64>| number.map(|number| number.to_string()).unwrap_or_default();
    table
        .text(&record.span.map(|span| format_time(span.0.div_euclid(1000))).unwrap_or_default())?
        .text(&address(record.exporter))?;
    table.number(record.input.map(f64::from))?.number(record.output.map(f64::from))?;
    table.text(&address(record.source))?.text(&address(record.destination))?;
    table
        .text(&whole(Some(record.packets)))?
        .text(&whole(record.bytes))?
        .number(record.one_in)?
        .end_row()
}

impl Summary {
    fn add(&mut self, record: &Record) {
        self.records += 1;
        self.packets = self.packets.saturating_add(record.packets);
        self.exporters.extend(record.exporter.filter(|_| self.exporters.len() < MOST_LISTED));
        self.rates.extend(
            record
                .one_in
                .filter(|_| self.rates.len() < MOST_LISTED)
                .map(|one_in| one_in.round() as u64),
        );
        self.rate_unknown += u64::from(record.one_in.is_none());
        self.scaled += u64::from(record.scale == Some(Scale::Scaled));
        self.whole_flow_sampling |= record.samples_flows;
    }
}

impl fmt::Display for Summary {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(
            f,
            "{} records with {} packets, from {} exporters.",
            self.records,
            self.packets,
            self.exporters.len()
        )?;
        if !self.rates.is_empty() {
            write!(
                f,
                " Sampled at 1 in {}.",
                self.rates.iter().map(u64::to_string).collect::<Vec<_>>().join(", ")
            )?;
        }
        let remarks = [
            (self.rate_unknown, "records have no known rate"),
            (self.scaled, "records were already multiplied by their rate"),
            (self.undecodable, "datagrams, sets or lines could not be decoded"),
            (self.counter_samples, "samples of interface counters"),
        ];
        write_remarks(f, &remarks)?;
        if self.whole_flow_sampling {
            write!(
                f,
                "\nwarning: an exporter samples whole flows, not packets, so binomial error bars do not hold for it"
            )?;
        }
        Ok(())
    }
}
