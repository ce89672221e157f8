//! Counts and counters, merged by slot.

use pipeline::{Observations, UnixTime};

use crate::grid::Grid;
use crate::{CountersReader, CountsReader, Error, format_time};

/// With a single slot of unknown length, counters are matched to it as if it had this length.
const USUAL_LENGTH: i64 = 300;

/// Reads the slots from a state or the first count to the last count. Counters outside that span
/// are passed over, so that one file of counters can serve several runs.
pub struct ObservationsReader<'a> {
    counts: Option<CountsReader<'a>>,
    counters: Option<CountersReader<'a>>,
    slot_seconds: Option<i64>,
    next_counts: Option<Observations>,
    next_counters: Option<Observations>,
    started: bool,
    told: Vec<Error>,
}

impl<'a> ObservationsReader<'a> {
    /// Goes on after `last_slot`, if there was one. Without `slot_seconds`, the files show the length.
    ///
    /// # Errors
    ///
    /// It reads the first slot of each file, and so may meet a fault in it.
    pub fn new(
        mut counts: CountsReader<'a>,
        counters: Option<CountersReader<'a>>,
        last_slot: Option<UnixTime>,
        slot_seconds: Option<i64>,
    ) -> Result<Self, Error> {
        let first = || counts.slots.first_time().map(|time| (time, counts.shortest_step()));
        let grid = slot_seconds.and_then(|length| match (last_slot, first()) {
            (Some(origin), _) => Some(Grid { origin, length }),
            // Counts that are evenly spaced keep their own times.
            (None, Some((origin, Some(step)))) if step % length == 0 => {
                Some(Grid { origin, length })
            }
            (None, first) => first.map(|(time, _)| Grid::around(time, length)),
        });
        grid.into_iter().for_each(|grid| counts.slots.align(grid));
        let slot_seconds = slot_seconds
            .or(counts.shortest_step())
            .or(counters.as_ref().and_then(CountersReader::shortest_step));
        let next_counts = counts.next_slot()?;
        Self::start(Some(counts), next_counts, counters, last_slot, slot_seconds)
    }

    /// The same with no counts. Every slot that has a counter is read.
    ///
    /// # Errors
    ///
    /// As for [`Self::new`].
    pub fn without_counts(
        counters: CountersReader<'a>,
        last_slot: Option<UnixTime>,
        slot_seconds: Option<i64>,
    ) -> Result<Self, Error> {
        let slot_seconds = slot_seconds.or(counters.shortest_step());
        Self::start(None, None, Some(counters), last_slot, slot_seconds)
    }

    fn start(
        counts: Option<CountsReader<'a>>,
        next_counts: Option<Observations>,
        mut counters: Option<CountersReader<'a>>,
        last_slot: Option<UnixTime>,
        slot_seconds: Option<i64>,
    ) -> Result<Self, Error> {
        let mut next_counters = None;
        if let Some(counters) = &mut counters {
            let start =
                last_slot.or(next_counts.as_ref().map(|slot| slot.time)).or(counters.first_slot());
            if let Some(seconds) = slot_seconds.or((!counters.is_running()).then_some(USUAL_LENGTH))
            {
                counters.set_slots(start.unwrap_or(0), seconds);
            }
            next_counters = counters.next_slot()?;
        }
        let started = last_slot.is_some() && counts.is_some();
        Ok(Self {
            counts,
            counters,
            slot_seconds,
            next_counts,
            next_counters,
            started,
            told: Vec::new(),
        })
    }

    /// The length of a slot, if it was given or the files show it.
    pub fn slot_seconds(&self) -> Option<i64> {
        self.slot_seconds
    }

    /// Whether the counts or the counters have bytes.
    pub fn has_bytes(&self) -> bool {
        self.counts.as_ref().is_some_and(CountsReader::has_bytes)
            || self.counters.as_ref().is_some_and(CountersReader::has_bytes)
    }

    /// The intervals that have been left out because a running counter was reset in them.
    pub fn counter_resets(&self) -> u64 {
        self.counters.as_ref().map_or(0, CountersReader::resets)
    }

    /// The time and line of the first row that was passed over as it lay in the future.
    pub fn first_ignored(&self) -> Option<(UnixTime, u64)> {
        match &self.counts {
            Some(counts) => counts.slots.beyond,
            None => self.counters.as_ref()?.first_ignored(),
        }
    }

    /// An edge link that had rows for only some of its parts, which were left out.
    pub fn incomplete_link(&self) -> Option<topology::LinkId> {
        let of_counts = self.counts.as_ref().and_then(|counts| counts.incomplete);
        of_counts.or_else(|| self.counters.as_ref()?.incomplete)
    }

    /// The warnings about either file that have arisen since the last call.
    pub fn take_warnings(&mut self) -> Vec<Error> {
        let of_counts = self.counts.iter().flat_map(CountsReader::warnings);
        let all = of_counts.chain(self.counters.iter().flat_map(CountersReader::warnings));
        let new: Vec<Error> = all.filter(|warning| !self.told.contains(warning)).cloned().collect();
        self.told.extend_from_slice(&new);
        new
    }

    /// The next slot; `None` at the end.
    pub fn next_slot(&mut self) -> Result<Option<Observations>, Error> {
        if self.next_counts.is_none() {
            self.next_counts =
                self.counts.as_mut().map(CountsReader::next_slot).transpose()?.flatten();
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

    /// An error about a slot that was read, which names the file that it came from.
    pub fn error(&self, slot: &Observations, cause: impl std::fmt::Display) -> Error {
        let message = format!("slot {}: {cause}", format_time(slot.time));
        match (&self.counts, &self.counters) {
            (_, Some(counters)) if slot.counts.is_empty() => counters.error(message),
            (Some(counts), _) => counts.error(message),
            _ => Error::invalid(std::path::Path::new("-"), message),
        }
    }
}
