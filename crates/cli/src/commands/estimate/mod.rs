mod state;
mod summary;
mod timeline;

use std::num::NonZeroUsize;
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use anyhow::Result;
use clap::Args;
use formats::{
    Checkpoint, CountersReader, CountsReader, EstimatesWriter, ObservationsReader, ReadOptions,
    format_time,
};
use pipeline::{Estimator, EstimatorSettings, Filter, Surprises};
pub(super) use state::{chosen_filter, open_state, start};
use summary::Summary;
use timeline::Timeline;

use super::notices::Notices;
use crate::args::{self, history, read_folder};
use crate::console::{Progress, note, summarise, warn};
use crate::failure::refuse;
use crate::output::{OutputArgs, ReportArgs, Shared, check_distinct, title};

/// A pipe that keeps us waiting this long for a slot is live, and may never end.
const LIVE: Duration = Duration::from_millis(900);

/// A slot with so many counts is filtered on another thread while the next one is read.
const MANY_COUNTS: usize = 10_000;

/// Turn sampled counts into a traffic matrix with 95% intervals
#[derive(Args)]
#[command(after_help = "\
Examples:
  flowassay estimate net --counts counts.csv -o estimates.csv
  flowassay estimate net --counts today.csv --counters snmp.csv --state state.json --surprises 10 -o today-estimates.csv")]
pub(super) struct Estimate {
    /// The network folder
    dir: PathBuf,
    /// The sampled counts, or - for standard input
    #[arg(long, value_name = "FILE")]
    counts: PathBuf,
    /// Link counters to fuse with the counts: packets or bytes, for each slot or running
    #[arg(long, value_name = "FILE")]
    counters: Option<PathBuf>,
    /// Use only the first N slots of traffic.csv as history [default: all]
    #[arg(long, value_name = "N")]
    train: Option<usize>,
    /// The filter [default: that of the state, or adaptive]
    #[arg(long, value_parser = args::filter())]
    filter: Option<Filter>,
    /// Refit the paper's filter every N slots, from its estimates
    #[arg(long, value_name = "N")]
    recalibrate: Option<NonZeroUsize>,
    /// Resume from this file if it exists, and save to it
    #[arg(long, value_name = "FILE")]
    state: Option<PathBuf>,
    /// Keep what the state has learned, but forget its last slot, as after a count with a wrong date
    #[arg(long, requires = "state")]
    rewind: bool,
    /// The length of a slot [default: that of the state, history or counts]
    #[arg(long, value_name = "SECONDS", value_parser = args::slot_seconds())]
    slot: Option<u32>,
    /// List the N estimates that lay furthest from their forecast
    #[arg(long, value_name = "N", default_value_t = 0, num_args = 0..=1, default_missing_value = "10")]
    surprises: usize,
    #[command(flatten)]
    output: OutputArgs,
    #[command(flatten)]
    report: ReportArgs,
}

