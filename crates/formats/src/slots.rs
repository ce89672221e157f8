//! Rows grouped into slots, in order of time.

use std::collections::{BTreeMap, BTreeSet};
use std::hash::Hash;

use pipeline::UnixTime;
use rustc_hash::FxHashSet;

use crate::grid::{Grid, shortest_step};
use crate::{Error, Table, format_time};

/// Rows that are looked through for a repeated key.
const MOST_PREVIEWED: usize = 1_000_000;

/// Rows of one slot that are held before any is checked for a repeated key.
const MOST_UNCHECKED: usize = 1 << 20;

/// Reads one row: its key, which may not repeat within a slot, and its value if it has one.
type ReadRow<'a, K, T> = Box<dyn Fn(&Table) -> Result<(K, Option<T>), Error> + 'a>;

struct Slot<K, T> {
    first_line: u64,
    /// Each row's key and line. Sorting them finds a repeat several times as fast as a hash map does.
    keys: Vec<(K, u64)>,
    values: Vec<T>,
}

impl<K: Ord, T> Slot<K, T> {
    fn refuse_repeats(&mut self, table: &Table, time: UnixTime) -> Result<(), Error> {
        self.keys.sort_unstable();
        let repeats = self.keys.windows(2).filter(|pair| pair[0].0 == pair[1].0);
        repeats.min_by_key(|pair| pair[1].1).map_or(Ok(()), |pair| {
            let message = format!(
                "this row's key is repeated in slot {}; see line {}",
                format_time(time),
                pair[0].1
            );
            Err(table.error(None, message).at(pair[1].1))
        })
    }
}

/// Whether a file is in order of time, and its times.
fn preview(mut table: Table, time: Option<usize>) -> Result<(bool, BTreeSet<UnixTime>), Error> {
    let (mut is_sorted, mut times, mut last) = (true, BTreeSet::new(), None);
    while table.advance()? {
        let now = table.time(time)?;
        if last != Some(now) {
            is_sorted &= last.replace(now) < Some(now);
            times.insert(now);
        }
    }
    Ok((is_sorted, times))
}

/// Streams a file that is in order of time. Any other file is held in memory and sorted.
pub(crate) struct Slots<'a, K, T> {
    table: Table,
    time: Option<usize>,
    read_row: ReadRow<'a, K, T>,
    is_sorted: bool,
    open: BTreeMap<UnixTime, Slot<K, T>>,
    /// The last slot given out, and its first line.
    given: Option<(UnixTime, u64)>,
    /// Every time in the file; empty for a pipe.
    times: BTreeSet<UnixTime>,
    grid: Option<Grid>,
    /// Rows after this time are passed over, and the first of them is noted with its line.
    horizon: UnixTime,
    pub(crate) beyond: Option<(UnixTime, u64)>,
}

impl<'a, K: Hash + Ord, T> Slots<'a, K, T> {
    pub(crate) fn new(table: Table, read_row: ReadRow<'a, K, T>) -> Result<Self, Error> {
        let time = table.column("time")?;
        let thinned = (time == Some(0)).then(|| table.reopen_thinned()).flatten();
        // A fault is met again in the whole file, where its line is known.
        let (is_sorted, times) = match thinned.and_then(|thinned| preview(thinned, time).ok()) {
            Some(found) => found,
            None => {
                table.reopen().map_or(Ok((true, BTreeSet::new())), |table| preview(table, time))?
            }
        };
        Ok(Self {
            table,
            time,
            read_row,
            is_sorted,
            open: BTreeMap::new(),
            given: None,
            times,
            grid: None,
            horizon: UnixTime::MAX,
            beyond: None,
        })
    }

    /// Moves times that are a little off onto the slots that the file itself suggests, if any.
    pub(crate) fn align_to_itself(&mut self) {
        self.grid = Grid::behind(&self.times).filter(|&grid| !self.repeats_keys(grid));
    }

    /// Moves times that are a little off onto these slots.
    pub(crate) fn align(&mut self, grid: Grid) {
        self.grid = Some(grid);
    }

    pub(crate) fn set_horizon(&mut self, horizon: UnixTime) {
        self.horizon = horizon;
        self.times.retain(|&time| time <= horizon);
    }

    /// Whether the file's first rows name one thing twice in a slot, so that its slots are shorter.
    fn repeats_keys(&self, grid: Grid) -> bool {
        let (mut table, mut seen) = (self.table.reopen(), FxHashSet::default());
        let rows = std::iter::from_fn(|| {
            let table = table.as_mut()?;
            table.advance().ok().filter(|&has_row| has_row)?;
            Some((grid.snap(table.time(self.time).ok()?), (self.read_row)(table).ok()?.0))
        });
        rows.take(MOST_PREVIEWED).any(|row| !seen.insert(row))
    }

    fn snap(&self, time: UnixTime) -> UnixTime {
        self.grid.map_or(time, |grid| grid.snap(time))
    }

    pub(crate) fn first_time(&self) -> Option<UnixTime> {
        self.times.first().map(|&time| self.snap(time))
    }

    pub(crate) fn shortest_step(&self) -> Option<i64> {
        shortest_step(self.times.iter().map(|&time| self.snap(time)))
    }

    /// An error about the last slot given out.
    pub(crate) fn error(&self, message: impl std::fmt::Display) -> Error {
        self.table.error(self.time, message).at(self.given.map_or(1, |given| given.1))
    }

    pub(crate) fn next(&mut self) -> Result<Option<(UnixTime, Vec<T>)>, Error> {
        while (self.open.len() < 2 || !self.is_sorted) && self.table.advance()? {
            let (table, line) = (&self.table, self.table.line());
            let time = self.snap(table.time(self.time)?);
            if time > self.horizon {
                self.beyond.get_or_insert((time, line));
                continue;
            }
            if self.given.is_some_and(|(given, _)| time <= given) {
                return Err(table.refuse(
                    self.time,
                    "is earlier than a slot already read; sort the rows by time",
                ));
            }
            let (key, value) = (self.read_row)(table)?;
            let slot = self.open.entry(time).or_insert_with(|| Slot {
                first_line: line,
                keys: Vec::new(),
                values: Vec::new(),
            });
            slot.keys.push((key, line));
            slot.values.extend(value);
            // So that rows which repeat for ever are refused before they fill the memory.
            if slot.keys.len() >= MOST_UNCHECKED && slot.keys.len().is_power_of_two() {
                slot.refuse_repeats(table, time)?;
            }
        }
        let Some((time, mut slot)) = self.open.pop_first() else { return Ok(None) };
        slot.refuse_repeats(&self.table, time)?;
        self.given = Some((time, slot.first_line));
        Ok(Some((time, slot.values)))
    }
}
