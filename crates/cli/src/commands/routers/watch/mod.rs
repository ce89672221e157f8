//! `watch`: the whole loop, live.

mod clock;
mod counters;
mod listener;
mod metrics;
mod running;
mod server;

use std::fmt;
use std::net::SocketAddr;
use std::num::NonZeroUsize;
use std::path::PathBuf;
use std::time::Duration;

use anyhow::Result;
use clap::Args;
use clock::now;
use collector::{Clock, Decoder, Millis, Tally, TallySettings};
use counters::LiveCounters;
use formats::{
    AtomicFile, Checkpoint, CountersTail, Folder, Journal, NamedFinding, ReadOptions, format_time,
};
use listener::Listener;
use pipeline::{Estimator, EstimatorSettings, Filter, Planner, Traffic};
use report::LivePage;
use running::{Lasting, Running};
use serde::Serialize;
use server::Server;

use super::snmp::{SECRETS_HELP, SnmpArgs};
use super::sources::{TallyArgs, default_grace, exporters};
use crate::args::{self, PlanningArgs, read_folder};
use crate::commands::estimate::{chosen_filter, open_state, start};
use crate::commands::plan::planner_for;
use crate::console::{note, summarise, warn};
use crate::failure::refuse;
use crate::output::{check_distinct, title};
use crate::signals::Requests;

/// The thousandths of a slot that may have passed before we listened. With more, it would read low,
/// and is left unobserved.
const HEAD_START: Millis = 5;

/// Listen for NetFlow, IPFIX and sFlow, and keep a live traffic matrix
#[derive(Args)]
#[command(after_help = format!("\
{SECRETS_HELP}

SIGHUP reloads the folder, and reopens the output.

Examples:
  flowassay watch net --snmp --listen 192.0.2.100:2055 --metrics 127.0.0.1:9464 --state state.json -o estimates.csv
  flowassay watch net --listen 192.0.2.100:4739 --plan plan.csv --next-plan next.csv --total-packets 30000 --state state.json -o estimates.csv"))]
pub(crate) struct Watch {
    /// The network folder
    dir: PathBuf,
    /// The UDP address and port to listen on; may be repeated
    #[arg(long, value_name = "ADDRESS:PORT", required = true)]
    listen: Vec<SocketAddr>,
    /// Serve a live page here, and Prometheus metrics at /metrics
    #[arg(long, value_name = "ADDRESS:PORT")]
    metrics: Option<SocketAddr>,
    /// The metrics show only this many of the largest flows
    #[arg(long, value_name = "N", default_value_t = 1000)]
    metrics_flows: usize,
    /// Read the links' counters by SNMP, from the exporters of links.csv
    #[arg(long)]
    snmp: bool,
    /// Follow a file of link counters that another program appends to
    #[arg(long, value_name = "FILE")]
    counters: Option<PathBuf>,
    /// Resume from this file if it exists, and save to it after each slot [default: none]
    #[arg(long, value_name = "FILE", requires = "output")]
    state: Option<PathBuf>,
    /// Keep what the state has learned, but forget its last slot, as after a wrong clock
    #[arg(long, requires = "state")]
    rewind: bool,
    /// Append each slot's estimates here [default: none]
    #[arg(short, long, value_name = "FILE", required_unless_present = "metrics")]
    output: Option<PathBuf>,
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
    #[command(flatten)]
    polling: SnmpArgs,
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

/// All that is made from one reading of the folder.
struct Stages<'a> {
    tally: TallySettings,
    estimator: Estimator<'a>,
    filter: Filter,
    planner: Option<Planner>,
}

