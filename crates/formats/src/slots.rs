//! Rows grouped into slots, in order of time.

use std::collections::BTreeMap;
use std::hash::Hash;

use pipeline::UnixTime;
use rustc_hash::FxHashMap;

use crate::{Error, Table, format_time};

/// Reads one row: its key, which may not repeat within a slot, and its value if it has one.
type ReadRow<'a, K, T> = Box<dyn Fn(&Table) -> Result<(K, Option<T>), Error> + 'a>;

struct Slot<K, T> {
    first_line: u64,
    lines: FxHashMap<K, u64>,
    values: Vec<T>,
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
    shortest_step: Option<i64>,
}

impl<'a, K: Hash + Eq, T> Slots<'a, K, T> {
    pub(crate) fn new(table: Table, read_row: ReadRow<'a, K, T>) -> Result<Self, Error> {
        let time = table.column("time")?;
        let (mut is_sorted, mut shortest_step, mut last) = (true, None::<i64>, None);
        if let Some(mut preview) = table.reopen() {
            while preview.advance()? {
                let now = preview.time(time)?;
                let step = now - last.replace(now).unwrap_or(now);
                is_sorted &= step >= 0;
                shortest_step =
                    shortest_step.into_iter().chain((step != 0).then_some(step.abs())).min();
            }
        }
        Ok(Self {
            table,
            time,
            read_row,
            is_sorted,
            open: BTreeMap::new(),
            given: None,
            shortest_step,
        })
    }

    pub(crate) fn shortest_step(&self) -> Option<i64> {
        self.shortest_step
    }

    /// An error about the last slot given out.
    pub(crate) fn error(&self, message: impl std::fmt::Display) -> Error {
        self.table.error(self.time, message).at(self.given.map_or(1, |given| given.1))
    }

    pub(crate) fn next(&mut self) -> Result<Option<(UnixTime, Vec<T>)>, Error> {
        while (self.open.len() < 2 || !self.is_sorted) && self.table.advance()? {
            let (table, line) = (&self.table, self.table.line());
            let time = table.time(self.time)?;
            if self.given.is_some_and(|(given, _)| time <= given) {
                return Err(table.refuse(
                    self.time,
                    "is earlier than a slot already read; sort the rows by time",
                ));
            }
            let (key, value) = (self.read_row)(table)?;
            let slot = self.open.entry(time).or_insert_with(|| Slot {
                first_line: line,
                lines: FxHashMap::default(),
                values: Vec::new(),
            });
            if let Some(first) = slot.lines.insert(key, line) {
                return Err(table.error(
                    None,
                    format!(
                        "this row's key is repeated in slot {}; see line {first}",
                        format_time(time)
                    ),
                ));
            }
            slot.values.extend(value);
        }
        let Some((time, slot)) = self.open.pop_first() else { return Ok(None) };
        self.given = Some((time, slot.first_line));
        Ok(Some((time, slot.values)))
    }
}
