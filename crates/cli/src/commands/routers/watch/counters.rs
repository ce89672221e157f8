//! Link counters as they come in, from SNMP and from a file.

use std::time::Duration;

use anyhow::Result;
use collector::Tally;
use devices::snmp::{Polled, Poller};
use formats::{CountersTail, Folder};
use pipeline::{Observations, RunningCounters, UnixTime};
use topology::Topology;

use super::clock::{self, now};
use crate::commands::routers::snmp::{Answers, renumbered};

/// A file's rows may be dated this far ahead, as its writer has a clock of its own.
const AHEAD: UnixTime = 300;
/// Routers are polled at least this often, so that one missed poll costs no slot.
const LONGEST_INTERVAL: u32 = 60;

/// The time between polls, of which a slot is a multiple.
pub(super) fn interval(slot_seconds: u32) -> Duration {
    Duration::from_secs(slot_seconds.into()) / slot_seconds.div_ceil(LONGEST_INTERVAL)
}

pub(super) struct LiveCounters {
    /// Each source has counters of its own, as they need not have begun together.
    polled: Option<(Poller, RunningCounters)>,
    followed: Option<(CountersTail, RunningCounters)>,
    pub(super) answers: Answers,
}

impl LiveCounters {
    pub(super) fn new(
        poller: Option<Poller>,
        tail: Option<CountersTail>,
        first: UnixTime,
        length: i64,
    ) -> Self {
        let mut running = RunningCounters::new(0, length);
        running.close_before(first);
        Self {
            polled: poller.map(|poller| (poller, running.clone())),
            followed: tail.map(|tail| (tail, running)),
            answers: Answers::default(),
        }
    }

    /// Takes in what the poller has read, and returns what should be told.
    pub(super) fn take_polls(&mut self, topology: &Topology, tally: &mut Tally) -> Vec<String> {
        let Some((poller, running)) = &mut self.polled else { return Vec::new() };
        let mut warnings = Vec::new();
        while let Some(polled) = poller.next(Duration::ZERO) {
            match polled {
                Polled::Reading(mut reading) => {
                    reading.time -= clock::lead() as f64 / 1000.0;
                    reading.resolve(topology).iter().for_each(|reading| running.take(reading))
                }
                Polled::Renumbered { link, ifindexes } => {
                    tally.renumber(&link, &ifindexes, now());
                    warnings.push(renumbered(&link, &ifindexes));
                }
                Polled::Done { router, fault } => self.answers.note(router, fault),
                Polled::Notice(text) => warnings.push(text),
                _ => {}
            }
        }
        warnings
    }

    pub(super) fn read_file(&mut self, topology: &Topology) -> Result<(), formats::Error> {
        self.followed
            .as_mut()
            .map_or(Ok(()), |(tail, running)| tail.read(topology, now() / 1000 + AHEAD, running))
    }

    /// Adds the totals of the slots before `end` to `slots`. For a link that has several, SNMP's
    /// hold over the file's, and those over sFlow's.
    pub(super) fn close_into(&mut self, end: UnixTime, slots: &mut Vec<Observations>) {
        let sources = [
            self.followed.as_mut().map(|own| &mut own.1),
            self.polled.as_mut().map(|own| &mut own.1),
        ];
        for totals in sources.into_iter().flatten().flat_map(|running| running.close_before(end)) {
            match slots.binary_search_by_key(&totals.time, |slot| slot.time) {
                Ok(position) => slots[position].replace_counters(totals),
                Err(position) => slots.insert(position, totals),
            }
        }
    }

    pub(super) fn follow(&mut self, old: &Topology, folder: &Folder) -> Result<()> {
        let new = folder.network.topology();
        let sources = [
            self.followed.as_mut().map(|own| &mut own.1),
            self.polled.as_mut().map(|own| &mut own.1),
        ];
        sources
            .into_iter()
            .flatten()
            .for_each(|running| running.renumber(|link| new.link_id(&old.link(link).name)));
        Ok(self.polled.as_mut().map_or(Ok(()), |(poller, _)| poller.follow(folder))?)
    }
}
