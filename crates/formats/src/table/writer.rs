//! CSV that is safe to open in a spreadsheet.

use std::fmt::Write as _;
use std::io::{self, Write};

/// Whether a spreadsheet would run the text. Apostrophes are looked past, so that guarding and
/// reading back never changes a name.
pub(super) fn looks_like_formula(text: &str) -> bool {
    text.trim_start_matches('\'').starts_with(['=', '+', '-', '@', '\t', '\r'])
}

/// Writes CSV cell by cell.
#[derive(Debug)]
pub struct TableWriter<W: Write> {
    csv: csv::Writer<W>,
    cell: String,
}

/// Keeps the kind of an I/O error, so that a closed pipe can be told from a full disk.
fn io_error(error: csv::Error) -> io::Error {
    match error.into_kind() {
        csv::ErrorKind::Io(error) => error,
        other => io::Error::other(format!("{other:?}")),
    }
}

impl<W: Write> TableWriter<W> {
    /// Starts a table. With no headers, it continues one.
    pub fn new(out: W, headers: impl IntoIterator<Item = impl AsRef<str>>) -> io::Result<Self> {
        let mut table = Self {
            csv: csv::WriterBuilder::new().buffer_capacity(1 << 16).from_writer(out),
            cell: String::new(),
        };
        let mut headers = headers.into_iter().peekable();
        if headers.peek().is_some() {
            headers.try_for_each(|header| table.text(header.as_ref()).map(drop))?;
            table.end_row()?;
        }
        Ok(table)
    }

    /// Adds text, after an apostrophe if a spreadsheet would otherwise run it.
    pub fn text(&mut self, text: &str) -> io::Result<&mut Self> {
        let written = if looks_like_formula(text) {
            self.csv.write_field(format!("'{text}"))
        } else {
            self.csv.write_field(text)
        };
        written.map_err(io_error).map(|()| self)
    }

    /// Adds a number in the shortest form that reads back exactly, or an empty cell.
    pub fn number(&mut self, number: impl Into<Option<f64>>) -> io::Result<&mut Self> {
        self.cell.clear();
        _ = match number.into() {
            Some(whole) if whole.fract() == 0.0 && whole.abs() < 1e18 => {
                write!(self.cell, "{}", whole as i64)
            }
            Some(number) => write!(self.cell, "{number}"),
            None => Ok(()),
        };
        self.csv.write_field(&self.cell).map_err(io_error).map(|()| self)
    }

    /// Ends the row.
    pub fn end_row(&mut self) -> io::Result<()> {
        self.csv.write_record(None::<&[u8]>).map_err(io_error)
    }

    /// Passes on what is buffered.
    pub fn flush(&mut self) -> io::Result<()> {
        self.csv.flush()
    }
}
