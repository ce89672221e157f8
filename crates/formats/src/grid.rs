//! Where slots start, and times that lie a few seconds off.

use std::collections::BTreeSet;

use pipeline::UnixTime;

/// A time belongs to the nearest slot if it is off by at most a tenth of a slot, and this.
const MOST_SECONDS_OFF: i64 = 30;
/// The slot lengths that unevenly stamped times are tried against, longest first.
const USUAL_LENGTHS: [i64; 11] = [86_400, 21_600, 7200, 3600, 1800, 900, 600, 300, 120, 60, 30];

/// Slots of one length, of which one starts at `origin`.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Grid {
    pub(crate) origin: UnixTime,
    pub(crate) length: i64,
}

impl Grid {
    /// The slots of this length that a first time belongs to: those of the clock if it is near
    /// their start, and otherwise those that start with it.
    pub(crate) fn around(time: UnixTime, length: i64) -> Self {
        Self { origin: Self { origin: 0, length }.snap(time), length }
    }

    /// The slots of the usual length that `step` is within a few seconds of, or else of `step` itself.
    pub(crate) fn nearest(time: UnixTime, step: i64) -> Self {
        match USUAL_LENGTHS
            .into_iter()
            .find(|length| (1..=MOST_SECONDS_OFF.min(length / 30)).contains(&(step - length).abs()))
        {
            Some(length) => Self::around(time, length),
            None => Self { origin: time, length: step },
        }
    }

    /// The start of the slot that `time` is a little off, or else `time` itself.
    pub(crate) fn snap(self, time: UnixTime) -> UnixTime {
        let off = (time - self.origin + self.length / 2).rem_euclid(self.length) - self.length / 2;
        if off.abs() <= MOST_SECONDS_OFF.min(self.length / 10) { time - off } else { time }
    }

    pub(crate) fn fits(self, time: UnixTime) -> bool {
        (self.snap(time) - self.origin) % self.length == 0
    }

    /// The slots of these times, if they are not evenly spaced, but nearly so.
    pub(crate) fn behind(times: &BTreeSet<UnixTime>) -> Option<Self> {
        let (first, last) = (*times.first()?, *times.last()?);
        let shortest = shortest_step(times.iter().copied())?;
        let is_even = times.iter().all(|time| (time - first) % shortest == 0);
        if is_even
            && (shortest > 2 * MOST_SECONDS_OFF
                || last - first == shortest * (times.len() as i64 - 1))
        {
            return None;
        }
        let origin = Self::around(first, 300).origin;
        let grids = USUAL_LENGTHS.into_iter().map(|length| Self { origin, length });
        grids
            .filter(|grid| grid.snap(first) != grid.snap(last))
            .find(|grid| times.iter().all(|&time| grid.fits(time)))
    }
}

/// Of times in rising order.
pub(crate) fn shortest_step(times: impl Iterator<Item = UnixTime> + Clone) -> Option<i64> {
    times.clone().zip(times.skip(1)).map(|(a, b)| b - a).filter(|&step| step > 0).min()
}
