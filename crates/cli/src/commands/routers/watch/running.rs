//! The loop of `watch`, under one reading of the folder.

use anyhow::Result;
use collector::{Carried, Decoder, ExporterHealth, Millis, Tally};
use formats::{AtomicFile, Folder, Journal, ReadOptions, format_time};
use pipeline::{Estimator, Filter, Observations, Planner, SamplingRates, SlotEstimates, UnixTime};
use planner::Plan;
use report::ExporterStatus;

use super::counters::LiveCounters;
use super::listener::{Batch, Datagram, Listener};
use super::metrics::{self, Health};
use super::server::Server;
use super::{Stages, Watch, clock};
use crate::commands::notices::Notices;
use crate::commands::routers::sources::exporters;
use crate::console::{note, warn};
use crate::signals::Requests;

/// Slots of a gap that are written at once.
const BATCH: usize = 16;
/// How often health is published.
const PUBLISHING: Millis = 100;
/// So many records must agree with a clock that has jumped, and far fewer with the old time.
const WITNESSES: u64 = 20;
/// Different warnings that are remembered, so that each is told once.
const MOST_WARNINGS: usize = 300;

/// What outlives a reload.
pub(super) struct Lasting {
    pub(super) length: i64,
    pub(super) grace: Millis,
    /// The first slot that is open.
    pub(super) next: UnixTime,
    pub(super) slots_left: Option<i64>,
    pub(super) listener: Listener,
    pub(super) decoder: Decoder,
    pub(super) counters: LiveCounters,
    pub(super) server: Option<Server>,
    pub(super) health: Health,
    pub(super) warned: Vec<String>,
    /// While a jump of the system's clock is not followed, the records that had been used, and
    /// that had come from the future, when it happened.
    pub(super) jump: Option<(u64, u64)>,
}

pub(super) struct Running<'a> {
    command: &'a Watch,
    folder: &'a Folder,
    options: &'a ReadOptions,
    pub(super) lasting: Lasting,
    pub(super) tally: Tally<'a>,
    pub(super) estimator: Estimator<'a>,
    uses_counters: bool,
    journal: Option<Journal<'a>>,
    planner: Option<(Planner, Option<Plan>)>,
    pub(super) notices: Notices<'a>,
}

impl<'a> Running<'a> {
    pub(super) fn new(
        command: &'a Watch,
        folder: &'a Folder,
        options: &'a ReadOptions,
        lasting: Lasting,
        stages: Stages<'a>,
        tally: Tally<'a>,
        journal: Option<Journal<'a>>,
    ) -> Self {
        let mut running = Self {
            command,
            folder,
            options,
            lasting,
            tally,
            estimator: stages.estimator,
            uses_counters: stages.filter == Filter::Adaptive,
            journal,
            planner: stages.planner.map(|planner| (planner, None)),
            notices: Notices::new(&folder.network),
        };
        running.publish_health();
        running
    }

    /// Ends this loop, for one under a `new` folder to go on.
    pub(super) fn hand_over(mut self, new: &Folder) -> Result<(Lasting, Carried)> {
        self.lasting.decoder.set_exporters(exporters(new));
        self.lasting.counters.follow(self.folder.network.topology(), new)?;
        Ok((self.lasting, self.tally.carry()))
    }

