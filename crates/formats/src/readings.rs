//! A file of running counters that grows: one program appends to it, and another follows it.

use std::fs::File;
use std::io::{self, Cursor, Read, Seek, SeekFrom, Write};
use std::path::{Path, PathBuf};

use pipeline::{Reading, RunningCounters, UnixTime};
use topology::Topology;

use crate::counters::{Columns, reading};
use crate::{Error, ReadOptions, Table, TableWriter, as_text, format_time, limits};

const HEADER: [&str; 5] = ["time", "link", "packets_total", "bytes_total", "reset"];
/// What is read of a followed file at a time. Of an older part than this, nothing is needed.
const MOST_BYTES: u64 = 64 << 20;
/// The header lies within this many bytes.
const HEAD_BYTES: u64 = 1 << 16;

/// The running counters of one row of `links.csv`.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct NamedReading {
    /// The row's name.
    pub link: String,
    /// In seconds since 1970.
    pub time: f64,
    /// Its packets.
    pub packets: Option<u128>,
    /// Its octets.
    pub octets: Option<u128>,
    /// Whether the counters have begun again since the last reading. Default false.
    pub has_restarted: bool,
}

impl NamedReading {
    /// A reading that goes on from the last.
    pub fn new(link: &str, time: f64, packets: Option<u128>, octets: Option<u128>) -> Self {
        Self { link: link.to_owned(), time, packets, octets, has_restarted: false }
    }

    /// The reading for a topology; `None` if that has no such link.
    pub fn resolve(&self, topology: &Topology) -> Option<Reading> {
        let whole = || Some((topology.link_id(&self.link)?, None));
        let (link, part) =
            topology.part(&self.link).map(|(link, part)| (link, Some(part))).or_else(whole)?;
        let amounts = [self.packets, self.octets].map(|amount| amount.map(|amount| amount as f64));
        let mut reading = reading(((link, amounts, self.has_restarted), part), 0, topology);
        reading.time = self.time;
        Some(reading)
    }
}

/// Writes running counters in order of time.
#[derive(Debug, Default)]
pub struct ReadingsWriter {
    last_time: UnixTime,
    /// The links that have a row at that time, and those whose restart has yet to be written.
    written: std::collections::HashSet<String>,
    restarted: std::collections::HashSet<String>,
}

impl ReadingsWriter {
    /// Writes rows, after the header if asked. Times are whole seconds, so a link gets one row in each.
    pub fn write(
        &mut self,
        out: impl Write,
        readings: &[NamedReading],
        with_header: bool,
    ) -> io::Result<()> {
        let mut table = TableWriter::new(out, HEADER.iter().filter(|_| with_header))?;
        for reading in readings {
            if reading.time.round() as UnixTime != self.last_time
                && !(0.0..2.0).contains(&(self.last_time as f64 - reading.time))
            {
                self.last_time = reading.time.round() as UnixTime;
                self.written.clear();
            }
            self.restarted.extend(reading.has_restarted.then(|| reading.link.clone()));
            if self.written.insert(reading.link.clone()) {
                let [packets, octets] = [reading.packets, reading.octets]
                    .map(|total| total.map(|total| total.to_string()).unwrap_or_default());
                let reset = if self.restarted.remove(&reading.link) { "1" } else { "" };
                table
                    .text(&format_time(self.last_time))?
                    .text(&reading.link)?
                    .text(&packets)?
                    .text(&octets)?
                    .text(reset)?
                    .end_row()?;
            }
        }
        table.flush()
    }

    /// Appends to a file, which is opened anew so that it can be rotated. A failed write leaves no half row.
    ///
    /// # Errors
    ///
    /// A file that holds something else is left as it is.
    pub fn append(&mut self, path: &Path, readings: &[NamedReading]) -> Result<(), Error> {
        let failed = |error: io::Error| Error::write(path, &error);
        let mut file =
            File::options().read(true).append(true).create(true).open(path).map_err(failed)?;
        let (length, header) = (file.metadata().map_err(failed)?.len(), HEADER.join(",") + "\n");
        let mut start = vec![0; length.min(header.len() as u64) as usize];
        file.read_exact(&mut start).map_err(failed)?;
        if length > 0 && start != header.as_bytes() {
            return Err(Error::invalid(
                path,
                "it holds something other than the counters of `poll`, and was left as it is",
            ));
        }
        let mut rows = Vec::new();
        self.write(&mut rows, readings, length == 0).map_err(failed)?;
        file.write_all(&rows).inspect_err(|_| _ = file.set_len(length)).map_err(failed)
    }
}

/// Follows a counters file that another program appends to, also through rotation.
#[derive(Debug)]
pub struct CountersTail {
    path: PathBuf,
    options: ReadOptions,
    /// The bytes up to the end of the header's line.
    head: Vec<u8>,
    /// How far the file has been read, and the bytes just before there, which show if it is another now.
    offset: u64,
    last_bytes: Vec<u8>,
}

