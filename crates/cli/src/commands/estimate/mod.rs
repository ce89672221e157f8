mod alignment;
mod matrix;
mod results;
mod state;
mod summary;
mod timeline;

use std::num::NonZeroUsize;
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use alignment::Alignment;
use anyhow::Result;
use clap::Args;
use formats::{
    Checkpoint, CountersReader, CountsReader, ObservationsReader, ReadOptions, format_time,
};
use matrix::MatrixArgs;
use pipeline::{Driver, Estimator, EstimatorSettings, Filter, Smoother};
use results::Results;
pub(super) use state::{chosen_filter, open_state, start};
use timeline::Timeline;
use topology::Network;

use crate::args::{self, history, read_folder};
use crate::console::{Progress, summarise, warn};
use crate::failure::refuse;
use crate::output::{OutputArgs, ReportArgs, Shared, check_distinct, title};

/// A pipe that keeps us waiting this long for a slot is live, and may never end.
const LIVE: Duration = Duration::from_millis(900);

/// A slot with so many counts is filtered on another thread while the next one is read.
const MANY_COUNTS: usize = 10_000;

/// One router that restarts resets about so many counters.
const FEW_RESETS: usize = 20;

/// Turn sampled counts into a traffic matrix with 95% intervals
#[derive(Args)]
#[command(after_help = "\
Examples:
  flowassay estimate net --counts counts.csv -o estimates.csv
  flowassay estimate net --counts today.csv --counters snmp.csv --state state.json --surprises 10 -o today-estimates.csv
  flowassay estimate net --counts week.csv --smooth --matrix busy.csv --percentile 95 -o estimates.csv
  flowassay estimate net --counters snmp.csv -o estimates.csv")]
