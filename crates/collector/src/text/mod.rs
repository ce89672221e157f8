//! The output of goflow2, pmacct and nfdump: JSON lines, a JSON array, or CSV.

mod dialects;
mod times;

use std::borrow::Cow;
use std::io::{BufRead, Cursor, Read};
use std::net::IpAddr;
use std::ops::ControlFlow;
use std::path::Path;

use dialects::{Dialect, Fields, When};
use formats::{Error, Table};
use rustc_hash::FxHashMap;
use serde::Deserializer as _;
use serde::de::{SeqAccess, Visitor};
use serde_json::{Map, Value};
use times::Times;

use crate::{Event, Format, Piece, Record, SourceSettings};

/// A file whose first records all lack something lacks it throughout.
const TRIAL_RECORDS: u64 = 1000;

type Object = Map<String, Value>;

impl Fields for Object {
    fn get(&self, name: &str) -> Option<Cow<'_, str>> {
        match Map::get(self, name)? {
            Value::String(text) => Some(text.trim().into()),
            Value::Null => None,
            other => Some(other.to_string().into()),
        }
    }
}

struct CsvRow<'a> {
    table: &'a Table,
    columns: &'a FxHashMap<&'static str, usize>,
}

impl Fields for CsvRow<'_> {
    fn get(&self, name: &str) -> Option<Cow<'_, str>> {
        self.columns.get(name).map(|&column| self.table.text(Some(column)))
    }

    fn number(&self, name: &str) -> Option<f64> {
        self.table.number(self.columns.get(name).copied()).ok()?
    }

    fn date(&self, name: &str) -> Option<i64> {
        self.table.time(self.columns.get(name).copied()).ok()
    }
}

struct Reader<'a> {
    path: &'a Path,
    settings: &'a SourceSettings,
    sink: &'a mut dyn FnMut(Piece) -> ControlFlow<()>,
    dialect: Option<&'static Dialect>,
    times: Times,
    records: u64,
    first_fault: Option<Error>,
    /// The times of the last record that had any.
    last: When,
    /// Whether a line of unknown time has been skipped since then.
    has_skipped: bool,
    /// The guesses that have been told of.
    guesses: Vec<&'static str>,
    /// Whether any record had a time, an exporter, an interface, and addresses.
    seen: [bool; 4],
    is_stopped: bool,
}

pub(crate) fn read(
    path: &Path,
    mut text: Box<dyn BufRead>,
    settings: &SourceSettings,
    sink: &mut dyn FnMut(Piece) -> ControlFlow<()>,
) -> Result<(), Error> {
    let mut start = Vec::new();
    while start.trim_ascii().is_empty()
        && (&mut text)
            .take(1 << 16)
            .read_until(b'\n', &mut start)
            .map_err(|error| Error::read(path, &error))?
            > 0
    {}
    let dialect = settings.format.map(Dialect::of);
    let mut reader = Reader {
        path,
        settings,
        sink,
        dialect,
        times: Times::new(settings.zone.as_ref()),
        records: 0,
        first_fault: None,
        last: (None, None),
        has_skipped: false,
        guesses: Vec::new(),
        seen: [false; 4],
        is_stopped: false,
    };
    let first = start.trim_ascii().to_vec();
    let text = Box::new(Cursor::new(start).chain(text));
    match first.as_slice() {
        [] => return Err(Error::invalid(path, "it is empty")),
        [b'[', ..] => reader.array(text)?,
        [b'{'] => reader.values(text)?,
        [b'{', ..] => reader.lines(text)?,
        _ => reader.csv(text)?,
    }
    match reader.first_fault.take() {
        Some(fault) if reader.records == 0 => Err(fault),
        _ => reader.check_fields(),
    }
}

