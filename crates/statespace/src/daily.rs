//! A flow's usual volume at each time of day.

use std::array::from_fn;

use crate::Error;

const DAY: i64 = 86_400;
/// The parts of a day. A half hour is finer than the smoothing below.
const BINS: usize = 48;

// The constants below were chosen for the least absolute error from link loads alone, with the
// first week of Abilene and of GÉANT as history and the second as the truth.

/// Values above this quantile are cut down to it, since bursts do not come back on time.
const HIGHEST_QUANTILE: f64 = 0.97;
/// The pattern is smoothed with this deviation, in days.
const SMOOTHING: f64 = 0.05;
/// Each time of day is drawn toward the flow's mean as if that had been seen there for this many days.
const SHRINKAGE: f64 = 0.01;
/// The level goes halfway, in ratio, from the whole history's mean to that of these last seconds.
const RECENT: i64 = 2 * DAY;

/// A flow's usual volume at each time of day, and how far it strays from that.
///
/// ```
/// // A week of hourly values, which are twice as high in the second half of each day.
/// let week: Vec<(i64, f64)> =
///     (0..168).map(|hour| (3600 * hour, if hour % 24 < 12 { 100.0 } else { 200.0 })).collect();
/// let pattern = statespace::DailyPattern::fit(&week, 3600)?;
/// assert!(pattern.at(6 * 3600) < 105.0 && pattern.at(18 * 3600) > 195.0);
/// # Ok::<(), statespace::Error>(())
/// ```
#[derive(Clone, Debug, PartialEq)]
pub struct DailyPattern {
    mean: f64,
    deviation: f64,
    /// Each part of the day over the mean; `None` if the history is shorter than a day.
    shape: Option<Box<[f32; BINS]>>,
}

impl DailyPattern {
    /// Fits a history of times, in seconds and in rising order, and volumes of slots of this length.
    ///
    /// # Errors
    ///
    /// There must be at least one value, and all must be finite.
    pub fn fit(history: &[(i64, f64)], slot_seconds: i64) -> Result<Self, Error> {
        let (Some(first), Some(last)) = (history.first(), history.last()) else {
            return Err(Error::NoData);
        };
        if let Some(slot) = history.iter().position(|entry| !entry.1.is_finite()) {
            return Err(Error::NotFinite { slot, value: history[slot].1 });
        }
        let mut values: Vec<f64> = history.iter().map(|entry| entry.1).collect();
        let rank = (HIGHEST_QUANTILE * values.len() as f64) as usize;
        let highest = *values.select_nth_unstable_by(rank, f64::total_cmp).1;
        let clipped = || history.iter().map(|&(time, value)| (time, value.min(highest).max(0.0)));
        let mean = average(clipped().map(|entry| entry.1));
        let recent = clipped().filter(|entry| last.0.saturating_sub(entry.0) < RECENT);
        let level = (mean * average(recent.map(|entry| entry.1))).sqrt();

        let spans_a_day = last.0.saturating_sub(first.0).saturating_add(slot_seconds) >= DAY;
        let shape = (spans_a_day && mean > 0.0).then(|| {
            let mut bins = [(0.0, 0.0); BINS];
            for (time, value) in clipped() {
                let bin = &mut bins[position(time).round() as usize % BINS];
                *bin = (bin.0 + value / mean, bin.1 + 1.0);
            }
            let imagined = SHRINKAGE * DAY as f64 / slot_seconds.max(1) as f64;
            let weights: [f64; BINS] = from_fn(|lag| {
                (-0.5 * (lag.min(BINS - lag) as f64 / BINS as f64 / SMOOTHING).powi(2)).exp()
            });
            Box::new(from_fn(|own| {
                let near =
                    bins.iter().enumerate().map(|(bin, sums)| (weights[bin.abs_diff(own)], sums));
                let (sum, count) = near.fold((imagined, imagined), |all, (weight, sums)| {
                    (all.0 + weight * sums.0, all.1 + weight * sums.1)
                });
                (sum / count) as f32
            }))
        });
        let whole = Self { mean, deviation: 0.0, shape };
        let deviation =
            average(history.iter().map(|&(time, value)| (value - whole.at(time)).abs()));
        Ok(Self { mean: level, deviation, ..whole })
    }

    /// A flow that is the same all day.
    pub fn flat(mean: f64, deviation: f64) -> Self {
        Self { mean, deviation, shape: None }
    }

    /// The usual volume of the slot that starts at this time.
    pub fn at(&self, time: i64) -> f64 {
        let Some(shape) = &self.shape else { return self.mean };
        let (bin, part) = (position(time) as usize, position(time).fract());
        let [before, after] = [bin, bin + 1].map(|bin| f64::from(shape[bin % BINS]));
        self.mean * (before + part * (after - before))
    }

    /// The usual volume over a whole day.
    pub fn mean(&self) -> f64 {
        self.mean
    }

    /// The mean distance of the history from the pattern, bursts included.
    pub fn deviation(&self) -> f64 {
        self.deviation
    }
}

/// The time of day, in bins.
fn position(time: i64) -> f64 {
    time.rem_euclid(DAY) as f64 / DAY as f64 * BINS as f64
}

fn average(values: impl Iterator<Item = f64>) -> f64 {
    let (sum, count) = values.fold((0.0, 0.0), |(sum, count), value| (sum + value, count + 1.0));
    sum / f64::max(count, 1.0)
}
