//! Times as collectors print them, which may be local ones with no zone.

use jiff::Timestamp;
use jiff::civil::DateTime;
use jiff::tz::{AmbiguousOffset, TimeZone};

use crate::Millis;

/// Records are printed roughly in order. One that seems this far behind the last is ahead instead.
const DISORDER: Millis = 20 * 60_000;

pub(super) struct Times {
    zone: TimeZone,
    /// The time that the last record had, which settles the repeated hour.
    last: Option<Millis>,
    pub(super) has_met_repeated_hour: bool,
}

impl Times {
    pub(super) fn new(zone: Option<&TimeZone>) -> Self {
        Self {
            zone: zone.cloned().unwrap_or(TimeZone::UTC),
            last: None,
            has_met_repeated_hour: false,
        }
    }

    /// A time, or 0 for one that is not set. In the hour that is repeated when summer time ends, it
    /// is the latest reading not after `later`, another time of its record. Failing that, the order
    /// of the records decides.
    pub(super) fn read(
        &mut self,
        text: &str,
        date: impl Fn() -> Option<i64>,
        later: Option<Millis>,
    ) -> Option<Millis> {
        let [first, second] = readings(text, &self.zone, date)?;
        self.has_met_repeated_hour |= first != second;
        let is_second = match later {
            Some(later) => second <= later + DISORDER,
            None => self.last.is_some_and(|last| first < last - DISORDER),
        };
        let time = if is_second { second } else { first };
        self.last = if later.is_none() && time > 0 { Some(time) } else { self.last };
        Some(time)
    }
}

/// A time, or 0 for one that is not set.
/// It has two readings if it lies in the hour that the zone repeats.
fn readings(text: &str, zone: &TimeZone, date: impl Fn() -> Option<i64>) -> Option<[Millis; 2]> {
    // A number this small is a spreadsheet's count of days.
    if text.parse::<f64>().is_ok_and(|number| (20_000.0..80_000.0).contains(&number)) {
        return None;
    }
    if let Ok(number) = text.parse::<u64>() {
        // Seconds to nanoseconds, told apart by their size.
        let (divisor, factor) = [(1e17, (1_000_000, 1)), (1e14, (1000, 1)), (1e11, (1, 1))]
            .into_iter()
            .find(|unit| number as f64 >= unit.0)
            .map_or((1, 1000), |unit| unit.1);
        return Some([(number / divisor * factor).cast_signed(); 2]);
    }
    if let Some(seconds) = text.parse::<f64>().ok().filter(|seconds| (0.0..1e11).contains(seconds))
    {
        return Some([(1000.0 * seconds).round() as Millis; 2]);
    }
    if text.starts_with("0000-00-00")
        || text.starts_with("1970-01-01")
        || text.starts_with("1969-12-31")
    {
        return Some([0; 2]);
    }
    if let Ok(time) = text.parse::<Timestamp>() {
        return Some([time.as_millisecond(); 2]);
    }
    let respelled = || Some(TimeZone::UTC.to_datetime(Timestamp::from_second(date()?).ok()?));
    let local = zone.to_ambiguous_timestamp(text.parse::<DateTime>().ok().or_else(respelled)?);
    let is_repeated = matches!(local.offset(), AmbiguousOffset::Fold { .. });
    let (first, second) = (local.compatible().ok()?, local.later().ok()?);
    Some([first, if is_repeated { second } else { first }].map(|time| time.as_millisecond()))
}
