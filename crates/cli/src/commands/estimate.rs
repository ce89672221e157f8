use std::fmt;
use std::num::NonZeroUsize;
use std::path::{Path, PathBuf};

use anyhow::Result;
use clap::Args;
use formats::{
    Checkpoint, CountersReader, CountsReader, EstimatesWriter, ReadOptions, format_time,
};
use pipeline::{
    Estimator, EstimatorSettings, Filter, Observations, SlotEstimates, Surprises, Traffic,
};
use serde::Serialize;
use topology::Network;

use crate::args::{self, history, read_folder};
use crate::console::{Progress, number, summarise, table, warn, write_remarks};
use crate::failure::refuse;
use crate::output::{OutputArgs, ReportArgs, check_distinct, title};

/// Rejected counters that are named one by one.
const MOST_NAMED: usize = 20;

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
    /// Link totals to fuse with the counts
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

/// The filter of the flag, or else of the state, or else the default.
pub(super) fn chosen_filter(flag: Option<Filter>, saved: Option<&Checkpoint>) -> Filter {
    flag.or(saved.map(|saved| saved.estimator.filter())).unwrap_or_default()
}

/// Starts a filter, from a checkpoint if there is one.
pub(super) fn start<'a>(
    network: &'a Network,
    history: Option<&Traffic>,
    settings: EstimatorSettings,
    saved: Option<(&Path, Checkpoint)>,
) -> Result<Estimator<'a>> {
    let Some((path, checkpoint)) = saved else {
        return Ok(Estimator::new(network, history, settings)?);
    };
    let (outside, _) = checkpoint.estimator.flows_outside(network);
    let estimator = Estimator::resume(network, history, settings, checkpoint.estimator)
        .map_err(|error| formats::Error::invalid(path, format!("{error}; it was left as it is")))?;
    if outside > 0 {
        warn(format_args!(
            "{outside} flows of the state are no longer in the network, and are dropped"
        ));
    }
    Ok(estimator)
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
        let checkpoint = state.map(formats::read_state).transpose()?.flatten();
        let counts = CountsReader::open(&self.counts, network, options)?;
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
        if let Some(step) =
            counts.shortest_step().or(counters.as_ref().and_then(CountersReader::shortest_step))
        {
            estimator.assume_slot_seconds(step);
        }

        let (mut output, report) = (self.output.open()?, self.report.open()?);
        let mut writer = EstimatesWriter::new(&mut output, network, counts.has_bytes())?;
        // A pipe may never end, so its state is saved as it goes, once the estimates are out.
        let saves_each_slot = self.counts == Path::new("-") && self.output.path().is_none();
        let mut source = Source::new(counts, counters, estimator.last_slot().is_some())?;
        let (mut summary, mut surprises, mut progress) =
            (Summary::default(), Surprises::new(self.surprises), Progress::new());
        let mut has_counters = false;
        let mut recorder = report::EstimatesRecorder::new(network);
        let save = |estimator: &Estimator| {
            state.map_or(Ok(()), |path| {
                formats::write_state(path, &Checkpoint::new(estimator.state()))
            })
        };
        while let Some(observations) = source.next_slot()? {
            if estimator.holds(observations.time) {
                summary.skipped_slots += usize::from(!observations.counts.is_empty());
                continue;
            }
            has_counters |= !observations.counters.is_empty();
            summary.sampled_packets += observations.sampled_packets();
            for slot in estimator.feed(&observations) {
                let slot = slot.map_err(|error| source.error(&observations, error))?;
                writer.write(&slot)?;
                surprises.add(network, &slot);
                summary.add(network, &slot);
                if self.report.report.is_some() {
                    recorder.add(slot);
                }
            }
            if saves_each_slot {
                save(&estimator)?;
            }
            progress.show(|| format_time(observations.time));
        }
        drop((writer, progress));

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
        if source.counts.has_bytes() && estimator.slot_seconds().is_none() {
            warn("bits per second need the length of a slot; pass --slot");
        }
        report.write(|| Ok(recorder.page(&title(&self.dir))?))?;
        summary.finish(network, &surprises);
        summarise(self.output.json, &summary)
    }
}

/// Counts and counters, merged by time.
struct Source<'a> {
    counts: CountsReader<'a>,
    counters: Option<CountersReader<'a>>,
    next_counts: Option<Observations>,
    next_counters: Option<Observations>,
    started: bool,
}

