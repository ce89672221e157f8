//! Link counters: `time,link`, and totals for the slot or running counters, of packets or bytes.

use std::cell::OnceCell;
use std::collections::VecDeque;
use std::io::{self, Write};
use std::path::Path;
use std::rc::Rc;

use pipeline::{Counter, Observations, Octets, Reading, RunningCounters, UnixTime};
use topology::{LinkId, Topology};

use crate::grid::Grid;
use crate::parts::{PartRow, sum_parts};
use crate::slots::Slots;
use crate::{Error, ReadOptions, Table, TableWriter, format_time};

const COLUMNS: [&str; 3] = ["time", "link", "packets"];
const PER_SLOT: [&str; 2] = ["packets", "bytes"];
const RUNNING: [&str; 2] = ["packets_total", "bytes_total"];
/// Words in the headers that people give to packets, and to bytes.
const PACKET_WORDS: &[&str] = &["packet", "pkt"];
pub(crate) const BYTE_WORDS: &[&str] = &["byte", "octet", "bits", "bps"];

/// A link's packets and bytes, and whether running counters have begun again since the last row.
type Row = (LinkId, [Option<f64>; 2], bool);

/// The columns of a counters file.
#[derive(Clone, Copy)]
pub(crate) struct Columns {
    link: Option<usize>,
    amounts: [Option<usize>; 2],
    reset: Option<usize>,
    pub(crate) is_running: bool,
}

impl Columns {
    pub(crate) const REQUIRED: [&str; 2] = ["time", "link"];

    pub(crate) fn find(table: &mut Table) -> Result<Self, Error> {
        let ([link, reset], per_slot, running) =
            (table.columns(["link", "reset"])?, table.columns(PER_SLOT)?, table.columns(RUNNING)?);
        // Files that have both kinds were always read by their totals for the slot.
        let is_running = per_slot == [None; 2];
        let amounts = if is_running { running } else { per_slot };
        if amounts == [None; 2] {
            return Err(table.error(None, "the header lacks packets; it needs the columns time and link, and packets or bytes for each slot, or the running counters packets_total or bytes_total"));
        }
        table.expect_numbers(amounts);
        Ok(Self { link, amounts, reset, is_running })
    }

    pub(crate) fn read(self, table: &Table, topology: &Topology) -> Result<PartRow<Row>, Error> {
        let (link, part) = table.link_or_part(self.link, topology)?;
        let is_reset =
            ["1", "1.0", "true"].iter().any(|yes| table.text(self.reset).eq_ignore_ascii_case(yes));
        let amount = |column| {
            table.number(column).map(|amount| amount.filter(|_| !self.is_rounded(table, column)))
        };
        Ok(((link, [amount(self.amounts[0])?, amount(self.amounts[1])?], is_reset), part))
    }

    /// Rounding does little to a slot's total, but the rise of a running counter is in its last digits.
    fn is_rounded(self, table: &Table, column: Option<usize>) -> bool {
        self.is_running && table.is_rounded(column)
    }

    /// Why a reading of the current row is left out, if one is.
    pub(crate) fn rounding(self, table: &Table) -> Option<Error> {
        let column = self.amounts.into_iter().find(|&column| self.is_rounded(table, column))?;
        Some(table.error(
            column,
            "running counters written like 1.23457E+15 have lost their last digits, as when a spreadsheet saves them, \
             and are left out; use the file as the poller wrote it",
        ))
    }

    /// A column that is not read, but seems to hold a unit that is otherwise lacking.
    pub(crate) fn unread(self, table: &Table) -> Option<Error> {
        let (names, kind) = if self.is_running {
            (RUNNING, "running counters")
        } else {
            (PER_SLOT, "totals for each slot")
        };
        (0..2).filter(|&unit| self.amounts[unit].is_none()).find_map(|unit| {
            let column = table.unread_column([PACKET_WORDS, BYTE_WORDS][unit], &self.amounts)?;
            let message = format!(
                "this column is ignored; the file is read as {kind}, so if it holds such {}, name it {}",
                PER_SLOT[unit], names[unit]
            );
            Some(table.error(Some(column), message))
        })
    }
}

/// A row as a reading of running counters, or as the totals of the slot that starts at `time`.
pub(crate) fn reading(
    ((link, [packets, octets], is_reset), part): PartRow<Row>,
    time: UnixTime,
    topology: &Topology,
) -> Reading {
    let mut reading = Reading::new(link, time as f64, packets, octets);
    reading.part = part.map_or(reading.part, |part| (part, topology.link(link).parts.len()));
    reading.has_restarted = is_reset;
    reading
}

/// Reads link counters slot by slot.
///
/// A negative total, as a wrapped counter leaves, is passed on for the filter to reject and report.
pub struct CountersReader<'a> {
    rows: Slots<'a, (LinkId, Option<usize>), PartRow<Row>>,
    topology: &'a Topology,
    /// A link that had rows for only some of its parts.
    pub(crate) incomplete: Option<LinkId>,
    /// A column that is ignored, and the first reading that was rounded.
    unread: Option<Error>,
    rounding: Rc<OnceCell<Error>>,
    has_bytes: bool,
    is_running: bool,
    /// For running counters, once the slots are known.
    running: Option<RunningCounters>,
    ready: VecDeque<Observations>,
}

