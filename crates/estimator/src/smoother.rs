//! Estimates in hindsight, a window of slots at a time.

use kalman::{AdaptiveFilter, Bridge, Volume};
use rayon::prelude::*;

use crate::estimator::{LONGEST_GAP, Traced};
use crate::fusing::{FlowTrace, Trace};
use crate::{Error, Estimate, Estimator, Filter, Observations, SlotEstimates, Traffic, UnixTime};

/// A window holds this many flows times slots, which take about 500 MB.
const WINDOW_VALUES: usize = 1_000_000;
/// It has at least so many slots, and at most eight days of five-minute ones.
const WINDOW_SLOTS: (usize, usize) = (4, 2304);
/// The last eighth of a window is held back and smoothed again with the next window, since its slots
/// have too few others after them.
const HELD_BACK: usize = 8;
/// Daily patterns are also learned from this many windows before the current one. Only their volumes
/// are kept, so they take less memory than one window does.
const PAST_WINDOWS: usize = 4;
/// A flow's gaps are bridged once it misses this share of a window, or this many slots in a row.
/// Below that the two filters do as well, in a tenth of the time.
const BRIDGED: (f64, usize) = (0.02, 4);
/// A thread takes at least this many flows of a slot. Fewer are done sooner than it can be woken.
const PARALLEL_FLOWS: usize = 1000;

/// By flow, or by slot: a volume where there is one.
type Volumes = Vec<Option<Volume>>;

/// An [`Estimator`] whose estimates also use the slots after their own.
///
/// It gives its slots out late, a window at a time, so that its memory is bounded. Surprises and
/// findings stay those of the filter.
#[derive(Clone, Debug)]
pub struct Smoother<'a> {
    estimator: Estimator<'a>,
    window: Vec<Traced>,
    window_slots: usize,
    /// By slot, the observed flows before the window, which show their daily patterns.
    past: Vec<Volumes>,
    past_end: Option<UnixTime>,
}

impl<'a> Smoother<'a> {
    /// `history` should be the one that `estimator` was made with.
    ///
    /// # Errors
    ///
    /// The estimator must run the adaptive filter, and the history have one column for each flow.
    pub fn new(mut estimator: Estimator<'a>, history: Option<&Traffic>) -> Result<Self, Error> {
        estimator.start_tracing()?;
        let flows = estimator.flow_count();
        let window_slots = (WINDOW_VALUES / flows.max(1)).clamp(WINDOW_SLOTS.0, WINDOW_SLOTS.1);
        let mut smoother =
            Self { estimator, window: Vec::new(), window_slots, past: Vec::new(), past_end: None };
        if let Some(history) = history.filter(|history| !history.is_empty()) {
            Error::check_length(flows, history.flow_count())?;
            for slot in history.len().saturating_sub(smoother.past_slots())..history.len() {
                let exact = |mean| Volume { mean, variance: 0.0 };
                smoother.remember(
                    history.times()[slot],
                    history.slot(slot).map(|volume| volume.map(exact)).collect(),
                );
            }
        }
        Ok(smoother)
    }

    /// Holds at most this many slots, and at least 4, in place of as many as fit in about 500 MB.
    #[must_use]
    pub fn with_window(self, slots: usize) -> Self {
        Self { window_slots: slots.max(WINDOW_SLOTS.0), ..self }
    }

