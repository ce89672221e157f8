//! Observations in, estimates out, slot after slot.

use std::collections::HashMap;

use kalman::{AdaptiveFilter, Fusion};
use measurement::{Combined, PacketSize};
use planner::Outlook;
use topology::Network;

use crate::filters::{Adaptive, Filtered, Outcome, Paper, PaperFlow, unfiltered};
use crate::fusing::{Fuser, Slot, Trace, Usual};
use crate::learned::Learned;
use crate::state::FlowState;
use crate::{
    Count, Error, EstimatorSettings, Filter, Observations, SlotEstimates, State, Traffic, UnixTime,
    misreadings, samples,
};

/// A longer gap is predicted as if it had this many slots, by when nothing is left of the past.
pub(crate) const LONGEST_GAP: i64 = 1000;
/// If the history overlaps the first slot, its last value is treated as so many slots old, so that
/// it barely steers the estimate.
const OVERLAP_AGE: i64 = 10;
/// A slot length that was guessed from the steps may still shrink during so many first slots, as
/// the first step may have been a gap.
const GUESSING_SLOTS: u64 = 10;

/// A slot's estimates, and what a smoother needs to make them again.
pub(crate) type Traced = (SlotEstimates, Option<Trace>);

#[derive(Clone, Debug)]
enum Engine {
    Adaptive(Adaptive, Box<Fuser>),
    Paper(Paper),
    None,
}

/// A filter running over a network.
#[derive(Clone, Debug)]
pub struct Estimator<'a> {
    network: &'a Network,
    settings: EstimatorSettings,
    engine: Engine,
    sizes: Vec<Option<PacketSize>>,
    history_end: Option<UnixTime>,
    last_slot: Option<UnixTime>,
    slot_seconds: Option<i64>,
    slots: u64,
}

impl<'a> Estimator<'a> {
    /// Starts from `history`, which only the paper's filter cannot do without.
    ///
    /// # Errors
    ///
    /// The history must have one column for each flow, and the slot length of the settings. The
    /// paper's filter gives [`Error::NoHistory`] without one.
    pub fn new(
        network: &'a Network,
        history: Option<&Traffic>,
        settings: EstimatorSettings,
    ) -> Result<Self, Error> {
        Self::start(network, history, settings, None)
    }

    /// Goes on from a saved state, exactly. Flows that it lacks start from `history`.
    ///
    /// # Errors
    ///
    /// A state that shares no flow with `network` is refused, and so is one that was saved by
    /// another filter or with another slot length.
    pub fn resume(
        network: &'a Network,
        history: Option<&Traffic>,
        settings: EstimatorSettings,
        state: State,
    ) -> Result<Self, Error> {
        if matches!(state.flows_outside(network), (outside @ 1.., all) if outside == all) {
            return Err(Error::ForeignState);
        }
        if state.filter != settings.filter {
            return Err(Error::Combination("the state was saved by another filter"));
        }
        if settings
            .slot_seconds
            .zip(state.slot_seconds)
            .is_some_and(|(given, saved)| given != saved)
        {
            return Err(Error::Combination("the state was saved with another slot length"));
        }
        let estimator = Self::start(network, history, settings, Some(&state))?;
        let slot_seconds =
            state.slot_seconds.filter(|&seconds| seconds > 0).or(estimator.slot_seconds);
        Ok(Self { last_slot: state.last_slot, slot_seconds, slots: state.slots, ..estimator })
    }

