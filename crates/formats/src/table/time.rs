//! Times as people write them. No zone means UTC.

use jiff::Timestamp;
use jiff::civil::DateTime;
use pipeline::UnixTime;

/// Which comes first in a date such as `03/04/2024`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum DateOrder {
    /// The third of April.
    DayFirst,
    /// The fourth of March.
    MonthFirst,
}

const MONTHS: [&str; 12] = [
    "january",
    "february",
    "march",
    "april",
    "may",
    "june",
    "july",
    "august",
    "september",
    "october",
    "november",
    "december",
];

/// A time in RFC 3339, in UTC.
pub fn format_time(time: UnixTime) -> String {
    Timestamp::from_second(time).map_or_else(|_| time.to_string(), |time| time.to_string())
}

/// Reads a time whose meaning does not depend on the order of day and month.
pub fn parse_time(text: &str) -> Option<UnixTime> {
    match (parse(text.trim(), DateOrder::DayFirst), parse(text.trim(), DateOrder::MonthFirst)) {
        (Some(first), Some(second)) if first != second => None,
        (first, second) => first.or(second),
    }
}

/// Whether a number is in the range of a spreadsheet's days from 1954 to 2119.
pub(crate) fn is_day_number(text: &str) -> bool {
    text.replace(',', ".").parse().is_ok_and(|days: f64| (20_000.0..80_000.0).contains(&days))
}

pub(crate) fn parse(text: &str, order: DateOrder) -> Option<UnixTime> {
    if let Ok(time) = text.parse::<Timestamp>() {
        return Some(time.round(jiff::Unit::Second).ok()?.as_second());
    }
    unix(text).or_else(|| calendar(&text.to_ascii_lowercase(), order))
}

/// Seconds, or milliseconds and finer if they would be absurd as seconds.
fn unix(text: &str) -> Option<UnixTime> {
    use super::number::{Decimal, parse};
    // A spreadsheet's 1.7E+09 has lost its last digits.
    let plain = !text.contains(|c: char| c.is_alphabetic() || c == '-');
    let mut number =
        parse(text, Decimal::Point).or_else(|| parse(text, Decimal::Comma)).filter(|_| plain)?;
    // Eight, twelve and fourteen digits are dates without separators.
    if matches!(text.len(), 8 | 12 | 14)
        && (text.starts_with("19") || text.starts_with("20"))
        && !text.contains(['.', ','])
    {
        let padded = format!("{text:0<14}");
        return seconds(DateTime::strptime("%Y%m%d%H%M%S", padded).ok()?);
    }
    for _ in 0..3 {
        number /= if number >= 1e11 { 1000.0 } else { 1.0 };
    }
    (number < 1e11).then_some(number.round() as i64)
}

fn seconds(time: DateTime) -> Option<UnixTime> {
    Some(jiff::tz::Offset::UTC.to_timestamp(time).ok()?.as_second())
}

fn calendar(text: &str, order: DateOrder) -> Option<UnixTime> {
    // The clock starts at the digits before the first colon.
    let hour_start =
        |colon: usize| text[..colon].trim_end_matches(|c: char| c.is_ascii_digit()).len();
    let (date, clock) = text.split_at(text.find(':').map_or(text.len(), hour_start));
    let date = date.strip_suffix('t').unwrap_or(date);
    let fields: Vec<&str> =
        date.split(['-', '/', '.', ',', ' ']).filter(|field| !field.is_empty()).collect();
    let &[first, second, third] = fields.as_slice() else { return None };
    let named =
        |field: &str| MONTHS.iter().position(|month| field.len() >= 3 && month.starts_with(field));
    let (year, month, day) = match () {
        () if first.len() == 4 && named(first).is_none() => (first, second, third),
        // In 24-03-15 the year may come first or last.
        () if third.len() == 2 && date.contains('-') && named(second).is_none() => return None,
        () if named(first).is_some() => (third, first, second),
        // Dots are used only where the day comes first.
        () if named(second).is_some() || date.contains('.') || order == DateOrder::DayFirst => {
            (third, second, first)
        }
        () => (third, first, second),
    };
    let month = named(month).map(|index| index as i8 + 1).or_else(|| month.parse().ok())?;
    let year = match (year.len(), year.parse::<i16>().ok()?) {
        (2, short) => short + if short < 70 { 2000 } else { 1900 },
        (4, year) => year,
        _ => return None,
    };
    let midnight = seconds(DateTime::new(year, month, day.parse().ok()?, 0, 0, 0, 0).ok()?)?;
    Some(midnight + if clock.is_empty() { 0 } else { time_of_day(clock)? })
}

/// Seconds since midnight UTC, which an offset can make negative.
fn time_of_day(text: &str) -> Option<i64> {
    let (clock, rest) = text.split_at(
        text.find(|c: char| !(c.is_ascii_digit() || ":.,".contains(c))).unwrap_or(text.len()),
    );
    let mut fields = clock.splitn(3, ':');
    let (mut hour, minute): (i64, i64) =
        (fields.next()?.parse().ok()?, fields.next()?.parse().ok()?);
    let second: f64 =
        fields.next().map_or(Some(0.0), |field| field.replace(',', ".").parse().ok())?;
    let mut zone = rest.trim();
    for (suffix, hours) in [("am", 0), ("pm", 12)] {
        if let Some(rest) = zone.strip_prefix(suffix).filter(|_| (1..=12).contains(&hour)) {
            (hour, zone) = (hour % 12 + hours, rest.trim());
        }
    }
    let zone = ["utc", "gmt", "z"].iter().find_map(|name| zone.strip_prefix(name)).unwrap_or(zone);
    let offset = if zone.is_empty() {
        0
    } else {
        let digits = zone.strip_prefix(['+', '-'])?.replace(':', "");
        let number = i64::from(digits.parse::<u16>().ok()?);
        let (hours, minutes) =
            if digits.len() <= 2 { (number, 0) } else { (number / 100, number % 100) };
        (hours <= 14 && minutes < 60)
            .then_some((hours * 3600 + minutes * 60) * if zone.starts_with('-') { -1 } else { 1 })?
    };
    (hour < 24 && minute < 60 && second < 61.0)
        .then(|| hour * 3600 + minute * 60 + second.round() as i64 - offset)
}
