//! One matrix for a whole period: each flow's mean, or a percentile of its slots.
//!
//! Estimates are smoother than the truth, and samples rougher, so a percentile of either is biased.
//! Here each slot adds its estimate's whole law to a pool, and the percentile is the pool's. That
//! is right as far as the intervals are.

use crate::{Error, Estimate, Filter, Interval, SlotEstimates, UnixTime};

/// Each slot adds this many evenly spaced quantiles of its estimate to the pool.
const DRAWS: usize = 8;
/// Each slot shifts its points by this share of their spacing. As the golden ratio's part, it
/// spreads them evenly over many slots.
const SHIFT: f64 = 0.618_033_988_749_895;
/// All flows' pools together hold this many points (16 MB) for each doubling of the period.
const POINTS: usize = 4_000_000;
/// One flow's share of those points is kept within these limits.
const FLOW_POINTS: (usize, usize) = (32, 1 << 15);

/// What stands for a flow's slots.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
#[non_exhaustive]
pub enum Statistic {
    /// Their mean.
    #[default]
    Mean,
    /// The volume that this percentage of them stay within, from 0 to 100.
    Percentile(f64),
}

/// One flow over a period.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Demand {
    /// Packets a slot.
    pub packets: f64,
    /// The bit rate, if it was known in some slot.
    pub bits_per_second: Option<f64>,
}

/// Sums up a stream of estimates. Its memory grows with the logarithm of their number.
#[derive(Clone, Debug)]
pub struct Period {
    statistic: Statistic,
    filter: Filter,
    /// By flow: packets, and bits per second.
    pools: Vec<[Pool; 2]>,
    slots: usize,
    span: Option<(UnixTime, UnixTime)>,
}

impl Period {
    /// For estimates that come from `filter`.
    ///
    /// # Errors
    ///
    /// A percentile must lie between 0 and 100.
    pub fn new(statistic: Statistic, filter: Filter) -> Result<Self, Error> {
        match statistic {
            Statistic::Percentile(percent) if !(0.0..=100.0).contains(&percent) => {
                Err(Error::Combination("a percentile must lie between 0 and 100"))
            }
            _ => Ok(Self { statistic, filter, pools: Vec::new(), slots: 0, span: None }),
        }
    }

    /// Takes in a slot. One that the input lacked is passed over.
    pub fn add(&mut self, slot: &SlotEstimates) {
        if slot.is_missing {
            return;
        }
        self.pools.resize(self.pools.len().max(slot.flows.len()), Default::default());
        let room = (POINTS / self.pools.len().max(1)).clamp(FLOW_POINTS.0, FLOW_POINTS.1);
        let shift = (0.5 + self.slots as f64 * SHIFT).fract();
        let deviations: [f64; DRAWS] =
            std::array::from_fn(|draw| normal_quantile((draw as f64 + shift) / DRAWS as f64));
        let add = |pool: &mut Pool, interval: Interval| {
            (pool.sum, pool.slots) = (pool.sum + interval.value, pool.slots + 1);
            if self.statistic != Statistic::Mean {
                pool.add(deviations.map(|own| self.filter.quantile(interval, own) as f32), room);
            }
        };
        for ([packets, bits], estimate) in self.pools.iter_mut().zip(&slot.flows) {
            estimate.iter().for_each(|estimate| add(packets, estimate.packets));
            estimate.as_ref().and_then(bit_rate).into_iter().for_each(|own| add(bits, own));
        }
        self.slots += 1;
        self.span = Some((self.span.map_or(slot.time, |span| span.0), slot.time));
    }

    /// What stands for each flow's slots.
    pub fn statistic(&self) -> Statistic {
        self.statistic
    }

    /// The first and the last slot that were taken in.
    pub fn span(&self) -> Option<(UnixTime, UnixTime)> {
        self.span
    }

    /// By flow; `None` for one that never had an estimate.
    pub fn demands(&self) -> Vec<Option<Demand>> {
        let value = |pool: &Pool| match self.statistic {
            _ if pool.slots == 0 => None,
            Statistic::Mean => Some(pool.sum / pool.slots as f64),
            Statistic::Percentile(percent) => pool.quantile(percent / 100.0),
        };
        let demand = |[packets, bits]: &[Pool; 2]| {
            Some(Demand { packets: value(packets)?, bits_per_second: value(bits) })
        };
        self.pools.iter().map(demand).collect()
    }
}

/// A bit rate's interval allows for the widest spread that packet sizes can have. That suits error
/// bars, but would raise a high percentile, so it counts as no wider than that of the packets.
fn bit_rate(estimate: &Estimate) -> Option<Interval> {
    let (bits, packets) = (estimate.bits_per_second?, estimate.packets);
    let scale = bits.value / packets.value;
    let scaled = Interval { low: scale * packets.low, high: scale * packets.high, ..bits };
    Some(if scaled.high < bits.high { scaled } else { bits })
}

/// Tukey's approximation, which is within 0.01 up to the 99.5th percentile.
fn normal_quantile(probability: f64) -> f64 {
    4.91 * (probability.powf(0.14) - (1.0 - probability).powf(0.14))
}

/// A quantile sketch after Manku, Rajagopalan and Lindsay. A level that is full passes every other
/// point up to the next, where points weigh twice as much.
#[derive(Clone, Debug, Default)]
struct Pool {
    sum: f64,
    slots: u64,
    /// Each with whether it passed its odd points last, since taking turns keeps the ranks unbiased.
    levels: Vec<(Vec<f32>, bool)>,
}

impl Pool {
    fn add(&mut self, points: [f32; DRAWS], room: usize) {
        let mut rising = points.to_vec();
        for level in 0.. {
            self.levels.resize(self.levels.len().max(level + 1), Default::default());
            let (points, is_odd) = &mut self.levels[level];
            points.append(&mut rising);
            if points.len() < room || points.len() % 2 == 1 {
                return;
            }
            points.sort_unstable_by(f32::total_cmp);
            *is_odd = !*is_odd;
            rising.extend(points.drain(..).skip(usize::from(*is_odd)).step_by(2));
        }
    }

    fn quantile(&self, share: f64) -> Option<f64> {
        let levels = self.levels.iter().zip(0..);
        let mut points: Vec<(f32, u64)> = levels
            .flat_map(|((points, _), level)| points.iter().map(move |&point| (point, 1 << level)))
            .collect();
        points.sort_unstable_by(|a, b| a.0.total_cmp(&b.0));
        let (wanted, mut below) = (share * (self.slots * DRAWS as u64) as f64, 0);
        let found = points.iter().find(|point| {
            below += point.1;
            below as f64 >= wanted
        });
        found.or(points.last()).map(|point| f64::from(point.0))
    }
}