    fn start(
        network: &'a Network,
        history: Option<&Traffic>,
        settings: EstimatorSettings,
        state: Option<&State>,
    ) -> Result<Self, Error> {
        let flows = network.flow_ids().len();
        let history = history.filter(|history| !history.is_empty());
        history.map_or(Ok(()), |history| Error::check_length(flows, history.flow_count()))?;
        if settings.recalibrate.is_some() && settings.filter != Filter::Paper {
            return Err(Error::Combination("only the paper's filter has a model to recalibrate"));
        }
        if settings.slot_seconds.is_some_and(|seconds| seconds <= 0) {
            return Err(Error::Combination("a slot must last at least a second"));
        }
        let history_seconds = history.and_then(Traffic::slot_seconds);
        if settings.slot_seconds.zip(history_seconds).is_some_and(|(given, own)| given != own) {
            return Err(Error::Combination(
                "the history has another slot length; use that, or no history",
            ));
        }
        let by_name: HashMap<&str, &FlowState> =
            state.iter().flat_map(|s| &s.flows).map(|flow| (flow.name.as_str(), flow)).collect();
        let find =
            |flow| state.and_then(|_| by_name.get(network.flow_name(flow).as_str()).copied());
        let saved: Vec<Option<&FlowState>> = network.flow_ids().map(find).collect();
        let needed = history.filter(|_| saved.iter().any(Option::is_none));
        let engine = match settings.filter {
            Filter::Adaptive => {
                let mut adaptive = Adaptive::new(flows, needed)?;
                for (filter, saved) in adaptive.flows.iter_mut().zip(&saved) {
                    saved
                        .iter()
                        .flat_map(|saved| &saved.adaptive)
                        .for_each(|saved| filter.clone_from(saved));
                }
                let learned = state.map(|state| state.learned(network)).transpose()?;
                let learned = learned.unwrap_or_else(|| Learned::new(Fusion::new()));
                let fuser = Fuser::new(network, learned, Usual::new(flows, history))?;
                Engine::Adaptive(adaptive, Box::new(fuser))
            }
            Filter::Paper => {
                let fresh = needed
                    .map(|history| PaperFlow::calibrate(history, settings.recalibrate.is_some()))
                    .transpose()?;
                let flow = |i: usize| {
                    saved[i]
                        .and_then(|saved| saved.paper.clone())
                        .or_else(|| Some(fresh.as_ref()?[i].clone()))
                };
                Engine::Paper(Paper::new(
                    (0..flows).map(flow).collect::<Option<_>>().ok_or(Error::NoHistory)?,
                )?)
            }
            Filter::None => Engine::None,
        };
        Ok(Self {
            network,
            engine,
            sizes: saved.iter().map(|saved| saved.and_then(|saved| saved.packet_size)).collect(),
            history_end: history.and_then(|history| history.times().last().copied()),
            last_slot: None,
            slot_seconds: settings.slot_seconds.or(history_seconds),
            slots: 0,
            settings,
        })
    }

    /// What to save in order to resume.
    pub fn state(&self) -> State {
        let (adaptive, faults, paper) = match &self.engine {
            Engine::Adaptive(adaptive, fuser) => {
                (Some(adaptive), Some(fuser.learned.clone()), None)
            }
            Engine::Paper(paper) => (None, None, Some(paper)),
            Engine::None => (None, None, None),
        };
        let topology = self.network.topology();
        let links = topology.link_ids().filter(|_| faults.is_some());
        let flow = |flow: topology::FlowId| FlowState {
            name: self.network.flow_name(flow),
            adaptive: adaptive.map(|engine| engine.flows[flow.index()].clone()),
            paper: paper.map(|engine| engine.flows[flow.index()].clone()),
            packet_size: self.sizes[flow.index()],
        };
        State {
            filter: self.settings.filter,
            last_slot: self.last_slot,
            slot_seconds: self.slot_seconds,
            slots: self.slots,
            counters: None,
            links: links.map(|link| topology.link(link).name.clone()).collect(),
            faults,
            flows: self.network.flow_ids().map(flow).collect(),
        }
    }

    /// The last slot taken in.
    pub fn last_slot(&self) -> Option<UnixTime> {
        self.last_slot
    }

    /// The length of a slot, once known.
    pub fn slot_seconds(&self) -> Option<i64> {
        self.slot_seconds
    }

