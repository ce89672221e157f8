use std::fmt;
use std::io::{self, Write};
use std::path::{Path, PathBuf};

use anyhow::Result;
use clap::{ArgGroup, Args};
use collector::{Clock, Format, Piece, Scale, SourceSettings, Tally};
use formats::{CountersWriter, CountsWriter, ReadOptions};
use pipeline::Traffic;
use serde::Serialize;

use super::clickhouse::ClickHouseArgs;
use super::sources::{FormatArgs, TallyArgs, default_grace, exporters, read_events};
use super::writers::Writers;
use crate::args::{choice, read_folder};
use crate::console::{summarise, warn};
use crate::output::{Output, OutputArgs, Shared, check_distinct};

/// Turn flow records into sampled counts per slot, link and flow
#[derive(Args)]
#[command(group = ArgGroup::new("source").required(true).args(["pcap", "records", "clickhouse"]), after_help = "\
Examples:
  flowassay collect net --pcap exports.pcap -o counts.csv --counters counters.csv
  nfdump -R flows/ -o json | flowassay collect net --records - --rate 1000 -o counts.csv
  flowassay collect net --clickhouse http://localhost:8123 --since 2024-03-01 --until 2024-03-02 -o counts.csv
  flowassay collect net --clickhouse http://localhost:8123 --follow | flowassay estimate net --counts - --state state.json")]
pub(crate) struct Collect {
    /// The network folder
    dir: PathBuf,
    /// A pcap or pcapng capture of exports
    #[arg(long, value_name = "FILE", conflicts_with = "from")]
    pcap: Option<PathBuf>,
    /// The output of goflow2, pmacct or nfdump, or - for standard input
    #[arg(long, value_name = "FILE")]
    records: Option<PathBuf>,
    #[command(flatten)]
    format: FormatArgs,
    /// Whether packets were already multiplied by the rate, where the format cannot say
    #[arg(long, conflicts_with = "pcap", value_parser = choice(&[("raw", Scale::Raw), ("scaled", Scale::Scaled)]))]
    counts: Option<Scale>,
    #[command(flatten)]
    tally: TallyArgs,
    /// Also write link totals from sFlow's interface counters here
    #[arg(long, value_name = "FILE", conflicts_with = "clickhouse")]
    counters: Option<PathBuf>,
    #[command(flatten)]
    output: OutputArgs,
    #[command(flatten)]
    server: ClickHouseArgs,
}

#[derive(Serialize)]
struct Summary<'a> {
    #[serde(flatten)]
    records: &'a collector::Summary,
    slots: u64,
    slot_seconds: u32,
    warnings: Vec<String>,
}

impl fmt::Display for Summary<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(
            f,
            "{}\nWrote counts for {} slots of {} s.",
            self.records, self.slots, self.slot_seconds
        )
    }
}

impl Collect {
    pub(super) fn run(self, options: &ReadOptions) -> Result<()> {
        let file = self.pcap.as_deref().or(self.records.as_deref());
        check_distinct(
            Some(&self.dir),
            &[file, self.tally.plan.as_deref()],
            &[self.output.path(), self.counters.as_deref()],
        )?;
        let folder = read_folder(&self.dir, options)?;
        let history_seconds = folder.traffic.as_ref().and_then(Traffic::slot_seconds);
        let mut settings =
            self.tally.settings(&self.dir, &folder, history_seconds, Clock::Recorded, options)?;
        settings.matches_names = file.is_none();
        let slot_seconds = settings.slot_seconds;
        let query = self.server.query(&folder, self.counts, slot_seconds)?;
        if let Some(query) = query.as_ref().filter(|_| self.server.print_sql) {
            return Ok(writeln!(io::stdout(), "{}", query.sql(&self.server.times(slot_seconds)?))?);
        }

        let counts = if self.server.follow {
            self.output.open_growing()?
        } else {
            self.output.open_whole()?
        };
        let outputs = [counts, Output::file(self.counters.as_deref())?].map(Shared::new);
        let [counts, counters] = &outputs;
        let network = &folder.network;
        let mut writers = Writers {
            counts: CountsWriter::new(counts, network, true)?,
            counters: CountersWriter::new(counters, network.topology())?,
            slots: 0,
        };
        let mut tally = Tally::new(&folder, settings);
        if let Some(file) = file {
            let mut source = self.format.settings(options);
            source.format = source.format.or(self.pcap.is_some().then_some(Format::Pcap));
            (source.scale, source.must_be_countable) = (self.counts, true);
            (source.has_fallback_rate, source.exporters) = (
                !(self.tally.rate.is_empty() && self.tally.force_rate.is_empty()),
                exporters(&folder),
            );
            if file == Path::new("-") {
                let grace = self.server.grace.unwrap_or(default_grace(slot_seconds));
                super::pipe::count(
                    source,
                    (slot_seconds.into(), grace),
                    &mut tally,
                    &mut writers,
                    &outputs,
                )?;
            } else {
                count_file(file, &source, &mut tally, &mut writers)?;
            }
        }
        if let Some(query) = &query {
            self.server.count(query, slot_seconds, network, &mut tally, &mut writers)?;
        }

        let summary = Summary {
            records: tally.summary(),
            slots: writers.slots,
            slot_seconds,
            warnings: tally.summary().warnings(),
        };
        drop(writers);
        outputs.into_iter().try_for_each(Shared::commit)?;
        summary.warnings.iter().for_each(warn);
        summarise(self.output.json, &summary)
    }
}

fn count_file(
    file: &Path,
    source: &SourceSettings,
    tally: &mut Tally,
    writers: &mut Writers,
) -> Result<()> {
    read_events(file, source, |piece| {
        match piece {
            Piece::Format(_) => {}
            Piece::Event(event) => tally.take(event),
            Piece::Records(records) => tally.take_records(records),
        }
        // A capture is in order of time. Collectors' files may have been joined in any order.
        if source.format == Some(Format::Pcap) { writers.write(tally.close_old()) } else { Ok(()) }
    })?;
    Ok(writers.write(std::iter::from_fn(|| tally.close_next()))?)
}
