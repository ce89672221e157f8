//! Fills the gaps in flows from both sides, with their daily pattern and the course of the others.
//!
//! Each flow's logarithm is standardised and taken as a Gaussian process. Twenty-one kernels are
//! tried, and judged by how well they predict each known value from all the others.

mod process;

use std::array::from_fn;
use std::f64::consts::TAU;

use process::{Kernel, Point, Vector};

use crate::error::check_size;
use crate::interval::QUANTILE;
use crate::{Error, Volume};

// The constants below were chosen for the least absolute error at a coverage of 95%, on the first
// week of the Abilene and GÉANT traffic of `docs/results.md` with 10% to 98% of it hidden.
// Variances are in units of that of the flow's logarithm.

/// This share of a flow's mean is added before the logarithm, so that idle slots do not rule it.
const OFFSET: f64 = 0.3;
/// The choices for the variance of what is new in every slot.
const WHITE: [f64; 3] = [0.005, 0.05, 0.3];
/// The choices for the short term: its variance, and the slots over which it fades.
const SHORT: [(f64, f64); 3] = [(0.1, 3.0), (0.5, 3.0), (0.5, 15.0)];
/// The choices for the variance of the first daily harmonic.
const DAILY: [f64; 2] = [0.005, 0.06];
/// Each further harmonic has this share of the variance of the one before.
const HARMONIC_SHARE: f64 = 0.3;
/// The days over which the daily pattern changes.
const PATTERN_DAYS: f64 = 30.0;
/// The long term's variance, and the days over which it fades.
const LONG: (f64, f64) = (0.6, 1.0);
/// A flow that repeats itself closely gets kernels of its own: the calmest short term, and these
/// variances for the long term and the first harmonic.
const REGULAR: (f64, f64) = (0.02, 0.6);
/// The course of the network is averaged over time with this deviation, in days.
const COURSE_DAYS: f64 = 0.035;
/// The usual course counts as much as this many known values, so that a few do not set it alone.
const COURSE_DOUBT: f64 = 5.0;
/// The usual course at a time of day is its mean over this many days before and after.
const USUAL_DAYS: i32 = 7;
/// The best kernels, whose predictions are averaged.
const AVERAGED: usize = 3;
/// A flow's logarithm is taken to have had this variance over so many more values, so that a few
/// equal values do not pass for a constant flow.
const USUAL_SPREAD: (f64, f64) = (0.1, 1.0);
/// Likewise, the kernel's own variance counts as much as this many errors in scaling the intervals.
const KERNEL_TRUST: f64 = 10.0;
/// With `n` known values, variances are widened by this over `n`, as the scale itself is uncertain.
const FEW_VALUES: f64 = 3.0;
/// A log-normal law's mean lies half its variance above its median, in the logarithm. Real errors
/// are more peaked than their tails suggest, and this share keeps the sum of the filled values right.
const MEAN_SHIFT: f64 = 1.0 / 3.0;
/// The variance of a logarithm is cut off here, beyond which the mean of its exponential runs away.
const WIDEST: f64 = 4.0;

/// Fills gaps in the flows of one network.
///
/// ```
/// use kalman::{Bridge, Volume};
///
/// // An hourly flow peaks every noon. Most of its fifth day is missing.
/// let truth = |hour: usize| 1e6 - 5e5 * (std::f64::consts::TAU * hour as f64 / 24.0).cos();
/// let known = |hour| Some(Volume { mean: truth(hour), variance: 0.0 });
/// let flows = [(0..168).map(|hour| known(hour).filter(|_| !(98..118).contains(&hour))).collect()];
/// let noon = Bridge::new(&flows, 24.0)?.fill(0)[108].ok_or("no estimate")?;
/// assert!((noon.mean / truth(108) - 1.0).abs() < 0.1);
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Clone, Debug)]
pub struct Bridge<'a> {
    flows: &'a [Vec<Option<Volume>>],
    slots_per_day: f64,
    /// By slot: the sum of the flows' standardised logarithms, and how many are known.
    sums: Vec<(f64, f64)>,
}

impl<'a> Bridge<'a> {
    /// `flows` holds each flow's volume in each slot, where it is known.
    ///
    /// # Errors
    ///
    /// All flows must have the same number of slots, no volume may be negative or infinite, and a
    /// day must have more than 0 slots.
    pub fn new(flows: &'a [Vec<Option<Volume>>], slots_per_day: f64) -> Result<Self, Error> {
        if !(slots_per_day > 0.0 && slots_per_day.is_finite()) {
            return Err(Error::Value {
                what: "the slots of a day",
                index: 0,
                value: slots_per_day,
            });
        }
        let mut sums = vec![(0.0, 0.0); flows.first().map_or(0, Vec::len)];
        for (index, flow) in flows.iter().enumerate() {
            check_size("a flow's list of slots", sums.len(), flow.len())?;
            flow.iter().flatten().try_for_each(|volume| volume.check(index))?;
            Scale::fit(flow).iter().for_each(|scale| scale.add_to(&mut sums, flow, 1.0));
        }
        Ok(Self { flows, slots_per_day, sums })
    }

