//! Errors that say where in a file they are.

use std::fmt;
use std::path::{Path, PathBuf};

/// The class of an [`Error`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum ErrorKind {
    /// A file could not be opened or read.
    Read,
    /// A file could not be written.
    Write(std::io::ErrorKind),
    /// The content is wrong.
    Invalid,
    /// The content can be read in two ways. The message names the flag that settles it.
    Ambiguous,
    /// The content passes a limit.
    TooLarge,
}

/// What is wrong with a file, and where.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Error {
    /// Its class.
    pub kind: ErrorKind,
    /// The file.
    pub path: PathBuf,
    /// The line, from 1.
    pub line: Option<u64>,
    /// The column's header.
    pub column: Option<String>,
    /// The cause, with the offending value.
    pub message: String,
}

impl Error {
    pub(crate) fn new(kind: ErrorKind, path: &Path, message: impl fmt::Display) -> Self {
        Self { kind, path: path.to_owned(), line: None, column: None, message: message.to_string() }
    }

    /// Wrong content in a file.
    pub fn invalid(path: &Path, message: impl fmt::Display) -> Self {
        Self::new(ErrorKind::Invalid, path, message)
    }

    /// A failure to read a file.
    pub fn read(path: &Path, error: &std::io::Error) -> Self {
        match error.kind() {
            std::io::ErrorKind::FileTooLarge => Self::new(ErrorKind::TooLarge, path, error),
            _ => Self::new(ErrorKind::Read, path, format!("cannot read it: {error}")),
        }
    }

    /// A failure to write a file.
    pub fn write(path: &Path, error: &std::io::Error) -> Self {
        Self::new(ErrorKind::Write(error.kind()), path, format!("cannot write it: {error}"))
    }

    /// The same error, on a line.
    pub fn at(self, line: u64) -> Self {
        Self { line: Some(line), ..self }
    }

    pub(crate) fn out_of_memory(path: &Path, what: impl fmt::Display) -> Self {
        Self::new(ErrorKind::TooLarge, path, format!("{what} do not fit into memory"))
    }

    pub(crate) fn check_limit(
        path: &Path,
        what: &str,
        count: usize,
        limit: usize,
    ) -> Result<(), Self> {
        if count > limit {
            return Err(Self::new(
                ErrorKind::TooLarge,
                path,
                format!("more than the limit of {limit} {what}"),
            ));
        }
        Ok(())
    }
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}", self.path.display())?;
        self.line.iter().try_for_each(|line| write!(f, ", line {line}"))?;
        self.column.iter().try_for_each(|column| write!(f, ", column {}", quote(column)))?;
        write!(f, ": {}", self.message)
    }
}

impl std::error::Error for Error {}

/// Users' text for a message: escaped, and cut if it is long.
pub(crate) fn quote(text: &str) -> String {
    match text.char_indices().nth(80) {
        Some((end, _)) => format!("{:?}…", &text[..end]),
        None => format!("{text:?}"),
    }
}

/// Where a reader puts faults that it can read past: it stops at the first, or gathers them.
pub(crate) struct Problems {
    pub(crate) found: Vec<Error>,
    pub(crate) most: usize,
}

impl Problems {
    pub(crate) fn first_only() -> Self {
        Self { found: Vec::new(), most: 1 }
    }

    /// Moves to the next row that has the shape of the header. False at the end.
    pub(crate) fn advance(&mut self, table: &mut crate::Table) -> Result<bool, Error> {
        loop {
            if let Some(more) = self.note(table.advance())? {
                return Ok(more);
            }
        }
    }

    /// The value, or `None` after noting its error. Fails once there is no room to go on.
    pub(crate) fn note<T>(&mut self, result: Result<T, Error>) -> Result<Option<T>, Error> {
        match result {
            Ok(value) => Ok(Some(value)),
            Err(error) if error.kind != ErrorKind::Invalid || self.found.len() + 1 >= self.most => {
                Err(error)
            }
            Err(error) => {
                self.found.push(error);
                Ok(None)
            }
        }
    }
}
