//! The one CSV reader and the one CSV writer, for anyone who adds a file of their own.
//!
//! A [`Table`] takes what spreadsheets save, and refuses what is ambiguous. A [`TableWriter`]
//! keeps users' text from running as a formula.

mod cells;
mod guard;
mod number;
mod sheet;
mod thinned;
mod time;
mod writer;

use std::borrow::Cow;
use std::cell::{OnceCell, RefCell};
use std::fmt;
use std::io::{BufRead, BufReader, Cursor, Read};
use std::path::{Path, PathBuf};

use csv::ByteRecord;
use guard::{Guarded, Progress};
pub use number::{Decimal, parse_rate};
use pipeline::UnixTime;
pub use sheet::Sheet;
pub use time::{DateOrder, format_time, parse_time};
use unicode_normalization::UnicodeNormalization;
pub use writer::TableWriter;
pub(crate) use writer::{push_text, push_thousandths};

use crate::error::quote;
pub use crate::input::{CodePage, as_text, open_bytes};
use crate::input::{decode, open_text};
use crate::{Error, ErrorKind, limits};

/// A required column that any flow's name satisfies.
pub(crate) const ANY_FLOW: &str = "A->B (one per flow; or from, to, packets)";

/// Settles what a file leaves open.
#[derive(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct ReadOptions {
    /// Default: what the file's other numbers show.
    pub decimal: Option<Decimal>,
    /// Default: what the file's other dates show.
    pub date_order: Option<DateOrder>,
    /// That of text that is not Unicode. Default: Windows-1252, with a warning.
    pub code_page: Option<CodePage>,
}

/// A CSV file, read row by row, however it was saved.
///
/// A column is a position from [`Table::column`]. One that is `None` reads as empty.
pub struct Table {
    path: PathBuf,
    required: Vec<String>,
    options: ReadOptions,
    delimiter: u8,
    headers: Vec<String>,
    header: ByteRecord,
    reader: csv::Reader<Box<dyn Read>>,
    progress: Progress,
    record: ByteRecord,
    /// Lines above the header.
    skipped: u64,
    line: u64,
    /// The columns whose cells can settle the decimal mark.
    numeric: Vec<usize>,
    decimal: OnceCell<cells::NumberEvidence>,
    date_order: OnceCell<Option<DateOrder>>,
    /// The first name whose code page had to be guessed.
    guessed: OnceCell<String>,
    /// The comments that were passed over, if they are wanted.
    comments: Option<Vec<String>>,
    /// Neighbouring rows mostly share their time.
    last_time: RefCell<Option<(Vec<u8>, UnixTime)>>,
    /// So they do their rate.
    last_rate: RefCell<(Vec<u8>, Option<measurement::Rate>)>,
}

impl fmt::Debug for Table {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Table")
            .field("path", &self.path)
            .field("line", &self.line)
            .finish_non_exhaustive()
    }
}

/// A header without its letter case and spacing.
pub(crate) fn fold(header: &str) -> String {
    header
        .chars()
        .filter(|&c| !c.is_whitespace() && c != '_' && c != '-')
        .flat_map(char::to_lowercase)
        .collect()
}

/// The columns with this header, in any letter case and spacing.
fn named(headers: &[String], name: &str) -> impl Iterator<Item = usize> {
    let folded = fold(name);
    // Flow names are passed over unfolded, as there may be a million.
    let is_named =
        move |header: &str| !header.contains('>') && fold(header.trim_start_matches('#')) == folded;
    (0..headers.len()).filter(move |&column| is_named(&headers[column]))
}

fn csv_reader<R: Read>(delimiter: u8, text: R) -> csv::Reader<R> {
    csv::ReaderBuilder::new()
        .delimiter(delimiter)
        .has_headers(false)
        .flexible(true)
        .from_reader(text)
}

/// A cell's text, trimmed, and without the apostrophe that kept a spreadsheet from running it.
fn clean(cell: &[u8], code_page: Option<CodePage>) -> Cow<'_, str> {
    fn trim(text: &str) -> &str {
        let text = text.trim();
        // A quote after a space is not CSV's, but people type it.
        let text = text
            .strip_prefix('"')
            .and_then(|text| text.strip_suffix('"'))
            .filter(|text| !text.contains('"'))
            .unwrap_or(text);
        text.strip_prefix('\'').filter(|rest| writer::looks_like_formula(rest)).unwrap_or(text)
    }
    let is_plain =
        cell.iter().all(|&byte| byte.is_ascii_graphic() & (byte != b'"') & (byte != b'\''));
    match decode(cell, code_page) {
        text if is_plain => text,
        Cow::Borrowed(text) if text.is_ascii() => Cow::Borrowed(trim(text)),
        // Some systems store an accent apart from its letter.
        text => Cow::Owned(trim(&text).nfc().collect()),
    }
}