    /// One flow with its gaps filled. A flow that has no known value keeps its gaps, and one that
    /// does not exist has no slots.
    pub fn fill(&self, flow: usize) -> Vec<Option<Volume>> {
        let mut volumes = self.flows.get(flow).cloned().unwrap_or_default();
        let Some(scale) = Scale::fit(&volumes).filter(|_| volumes.contains(&None)) else {
            return volumes;
        };
        let points = self.points(&volumes, scale);
        let known: Vec<Point> = points.iter().filter(|p| p.known.is_some()).copied().collect();
        let misfit = |kernel: Kernel| {
            let pairs = known.iter().zip(kernel.predict(&known));
            let error = |(point, (mean, _)): (&Point, (f64, f64))| {
                Some((scale.median(mean) - volumes[point.slot]?.mean).abs())
            };
            (pairs.filter_map(error).sum::<f64>(), kernel)
        };
        let mut kernels: Vec<(f64, Kernel)> = self.kernels().map(misfit).collect();
        kernels.sort_by(|a, b| a.0.total_cmp(&b.0));
        let mut predictions = vec![(0.0, 0.0); points.len()];
        for (_, kernel) in &kernels[..AVERAGED] {
            for (sum, own) in predictions.iter_mut().zip(kernel.predict(&points)) {
                *sum = (sum.0 + own.0 / AVERAGED as f64, sum.1 + own.1 / AVERAGED as f64);
            }
        }
        let calibration = Calibration::new(&known, &predictions);
        // Errors of neighbouring estimates are alike, and so do not average out.
        let noise = volumes.iter().flatten().map(|v| v.variance).sum::<f64>() / known.len() as f64;
        for (volume, (mean, variance)) in volumes.iter_mut().zip(predictions) {
            volume.get_or_insert_with(|| {
                let own = scale.volume(mean, calibration.apply(variance));
                Volume { variance: own.variance + noise, ..own }
            });
        }
        volumes
    }

    fn points(&self, volumes: &[Option<Volume>], scale: Scale) -> Vec<Point> {
        let course = self.course(volumes, scale);
        let point = |(slot, volume): (usize, &Option<Volume>)| {
            let angle = TAU * slot as f64 / self.slots_per_day;
            let regressors = from_fn(|state| match state {
                0..3 => 1.0,
                3 => course[slot],
                _ if state % 2 == 0 => (angle * (state / 2 - 1) as f64).cos(),
                _ => (angle * (state / 2 - 1) as f64).sin(),
            });
            Point { slot, regressors, known: volume.map(|volume| scale.standardise(volume)) }
        };
        volumes.iter().enumerate().map(point).collect()
    }

    /// By slot, the mean standardised logarithm of the other flows around that time. Where few of
    /// them are known, as when a collector was down, it is that of the same time on other days.
    fn course(&self, volumes: &[Option<Volume>], scale: Scale) -> Vec<f64> {
        let mut others = self.sums.clone();
        scale.add_to(&mut others, volumes, -1.0);
        let width = (COURSE_DAYS * self.slots_per_day).clamp(0.5, 50.0);
        let weights: Vec<f64> = (0..(3.0 * width) as u8 + 1)
            .map(|lag| (-0.5 * (f64::from(lag) / width).powi(2)).exp())
            .collect();
        let around = |slot: usize| {
            let near =
                slot.saturating_sub(weights.len() - 1)..others.len().min(slot + weights.len());
            near.fold((0.0, 0.0), |(sum, count), other| {
                let weight = weights[slot.abs_diff(other)];
                (sum + weight * others[other].0, count + weight * others[other].1)
            })
        };
        let sums: Vec<(f64, f64)> = (0..others.len()).map(around).collect();
        let mean = |(slot, &(sum, count)): (usize, &(f64, f64))| {
            let same_time = |days: i32| {
                let lag = (f64::from(days) * self.slots_per_day).round() as isize;
                sums.get(slot.checked_add_signed(lag)?)
            };
            let usual = (-USUAL_DAYS..=USUAL_DAYS).filter_map(same_time);
            let usual = usual.fold((0.0, COURSE_DOUBT), |all, own| (all.0 + own.0, all.1 + own.1));
            (sum + COURSE_DOUBT * usual.0 / usual.1) / (count + COURSE_DOUBT)
        };
        sums.iter().enumerate().map(mean).collect()
    }

