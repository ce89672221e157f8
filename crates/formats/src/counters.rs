//! Link counters: `time,link`, and totals for the slot or running counters, of packets or bytes.

use std::collections::VecDeque;
use std::io::{self, Write};
use std::path::Path;

use pipeline::{Counter, Observations, Octets, RunningCounters, UnixTime};
use topology::{LinkId, Topology};

use crate::grid::Grid;
use crate::slots::Slots;
use crate::{Error, ReadOptions, Table, TableWriter, format_time};

const COLUMNS: [&str; 3] = ["time", "link", "packets"];
const PER_SLOT: [&str; 2] = ["packets", "bytes"];
const RUNNING: [&str; 2] = ["packets_total", "bytes_total"];

/// A link's packets and bytes.
type Row = (LinkId, [Option<f64>; 2]);

/// Reads link counters slot by slot.
///
/// A negative total, as a wrapped counter leaves, is passed on for the filter to reject and report.
pub struct CountersReader<'a> {
    rows: Slots<'a, LinkId, Row>,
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
        let mut table = Table::open(path, &COLUMNS[..2], options)?;
        let (link, per_slot, running) =
            (table.column("link")?, table.columns(PER_SLOT)?, table.columns(RUNNING)?);
        // Files that have both kinds were always read by their totals for the slot.
        let is_running = per_slot == [None; 2];
        let [packets, bytes] = if is_running { running } else { per_slot };
        if packets.or(bytes).is_none() {
            return Err(table.error(None, "the header lacks packets; it needs the columns time and link, and packets or bytes for each slot, or the running counters packets_total or bytes_total"));
        }
        table.expect_numbers([packets, bytes]);
        let read_row = move |table: &Table| {
            let link = table.link(link, topology)?;
            Ok((link, Some((link, [table.number(packets)?, table.number(bytes)?]))))
        };
        let mut rows = Slots::new(table, Box::new(read_row))?;
        if !is_running {
            rows.align_to_itself();
        }
        Ok(Self {
            rows,
            has_bytes: bytes.is_some(),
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

    /// The next slot; `None` at the end.
    pub fn next_slot(&mut self) -> Result<Option<Observations>, Error> {
        if !self.is_running {
            return Ok(self.rows.next()?.map(|(time, rows)| per_slot(time, &rows)));
        }
        let Some(running) = &mut self.running else {
            return Err(self.error("running counters need the length of a slot; pass --slot"));
        };
        while self.ready.is_empty() {
            let Some((time, rows)) = self.rows.next()? else {
                self.ready.extend(running.close_before(UnixTime::MAX));
                break;
            };
            rows.into_iter().for_each(|(link, [packets, bytes])| {
                running.read(link, time as f64, packets, bytes)
            });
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
    for &(link, [packets, bytes]) in rows {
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