impl Watch {
    fn stages<'a>(
        &self,
        folder: &'a Folder,
        saved: Option<Checkpoint>,
        options: &ReadOptions,
    ) -> Result<Stages<'a>> {
        let history_seconds = folder.traffic.as_ref().and_then(Traffic::slot_seconds);
        let known_seconds =
            saved.as_ref().and_then(|saved| saved.estimator.slot_seconds()).or(history_seconds);
        let tally = self.tally.settings(&self.dir, folder, known_seconds, Clock::Live, options)?;
        let length = i64::from(tally.slot_seconds);
        let history = folder
            .traffic
            .as_ref()
            .filter(|_| history_seconds.is_none_or(|seconds| seconds == length));
        if history.is_none() && folder.traffic.is_some() {
            warn("traffic.csv has another slot length, so the filter starts without it");
        }
        let (mut settings, filter) =
            (EstimatorSettings::default(), chosen_filter(self.filter, saved.as_ref()));
        (settings.filter, settings.slot_seconds) = (filter, Some(length));
        if filter != Filter::Adaptive && (self.snmp || self.counters.is_some()) {
            refuse!("--snmp and --counters need --filter adaptive");
        }
        let source = self.state.as_deref().unwrap_or(&self.dir);
        Ok(Stages {
            estimator: start(
                &folder.network,
                history,
                settings,
                saved.map(|saved| (source, saved)),
            )?,
            planner: self
                .next_plan
                .as_ref()
                .map(|_| planner_for(folder, history, &self.planning))
                .transpose()?,
            tally,
            filter,
        })
    }

    fn journal<'a>(
        &self,
        folder: &'a Folder,
        saved: Option<&Checkpoint>,
    ) -> Result<Option<Journal<'a>>> {
        let open = |path| match &self.state {
            Some(state) => Journal::open(path, state, &folder.network, saved),
            None => Journal::without_state(path, &folder.network),
        };
        Ok(self.output.as_deref().map(open).transpose()?)
    }

    /// Opens the sockets, and finds the first slot.
    fn begin(&self, folder: &Folder, stages: &Stages, options: &ReadOptions) -> Result<Lasting> {
        let (seconds, last) = (stages.tally.slot_seconds, stages.estimator.last_slot());
        let length = i64::from(seconds);
        if let Some((state, last)) = self
            .state
            .as_ref()
            .zip(last)
            .filter(|&(_, last)| last % length != 0 || last > now() / 1000)
        {
            refuse!(
                "the last slot of {}, {}, is in the future or does not start on a multiple of {length} s; check this machine's clock, or pass --rewind to go on from now",
                state.display(),
                format_time(last)
            );
        }
        // A file that cannot be written should show now, not when the first slot closes.
        self.next_plan
            .iter()
            .chain(&self.state)
            .try_for_each(|path| AtomicFile::create(path).map(drop))?;
        let poller = self
            .snmp
            .then(|| self.polling.poller(folder, counters::interval(seconds)))
            .transpose()?;
        let listener = Listener::bind(&self.listen)?;
        let server = self
            .metrics
            .map(|address| Server::start(address, LivePage::new(&title(&self.dir), length)))
            .transpose()?;
        let first =
            ((now() - HEAD_START * length.min(3600)).div_euclid(1000 * length) + 1) * length;
        let first = first.max(last.map_or(first, |last| last + length));
        Ok(Lasting {
            length,
            grace: self.grace.unwrap_or(default_grace(seconds)).as_millis() as Millis,
            next: first,
            slots_left: self.slots.map(|slots| slots.get() as i64),
            decoder: Decoder::only(exporters(folder)),
            counters: LiveCounters::new(
                poller,
                self.counters.as_deref().map(|path| CountersTail::new(path, options)),
                first,
                length,
            ),
            listener,
            server,
            health: Default::default(),
            warned: Vec::new(),
            jump: None,
        })
    }

    pub(super) fn run(self, options: &ReadOptions) -> Result<()> {
        check_distinct(
            Some(&self.dir),
            &[self.tally.plan.as_deref(), self.counters.as_deref()],
            &[self.output.as_deref(), self.state.as_deref(), self.next_plan.as_deref()],
        )?;
        let requests = Requests::take_over(true);
        let mut folder = read_folder(&self.dir, options)?;
        let (_lock, mut saved) = open_state(self.state.as_deref(), self.rewind)?;
        let (mut handed_over, mut ended) = (None, Vec::new());
        loop {
            let stages = self.stages(&folder, saved.clone(), options)?;
            let journal = self.journal(&folder, saved.take().as_ref())?;
            let is_first = handed_over.is_none();
            let (lasting, tally) = match handed_over.take() {
                Some((lasting, carried)) => {
                    (lasting, Tally::resume(&folder, stages.tally.clone(), carried, now()))
                }
                None => {
                    let (lasting, mut tally) = (
                        self.begin(&folder, &stages, options)?,
                        Tally::new(&folder, stages.tally.clone()),
                    );
                    tally.begin_at(lasting.next);
                    (lasting, tally)
                }
            };
            let mut running =
                Running::new(&self, &folder, options, lasting, stages, tally, journal);
            if is_first {
                announce(&running.lasting);
            }
            let new = loop {
                if !running.listen(&requests)? {
                    ended.extend(running.notices.named());
                    return summarise(
                        self.json,
                        &Summary { records: running.tally.summary(), findings: ended },
                    );
                }
                let state = Checkpoint::new(running.estimator.state());
                let checked =
                    Folder::read(&self.dir, options).map_err(anyhow::Error::from).and_then(|new| {
                        self.stages(&new, Some(state.clone()), options).map(drop).map(|()| new)
                    });
                match checked {
                    Ok(new) => break (new, state),
                    Err(error) => warn(format_args!("keeping the folder as it was: {error:#}")),
                }
            };
            // Findings that last go on in the state.
            ended.extend(
                running.notices.named().into_iter().filter(|finding| finding.until.is_some()),
            );
            handed_over = Some(running.hand_over(&new.0)?);
            (folder, saved) = (new.0, Some(new.1));
            folder.warnings.iter().for_each(warn);
            note(format_args!("Reloaded {}.", self.dir.display()));
        }
    }
}

fn announce(lasting: &Lasting) {
    let addresses: Vec<String> =
        lasting.listener.addresses().iter().map(SocketAddr::to_string).collect();
    note(format_args!(
        "Listening on {}. The first slot starts at {}.",
        addresses.join(", "),
        format_time(lasting.next)
    ));
    if let Some(address) = lasting.server.as_ref().map(Server::address) {
        note(format_args!("Metrics are at http://{address}/metrics"));
        note(format_args!("The live page is at http://{address}/"));
    }
}
