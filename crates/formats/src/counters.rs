//! Link counters: `time,link,packets`, each a total for its slot.

use std::io::{self, Write};
use std::path::Path;

use pipeline::{Counter, Observations};
use topology::{LinkId, Topology};

use crate::slots::Slots;
use crate::{Error, ReadOptions, Table, TableWriter, format_time};

const COLUMNS: [&str; 3] = ["time", "link", "packets"];

/// Reads link counters slot by slot.
///
/// A negative total, as a wrapped counter leaves, is passed on for the filter to reject and report.
pub struct CountersReader<'a>(Slots<'a, LinkId, Counter>);

impl<'a> CountersReader<'a> {
    /// Opens a file, or standard input for `-`.
    pub fn open(path: &Path, topology: &'a Topology, options: &ReadOptions) -> Result<Self, Error> {
        let mut table = Table::open(path, &COLUMNS, options)?;
        let [_, link, packets] = table.columns(COLUMNS)?;
        table.expect_numbers([packets]);
        let read_row = move |table: &Table| {
            let link = table.link(link, topology)?;
            Ok((link, table.number(packets)?.map(|packets| Counter { link, packets })))
        };
        Slots::new(table, Box::new(read_row)).map(Self)
    }

    /// The shortest step between slots, in seconds; `None` for one slot, or a pipe.
    pub fn shortest_step(&self) -> Option<i64> {
        self.0.shortest_step()
    }

    /// The next slot; `None` at the end.
    pub fn next_slot(&mut self) -> Result<Option<Observations>, Error> {
        Ok(self.0.next()?.map(|(time, counters)| {
            let mut observations = Observations::new(time);
            observations.counters = counters;
            observations
        }))
    }

    /// An error that names the file.
    pub fn error(&self, message: impl std::fmt::Display) -> Error {
        Error { line: None, ..self.0.error(message) }
    }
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