    /// Sets the length of a slot, unless it is known.
    pub fn assume_slot_seconds(&mut self, seconds: i64) {
        self.slot_seconds = self.slot_seconds.or((seconds > 0).then_some(seconds));
    }

    /// What to plan the next slot for.
    pub fn outlook(&self) -> Outlook {
        let (expected, typical) = match &self.engine {
            Engine::Adaptive(adaptive, _) => adaptive
                .flows
                .iter()
                .map(|flow| (flow.forecast().map(|next| next.mean), flow.typical()))
                .unzip(),
            Engine::Paper(paper) => paper
                .flows
                .iter()
                .map(|flow| (Some(flow.forecast().mean.max(0.0)), Some(flow.mean())))
                .unzip(),
            Engine::None => self.sizes.iter().map(|_| (None, None)).unzip(),
        };
        let reliance = match &self.engine {
            Engine::Adaptive(adaptive, _) => {
                adaptive.flows.iter().map(AdaptiveFilter::reliance).collect()
            }
            _ => vec![1.0; self.sizes.len()],
        };
        let mut outlook = Outlook::steady(typical);
        (outlook.expected, outlook.reliance) = (expected, reliance);
        outlook
    }

    pub(crate) fn flow_count(&self) -> usize {
        self.sizes.len()
    }

    /// Makes each slot leave a trace, which only the adaptive filter can.
    pub(crate) fn start_tracing(&mut self) -> Result<(), Error> {
        let Engine::Adaptive(_, fuser) = &mut self.engine else {
            return Err(Error::Combination("only the adaptive filter's estimates can be smoothed"));
        };
        fuser.is_traced = true;
        Ok(())
    }

    /// Each flow's filter, ready to run backward from here.
    pub(crate) fn reversed_filters(&self) -> Vec<AdaptiveFilter> {
        let Engine::Adaptive(adaptive, _) = &self.engine else { return Vec::new() };
        adaptive.flows.iter().map(AdaptiveFilter::reversed).collect()
    }

    /// The means of the paper's models, if the last step refitted them.
    pub fn refitted_means(&self) -> Option<Outlook> {
        let Engine::Paper(paper) = &self.engine else { return None };
        self.is_refit_due()
            .then(|| Outlook::steady(paper.flows.iter().map(|flow| Some(flow.mean())).collect()))
    }

    fn is_refit_due(&self) -> bool {
        self.settings
            .recalibrate
            .is_some_and(|period| self.slots.is_multiple_of(period.get() as u64))
    }

    /// The next unobserved slot before `time`. Step through these to get their predictions;
    /// [`Estimator::step`] passes over them otherwise. A gap of over 1000 slots yields none.
    pub fn next_missing(&self, time: UnixTime) -> Option<UnixTime> {
        let (last, length) = (self.last_slot?, self.slot_seconds?);
        let step = time.saturating_sub(last);
        (step % length == 0 && (2..=LONGEST_GAP).contains(&(step / length))).then(|| last + length)
    }

    /// Takes in one slot, which must be later than the last. Refused input changes nothing.
    ///
    /// # Errors
    ///
    /// The slot must start a whole number of slots after the last. Every count must be of a link
    /// and flow of the network, on a link that the flow could cross, and between 0 and 1e18 when scaled up.
    pub fn step(&mut self, observations: &Observations) -> Result<SlotEstimates, Error> {
        Ok(self.step_traced(observations)?.0)
    }

