use std::fmt;
use std::num::NonZeroUsize;
use std::path::{Path, PathBuf};

use anyhow::Result;
use clap::Args;
use formats::{
    Checkpoint, CountersReader, CountsReader, EstimatesWriter, NamedFinding, ObservationsReader,
    ReadOptions, format_time,
};
use pipeline::{Estimator, EstimatorSettings, Filter, SlotEstimates, Surprises, Traffic};
use serde::Serialize;
use topology::Network;

use super::notices::Notices;
use crate::args::{self, history, read_folder};
use crate::console::{Progress, number, summarise, table, warn, write_remarks};
use crate::failure::refuse;
use crate::output::{OutputArgs, ReportArgs, check_distinct, title};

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

        let (mut output, report) = (self.output.open()?, self.report.open()?);
        let mut writer = EstimatesWriter::new(&mut output, network, source.has_bytes())?;
        // A pipe may never end, so its state is saved as it goes, once the estimates are out.
        let saves_each_slot = self.counts == Path::new("-") && self.output.path().is_none();
        let (mut summary, mut surprises, mut progress) =
            (Summary::default(), Surprises::new(self.surprises), Progress::new());
        let (mut has_counters, mut notices) = (false, Notices::new(network));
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
            has_counters |= observations.has_counters();
            summary.sampled_packets += observations.sampled_packets();
            for slot in estimator.feed(&observations) {
                let slot = slot.map_err(|error| source.error(&observations, error))?;
                writer.write(&slot)?;
                surprises.add(network, &slot);
                summary.add(&slot);
                notices.add(&slot);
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

#[derive(Default, Serialize)]
struct Summary {
    slots: usize,
    predicted_slots: usize,
    skipped_slots: usize,
    sampled_packets: f64,
    flows_without_estimate: usize,
    rejected_counters: usize,
    counter_resets: usize,
    findings: Vec<NamedFinding>,
    surprises: Vec<Surprise>,
}

#[derive(Serialize)]
struct Surprise {
    time: String,
    flow: String,
    packets: f64,
    surprise: f64,
}

impl Summary {
    fn add(&mut self, slot: &SlotEstimates) {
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
            (self.counter_resets, "resets of running counters left their slots without a total"),
            (self.findings.len(), "findings were made about the network"),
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
