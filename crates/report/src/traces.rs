//! Many volumes over time, flows or links, in memory that does not grow with the slots.

use pipeline::{Interval, UnixTime};

use crate::chart::MOST_POINTS;

/// Only so many are followed, the largest at the start. They take about 12 MB.
const MOST_FOLLOWED: usize = 600;

/// One flow or link.
#[derive(Debug)]
pub(crate) struct Trace {
    pub(crate) index: usize,
    pub(crate) points: Vec<(UnixTime, Interval)>,
    sum: f64,
    slots: usize,
    /// The highest estimate, which the points may have skipped.
    pub(crate) peak: (UnixTime, Interval),
}

impl Trace {
    pub(crate) fn mean(&self) -> f64 {
        self.sum / self.slots.max(1) as f64
    }
}

#[derive(Debug, Default)]
pub(crate) struct Traces {
    slots: usize,
    /// Only every `2^halvings` slots are kept as points.
    halvings: u32,
    traces: Vec<Trace>,
}

impl Traces {
    pub(crate) fn add(&mut self, time: UnixTime, volumes: &[Option<Interval>]) {
        if self.traces.iter().all(|trace| trace.slots == 0) {
            let size = |index: usize| volumes[index].map_or(0.0, |volume| volume.value);
            let mut order: Vec<usize> = (0..volumes.len()).collect();
            order.sort_by(|&a, &b| size(b).total_cmp(&size(a)));
            let new = |index| Trace {
                index,
                points: Vec::new(),
                sum: 0.0,
                slots: 0,
                peak: Default::default(),
            };
            (self.traces, self.slots) =
                (order.into_iter().take(MOST_FOLLOWED).map(new).collect(), 0);
        }
        let is_kept = self.slots.is_multiple_of(self.stride());
        for trace in &mut self.traces {
            let Some(volume) = volumes.get(trace.index).copied().flatten() else { continue };
            if trace.slots == 0 || volume.value > trace.peak.1.value {
                trace.peak = (time, volume);
            }
            (trace.sum, trace.slots) = (trace.sum + volume.value, trace.slots + 1);
            trace.points.extend(is_kept.then_some((time, volume)));
        }
        if self.traces.iter().any(|trace| trace.points.len() > MOST_POINTS) {
            self.traces
                .iter_mut()
                .for_each(|own| own.points = own.points.iter().copied().step_by(2).collect());
            self.halvings += 1;
        }
        self.slots += 1;
    }

    fn stride(&self) -> usize {
        1 << self.halvings
    }

    /// What a chart must say of the slots that it leaves out.
    pub(crate) fn remark(&self) -> String {
        match self.stride() {
            1 => String::new(),
            stride => format!("One slot in {stride} is drawn."),
        }
    }

    /// Those with the highest means first.
    pub(crate) fn largest(&self) -> Vec<&Trace> {
        let mut traces: Vec<&Trace> = self.traces.iter().filter(|trace| trace.slots > 0).collect();
        traces.sort_by(|a, b| b.mean().total_cmp(&a.mean()));
        traces
    }
}
