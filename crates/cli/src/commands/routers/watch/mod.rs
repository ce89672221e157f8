//! `watch`: the whole loop, live.

mod listener;
mod metrics;

use std::fmt;
use std::net::SocketAddr;
use std::num::NonZeroUsize;
use std::path::PathBuf;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use anyhow::{Context, Result};
use clap::Args;
use collector::{Clock, Decoder, Millis, Tally};
use formats::{AtomicFile, Folder, Journal, NamedFinding, ReadOptions, format_time};
use listener::{Batch, Datagram, Listener};
use metrics::{Health, Metrics};
use pipeline::{
    Estimator, EstimatorSettings, Filter, Observations, Planner, SamplingRates, Traffic, UnixTime,
};
use planner::Plan;
use serde::Serialize;
use signal_hook::consts::{SIGINT, SIGTERM};

use super::sources::{TallyArgs, default_grace, exporters, now};
use crate::args::{self, PlanningArgs, read_folder};
use crate::commands::estimate::{chosen_filter, start};
use crate::commands::notices::Notices;
use crate::commands::plan::planner_for;
use crate::console::{note, summarise, warn};
use crate::failure::refuse;
use crate::output::check_distinct;

/// A slot that began longer than this before we listened is left unobserved.
const HEAD_START: UnixTime = 10;
/// Slots of a gap that are written at once.
const BATCH: usize = 16;

/// Listen for NetFlow, IPFIX and sFlow, and keep a live traffic matrix
#[derive(Args)]
#[command(after_help = "\
Examples:
  flowassay watch net --listen 192.0.2.100:2055 --metrics 127.0.0.1:9464 --state state.json -o estimates.csv
  flowassay watch net --listen 192.0.2.100:4739 --plan plan.csv --next-plan next.csv --total-packets 30000 --state state.json -o estimates.csv")]
pub(crate) struct Watch {
    /// The network folder
    dir: PathBuf,
    /// The UDP address and port to listen on; may be repeated
    #[arg(long, value_name = "ADDRESS:PORT", required = true)]
    listen: Vec<SocketAddr>,
    /// Serve Prometheus metrics here, at /metrics
    #[arg(long, value_name = "ADDRESS:PORT")]
    metrics: Option<SocketAddr>,
    /// The metrics show only this many of the largest flows
    #[arg(long, value_name = "N", default_value_t = 1000)]
    metrics_flows: usize,
    /// Resume from this file if it exists, and save to it after each slot
    #[arg(long, value_name = "FILE")]
    state: PathBuf,
    /// Append each slot's estimates here
    #[arg(short, long, value_name = "FILE")]
    output: PathBuf,
    /// Seconds to wait for records after a slot's end [default: a slot, from 3 to 90]
    #[arg(long, value_name = "SECONDS", value_parser = args::seconds)]
    grace: Option<Duration>,
    #[command(flatten)]
    tally: TallyArgs,
    /// The filter [default: that of the state, or adaptive]
    #[arg(long, value_parser = args::filter())]
    filter: Option<Filter>,
    /// Stop after this many slots
    #[arg(long, value_name = "N")]
    slots: Option<NonZeroUsize>,
    /// On stopping, print the summary as JSON
    #[arg(long)]
    json: bool,
    /// After each slot, write a plan for the next here
    #[arg(long, value_name = "FILE")]
    next_plan: Option<PathBuf>,
    #[command(flatten)]
    planning: PlanningArgs,
}

struct Running<'a> {
    command: &'a Watch,
    folder: &'a Folder,
    options: &'a ReadOptions,
    length: i64,
    decoder: Decoder,
    tally: Tally<'a>,
    estimator: Estimator<'a>,
    uses_counters: bool,
    journal: Journal<'a>,
    planner: Option<(Planner, Option<Plan>)>,
    metrics: Option<Metrics>,
    health: Health,
    notices: Notices<'a>,
    warned: Vec<String>,
}

#[derive(Serialize)]
struct Summary<'a> {
    #[serde(flatten)]
    records: &'a collector::Summary,
    findings: Vec<NamedFinding>,
}

impl fmt::Display for Summary<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.records.fmt(f)
    }
}