impl Estimate {
    pub(super) fn run(self, options: &ReadOptions) -> Result<()> {
        let state = self.state.as_deref();
        check_distinct(
            Some(&self.dir),
            &[Some(&self.counts), self.counters.as_deref()],
            &[self.output.path(), state, self.report.report.as_deref()],
        )?;
        if state.is_some() && self.output.json && self.output.path().is_none() {
            refuse!("--state with --json needs -o, or the estimates of these slots would be lost");
        }
        let folder = read_folder(&self.dir, options)?;
        let (network, history) = (&folder.network, history(folder.traffic, self.train)?);
        let (_lock, checkpoint) = open_state(state, self.rewind)?;
        let mut counts = CountsReader::open(&self.counts, network, options)?;
        let counters = self
            .counters
            .as_deref()
            .map(|path| CountersReader::open(path, network.topology(), options))
            .transpose()?;

        let mut settings = EstimatorSettings::default();
        settings.filter = chosen_filter(self.filter, checkpoint.as_ref());
        (settings.recalibrate, settings.slot_seconds) =
            (self.recalibrate, self.slot.map(i64::from));
        if counters.is_some() && settings.filter != Filter::Adaptive {
            refuse!("--counters needs --filter adaptive");
        }
        let is_unfiltered = settings.filter == Filter::None;
        let mut estimator = start(
            network,
            history.as_ref().filter(|_| !is_unfiltered),
            settings,
            state.zip(checkpoint),
        )?;
        drop(history);
        // One count from the future would put the state there. Counts that are all there are meant to be.
        let beginning = estimator.last_slot().into_iter().chain(counts.first_slot()).min();
        if state.is_some() && beginning.is_none_or(|time| time <= timeline::horizon()) {
            counts.ignore_after(timeline::horizon());
        }
        if !counts.has_bytes() && counters.as_ref().is_some_and(CountersReader::has_bytes) {
            warn(
                "the counts have no bytes column, so packet sizes are unknown, and counters of bytes improve only the bit rates",
            );
        }
        let mut source = ObservationsReader::new(
            counts,
            counters,
            estimator.last_slot(),
            estimator.slot_seconds(),
        )?;
        source
            .slot_seconds()
            .into_iter()
            .for_each(|seconds| estimator.assume_slot_seconds(seconds));

        let (output, report) = (Shared::new(self.output.open()?), self.report.open()?);
        let mut writer = EstimatesWriter::new(&output, network, source.has_bytes())?;
        // A pipe may never end, so its state is saved as it goes, once the estimates are out.
        let is_pipe = self.counts == Path::new("-");
        let (mut is_streaming, mut asked) =
            (is_pipe && self.output.path().is_none(), Instant::now());
        let (mut timeline, mut previous, mut has_told_of_future) =
            (Timeline::new(state, self.slot.is_none()), None, false);
        let (mut summary, mut surprises, mut progress) =
            (Summary::default(), Surprises::new(self.surprises), Progress::new());
        let (mut has_counters, mut notices) = (false, Notices::new(network));
        let mut recorder = report::EstimatesRecorder::new(network);
        let save = |estimator: &Estimator| {
            state.map_or(Ok(()), |path| {
                formats::write_state(path, &Checkpoint::new(estimator.state()))
            })
        };
        let mut read_ahead = None;
        loop {
            let observations = read_ahead.take().unwrap_or_else(|| source.next_slot())?;
            if let Some((time, line)) = source.first_ignored().filter(|_| !has_told_of_future) {
                warn(format_args!(
                    "{}, line {line}: {} is in the future; such counts are left out, as they would stop the state until then",
                    self.counts.display(),
                    format_time(time)
                ));
                has_told_of_future = true;
            }
            let Some(observations) = observations else { break };
            is_streaming |= is_pipe && asked.elapsed() >= LIVE;
            if !observations.counts.is_empty() {
                timeline.add(
                    &estimator,
                    previous
                        .filter(|&time| estimator.last_slot() >= Some(time) && summary.slots > 0),
                    observations.time,
                );
                previous = Some(observations.time);
            }
            if estimator.holds(observations.time) {
                summary.skipped_slots += usize::from(!observations.counts.is_empty());
                continue;
            }
            has_counters |= observations.has_counters();
            summary.sampled_packets += observations.sampled_packets();
            let (blame, mut first) = (source.error(&observations, ""), None);
            let mut slots = estimator.feed(&observations);
            if !is_pipe && observations.counts.len() >= MANY_COUNTS {
                rayon::in_place_scope(|scope| {
                    scope.spawn(|_| first = slots.next());
                    read_ahead = Some(source.next_slot());
                });
            }
            for slot in first.into_iter().chain(slots) {
                let slot = slot.map_err(|error| {
                    let mut blame = blame.clone();
                    blame.message += &error.to_string();
                    blame
                })?;
                // The rows of skipped slots could not be made again.
                if let Some(path) =
                    self.output.path().filter(|_| summary.skipped_slots > 0 && summary.slots == 0)
                    && writer.keep_earlier(path, slot.time, options)? > 0
                {
                    note(format_args!(
                        "{} keeps its rows from before {}.",
                        path.display(),
                        format_time(slot.time)
                    ));
                }
                writer.write(&slot)?;
                surprises.add(network, &slot);
                summary.add(&slot);
                notices.add(&slot);
                if self.report.report.is_some() {
                    recorder.add(slot);
                }
            }
            if is_streaming {
                output.publish().and_then(|()| Ok(save(&estimator)?))?;
                timeline.check_steps(&estimator, false);
            }
            progress.show(|| format_time(observations.time));
            asked = Instant::now();
        }
        drop((writer, progress));
        timeline.check_steps(&estimator, true);
        if summary.slots == 0 {
            timeline.check_frozen(&estimator)?;
        }

        if summary.slots == 0 && summary.skipped_slots == 0 {
            refuse!("{} holds no counts", self.counts.display());
        }
        // Estimates go first: a crash in between repeats slots, where the other order would lose them.
        match self
            .output
            .path()
            .filter(|path| summary.slots == 0 && path.metadata().is_ok_and(|file| file.len() > 0))
        {
            Some(path) => {
                warn(format_args!("no slot is new, so {} was left as it is", path.display()))
            }
            None => output.commit()?,
        }
        if summary.slots > 0 {
            save(&estimator)?;
        }
        if self.counters.is_some() && !has_counters && summary.slots > 0 {
            warn(
                "no counter falls in the slots of the counts, so none was used; check their times",
            );
        }
        if let Some(link) = source.incomplete_link() {
            warn(format_args!(
                "link {} has rows for only some of its parts; such rows would read low, and were left out",
                network.topology().link(link).name
            ));
        }
        if source.has_bytes() && estimator.slot_seconds().is_none() {
            warn("bits per second need the length of a slot; pass --slot");
        }
        report.write(|| Ok(recorder.page(&title(&self.dir))?))?;
        summary.finish(network, &surprises);
        (summary.findings, summary.counter_resets) =
            (notices.named(), source.counter_resets() as usize);
        summarise(self.output.json, &summary)
    }
}