impl<'a> Source<'a> {
    fn new(
        counts: CountsReader<'a>,
        mut counters: Option<CountersReader<'a>>,
        started: bool,
    ) -> Result<Self> {
        let next_counters = counters.as_mut().map(CountersReader::next_slot).transpose()?.flatten();
        Ok(Self { counts, counters, next_counts: None, next_counters, started })
    }

    /// The span of time runs from the state or the first count to the last count. Counters outside it are passed over, so that one file of
    /// counters can serve several runs.
    fn next_slot(&mut self) -> Result<Option<Observations>> {
        if self.next_counts.is_none() {
            self.next_counts = self.counts.next_slot()?;
        }
        let until = self.next_counts.as_ref().map(|counts| counts.time);
        if until.is_none() && self.started {
            return Ok(None);
        }
        while let Some(mut slot) =
            self.next_counters.take_if(|slot| until.is_none_or(|until| slot.time <= until))
        {
            self.next_counters =
                self.counters.as_mut().map(CountersReader::next_slot).transpose()?.flatten();
            if let Some(counts) = self.next_counts.take_if(|counts| counts.time == slot.time) {
                (slot.counts, self.started) = (counts.counts, true);
            }
            if self.started || until.is_none() {
                return Ok(Some(slot));
            }
        }
        self.started = true;
        Ok(self.next_counts.take())
    }

    fn error(&self, observations: &Observations, error: pipeline::Error) -> formats::Error {
        let message = format!("slot {}: {error}", format_time(observations.time));
        match &self.counters {
            Some(counters) if observations.counts.is_empty() => counters.error(message),
            _ => self.counts.error(message),
        }
    }
}

#[derive(Default, Serialize)]
struct Summary {
    slots: usize,
    predicted_slots: usize,
    skipped_slots: usize,
    sampled_packets: f64,
    flows_without_estimate: usize,
    rejected_counters: usize,
    surprises: Vec<Surprise>,
}

#[derive(Serialize)]
struct Surprise {
    time: String,
    flow: String,
    packets: f64,
    surprise: f64,
}

/// Warns of the first few rejected counters, given how many came before.
pub(super) fn warn_rejected(network: &Network, slot: &SlotEstimates, before: usize) {
    for rejected in slot.rejected.iter().take(MOST_NAMED.saturating_sub(before)) {
        let link = network
            .topology()
            .link_ids()
            .nth(rejected.link)
            .map(|link| network.topology().link(link).name.as_str());
        let (link, total, expected) =
            (link.unwrap_or_default(), number(rejected.total), number(rejected.expected));
        warn(format_args!(
            "{}: rejected the counter of link {link}, as wrapped or reset: {total} packets where about {expected} were expected",
            format_time(slot.time)
        ));
    }
}

impl Summary {
    fn add(&mut self, network: &Network, slot: &SlotEstimates) {
        warn_rejected(network, slot, self.rejected_counters);
        self.rejected_counters += slot.rejected.len();
        self.slots += 1;
        self.predicted_slots += usize::from(slot.is_missing);
        self.flows_without_estimate = slot.flows.iter().filter(|flow| flow.is_none()).count();
    }

    fn finish(&mut self, network: &Network, surprises: &Surprises) {
        self.sampled_packets /= self.slots.max(1) as f64;
        let named = |found: &pipeline::Surprise| Surprise {
            time: format_time(found.time),
            flow: network.flow_name(found.flow),
            packets: found.packets.value,
            surprise: found.deviations,
        };
        self.surprises = surprises.largest().iter().map(named).collect();
    }
}

impl fmt::Display for Summary {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(
            f,
            "Estimated {} slots from {} sampled packets a slot.",
            self.slots,
            number(self.sampled_packets)
        )?;
        let remarks = [
            (self.predicted_slots, "slots had no observation and were predicted"),
            (self.skipped_slots, "slots were already in the state and were skipped"),
            (
                self.flows_without_estimate,
                "flows have no estimate in the last slot, as nothing is known of them",
            ),
            (self.rejected_counters, "link counters were rejected"),
        ];
        write_remarks(f, &remarks)?;
        if self.surprises.is_empty() {
            return Ok(());
        }
        let row = |s: &Surprise| {
            vec![s.time.clone(), s.flow.clone(), number(s.packets), format!("{:+.1}", s.surprise)]
        };
        let header = ["time", "flow", "packets", "surprise"].map(String::from).to_vec();
        write!(
            f,
            "\n\n{}",
            table(
                &[header].into_iter().chain(self.surprises.iter().map(row)).collect::<Vec<_>>(),
                2
            )
        )
    }
}