impl Watch {
    pub(super) fn run(self, options: &ReadOptions) -> Result<()> {
        check_distinct(
            Some(&self.dir),
            &[self.tally.plan.as_deref()],
            &[Some(&self.output), Some(&self.state), self.next_plan.as_deref()],
        )?;
        let stop = Arc::new(AtomicBool::new(false));
        for signal in [SIGTERM, SIGINT] {
            signal_hook::flag::register(signal, Arc::clone(&stop))
                .context("cannot handle signals")?;
        }
        let folder = read_folder(&self.dir, options)?;
        let (network, checkpoint) = (&folder.network, formats::read_state(&self.state)?);
        let history_seconds = folder.traffic.as_ref().and_then(Traffic::slot_seconds);
        let known_seconds = checkpoint
            .as_ref()
            .and_then(|saved| saved.estimator.slot_seconds())
            .or(history_seconds);
        let tally = self.tally.settings(&self.dir, &folder, known_seconds, Clock::Live, options)?;
        let (length, grace) = (
            i64::from(tally.slot_seconds),
            self.grace.unwrap_or(default_grace(tally.slot_seconds)),
        );
        let history = folder
            .traffic
            .as_ref()
            .filter(|_| history_seconds.is_none_or(|seconds| seconds == length));
        if history.is_none() && folder.traffic.is_some() {
            warn("traffic.csv has another slot length, so the filter starts without it");
        }

        let mut settings = EstimatorSettings::default();
        settings.filter = chosen_filter(self.filter, checkpoint.as_ref());
        settings.slot_seconds = Some(length);
        let uses_counters = settings.filter == Filter::Adaptive;
        let estimator = start(
            network,
            history,
            settings,
            checkpoint.clone().map(|saved| (self.state.as_path(), saved)),
        )?;
        if estimator.last_slot().is_some_and(|last| last % length != 0 || last > now() / 1000) {
            refuse!(
                "the slots of {} are in the future, or do not start on multiples of {length} s",
                self.state.display()
            );
        }
        let planner = self
            .next_plan
            .as_ref()
            .map(|_| planner_for(&folder, history, &self.planning))
            .transpose()?;
        // A file that cannot be written should show now, not when the first slot closes.
        self.next_plan
            .iter()
            .chain([&self.state])
            .try_for_each(|path| AtomicFile::create(path).map(drop))?;
        let listener = Listener::bind(&self.listen)?;
        let metrics = self.metrics.map(Metrics::serve).transpose()?;
        let mut running = Running {
            command: &self,
            folder: &folder,
            options,
            length,
            decoder: Decoder::only(exporters(&folder)),
            tally: Tally::new(&folder, tally),
            journal: Journal::open(&self.output, &self.state, network, checkpoint.as_ref())?,
            estimator,
            uses_counters,
            planner: planner.map(|planner| (planner, None)),
            metrics,
            health: Health::default(),
            notices: Notices::new(network),
            warned: Vec::new(),
        };
        drop(checkpoint);
        running.listen(&listener, grace.as_millis() as Millis, &stop)?;
        summarise(
            self.json,
            &Summary { records: running.tally.summary(), findings: running.notices.named() },
        )
    }
}