    /// Runs until it must stop or reload, and returns true for a reload.
    pub(super) fn listen(&mut self, requests: &Requests) -> Result<bool> {
        let (mut batch, mut published) = (Batch::default(), 0);
        'listening: while !requests.wants_stop() {
            if requests.take_reload() {
                self.journal.as_mut().map_or(Ok(()), Journal::follow_rotation)?;
                return Ok(true);
            }
            self.lasting.listener.refill(&mut batch)?;
            let warnings =
                self.lasting.counters.take_polls(self.folder.network.topology(), &mut self.tally);
            warnings.into_iter().for_each(|warning| self.warn_once(warning));
            for datagram in batch.iter().map(Some).chain([None]) {
                // While datagrams queue, time is that of their arrival, so a slow slot makes none late.
                let time = datagram.as_ref().map_or(batch.taken, |datagram| datagram.received);
                let Lasting { length, grace, next, .. } = self.lasting;
                let open_from = (time - grace).div_euclid(1000 * length) * length;
                if open_from > next {
                    self.close(open_from)?;
                    self.lasting.next = open_from;
                    self.lasting
                        .slots_left
                        .iter_mut()
                        .for_each(|left| *left -= (open_from - next) / length);
                }
                if self.lasting.slots_left.is_some_and(|left| left <= 0) {
                    break 'listening;
                }
                if let Some(Datagram { from, received, bytes }) = datagram {
                    self.lasting.health.datagrams += 1;
                    let records =
                        self.lasting.decoder.decode_together(from, received, bytes, &mut |event| {
                            self.tally.take(event)
                        });
                    self.tally.take_records(records);
                }
            }
            if (batch.taken - published).abs() >= PUBLISHING {
                self.follow_clock();
                self.publish_health();
                published = batch.taken;
            }
        }
        self.lasting.decoder.finish(&mut |event| self.tally.take(event));
        self.publish_health();
        Ok(false)
    }

    /// Tells of a jump of the system's clock, and follows it if the routers' times agree with it.
    fn follow_clock(&mut self) {
        let (lead, summary) = (clock::lead(), self.tally.summary());
        match self.lasting.jump {
            None if lead != 0 => {
                let (system, own) =
                    (format_time((clock::now() + lead) / 1000), format_time(clock::now() / 1000));
                warn(format_args!(
                    "this machine's clock jumped to {system}, but slots go on from {own}; if the new time is right, restart, with --rewind if it is earlier"
                ));
                self.lasting.jump = Some((summary.used, summary.future));
            }
            Some(_) if lead == 0 => {
                note("Slots follow this machine's clock again.");
                self.lasting.jump = None;
            }
            Some((used, future))
                if summary.future - future > 2 * (summary.used - used) + WITNESSES =>
            {
                clock::catch_up()
            }
            _ => {}
        }
    }

    /// Closes, filters and records every slot before `end`.
    fn close(&mut self, end: UnixTime) -> Result<()> {
        if let Some(path) = &self.command.tally.plan {
            match formats::read_plan(path, &self.folder.network, self.options) {
                Ok(plan) => self.tally.set_plan(plan),
                Err(error) => self.warn_once(format!("keeping the last plan: {error}")),
            }
        }
        if let Err(error) = self.lasting.counters.read_file(self.folder.network.topology()) {
            self.warn_once(format!("counters were left out: {error}"));
        }
        self.lasting.decoder.release(1000 * end, &mut |event| self.tally.take(event));
        let mut closed = self.tally.close_before(end);
        self.lasting.counters.close_into(end, &mut closed);
        // Until something is heard, there is nothing to predict.
        if self.estimator.last_slot().is_some()
            && closed.last().is_none_or(|last| last.time < end - self.lasting.length)
        {
            closed.push(Observations::new(end - self.lasting.length));
        }
        for mut observations in closed {
            if !self.uses_counters {
                observations.clear_counters();
            }
            self.lasting.health.sampled_packets = observations.sampled_packets();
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

    fn record(&mut self, slots: &[SlotEstimates]) -> Result<()> {
        let Some(last) = slots.last() else { return Ok(()) };
        if let Some(journal) = &mut self.journal {
            journal.append(slots, self.estimator.state())?;
        }
        for slot in slots {
            self.notices.add(slot);
            self.lasting.health.rejected_counters += slot.rejected.len() as u64;
        }
        self.lasting.health.slots += slots.len() as u64;
        if let Some((planner, Some(plan))) = &mut self.planner {
            // The plan may not have been applied, so the routers' own counts would mislead.
            let network = &self.folder.network;
            planner
                .record(plan, &SamplingRates::from_plan(network, plan).link_packets(network, last));
        }
        if let Some(server) = &self.lasting.server {
            let (network, loads) = (&self.folder.network, last.link_loads(&self.folder.network));
            let (text, mut content) =
                (metrics::of_slot(network, last, self.command.metrics_flows)?, server.content());
            content.metrics[1] = text;
            content.page.set_slot(network, last, &loads);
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

    fn publish_health(&mut self) {
        let Lasting { health, listener, server, counters, .. } = &mut self.lasting;
        health.dropped_datagrams = listener.dropped();
        if let Some(server) = server {
            let status = |own: ExporterHealth| {
                let mut status = ExporterStatus::default();
                (status.address, status.last_heard) =
                    (own.address.to_string(), own.last_heard.map(|millis| millis / 1000));
                (status.records, status.lost, status.one_in) =
                    (own.records as f64, own.lost, own.one_in);
                status.answers_snmp = counters.answers.0.get(&own.address).copied();
                status
            };
            let exporters: Vec<ExporterStatus> =
                self.tally.exporters().into_iter().map(status).collect();
            let (text, mut content) =
                (metrics::of_health(health, self.tally.summary(), &exporters), server.content());
            content.metrics[0] = text.unwrap_or_default();
            content.page.set_exporters(exporters);
        }
        let overload = (health.dropped_datagrams > 0).then(|| {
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
        let warned = &mut self.lasting.warned;
        if !warned.contains(&warning) {
            warn(&warning);
            warned.drain(..(warned.len() + 1).saturating_sub(MOST_WARNINGS));
            warned.push(warning);
        }
    }
}