    pub(crate) fn step_traced(&mut self, observations: &Observations) -> Result<Traced, Error> {
        let (time, network, counts) = (observations.time, self.network, &observations.counts);
        samples::check(network, counts)?;
        if observations.has_counters() && self.settings.filter != Filter::Adaptive {
            return Err(Error::Combination("only the adaptive filter uses link counters"));
        }
        let mut totals = observations.uncertain_totals(network.topology().link_ids().len())?;
        let (missing, slot_seconds) = self.place(time)?;
        let nothing = vec![Combined::default(); if missing > 0 { self.sizes.len() } else { 0 }];
        for _ in 0..missing.min(LONGEST_GAP) {
            self.filter(&nothing)?;
        }
        let (outcome, findings) = if let Engine::Adaptive(adaptive, fuser) = &mut self.engine {
            self.slots = self.slots.saturating_add(1);
            let past = (&adaptive.flows[..], self.history_end.is_some());
            let misread = misreadings::leave_out(network, observations, past, &mut totals);
            let slot = Slot { network, time, counts, totals, sizes: &mut self.sizes };
            let (outcome, mut symptoms) = fuser.step(adaptive, slot)?;
            symptoms.extend(misread);
            (
                outcome,
                fuser.learned.findings.follow(
                    network.topology(),
                    (self.last_slot, time),
                    &symptoms,
                ),
            )
        } else {
            (self.filter_as_routed(counts)?, Vec::new())
        };
        (self.last_slot, self.slot_seconds) = (Some(time), slot_seconds);

        let flows = outcome.estimates(self.settings.filter, slot_seconds);
        let Outcome { rejected, unused_counters, off_route, trace, .. } = outcome;
        let detours = match &self.engine {
            Engine::Adaptive(_, fuser) => fuser.detours.clone(),
            _ => Default::default(),
        };
        let slot = SlotEstimates {
            time,
            flows,
            rejected,
            unused_counters,
            findings,
            off_route,
            is_missing: false,
            detours,
        };
        Ok((slot, trace))
    }

    /// A slot under a filter that takes the network's routes and rates as they are described.
    fn filter_as_routed(&mut self, counts: &[Count]) -> Result<Outcome, Error> {
        let shares: Vec<f64> =
            counts.iter().map(|count| self.network.share(count.link, count.flow)).collect();
        let (combined, sampled_bytes) = samples::combine(self.sizes.len(), counts, &shares);
        let flows = self.filter(&combined)?;
        let strays =
            counts.iter().zip(shares).filter(|(count, share)| *share == 0.0 && count.sampled > 0.0);
        Ok(Outcome {
            bytes: samples::to_bytes(&flows, &mut self.sizes, &sampled_bytes),
            flows,
            off_route: strays.map(|(count, _)| (count.link, count.flow)).collect(),
            ..Outcome::default()
        })
    }

    /// How many slots are missing before `time`, and the slot length from then on.
    fn place(&self, time: UnixTime) -> Result<(i64, Option<i64>), Error> {
        let Some(last) = self.last_slot else {
            let since = self
                .history_end
                .zip(self.slot_seconds)
                .map(|(end, length)| time.saturating_sub(end) / length);
            return Ok((
                since.map_or(0, |slots| if slots > 0 { slots - 1 } else { OVERLAP_AGE }),
                self.slot_seconds,
            ));
        };
        let step = time.saturating_sub(last);
        let is_guessed = self.settings.slot_seconds.is_none() && self.history_end.is_none();
        match self.slot_seconds.unwrap_or(step) {
            _ if step <= 0 => Err(Error::SlotOrder { time, last }),
            length if step % length == 0 => Ok((step / length - 1, Some(length))),
            length if is_guessed && length % step == 0 && self.slots < GUESSING_SLOTS => {
                Ok((0, Some(step)))
            }
            length => Err(Error::UnevenSlots { step, length }),
        }
    }

    fn filter(&mut self, combined: &[Combined]) -> Result<Vec<Filtered>, Error> {
        self.slots = self.slots.saturating_add(1);
        let is_refit_due = self.is_refit_due();
        match &mut self.engine {
            Engine::Adaptive(adaptive, _) => adaptive.step(combined),
            Engine::None => combined.iter().map(unfiltered).collect(),
            Engine::Paper(paper) => {
                let filtered = paper.step(combined)?;
                self.settings
                    .recalibrate
                    .iter()
                    .for_each(|period| paper.remember(combined, period.get()));
                if is_refit_due {
                    paper.refit()?;
                }
                Ok(filtered)
            }
        }
    }
}
