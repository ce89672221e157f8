use std::collections::{BTreeMap, BTreeSet};
use std::io;
use std::num::NonZeroUsize;
use std::path::{Path, PathBuf};
use std::time::Duration;

use anyhow::{Result, ensure};
use clap::Args;
use devices::snmp::Polled;
use formats::{NamedReading, ReadOptions, ReadingsWriter};

use super::snmp::{Answers, SECRETS_HELP, SnmpArgs, renumbered};
use crate::args::{self, read_folder};
use crate::console::{note, warn};
use crate::output::check_distinct;
use crate::signals::Requests;

/// How soon a signal is noticed.
const TICK: Duration = Duration::from_millis(50);

/// Read the links' running counters by SNMP, and append them to a file
#[derive(Args)]
#[command(after_help = format!("{SECRETS_HELP}\n\nExamples:\n  flowassay poll net -o counters.csv\n  flowassay poll net --count 1"))]
pub(crate) struct Poll {
    /// The network folder, whose links.csv says whom to ask
    dir: PathBuf,
    /// Append the counters here [default: standard output]
    #[arg(short, long, value_name = "FILE")]
    output: Option<PathBuf>,
    /// Poll at once, and then at every multiple of this on the clock
    #[arg(long, value_name = "SECONDS", default_value_t = 60, value_parser = args::slot_seconds())]
    interval: u32,
    /// Stop once each router has been polled this often [default: never]
    #[arg(long, value_name = "N")]
    count: Option<NonZeroUsize>,
    #[command(flatten)]
    snmp: SnmpArgs,
}

impl Poll {
    pub(super) fn run(self, options: &ReadOptions) -> Result<()> {
        let path = self.output.as_deref().filter(|path| *path != Path::new("-"));
        check_distinct(Some(&self.dir), &[], &[path])?;
        let requests = Requests::take_over(true);
        let mut poller = self
            .snmp
            .poller(&read_folder(&self.dir, options)?, Duration::from_secs(self.interval.into()))?;
        let mut writer = ReadingsWriter::default();
        let mut write = |readings: &[NamedReading], is_first: bool| match path {
            Some(path) => anyhow::Ok(writer.append(path, readings)?),
            None => Ok(writer.write(io::stdout(), readings, is_first)?),
        };
        write(&[], true)?;
        let (mut answers, mut polls, mut told, mut written) =
            (Answers::default(), BTreeMap::new(), BTreeSet::new(), 0);
        let is_done = |polls: &BTreeMap<_, usize>, router| {
            self.count
                .is_some_and(|count| polls.get(&router).is_some_and(|&done| done >= count.get()))
        };
        while !requests.wants_stop() && !poller.routers().all(|router| is_done(&polls, router)) {
            if requests.take_reload() {
                match read_folder(&self.dir, options) {
                    Ok(folder) => poller
                        .follow(&folder)
                        .map(|()| note(format_args!("Reloaded {}.", self.dir.display())))?,
                    Err(error) => warn(format_args!("keeping the folder as it was: {error}")),
                }
            }
            match poller.next(TICK) {
                Some(Polled::Reading(reading)) => {
                    write(&[reading], false).map(|()| written += 1)?
                }
                Some(Polled::Done { router, fault }) => {
                    answers.note(router, fault);
                    *polls.entry(router).or_default() += 1;
                    if is_done(&polls, router) {
                        poller.leave(router);
                    }
                }
                Some(Polled::Renumbered { link, ifindexes }) => warn(renumbered(&link, &ifindexes)),
                Some(Polled::Notice(text)) if told.insert(text.clone()) => warn(text),
                _ => {}
            }
        }
        ensure!(written > 0 || requests.wants_stop(), "no counter could be read");
        note(format_args!("Read {written} counters from {} routers.", polls.len()));
        Ok(())
    }
}
