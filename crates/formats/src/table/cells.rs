//! Typed cells. One that can be read in two ways is settled by the rest of its file, or refused.

use measurement::Rate;
use pipeline::UnixTime;

use super::{DateOrder, Decimal, Table, number, time};
use crate::{Error, ErrorKind, limits};

/// What a file's unambiguous numbers show.
#[derive(Default)]
pub(super) struct NumberEvidence {
    point: bool,
    comma: bool,
    /// The columns in which some number has four or more digits in a row, so thousands are not grouped.
    ungrouped: std::collections::HashSet<usize>,
}

fn both_ways(text: &str) -> (Option<f64>, Option<f64>) {
    (number::parse(text, Decimal::Point), number::parse(text, Decimal::Comma))
}

/// The mark that makes the one separator in `text` a decimal mark.
fn as_fraction(text: &str) -> Decimal {
    if text.contains(',') { Decimal::Comma } else { Decimal::Point }
}

impl Table {
    /// A finite number; `None` for an empty cell.
    pub fn number(&self, column: Option<usize>) -> Result<Option<f64>, Error> {
        let bytes = self.bytes(column);
        if (1..16).contains(&bytes.len()) && bytes.iter().all(u8::is_ascii_digit) {
            return Ok(Some(
                bytes.iter().fold(0u64, |sum, digit| sum * 10 + u64::from(digit - b'0')) as f64,
            ));
        }
        let text = self.text(column);
        if ["", "na", "n/a", "#n/a", "nan", "null", "none"]
            .iter()
            .any(|blank| text.eq_ignore_ascii_case(blank))
        {
            return Ok(None);
        }
        self.read_number(column, &text).map(Some)
    }

    /// A number of packets or bytes; `None` for an empty cell.
    pub fn amount(&self, column: Option<usize>) -> Result<Option<f64>, Error> {
        match self.number(column)? {
            Some(value) if value < 0.0 => Err(self.refuse(column, "is negative")),
            Some(value) if value > limits::VOLUME => {
                Err(self.refuse(column, "is above the limit of 1e18"))
            }
            other => Ok(other.map(f64::abs)),
        }
    }

    /// Whether a whole number has lost its last digits, as in `4.00002E+15`.
    pub(crate) fn is_rounded(&self, column: Option<usize>) -> bool {
        number::is_rounded(&self.text(column))
    }

    pub(crate) fn rate(&self, column: Option<usize>) -> Result<Rate, Error> {
        let mut last = self.last_rate.borrow_mut();
        if last.0 != self.bytes(column) {
            // A rate cannot be in the thousands.
            let fraction = |text: &str| number::parse(text, as_fraction(text));
            last.1 = number::rate(&self.text(column), fraction);
            self.bytes(column).clone_into(&mut last.0);
        }
        last.1.ok_or_else(|| {
            self.refuse(column, "is not a rate between 0 and 1; write it as 0.001, 1:1000 or 0.1%")
        })
    }

    fn read_number(&self, column: Option<usize>, text: &str) -> Result<f64, Error> {
        let value = match self.options.decimal {
            Some(decimal) => number::parse(text, decimal),
            None => match both_ways(text) {
                (Some(first), Some(second)) if first != second && first.is_finite() => {
                    number::parse(text, self.settle_decimal(column, text)?)
                }
                (first, second) => first.or(second),
            },
        };
        let value = value.ok_or_else(|| self.refuse(column, "is not a number"))?;
        if value.is_finite() {
            Ok(value)
        } else {
            Err(self.refuse(column, "is not a finite number"))
        }
    }

    fn settle_decimal(&self, column: Option<usize>, text: &str) -> Result<Decimal, Error> {
        let evidence = self.decimal.get_or_init(|| self.gather_number_evidence());
        match (evidence.point, evidence.comma) {
            (true, false) => Ok(Decimal::Point),
            (false, true) => Ok(Decimal::Comma),
            (false, false) if column.is_some_and(|column| evidence.ungrouped.contains(&column)) => Ok(as_fraction(text)),
            // Where the comma is a decimal mark, it is not the separator of choice.
            (false, false) if self.delimiter == b',' => Ok(Decimal::Point),
            _ => Err(self.ambiguous(column, "may have a decimal mark or a thousands separator; pass --decimal point or --decimal comma")),
        }
    }

    fn gather_number_evidence(&self) -> NumberEvidence {
        let mut evidence = NumberEvidence::default();
        let Some(mut table) = self.reopen() else { return evidence };
        while table.skim() {
            for &column in &self.numeric {
                let text = table.text(Some(column));
                if text.bytes().all(|byte| byte.is_ascii_digit()) {
                    evidence.ungrouped.extend((text.len() > 3).then_some(column));
                    continue;
                }
                let (point, comma) = both_ways(text.trim_end_matches('%').trim_end());
                evidence.point |= point.is_some() && comma.is_none();
                evidence.comma |= comma.is_some() && point.is_none();
            }
        }
        evidence
    }

    /// A time, to the nearest second.
    pub fn time(&self, column: Option<usize>) -> Result<UnixTime, Error> {
        let mut last = self.last_time.borrow_mut();
        if let Some((_, time)) = last.as_ref().filter(|last| last.0 == self.bytes(column)) {
            return Ok(*time);
        }
        let text = self.text(column);
        if last.is_none() && time::is_day_number(&text) {
            return Err(self.refuse(
                column,
                "looks like a spreadsheet's day number; format the column as a date and time",
            ));
        }
        let read = |order| time::parse(&text, order);
        let time = match (self.options.date_order, read(DateOrder::DayFirst), read(DateOrder::MonthFirst)) {
            (Some(order), ..) => read(order),
            (None, first, second) if first == second => first,
            _ => read(self.date_order.get_or_init(|| self.gather_date_evidence(column)).ok_or_else(|| {
                self.ambiguous(column, "is ambiguous: the file's dates do not settle whether day or month comes first; pass --date-order dmy or --date-order mdy")
            })?),
        };
        let time = time.ok_or_else(|| {
            self.refuse(
                column,
                "is not a time; write it as 2024-03-01T12:00:00Z or in Unix seconds",
            )
        })?;
        *last = Some((self.bytes(column).to_vec(), time));
        Ok(time)
    }

    fn gather_date_evidence(&self, column: Option<usize>) -> Option<DateOrder> {
        let (mut day_first, mut month_first) = (true, true);
        let mut note = |text: &str| {
            let fits = |order| time::parse(text, order).is_some();
            if fits(DateOrder::DayFirst) != fits(DateOrder::MonthFirst) {
                day_first &= fits(DateOrder::DayFirst);
                month_first &= fits(DateOrder::MonthFirst);
            }
        };
        note(&self.text(column));
        let (mut table, mut last) = (self.reopen(), Vec::new());
        while let Some(table) = table.as_mut().and_then(|table| table.skim().then_some(table)) {
            if table.bytes(column) != last {
                last = table.bytes(column).to_vec();
                note(&table.text(column));
            }
        }
        (day_first != month_first).then_some(if day_first {
            DateOrder::DayFirst
        } else {
            DateOrder::MonthFirst
        })
    }

    fn ambiguous(&self, column: Option<usize>, reason: &str) -> Error {
        Error { kind: ErrorKind::Ambiguous, ..self.refuse(column, reason) }
    }
}