impl Table {
    /// Opens a file, or standard input for `-`, and finds the header that has the `required` columns.
    pub fn open(path: &Path, required: &[&str], options: &ReadOptions) -> Result<Self, Error> {
        Self::from_text(path, open_text(path)?, required, options)
    }

    /// Like [`Table::open`], on text that [`as_text`] gave for `path`.
    pub fn from_text(
        path: &Path,
        mut text: Box<dyn BufRead>,
        required: &[&str],
        options: &ReadOptions,
    ) -> Result<Self, Error> {
        let mut nearest = (required.to_vec(), None);
        for skipped in 0..limits::TITLE_LINES as u64 {
            let mut line = Vec::new();
            if text.read_until(b'\n', &mut line).map_err(|error| Error::read(path, &error))? == 0 {
                break;
            }
            if line.contains(&0) {
                return Err(Error::invalid(path, "this is not a text file; save it as CSV"));
            }
            let mut delimiters =
                b",;\t|".map(|mark| (mark, line.iter().filter(|&&byte| byte == mark).count()));
            delimiters.sort_by_key(|&(_, count)| std::cmp::Reverse(count));
            Error::check_limit(path, "columns", delimiters[0].1, limits::FLOWS)?;
            for (delimiter, _) in delimiters {
                let Some(Ok(header)) =
                    csv_reader(delimiter, line.as_slice()).into_byte_records().next()
                else {
                    continue;
                };
                let headers: Vec<String> = header
                    .iter()
                    .map(|cell| clean(cell, options.code_page).replace('→', "->"))
                    .collect();
                let is_absent = |name: &&str| match *name {
                    ANY_FLOW => !headers.iter().any(|header| header.contains("->")),
                    name => named(&headers, name).next().is_none(),
                };
                let absent: Vec<&str> = required.iter().copied().filter(is_absent).collect();
                // A title may happen to be a column's name.
                if absent.is_empty()
                    && headers.iter().filter(|header| !header.is_empty()).nth(1).is_some()
                {
                    let progress = Progress::default();
                    let text = Guarded {
                        text: Cursor::new(line).chain(text),
                        delimiter,
                        progress: progress.clone(),
                    };
                    let mut reader = csv_reader(delimiter, Box::new(text) as Box<dyn Read>);
                    _ = reader.read_byte_record(&mut ByteRecord::new());
                    return Ok(Self {
                        path: path.to_owned(),
                        required: required.iter().map(|&name| name.to_owned()).collect(),
                        options: options.clone(),
                        delimiter,
                        headers,
                        header,
                        reader,
                        progress,
                        record: ByteRecord::new(),
                        skipped,
                        line: skipped + 1,
                        numeric: Vec::new(),
                        decimal: OnceCell::new(),
                        date_order: OnceCell::new(),
                        guessed: OnceCell::new(),
                        comments: None,
                        last_time: RefCell::new(None),
                        last_rate: RefCell::default(),
                    });
                }
                if !absent.is_empty() && absent.len() < nearest.0.len() {
                    nearest = (absent, Some(skipped + 1));
                }
            }
        }
        let (absent, all) = (nearest.0.join(", "), required.join(", "));
        Err(match nearest.1 {
            Some(line) => Error::invalid(
                path,
                format!("the header lacks {absent}; it needs the columns {all}"),
            )
            .at(line),
            None => Error::invalid(path, format!("found no header with the columns {all}")),
        })
    }

    /// The same file from its start, if it can be read twice.
    pub(crate) fn reopen(&self) -> Option<Self> {
        let required: Vec<&str> = self.required.iter().map(String::as_str).collect();
        let is_file = self.path != Path::new("-") && self.path.is_file();
        is_file.then(|| Self::open(&self.path, &required, &self.options).ok())?
    }

    /// Like [`Self::reopen`], but rows whose first cell is that of the row before may be left out. So
    /// its line numbers are wrong.
    pub(crate) fn reopen_thinned(&self) -> Option<Self> {
        let required: Vec<&str> =
            self.reopen().map(|_| self.required.iter().map(String::as_str).collect())?;
        let text = thinned::Thinned::new(open_text(&self.path).ok()?, self.delimiter);
        let thinned =
            Self::from_text(&self.path, Box::new(BufReader::new(text)), &required, &self.options);
        thinned.ok().filter(|thinned| thinned.headers == self.headers)
    }

    pub(crate) fn headers(&self) -> &[String] {
        &self.headers
    }

    /// The first column that is not among those `read`, and has one of `words` in its header.
    pub(crate) fn unread_column(&self, words: &[&str], read: &[Option<usize>]) -> Option<usize> {
        let has_word = |header: &str| words.iter().any(|word| fold(header).contains(word));
        (0..self.headers.len())
            .find(|&column| !read.contains(&Some(column)) && has_word(&self.headers[column]))
    }

