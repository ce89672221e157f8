//! What people read: notes, progress, tables and rounded numbers.

use std::fmt::{self, Display};
use std::io::{self, Write};
use std::time::{Duration, Instant};

use indicatif::{ProgressBar, ProgressStyle};

/// A line on standard error. If that is closed, there is nobody to tell.
pub(crate) fn note(message: impl Display) {
    _ = writeln!(io::stderr(), "{message}");
}

pub(crate) fn warn(message: impl Display) {
    note(format_args!("warning: {message}"));
}

/// A line on standard output.
pub(crate) fn print(text: impl Display) -> io::Result<()> {
    writeln!(io::stdout(), "{text}")
}

/// Prints a summary as JSON if asked, and otherwise tells it on standard error.
pub(crate) fn summarise(
    json: bool,
    summary: &(impl serde::Serialize + Display),
) -> anyhow::Result<()> {
    if json {
        print(serde_json::to_string_pretty(summary)?)?;
    } else {
        note(summary);
    }
    Ok(())
}

/// A line for each count that is above 0.
pub(crate) fn write_remarks<N: Display + Default + PartialOrd>(
    f: &mut fmt::Formatter<'_>,
    remarks: &[(N, &str)],
) -> fmt::Result {
    remarks
        .iter()
        .filter(|remark| remark.0 > N::default())
        .try_for_each(|(count, remark)| write!(f, "\n{count} {remark}."))
}

/// A status line that appears on a terminal once work has taken a moment.
pub(crate) struct Progress {
    bar: ProgressBar,
    next: Instant,
}

impl Progress {
    pub(crate) fn new() -> Self {
        let style = ProgressStyle::with_template("{spinner} {elapsed} {msg}")
            .unwrap_or_else(|_| ProgressStyle::default_spinner());
        Self {
            bar: ProgressBar::new_spinner().with_style(style),
            next: Instant::now() + Duration::from_millis(300),
        }
    }

    pub(crate) fn show(&mut self, message: impl FnOnce() -> String) {
        if Instant::now() >= self.next {
            self.next = Instant::now() + Duration::from_millis(100);
            self.bar.set_message(message());
            self.bar.tick();
        }
    }
}

impl Drop for Progress {
    fn drop(&mut self) {
        self.bar.finish_and_clear();
    }
}

/// Aligned columns: the first `left` to the left, and the others to the right.
pub(crate) fn table(rows: &[Vec<String>], left: usize) -> String {
    let width = |column: usize| {
        rows.iter()
            .filter_map(|row| row.get(column))
            .map(|cell| cell.chars().count())
            .max()
            .unwrap_or(0)
    };
    let line = |row: &Vec<String>| {
        let cell = |(column, cell): (usize, &String)| {
            if column < left {
                format!("{cell:<0$}", width(column))
            } else {
                format!("{cell:>0$}", width(column))
            }
        };
        row.iter().enumerate().map(cell).collect::<Vec<_>>().join("  ").trim_end().to_owned()
    };
    rows.iter().map(line).collect::<Vec<_>>().join("\n")
}

pub(crate) use formats::readable::{number, percent};