impl<'a> CountersReader<'a> {
    /// Opens a file, or standard input for `-`.
    ///
    /// # Errors
    ///
    /// Besides `time` and `link`, it needs one of the columns `packets`, `bytes`, `packets_total`
    /// and `bytes_total`.
    pub fn open(path: &Path, topology: &'a Topology, options: &ReadOptions) -> Result<Self, Error> {
        let mut table = Table::open(path, &Columns::REQUIRED, options)?;
        let columns = Columns::find(&mut table)?;
        let is_running = columns.is_running;
        let (unread, rounding) = (columns.unread(&table), Rc::new(OnceCell::new()));
        let first_rounding = Rc::clone(&rounding);
        let read_row = move |table: &Table| {
            if first_rounding.get().is_none()
                && let Some(warning) = columns.rounding(table)
            {
                first_rounding.get_or_init(|| warning);
            }
            columns.read(table, topology).map(|row| ((row.0.0, row.1), Some(row)))
        };
        let mut rows = Slots::new(table, Box::new(read_row))?;
        if !is_running {
            rows.align_to_itself();
        }
        Ok(Self {
            rows,
            topology,
            incomplete: None,
            unread,
            rounding,
            has_bytes: columns.amounts[1].is_some(),
            is_running,
            running: None,
            ready: VecDeque::new(),
        })
    }

    /// Says that slots last `seconds`, and that one starts at `start`. Running counters cannot be
    /// read without that. Totals that are stamped a few seconds off go to the nearest slot.
    pub fn set_slots(&mut self, start: UnixTime, seconds: i64) {
        if self.is_running {
            self.running = Some(RunningCounters::new(start, seconds));
        } else {
            self.rows.align(Grid { origin: start, length: seconds.max(1) });
        }
    }

    /// Whether it has counters of bytes.
    pub fn has_bytes(&self) -> bool {
        self.has_bytes
    }

    /// The shortest step between slots, in seconds; `None` for one slot, a pipe or running counters.
    pub fn shortest_step(&self) -> Option<i64> {
        self.rows.shortest_step().filter(|_| !self.is_running)
    }

    /// Passes over the rows that are dated after a time, unless the first is too.
    pub fn ignore_after(&mut self, horizon: UnixTime) {
        if self.rows.first_time().is_none_or(|first| first <= horizon) {
            self.rows.set_horizon(horizon);
        }
    }

    pub(crate) fn first_ignored(&self) -> Option<(UnixTime, u64)> {
        self.rows.beyond
    }

    pub(crate) fn first_slot(&self) -> Option<UnixTime> {
        self.rows.first_time().filter(|_| !self.is_running)
    }

    pub(crate) fn is_running(&self) -> bool {
        self.is_running
    }

    /// The intervals that have been left out because a running counter was reset in them.
    pub fn resets(&self) -> u64 {
        self.running.as_ref().map_or(0, RunningCounters::resets)
    }

    /// What has been left out so far, and why: at most one warning of each kind.
    pub fn warnings(&self) -> impl Iterator<Item = &Error> {
        self.unread.iter().chain(self.rounding.get())
    }

    /// The next slot; `None` at the end.
    pub fn next_slot(&mut self) -> Result<Option<Observations>, Error> {
        if !self.is_running {
            let plus =
                |a: &Row, b: &Row| (a.0, [0, 1].map(|unit| Some(a.1[unit]? + b.1[unit]?)), false);
            let sum = |rows| {
                sum_parts(rows, self.topology, |row| (row.0, ()), plus, &mut self.incomplete)
            };
            let (time, rows) = self.rows.next()?.unzip();
            return Ok(time.zip(rows.map(sum)).map(|(time, rows)| per_slot(time, &rows)));
        }
        let Some(running) = &mut self.running else {
            return Err(self.error("running counters need the length of a slot; pass --slot"));
        };
        while self.ready.is_empty() {
            let Some((time, rows)) = self.rows.next()? else {
                self.ready.extend(running.close_before(UnixTime::MAX));
                break;
            };
            rows.into_iter().for_each(|row| running.take(&reading(row, time, self.topology)));
            self.ready.extend(running.close_before(running.settled_before(time)));
        }
        Ok(self.ready.pop_front())
    }

    /// An error that names the file.
    pub fn error(&self, message: impl std::fmt::Display) -> Error {
        Error { line: None, ..self.rows.error(message) }
    }
}

fn per_slot(time: UnixTime, rows: &[Row]) -> Observations {
    let mut observations = Observations::new(time);
    for &(link, [packets, bytes], _) in rows {
        observations.counters.extend(packets.map(|packets| Counter { link, packets }));
        observations.octets.extend(bytes.map(|bytes| Octets::new(link, bytes)));
    }
    observations
}

/// Writes link counters slot by slot.
pub struct CountersWriter<'a, W: Write> {
    table: TableWriter<W>,
    topology: &'a Topology,
}

impl<'a, W: Write> CountersWriter<'a, W> {
    /// Writes the header.
    pub fn new(out: W, topology: &'a Topology) -> io::Result<Self> {
        let mut table = TableWriter::new(out, COLUMNS)?;
        table.flush().map(|()| Self { table, topology })
    }

    /// Writes a slot's counters, and passes them on.
    pub fn write(&mut self, observations: &Observations) -> io::Result<()> {
        let time = format_time(observations.time);
        for counter in &observations.counters {
            self.table
                .text(&time)?
                .text(&self.topology.link(counter.link).name)?
                .number(counter.packets)?
                .end_row()?;
        }
        self.table.flush()
    }
}