impl Running<'_> {
    fn listen(&mut self, listener: &Listener, grace: Millis, stop: &AtomicBool) -> Result<()> {
        let first =
            (now() / 1000 - HEAD_START + self.length - 1).div_euclid(self.length) * self.length;
        let mut next =
            first.max(self.estimator.last_slot().map_or(first, |last| last + self.length));
        self.tally.begin_at(next);
        self.publish_health(listener);
        let addresses: Vec<String> =
            listener.addresses().iter().map(SocketAddr::to_string).collect();
        note(format_args!(
            "Listening on {}. The first slot starts at {}.",
            addresses.join(", "),
            format_time(next)
        ));
        self.metrics.iter().for_each(|metrics| {
            note(format_args!("Metrics are at http://{}/metrics", metrics.address()))
        });

        let (started, mut published, mut closed) = (now() / 1000, now(), 0);
        let mut batch = Batch::default();
        'listening: while !stop.load(Ordering::Relaxed) {
            listener.refill(&mut batch)?;
            for datagram in batch.iter().map(Some).chain([None]) {
                // While datagrams queue, time is that of their arrival, so a slow slot makes none late.
                let time = datagram.as_ref().map_or(batch.taken, |datagram| datagram.received);
                let open_from = (time - grace).div_euclid(1000 * self.length) * self.length;
                if open_from > next {
                    self.close(open_from)?;
                    closed += ((open_from - next.max(started / self.length * self.length))
                        / self.length)
                        .max(0) as usize;
                    next = open_from;
                }
                if self.command.slots.is_some_and(|most| closed >= most.get()) {
                    break 'listening;
                }
                if let Some(Datagram { from, received, bytes }) = datagram {
                    self.health.datagrams += 1;
                    let records =
                        self.decoder.decode_together(from, received, bytes, &mut |event| {
                            self.tally.take(event)
                        });
                    self.tally.take_records(records);
                }
            }
            if (batch.taken - published).abs() >= 100 {
                self.publish_health(listener);
                published = batch.taken;
            }
        }
        self.decoder.finish(&mut |event| self.tally.take(event));
        self.publish_health(listener);
        Ok(())
    }

    /// Closes, filters and records every slot before `end`.
    fn close(&mut self, end: UnixTime) -> Result<()> {
        if let Some(path) = &self.command.tally.plan {
            match formats::read_plan(path, &self.folder.network, self.options) {
                Ok(plan) => self.tally.set_plan(plan),
                Err(error) => self.warn_once(format!("keeping the last plan: {error}")),
            }
        }
        self.decoder.release(1000 * end, &mut |event| self.tally.take(event));
        let mut closed = self.tally.close_before(end);
        // Until something is heard, there is nothing to predict.
        if self.estimator.last_slot().is_some()
            && closed.last().is_none_or(|last| last.time < end - self.length)
        {
            closed.push(Observations::new(end - self.length));
        }
        for mut observations in closed {
            if !self.uses_counters {
                observations.clear_counters();
            }
            self.health.sampled_packets = observations.sampled_packets();
            while !self.estimator.holds(observations.time) {
                let mut slots: Vec<_> = self.estimator.feed(&observations).take(BATCH).collect();
                match slots.pop_if(|last| last.is_err()) {
                    // Absurd counts must not stop the loop. A refused slot has changed nothing.
                    Some(Err(error)) if observations != Observations::new(observations.time) => {
                        self.warn_once(format!("a slot was left unobserved: {error}"));
                        observations = Observations::new(observations.time);
                    }
                    Some(Err(error)) => return Err(error.into()),
                    _ => {}
                }
                self.record(&slots.into_iter().flatten().collect::<Vec<_>>())?;
            }
        }
        self.write_next_plan()
    }

    fn record(&mut self, slots: &[pipeline::SlotEstimates]) -> Result<()> {
        let Some(last) = slots.last() else { return Ok(()) };
        self.journal.append(slots, self.estimator.state())?;
        for slot in slots {
            self.notices.add(slot);
            self.health.rejected_counters += slot.rejected.len() as u64;
        }
        self.health.slots += slots.len() as u64;
        if let Some(metrics) = &self.metrics {
            metrics.set_estimates(&self.folder.network, last, self.command.metrics_flows);
        }
        Ok(())
    }

    fn write_next_plan(&mut self) -> Result<()> {
        let (Some(path), Some((planner, previous))) = (&self.command.next_plan, &mut self.planner)
        else {
            return Ok(());
        };
        let (network, outlook) = (&self.folder.network, self.estimator.outlook());
        if outlook.is_blind() {
            return Ok(());
        }
        let planned = match previous {
            Some(previous) => planner.replan(&outlook, previous),
            None => planner.plan(&outlook, &mut |_| ()),
        };
        match planned {
            Ok(plan) => {
                let rates = SamplingRates::from_plan(network, previous.insert(plan));
                AtomicFile::write_with(path, |file| formats::write_plan(file, network, &rates))?;
            }
            Err(error) => self.warn_once(format!("no next plan was written: {error}")),
        }
        Ok(())
    }

    fn publish_health(&mut self, listener: &Listener) {
        self.health.dropped_datagrams = listener.dropped();
        self.metrics
            .iter()
            .for_each(|metrics| metrics.set_health(&self.health, self.tally.summary()));
        let overload = (listener.dropped() > 0).then(|| {
            "datagrams arrive faster than they can be decoded, and some were dropped".to_owned()
        });
        self.tally
            .summary()
            .warnings()
            .into_iter()
            .chain(overload)
            .for_each(|warning| self.warn_once(warning));
    }

    fn warn_once(&mut self, warning: String) {
        if self.warned.len() < 100 && !self.warned.contains(&warning) {
            warn(&warning);
            self.warned.push(warning);
        }
    }
}