pub(super) struct Estimate {
    /// The network folder
    dir: PathBuf,
    /// The sampled counts, or - for standard input. Without them, the counters alone are used
    #[arg(long, value_name = "FILE", required_unless_present = "counters")]
    counts: Option<PathBuf>,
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
    /// Let each slot's estimate use the later slots too, and bridge gaps from both sides
    #[arg(long)]
    smooth: bool,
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
    matrix: MatrixArgs,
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
            &[self.counts.as_deref(), self.counters.as_deref()],
            &[self.output.path(), state, self.report.report.as_deref(), self.matrix.path()],
        )?;
        if state.is_some() && self.output.json && self.output.path().is_none() {
            refuse!("--state with --json needs -o, or the estimates of these slots would be lost");
        }
        let folder = read_folder(&self.dir, options)?;
        let (network, history) = (&folder.network, history(folder.traffic, self.train)?);
        let (_lock, checkpoint) = open_state(state, self.rewind)?;
        let settings = self.settings(checkpoint.as_ref())?;
        let filter = settings.filter;
        let history = history.filter(|_| filter != Filter::None);
        let mut estimator = start(network, history.as_ref(), settings, state.zip(checkpoint))?;
        let mut source = self.open(network, &estimator, options)?;
        source
            .slot_seconds()
            .into_iter()
            .for_each(|seconds| estimator.assume_slot_seconds(seconds));
        if self.counts.is_none() && history.is_none() && estimator.last_slot().is_none() {
            warn(
                "with neither counts nor history, the flows are only a gravity model fitted to the counters; heed their wide intervals",
            );
        }
        let mut driver = if self.smooth {
            Driver::from(Smoother::new(estimator, history.as_ref())?)
        } else {
            Driver::from(estimator)
        };
        drop(history);

        let (output, report) = (Shared::new(self.output.open()?), self.report.open()?);
        let mut results =
            Results::new(&self, (network, options), &output, filter, source.has_bytes())?;
        self.follow(network, &mut source, &mut driver, &mut results, &output)?;
        let (estimator, (summary, recorder, matrix)) =
            (driver.estimator(), results.finish(source.counter_resets()));
        if summary.slots == 0 && summary.skipped_slots == 0 {
            let what =
                if self.counts.is_some() { "counts" } else { "counters that cover a whole slot" };
            refuse!("{} holds no {what}", self.input().display());
        }
        // Estimates go first: a crash in between repeats slots, where the other order would lose them.
        let is_kept =
            |path: &&Path| summary.slots == 0 && path.metadata().is_ok_and(|file| file.len() > 0);
        match self.output.path().filter(is_kept) {
            Some(path) => {
                warn(format_args!("no slot is new, so {} was left as it is", path.display()))
            }
            None => output.commit()?,
        }
        matrix.map_or(Ok(()), |matrix| matrix.write(network, estimator.slot_seconds()))?;
        if summary.slots > 0 {
            self.save(estimator)?;
        }
        if summary.counter_resets > summary.slots.max(FEW_RESETS) {
            warn(
                "the running counters fall again and again, and such counters are left out; if they are totals for each slot, name their column packets or bytes",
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
        if self.report.report.as_deref().filter(is_kept).is_none() {
            report.write(|| Ok(recorder.page(&title(&self.dir))?))?;
        }
        summarise(self.output.json, &summary)
    }

    /// The file that sets the slots.
    fn input(&self) -> &Path {
        self.counts.as_deref().or(self.counters.as_deref()).unwrap_or(Path::new("-"))
    }

    fn settings(&self, checkpoint: Option<&Checkpoint>) -> Result<EstimatorSettings> {
        let mut settings = EstimatorSettings::default();
        settings.filter = chosen_filter(self.filter, checkpoint);
        (settings.recalibrate, settings.slot_seconds) =
            (self.recalibrate, self.slot.map(i64::from));
        for (flag, is_given) in [("--counters", self.counters.is_some()), ("--smooth", self.smooth)]
        {
            if is_given && settings.filter != Filter::Adaptive {
                refuse!("{flag} needs --filter adaptive");
            }
        }
        Ok(settings)
    }

    fn open<'a>(
        &self,
        network: &'a Network,
        estimator: &Estimator,
        options: &ReadOptions,
    ) -> Result<ObservationsReader<'a>> {
        let counts = self
            .counts
            .as_deref()
            .map(|path| CountsReader::open(path, network, options))
            .transpose()?;
        let open = |path| CountersReader::open(path, network.topology(), options);
        let counters = self.counters.as_deref().map(open).transpose()?;
        let (last, seconds) = (estimator.last_slot(), estimator.slot_seconds());
        // One row from the future would put the state there. Rows that are all there are meant to be.
        let horizon = self.state.is_some().then(timeline::horizon);
        match (counts, counters) {
            (Some(mut counts), counters) => {
                let beginning = last.into_iter().chain(counts.first_slot()).min();
                if let Some(horizon) =
                    horizon.filter(|&horizon| beginning.is_none_or(|time| time <= horizon))
                {
                    counts.ignore_after(horizon);
                }
                if !counts.has_bytes() && counters.as_ref().is_some_and(CountersReader::has_bytes) {
                    warn(
                        "the counts have no bytes column, so packet sizes are unknown, and counters of bytes improve only the bit rates",
                    );
                }
                Ok(ObservationsReader::new(counts, counters, last, seconds)?)
            }
            (None, Some(mut counters)) => {
                horizon.into_iter().for_each(|horizon| counters.ignore_after(horizon));
                Ok(ObservationsReader::without_counts(counters, last, seconds)?)
            }
            (None, None) => refuse!("give --counts, --counters or both"),
        }
    }

    /// Takes every slot of the input to the results.
    fn follow(
        &self,
        network: &Network,
        source: &mut ObservationsReader,
        driver: &mut Driver,
        results: &mut Results,
        output: &Shared,
    ) -> Result<()> {
        let is_pipe = self.input() == Path::new("-");
        let (mut is_streaming, mut asked) =
            (is_pipe && self.output.path().is_none(), Instant::now());
        let mut timeline = Timeline::new(self.state.as_deref(), self.slot.is_none());
        let (mut alignment, links) = (Alignment::default(), network.topology().link_ids().len());
        let (mut previous, mut read_ahead, mut progress) = (None, None, Progress::new());
        let (mut has_told_of_future, mut has_counters, mut has_new_slots) = (false, false, false);
        loop {
            let observations = read_ahead.take().unwrap_or_else(|| source.next_slot())?;
            source.take_warnings().iter().for_each(warn);
            if let Some((time, line)) = source.first_ignored().filter(|_| !has_told_of_future) {
                warn(format_args!(
                    "{}, line {line}: {} is in the future; such rows are left out, as they would stop the state until then",
                    self.input().display(),
                    format_time(time)
                ));
                has_told_of_future = true;
            }
            let Some(observations) = observations else { break };
            is_streaming |= is_pipe && asked.elapsed() >= LIVE;
            let (estimator, is_of_input) =
                (driver.estimator(), !observations.counts.is_empty() || self.counts.is_none());
            if is_of_input {
                let last =
                    previous.filter(|&time| estimator.last_slot() >= Some(time) && has_new_slots);
                timeline.add(estimator, last, observations.time);
                previous = Some(observations.time);
            }
            if estimator.holds(observations.time) {
                results.summary.skipped_slots += usize::from(is_of_input);
                continue;
            }
            if !observations.counts.is_empty() {
                alignment.add(&observations, links, estimator.slot_seconds());
            }
            (has_counters, has_new_slots) = (has_counters || observations.has_counters(), true);
            results.summary.sampled_packets += observations.sampled_packets();
            let (blame, mut first) = (source.error(&observations, ""), None);
            let mut slots = driver.feed(&observations);
            if !is_pipe && observations.counts.len() >= MANY_COUNTS {
                rayon::in_place_scope(|scope| {
                    scope.spawn(|_| first = slots.next());
                    read_ahead = Some(source.next_slot());
                });
            }
            for slot in first.into_iter().chain(slots) {
                results.add(slot.map_err(|error| {
                    let mut blame = blame.clone();
                    blame.message += &error.to_string();
                    blame
                })?)?;
            }
            // A pipe may never end, so its state is saved as it goes, once the estimates are out.
            // Those of a smoother are not out until the end.
            if is_streaming {
                output.publish()?;
                if !self.smooth {
                    self.save(driver.estimator())?;
                }
                timeline.check_steps(driver.estimator(), false);
            }
            progress.show(|| format_time(observations.time));
            asked = Instant::now();
        }
        driver.finish()?.into_iter().try_for_each(|slot| results.add(slot))?;
        drop(progress);
        timeline.check_steps(driver.estimator(), true);
        if !has_new_slots {
            timeline.check_frozen(driver.estimator())?;
        } else if self.counters.is_some() && !has_counters {
            warn(
                "no counter falls in the slots of the counts, so none was used; check their times",
            );
        }
        Ok(())
    }

    fn save(&self, estimator: &Estimator) -> Result<()> {
        let Some(path) = &self.state else { return Ok(()) };
        Ok(formats::write_state(path, &Checkpoint::new(estimator.state()))?)
    }
}