impl Reader<'_> {
    fn lines(&mut self, text: impl BufRead) -> Result<(), Error> {
        for (line, bytes) in (1..).zip(text.split(b'\n')) {
            let bytes = bytes.map_err(|error| Error::read(self.path, &error))?;
            match serde_json::from_slice::<Object>(&bytes) {
                Ok(object) => self.take(&object, Some(line))?,
                Err(_) if bytes.trim_ascii().is_empty() => {}
                Err(error) => {
                    self.fault(format!("this is not a JSON object: {error}"), Some(line));
                    self.skip(None, (None, None));
                }
            }
            if self.is_stopped {
                break;
            }
        }
        Ok(())
    }

    /// Objects that each span several lines.
    fn values(&mut self, text: impl BufRead) -> Result<(), Error> {
        let mut objects = serde_json::Deserializer::from_reader(text).into_iter::<Object>();
        while let Some(object) = objects.next().filter(|_| !self.is_stopped) {
            self.take(
                &object.map_err(|error| {
                    Error::invalid(self.path, format!("malformed JSON: {error}"))
                })?,
                None,
            )?;
        }
        Ok(())
    }

    fn array(&mut self, text: impl BufRead) -> Result<(), Error> {
        struct Each<'r, 'a>(&'r mut Reader<'a>, &'r mut Result<(), Error>);
        impl<'de> Visitor<'de> for Each<'_, '_> {
            type Value = ();

            fn expecting(&self, f: &mut std::fmt::Formatter) -> std::fmt::Result {
                f.write_str("a list of records")
            }

            fn visit_seq<A: SeqAccess<'de>>(self, mut list: A) -> Result<(), A::Error> {
                while self.1.is_ok() && !self.0.is_stopped {
                    let Some(object) = list.next_element::<Object>()? else { break };
                    *self.1 = self.0.take(&object, None);
                }
                Ok(())
            }
        }
        let (mut json, mut refusal) = (serde_json::Deserializer::from_reader(text), Ok(()));
        // Several runs of nfdump may follow one another.
        loop {
            let parsed = json.deserialize_seq(Each(self, &mut refusal));
            if refusal.is_err() || self.is_stopped {
                return refusal;
            }
            parsed
                .map_err(|error| Error::invalid(self.path, format!("malformed JSON: {error}")))?;
            if json.end().is_ok() {
                return Ok(());
            }
        }
    }

    fn csv(&mut self, mut text: Box<dyn BufRead>) -> Result<(), Error> {
        // The header may lie under a title.
        let mut start = Vec::new();
        let has = |start: &[u8], names: &[&str]| {
            names.iter().any(|name| String::from_utf8_lossy(start).to_lowercase().contains(name))
        };
        for _ in 0..50 {
            if has(&start, &["ipkt", "packets"]) {
                break;
            }
            (&mut text)
                .take(1 << 16)
                .read_until(b'\n', &mut start)
                .map_err(|error| Error::read(self.path, &error))?;
        }
        let format =
            self.settings.format.unwrap_or(if has(&start, &["ipkt", "firstseen", "inpackets"]) {
                Format::Nfdump
            } else {
                Format::Pmacct
            });
        let (dialect, required) = (
            *self.dialect.insert(Dialect::of(format)),
            ["ipkt", "inpackets"]
                .into_iter()
                .find(|name| has(&start, &[name]))
                .unwrap_or("packets"),
        );
        let text = Box::new(Cursor::new(start).chain(text));
        let mut table = Table::from_text(self.path, text, &[required], &self.settings.csv)
            .map_err(|_| self.unknown_format())?;
        let mut columns = FxHashMap::default();
        for name in dialect.names() {
            columns.extend(table.column(name)?.map(|column| (name, column)));
        }
        table.expect_numbers(dialect.amounts().map(|name| columns.get(name).copied()));
        let (packets, mut in_summary) = (table.column(required)?, false);
        while !self.is_stopped && table.advance()? {
            // nfdump ends with a title, a header and a row of totals.
            let first = table.text(Some(0));
            let is_total = in_summary && table.number(Some(0)).is_ok();
            in_summary = first == "flows";
            // Joined files repeat their header, and so does pmacct with each batch.
            let is_header = table.text(packets).eq_ignore_ascii_case(required);
            if !(is_total
                || is_header
                || in_summary
                || first == "Summary"
                || first.starts_with("No match"))
            {
                self.take(&CsvRow { table: &table, columns: &columns }, Some(table.line()))?;
            }
        }
        Ok(())
    }

    fn unknown_format(&self) -> Error {
        Error::invalid(
            self.path,
            "this is not a capture, nor JSON or CSV of goflow2, pmacct or nfdump",
        )
    }

    fn error(&self, message: String, line: Option<u64>) -> Error {
        let mut error = Error::invalid(self.path, message);
        error.line = line;
        error
    }

    fn fault(&mut self, message: String, line: Option<u64>) {
        let error = self.error(message, line);
        self.is_stopped |=
            (self.sink)(Piece::Event(Event::Undecodable(error.to_string()))).is_break();
        self.first_fault.get_or_insert(error);
    }

    /// Tells of a record that is lost. If its times are too, it is taken to lie in the slots of the
    /// records before and after it.
    fn skip(&mut self, exporter: Option<IpAddr>, when: When) {
        let is_dated = when.0.is_some();
        self.has_skipped |= !is_dated;
        if let (Some(span), received) = if is_dated { when } else { self.last } {
            let event = Event::Skipped { exporter, span, received };
            self.is_stopped = self.is_stopped || (self.sink)(Piece::Event(event)).is_break();
        }
    }

    fn take(&mut self, fields: &dyn Fields, line: Option<u64>) -> Result<(), Error> {
        if dialects::is_marker(fields) {
            return Ok(());
        }
        let dialect = self
            .dialect
            .or_else(|| Dialect::detect(fields))
            .ok_or_else(|| self.unknown_format())?;
        self.dialect = Some(dialect);
        let had_met = self.times.has_met_repeated_hour;
        let (record, reverse, guess) = match dialect.record(fields, &mut self.times) {
            Ok(halves) => halves,
            Err(fault) => {
                self.fault(fault, line);
                if let Some((exporter, when)) = dialect.remains(fields, &mut self.times) {
                    self.skip(exporter, when);
                }
                return Ok(());
            }
        };
        if let Some(text) = guess.filter(|text| !self.guesses.contains(text)) {
            self.guesses.push(text);
            self.is_stopped |= (self.sink)(Piece::Event(Event::Notice(text.to_owned()))).is_break();
        }
        if self.times.has_met_repeated_hour && !had_met {
            let text = "some times lie in the hour that --timezone repeats when summer time ends; they were placed by the order of the records, \
                which is wrong if those were sorted by local time; have the collector print UTC";
            self.is_stopped |= (self.sink)(Piece::Event(Event::Notice(text.to_owned()))).is_break();
        }
        self.is_stopped |=
            self.records == 0 && (self.sink)(Piece::Format(dialect.format)).is_break();
        self.records += 1;
        let Record { span, exporter, input, output, source, destination, next_hop, .. } = record;
        if span.is_some() {
            self.last = (span, record.received);
            if std::mem::take(&mut self.has_skipped) {
                self.skip(None, self.last);
            }
        }
        let has = [
            span.is_some(),
            exporter.is_some(),
            input.or(output).is_some(),
            source.or(destination).or(next_hop).is_some(),
        ];
        self.seen.iter_mut().zip(has).for_each(|(seen, has)| *seen |= has);
        if self.records == TRIAL_RECORDS {
            self.check_fields()?;
        }
        for mut record in [record].into_iter().chain(reverse) {
            // A missing field is the first thing to mend, so the scale is asked for only after it.
            if self.settings.must_be_countable && !has.contains(&false) {
                dialect
                    .settle_scale(&mut record, self.settings)
                    .map_err(|message| self.error(message, line))?;
            }
            self.is_stopped =
                self.is_stopped || (self.sink)(Piece::Event(Event::Record(record))).is_break();
        }
        Ok(())
    }

    fn check_fields(&self) -> Result<(), Error> {
        let Some(dialect) =
            self.dialect.filter(|_| self.settings.must_be_countable && self.records > 0)
        else {
            return Ok(());
        };
        let names = ["time", "exporter", "interface", "addresses"]
            .into_iter()
            .zip(dialect.remedies)
            .zip(self.seen);
        let lacking: Vec<(&str, &str)> =
            names.filter(|field| !field.1).map(|field| field.0).collect();
        let advice = |same: &[(&str, &str)]| {
            format!(
                "no {}: {}",
                same.iter().map(|field| field.0).collect::<Vec<_>>().join(", no "),
                same[0].1
            )
        };
        let absent: Vec<String> = lacking.chunk_by(|a, b| a.1 == b.1).map(advice).collect();
        if absent.is_empty() {
            Ok(())
        } else {
            Err(Error::invalid(self.path, format!("its records have {}", absent.join("; and "))))
        }
    }
}