    fn kernels(&self) -> impl Iterator<Item = Kernel> {
        let day = self.slots_per_day;
        let kernel = move |white, (short, slots): (f64, f64), (long, daily): (f64, f64)| {
            // Each state's variance, and the slots over which it fades.
            let states: [(f64, f64); process::STATES] = from_fn(|state| match state {
                0 => (short, slots),
                1 => (long, (LONG.1 * day).max(2.0 * slots)),
                2 | 3 => (1.0, f64::INFINITY),
                _ => (daily * HARMONIC_SHARE.powi(state as i32 / 2 - 2), PATTERN_DAYS * day),
            });
            let decays: Vector = states.map(|state| (-1.0 / state.1).exp());
            Kernel { white, variances: states.map(|state| state.0), decays }
        };
        let shapes = WHITE.into_iter().flat_map(|white| SHORT.map(|short| (white, short)));
        shapes
            .flat_map(move |(white, short)| {
                DAILY.map(|daily| kernel(white, short, (LONG.0, daily)))
            })
            .chain(WHITE.map(|white| kernel(white, SHORT[0], REGULAR)))
    }
}

/// From a flow's volumes to logarithms with a mean of 0 and a variance of 1, and back.
#[derive(Clone, Copy)]
struct Scale {
    offset: f64,
    centre: f64,
    deviation: f64,
}

impl Scale {
    fn fit(flow: &[Option<Volume>]) -> Option<Self> {
        let known = || flow.iter().flatten().map(|volume| volume.mean);
        let count = Some(known().count() as f64).filter(|&count| count > 0.0)?;
        let offset = OFFSET * known().sum::<f64>() / count + 1.0;
        let logarithms: Vec<f64> = known().map(|volume| (volume + offset).ln()).collect();
        let centre = logarithms.iter().sum::<f64>() / count;
        let squares: f64 = logarithms.iter().map(|value| (value - centre).powi(2)).sum();
        let variance = (squares + USUAL_SPREAD.0 * USUAL_SPREAD.1) / (count - 1.0 + USUAL_SPREAD.1);
        Some(Self { offset, centre, deviation: variance.sqrt() })
    }

    fn standardise(self, volume: Volume) -> (f64, f64) {
        let shifted = volume.mean + self.offset;
        (
            (shifted.ln() - self.centre) / self.deviation,
            volume.variance / (shifted * self.deviation).powi(2),
        )
    }

    fn add_to(self, sums: &mut [(f64, f64)], flow: &[Option<Volume>], sign: f64) {
        for (sum, volume) in sums.iter_mut().zip(flow) {
            volume
                .iter()
                .for_each(|&v| *sum = (sum.0 + sign * self.standardise(v).0, sum.1 + sign));
        }
    }

    fn median(self, value: f64) -> f64 {
        (self.centre + self.deviation * value).exp() - self.offset
    }

    /// The moments of a law that is close to log-normal.
    fn volume(self, mean: f64, variance: f64) -> Volume {
        let variance = (variance * self.deviation.powi(2)).min(WIDEST);
        let shifted = (self.median(mean) + self.offset) * (MEAN_SHIFT * variance).exp();
        Volume {
            mean: (shifted - self.offset).max(0.0),
            variance: shifted * shifted * variance.exp_m1(),
        }
    }
}

/// Scales a kernel's variances so that 95% intervals would have held 95% of the known values.
struct Calibration {
    factor: f64,
    /// The mean variance of the predictions that the factor was found from.
    tested: f64,
}

impl Calibration {
    fn new(known: &[Point], predictions: &[(f64, f64)]) -> Self {
        let score = |point: &Point| {
            let (mean, variance) = predictions[point.slot];
            Some((point.known?.0 - mean).powi(2) / variance)
        };
        let mut scores: Vec<f64> = known.iter().filter_map(score).collect();
        let count = scores.len() as f64;
        let rank = ((0.95 * (count + 1.0)) as usize).min(scores.len() - 1);
        let seen = *scores.select_nth_unstable_by(rank, f64::total_cmp).1 / QUANTILE.powi(2);
        Self {
            factor: (count * seen + KERNEL_TRUST) / (count + KERNEL_TRUST)
                * (1.0 + FEW_VALUES / count),
            tested: known.iter().map(|point| predictions[point.slot].1).sum::<f64>() / count,
        }
    }

    /// Deep in a gap the variance is far above any that was tested. That part is the flow's own
    /// spread, which needs less scaling.
    fn apply(&self, variance: f64) -> f64 {
        let beyond = (variance - 2.0 * self.tested).max(0.0);
        (variance - beyond) * self.factor + beyond * self.factor.sqrt()
    }
}
