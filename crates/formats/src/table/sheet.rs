//! A small CSV file that is edited in place.

use std::io::{self, BufRead, Write};
use std::path::Path;

use super::{ReadOptions, Table, TableWriter, named};
use crate::input::{decode, open_text};
use crate::{AtomicFile, Error};

/// A CSV file as text. Changing some of its cells keeps the others, and its titles and comments.
///
/// Rows are numbered from 0, and columns go by their header in any letter case and spacing.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Sheet {
    titles: Vec<String>,
    headers: Vec<String>,
    /// Each row, with the comments above it.
    rows: Vec<(Vec<String>, Vec<String>)>,
    last_comments: Vec<String>,
}

impl Sheet {
    /// A sheet with these columns and no rows.
    pub fn new(headers: &[&str]) -> Self {
        Self {
            headers: headers.iter().map(|&header| header.to_owned()).collect(),
            ..Self::default()
        }
    }

    /// Reads a file that has the `required` columns.
    pub fn read(path: &Path, required: &[&str], options: &ReadOptions) -> Result<Self, Error> {
        let mut table = Table::open(path, required, options)?;
        let titles = open_text(path)?
            .split(b'\n')
            .take(table.skipped as usize)
            .map(|line| Ok(decode(&line?, options.code_page).into_owned()));
        let titles =
            titles.collect::<io::Result<_>>().map_err(|error| Error::read(path, &error))?;
        let mut sheet = Self { titles, headers: table.headers.clone(), ..Self::default() };
        table.comments = Some(Vec::new());
        loop {
            let has_row = table.advance()?;
            let comments = table.comments.replace(Vec::new()).unwrap_or_default();
            if !has_row {
                return Ok(Self { last_comments: comments, ..sheet });
            }
            let cells =
                (0..sheet.headers.len()).map(|column| table.text(Some(column)).into_owned());
            sheet.rows.push((comments, cells.collect()));
        }
    }

    /// The numbers of its rows.
    pub fn rows(&self) -> std::ops::Range<usize> {
        0..self.rows.len()
    }

    /// A cell, which is empty if there is no such row or column.
    pub fn get(&self, row: usize, column: &str) -> &str {
        let cell = self.position(column).and_then(|column| self.rows.get(row)?.1.get(column));
        cell.map_or("", String::as_str)
    }

    /// The headers and cells of a row that are not empty, but for the columns in `except`.
    pub(crate) fn other_cells(&self, row: usize, except: &[&str]) -> Vec<(&str, &str)> {
        let known: Vec<usize> = except.iter().filter_map(|column| self.position(column)).collect();
        let cells = self
            .rows
            .get(row)
            .into_iter()
            .flat_map(|row| self.headers.iter().zip(&row.1).enumerate());
        cells
            .filter(|(column, (_, cell))| !cell.is_empty() && !known.contains(column))
            .map(|(_, (header, cell))| (header.as_str(), cell.as_str()))
            .collect()
    }

    fn position(&self, column: &str) -> Option<usize> {
        self.headers
            .iter()
            .position(|header| header == column)
            .or_else(|| named(&self.headers, column).next())
    }

    /// Changes a cell of an existing row, and adds its column if need be.
    pub fn set(&mut self, row: usize, column: &str, value: impl Into<String>) {
        let value = value.into();
        let position = match self.position(column) {
            Some(position) => position,
            None if value.is_empty() => return,
            None => {
                self.headers.push(column.to_owned());
                self.headers.len() - 1
            }
        };
        if let Some((_, cells)) = self.rows.get_mut(row) {
            cells.resize(self.headers.len(), String::new());
            cells[position] = value;
        }
    }

    /// Adds a row with these columns and values, and returns its number.
    pub fn push(&mut self, cells: &[(&str, &str)]) -> usize {
        self.rows.push(Default::default());
        cells.iter().for_each(|&(column, value)| self.set(self.rows.len() - 1, column, value));
        self.rows.len() - 1
    }

    /// Keeps only the rows whose numbers pass, and all comments.
    pub fn retain(&mut self, mut keeps: impl FnMut(usize) -> bool) {
        let mut comments = Vec::new();
        for (row, (own, cells)) in std::mem::take(&mut self.rows).into_iter().enumerate() {
            comments.extend(own);
            if keeps(row) {
                self.rows.push((std::mem::take(&mut comments), cells));
            }
        }
        self.last_comments.splice(..0, comments);
    }

    /// Writes it as UTF-8 with commas, whole or not at all.
    pub fn write(&self, path: &Path) -> Result<(), Error> {
        AtomicFile::write_with(path, |file| self.write_to(file))
    }

    pub(crate) fn write_to(&self, mut out: impl Write) -> io::Result<()> {
        self.titles.iter().try_for_each(|title| writeln!(out, "{title}"))?;
        let mut table = TableWriter::new(out, &self.headers)?;
        let mut write = |cells: &[String]| {
            (0..self.headers.len()).try_for_each(|column| {
                table.text(cells.get(column).map_or("", String::as_str)).map(drop)
            })?;
            table.end_row()
        };
        for (comments, cells) in &self.rows {
            comments.chunks(1).chain([cells.as_slice()]).try_for_each(&mut write)?;
        }
        self.last_comments.chunks(1).try_for_each(write)?;
        table.flush()
    }
}