/// The ends of the whole lines in some bytes.
fn line_ends<'a>(bytes: &'a [u8], head: &[u8]) -> impl DoubleEndedIterator<Item = usize> + use<'a> {
    let feed: &[u8] = match head {
        [0xff, 0xfe, ..] | [_, 0, ..] => &[b'\n', 0],
        [0xfe, 0xff, ..] | [0, ..] => &[0, b'\n'],
        _ => b"\n",
    };
    bytes
        .chunks_exact(feed.len())
        .enumerate()
        .filter(move |unit| unit.1 == feed)
        .map(move |unit| (unit.0 + 1) * feed.len())
}

fn read_at(file: &mut File, offset: u64, most: u64) -> io::Result<Vec<u8>> {
    let mut bytes = Vec::new();
    file.seek(SeekFrom::Start(offset))?;
    file.take(most).read_to_end(&mut bytes).map(|_| bytes)
}

impl CountersTail {
    /// The file need not exist yet.
    pub fn new(path: &Path, options: &ReadOptions) -> Self {
        Self {
            path: path.to_owned(),
            options: options.clone(),
            head: Vec::new(),
            offset: 0,
            last_bytes: Vec::new(),
        }
    }

    fn table(&self, bytes: Vec<u8>) -> Result<Table, Error> {
        Table::from_text(
            &self.path,
            as_text(Box::new(Cursor::new(bytes))),
            &Columns::REQUIRED,
            &self.options,
        )
    }

    /// Gives `counters` the rows that were added since the last call, but for those dated after `horizon`.
    ///
    /// # Errors
    ///
    /// The first fault, or else a column that is ignored. The rows around a bad one are still given.
    pub fn read(
        &mut self,
        topology: &Topology,
        horizon: UnixTime,
        counters: &mut RunningCounters,
    ) -> Result<(), Error> {
        let Some(rows) = self.new_rows()? else { return Ok(()) };
        let mut table = self.table([&self.head[..], &rows].concat())?;
        let (columns, time, mut fault) = (Columns::find(&mut table)?, table.column("time")?, None);
        let unread = columns.unread(&table);
        loop {
            let row = table.advance().and_then(|has_row| {
                has_row
                    .then(|| match table.time(time)? {
                        late if late > horizon => Err(table.refuse(time, "is in the future")),
                        time => Ok(reading(columns.read(&table, topology)?, time, topology)),
                    })
                    .transpose()
            });
            if fault.is_none() && matches!(row, Ok(Some(_))) {
                fault = columns.rounding(&table).map(|error| Error { line: None, ..error });
            }
            match row {
                Ok(None) => return fault.or(unread).map_or(Ok(()), Err),
                Ok(Some(reading)) if columns.is_running => counters.take(&reading),
                Ok(Some(reading)) => counters.take_totals(&reading),
                Err(error) if error.line.is_none() => return Err(error),
                // Lines are counted from the start of the new part.
                Err(error) => _ = fault.get_or_insert(Error { line: None, ..error }),
            }
        }
    }

    /// `None` while the file has no whole line.
    fn new_rows(&mut self) -> Result<Option<Vec<u8>>, Error> {
        let path = self.path.clone();
        let failed = |error: io::Error| Error::read(&path, &error);
        let mut file = File::open(&path).map_err(failed)?;
        let known = self.last_bytes.len() as u64;
        if known == 0
            || read_at(&mut file, self.offset - known, known).map_err(failed)? != self.last_bytes
        {
            let start = read_at(&mut file, 0, HEAD_BYTES).map_err(failed)?;
            let mut ends = line_ends(&start, &start).take(limits::TITLE_LINES);
            match ends.find(|&end| self.table(start[..end].to_vec()).is_ok()) {
                Some(end) => (self.head, self.offset) = (start[..end].to_vec(), end as u64),
                None if line_ends(&start, &start).next().is_none() => return Ok(None),
                // After a truncation, a poller may go on without a header.
                None if !self.head.is_empty() => self.offset = 0,
                None => return self.table(start.clone()).map(|_| None),
            }
            self.last_bytes = start[..self.offset as usize].to_vec();
        }
        let from =
            self.offset.max(file.metadata().map_err(failed)?.len().saturating_sub(MOST_BYTES) & !1);
        let mut rows = read_at(&mut file, from, MOST_BYTES).map_err(failed)?;
        let Some(end) = line_ends(&rows, &self.head).next_back() else {
            return Ok(Some(Vec::new()));
        };
        let first = line_ends(&rows, &self.head).next().filter(|_| from > self.offset).unwrap_or(0);
        (self.offset, self.last_bytes) =
            (from + end as u64, rows[end.saturating_sub(256)..end].to_vec());
        rows.truncate(end);
        Ok(Some(rows.split_off(first)))
    }
}