    /// The line on which the current row starts.
    pub fn line(&self) -> u64 {
        self.line
    }

    /// The column with this header, in any letter case and spacing.
    pub fn column(&self, name: &str) -> Result<Option<usize>, Error> {
        let mut found = named(&self.headers, name);
        match (found.next(), found.next()) {
            (_, Some(second)) => Err(self.error(Some(second), "this column appears twice")),
            (first, None) => Ok(first),
        }
    }

    /// Several columns at once.
    pub fn columns<const N: usize>(&self, names: [&str; N]) -> Result<[Option<usize>; N], Error> {
        let mut columns = [None; N];
        for (column, name) in columns.iter_mut().zip(names) {
            *column = self.column(name)?;
        }
        Ok(columns)
    }

    /// Names the columns that hold numbers, which settle each other's decimal mark.
    pub fn expect_numbers(&mut self, columns: impl IntoIterator<Item = Option<usize>>) {
        self.numeric.extend(columns.into_iter().flatten());
    }

    /// Moves to the next row, past blank rows, comments and repeats of the header. False at the end.
    pub fn advance(&mut self) -> Result<bool, Error> {
        let is_blank = |cell: &[u8]| cell.trim_ascii().is_empty();
        loop {
            self.progress.take();
            let read = self.reader.read_byte_record(&mut self.record).map_err(|error| match error
                .into_kind()
            {
                csv::ErrorKind::Io(error) => Error::read(&self.path, &error),
                other => Error::invalid(&self.path, format!("{other:?}")),
            });
            if !read? {
                return Ok(false);
            }
            let breaks = memchr::memchr_iter(b'\n', self.record.as_slice()).count() as u64;
            self.line = (self.skipped + self.reader.position().line()).saturating_sub(1 + breaks);
            let is_comment = self.record.as_slice().starts_with(b"#")
                && self.record.iter().skip(1).all(is_blank);
            if let Some(comments) = self.comments.as_mut().filter(|_| is_comment) {
                comments.push(decode(self.record.as_slice(), self.options.code_page).into_owned());
            }
            if is_blank(self.record.as_slice()) || is_comment || self.record == self.header {
                continue;
            }
            if self.record.len() > self.headers.len()
                && !self.record.iter().skip(self.headers.len()).all(is_blank)
            {
                let (cells, headers) = (self.record.len(), self.headers.len());
                return Err(self.error(None, format!("{cells} cells under a header of {headers}; quote any cell that holds the separator")));
            }
            // An unclosed quote would swallow the rows after it without a trace.
            if breaks > 0
                && self.record.iter().next_back().is_some_and(|cell| cell.ends_with(b"\n"))
            {
                return Err(self.error(None, "a quote opens here and is never closed"));
            }
            return Ok(true);
        }
    }

    /// Like `advance`, but leaves faults for the main pass to report.
    fn skim(&mut self) -> bool {
        self.advance().unwrap_or_else(|error| error.kind == ErrorKind::Invalid)
    }

    /// Whether the row reaches as far as a column.
    pub(crate) fn reaches(&self, column: usize) -> bool {
        column < self.record.len()
    }

    fn bytes(&self, column: Option<usize>) -> &[u8] {
        column.and_then(|column| self.record.get(column)).unwrap_or_default()
    }

    /// A cell as text.
    pub fn text(&self, column: Option<usize>) -> Cow<'_, str> {
        clean(self.bytes(column), self.options.code_page)
    }

    /// A cell that names something: one line of ordinary length.
    pub(crate) fn name(&self, column: Option<usize>) -> Result<Cow<'_, str>, Error> {
        let name = self.text(column);
        if self.options.code_page.is_none() && str::from_utf8(self.bytes(column)).is_err() {
            self.guessed.get_or_init(|| name.to_string());
        }
        if name.len() > limits::CELL_BYTES {
            return Err(Error {
                kind: ErrorKind::TooLarge,
                ..self.refuse(column, "is longer than the limit of 4096 bytes")
            });
        }
        if name.contains(char::is_control) {
            Err(self.refuse(column, "holds a control character"))
        } else {
            Ok(name)
        }
    }

    pub(crate) fn guessed_text(&self) -> Option<&str> {
        self.guessed.get().map(String::as_str)
    }

    /// An error in the current row.
    pub fn error(&self, column: Option<usize>, message: impl fmt::Display) -> Error {
        let column = column.and_then(|column| self.headers.get(column).cloned());
        Error { column, ..Error::invalid(&self.path, message).at(self.line) }
    }

    /// An error about a cell, whose value starts the message.
    pub fn refuse(&self, column: Option<usize>, reason: &str) -> Error {
        self.error(column, format!("{} {reason}", quote(&self.text(column))))
    }
}
