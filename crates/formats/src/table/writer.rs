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

/// Appends a cell as [`TableWriter::text`] writes it.
pub(crate) fn push_text(row: &mut Vec<u8>, text: &str) {
    let is_quoted = text.bytes().any(|byte| matches!(byte, b',' | b'"' | b'\r' | b'\n'));
    row.extend(is_quoted.then_some(b'"'));
    row.extend(looks_like_formula(text).then_some(b'\''));
    if is_quoted {
        row.extend_from_slice(text.replace('"', "\"\"").as_bytes());
        row.push(b'"');
    } else {
        row.extend_from_slice(text.as_bytes());
    }
}

/// Appends a number to a thousandth, without trailing zeros. Whole numbers print several times as
/// fast as floats.
pub(crate) fn push_thousandths(row: &mut Vec<u8>, number: f64) {
    let thousandths = (number * 1e3).round();
    // Beyond this, a float no longer holds every thousandth.
    if thousandths.is_nan() || thousandths.abs() >= 1e15 {
        return row.extend_from_slice((thousandths / 1e3).to_string().as_bytes());
    }
    let size = thousandths.abs() as u64;
    row.extend((thousandths < 0.0).then_some(b'-'));
    row.extend_from_slice(itoa::Buffer::new().format(size / 1000).as_bytes());
    let [tenths, hundredths, last] = [100, 10, 1].map(|unit| b'0' + (size / unit % 10) as u8);
    let unneeded = usize::from(last == b'0')
        + usize::from(size.is_multiple_of(100))
        + 2 * usize::from(size.is_multiple_of(1000));
    row.extend_from_slice(&[b'.', tenths, hundredths, last]);
    row.truncate(row.len() - unneeded);
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: proptest::test_runner::RngSeed::Fixed(1), ..ProptestConfig::default() })]

        #[test]
        fn the_quick_cells_are_those_of_the_csv_crate(text in "[a=,'\" \r\né-]{1,6}", digits in -99_999..99_999, power in -6..10) {
            let (number, mut row, mut expected) = (f64::from(digits) * 10f64.powi(power), Vec::new(), Vec::new());
            push_text(&mut row, &text);
            row.push(b',');
            push_thousandths(&mut row, number);
            row.push(b'\n');
            let mut table = TableWriter::new(&mut expected, [""; 0])?;
            table.text(&text)?.number((number * 1e3).round() / 1e3)?.end_row()?;
            drop(table);
            prop_assert_eq!(String::from_utf8(row), String::from_utf8(expected));
        }
    }
}