    /// The filter, which is up to date with all that was fed.
    pub fn estimator(&self) -> &Estimator<'a> {
        &self.estimator
    }

    /// Takes in observations as [`Estimator::feed`] does, and yields the earlier slots that become
    /// final. Most calls yield none, so all items must be taken for the observations to be.
    ///
    /// An error ends the items, and its slot changes nothing.
    pub fn feed<'s>(
        &'s mut self,
        observations: &'s Observations,
    ) -> impl Iterator<Item = Result<SlotEstimates, Error>> + use<'a, 's> {
        let (mut ready, mut has_failed) = (Vec::new().into_iter(), false);
        std::iter::from_fn(move || {
            while ready.len() == 0 && !has_failed {
                match self.advance(observations)? {
                    Ok(slots) => ready = slots.into_iter(),
                    Err(error) => {
                        has_failed = true;
                        return Some(Err(error));
                    }
                }
            }
            ready.next().map(Ok)
        })
    }

    /// Returns the slots that are still held. More may be fed afterward.
    ///
    /// # Errors
    ///
    /// Only if a volume has overflowed.
    pub fn finish(&mut self) -> Result<Vec<SlotEstimates>, Error> {
        self.smooth(0)
    }

    /// Moves the filter on by one slot; `None` if it already holds that of the observations.
    fn advance(
        &mut self,
        observations: &Observations,
    ) -> Option<Result<Vec<SlotEstimates>, Error>> {
        let slot = self.estimator.feed_traced(observations).next()?;
        Some(slot.and_then(|slot| {
            let step = self.window.last().map(|last| slot.0.time - last.0.time);
            // Nothing is known across a gap that is too long to get rows.
            let is_cut = step.is_some() && step != self.estimator.slot_seconds();
            let before_cut = if is_cut { self.smooth(0)? } else { Vec::new() };
            self.window.push(slot);
            if self.window.len() < self.window_slots {
                return Ok(before_cut);
            }
            self.smooth(self.window_slots.div_ceil(HELD_BACK))
        }))
    }

    /// Smooths the window, and takes all but its last `held` slots out of it.
    fn smooth(&mut self, held: usize) -> Result<Vec<SlotEstimates>, Error> {
        let Some(first) = self.window.first().map(|slot| slot.0.time) else {
            return Ok(Vec::new());
        };
        let mut volumes = self.run_backward()?;
        self.align_past(first);
        self.bridge_gaps(&mut volumes)?;

        let done: Vec<Traced> = self.window.drain(..self.window.len() - held).collect();
        for ((slot, trace), volumes) in done.iter().zip(&volumes) {
            let flows = volumes.iter().enumerate();
            self.remember(
                slot.time,
                flows.map(|(flow, own)| own.filter(|_| is_observed(trace, flow))).collect(),
            );
        }
        let seconds = self.estimator.slot_seconds();
        let conclude = |((mut slot, trace), volumes): (Traced, Volumes)| {
            let Some(trace) = trace else { return Ok(slot) };
            let outcome = trace.conclude(volumes)?;
            for (old, new) in
                slot.flows.iter_mut().zip(outcome.estimates(Filter::Adaptive, seconds))
            {
                let surprise = old.and_then(|old| old.surprise);
                *old = new.map(|new| Estimate { surprise, ..new });
            }
            Ok(slot)
        };
        done.into_par_iter().zip(volumes).map(conclude).collect()
    }

    /// By slot, each flow's packets from its samples there and from all that the other slots show.
    fn run_backward(&self) -> Result<Vec<Volumes>, Error> {
        let mut filters = self.estimator.reversed_filters();
        let mut slots = Vec::with_capacity(self.window.len());
        for (_, trace) in self.window.iter().rev() {
            let Some(trace) = trace else {
                filters.iter_mut().for_each(|filter| _ = filter.step(None));
                slots.push(vec![None; filters.len()]);
                continue;
            };
            let meet = |(filter, own): (&mut AdaptiveFilter, &FlowTrace)| {
                let later = filter.predict();
                filter.update(&later, own.observation);
                own.held.or_else(|| own.prior.meet(&later, own.observation))
            };
            slots.push(
                filters
                    .par_iter_mut()
                    .zip(&trace.flows)
                    .with_min_len(PARALLEL_FLOWS)
                    .map(meet)
                    .collect(),
            );
            if trace.has_counters() {
                let own = filters
                    .iter()
                    .zip(&trace.flows)
                    .map(|(filter, own)| own.held.or(filter.estimate()));
                let fused = trace.fuse(own.collect())?.flows;
                for ((filter, own), fused) in filters.iter_mut().zip(&trace.flows).zip(fused) {
                    let is_tracked = own.held.is_none() && filter.estimate().is_some();
                    fused.filter(|_| is_tracked).map_or(Ok(()), |fused| filter.correct(fused.0))?;
                }
            }
        }
        slots.reverse();
        Ok(slots)
    }

    /// Replaces the volumes of unobserved slots, for the flows that have many.
    fn bridge_gaps(&self, volumes: &mut [Volumes]) -> Result<(), Error> {
        let is_gap = |slot: &Traced, flow: usize| {
            slot.1.as_ref().is_some_and(|trace| {
                trace.flows[flow].observation.is_none() && trace.flows[flow].held.is_none()
            })
        };
        let needs_bridge = |&flow: &usize| {
            let runs = self.window.split(|slot| !is_gap(slot, flow)).map(<[Traced]>::len);
            let (missing, longest) =
                runs.fold((0, 0), |(sum, longest), run| (sum + run, run.max(longest)));
            (missing as f64 >= BRIDGED.0 * self.window.len() as f64 || longest >= BRIDGED.1)
                && self.window.iter().any(|slot| is_observed(&slot.1, flow))
        };
        let flows = 0..self.estimator.flow_count();
        let wanted: Vec<usize> = flows.clone().filter(needs_bridge).collect();
        let Some(seconds) = self.estimator.slot_seconds().filter(|_| !wanted.is_empty()) else {
            return Ok(());
        };
        let series = |flow: usize| {
            let past = self.past.iter().map(|slot| slot.get(flow).copied().flatten());
            let own = volumes
                .iter()
                .zip(&self.window)
                .map(|(own, slot)| own[flow].filter(|_| is_observed(&slot.1, flow)));
            past.chain(own).collect()
        };
        let series: Vec<Volumes> = flows.map(series).collect();
        let bridge = Bridge::new(&series, 86_400.0 / seconds as f64)?;
        let fill = |&flow: &usize| bridge.fill(flow).split_off(self.past.len());
        for (&flow, filled) in wanted.iter().zip(wanted.par_iter().map(fill).collect::<Vec<_>>()) {
            for ((own, slot), filled) in volumes.iter_mut().zip(&self.window).zip(filled) {
                own[flow] = if is_gap(slot, flow) { filled } else { own[flow] };
            }
        }
        Ok(())
    }

    fn past_slots(&self) -> usize {
        self.window_slots.saturating_mul(PAST_WINDOWS).min(WINDOW_SLOTS.1)
    }

    fn remember(&mut self, time: UnixTime, volumes: Volumes) {
        self.align_past(time);
        self.past.push(volumes);
        self.past.drain(..self.past.len().saturating_sub(self.past_slots()));
        self.past_end = Some(time);
    }

    /// Makes the past end just before `time`. A past that does not lead up to it is dropped.
    fn align_past(&mut self, time: UnixTime) {
        let Some((end, seconds)) = self.past_end.zip(self.estimator.slot_seconds()) else {
            return self.past.clear();
        };
        match time.saturating_sub(end).saturating_add(seconds / 2) / seconds - 1 {
            missing @ 0..=LONGEST_GAP => {
                self.past.resize(self.past.len() + missing as usize, Vec::new())
            }
            _ => self.past.clear(),
        }
        self.past_end = Some(time.saturating_sub(seconds));
    }
}

fn is_observed(trace: &Option<Trace>, flow: usize) -> bool {
    trace.as_ref().is_some_and(|trace| trace.flows[flow].observation.is_some())
}
