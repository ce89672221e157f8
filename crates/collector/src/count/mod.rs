//! Events to observations, slot by slot.

mod carry;
mod closing;
mod counters;
pub(crate) mod exits;
mod map;
mod placing;
mod prefetch;
mod prefixes;
mod repeats;
mod silence;
mod slot;
mod summary;
mod sums;
mod zeros;

use std::collections::BTreeMap;
use std::net::IpAddr;

pub use carry::Carried;
use counters::Polls;
use exits::Exits;
use formats::Folder;
pub(crate) use map::{End, Map};
use pipeline::{Observations, SamplingRates, UnixTime};
pub(crate) use placing::Placed;
use repeats::Repeats;
use rustc_hash::FxHashSet;
use slot::{Reception, Slot};
use summary::Fate;
pub use summary::{ExporterHealth, Summary};
use sums::Sums;
use topology::FlowId;

use crate::{Event, Millis, Record};

/// How far a router's clock may be ahead.
const FUTURE: Millis = 5 * 60_000;
const MOST_OPEN_SLOTS: usize = 200_000;
/// Events held while finding out whether arrival times mean anything.
const TRIAL_EVENTS: usize = 2000;

/// What a record's age is judged by.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Clock {
    /// Its arrival, if early records agree with theirs, and otherwise its export. This suits
    /// files, whose arrival times may be those of a replay.
    #[default]
    Recorded,
    /// Its arrival.
    Live,
    /// Its arrival, to which its times are also shifted. For routers whose clocks are wrong.
    Arrival,
}

/// The settings of a [`Tally`].
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct TallySettings {
    /// The length of a slot. Default 300.
    pub slot_seconds: u32,
    /// The N of 1 in N for records that state none, for one exporter or for all. Default: none.
    pub fallback_rates: Vec<(Option<IpAddr>, f64)>,
    /// The same for all records, whatever they state. Default: none.
    pub forced_rates: Vec<(Option<IpAddr>, f64)>,
    /// Whether records name their interfaces, as ClickHouse's do, and do not number them. Default false.
    pub matches_names: bool,
    /// The plan in force. It says which links sample, and is needed for Open vSwitch. Default: none.
    pub plan: Option<SamplingRates>,
    /// A record that ended longer ago than this is late. Default 3600.
    pub max_age_seconds: u32,
    /// Default: recorded.
    pub clock: Clock,
}

impl Default for TallySettings {
    fn default() -> Self {
        Self {
            slot_seconds: 300,
            fallback_rates: Vec::new(),
            forced_rates: Vec::new(),
            matches_names: false,
            plan: None,
            max_age_seconds: 3600,
            clock: Clock::default(),
        }
    }
}

/// What is remembered of one exporter.
#[derive(Clone, Copy, Default)]
struct Heard {
    /// When the earliest of its data was sent.
    first_sent: Option<Millis>,
    /// The N that it last stated.
    one_in: Option<f64>,
    /// Whether it is an Open vSwitch, whose records name rules.
    is_switch: bool,
    /// When its last datagram arrived.
    last_heard: Option<Millis>,
    records: u64,
    lost: f64,
}

/// Counts sampled packets by slot, link and flow.
pub struct Tally<'a> {
    pub(crate) map: Map<'a>,
    settings: TallySettings,
    /// Events held until the clock is decided.
    trial: Option<Vec<Event>>,
    trusts_arrival: bool,
    latest_arrival: Millis,
    open: BTreeMap<UnixTime, Slot>,
    /// Time before the first is not observed, and slots before the second are closed.
    bounds: (Millis, Millis),
    /// The slot after the last closed one, once the input has begun.
    next_slot: Option<UnixTime>,
    /// The start and end of the slot that the last record fell in.
    recent: (Millis, Millis),
    exits: Exits<'a>,
    exporters: Vec<Heard>,
    observers: Vec<closing::Memory>,
    pub(crate) matches_names: bool,
    /// The flows that a change of folder added, and its time.
    new_flows: (FxHashSet<FlowId>, Millis),
    sums: Sums,
    repeats: Repeats,
    polls: Polls,
    pub(crate) summary: Summary,
}

/// The slots that a span touches, each with its share of the time.
fn shares((start, end): (Millis, Millis), length: Millis) -> impl Iterator<Item = (Millis, f64)> {
    let slots = start.div_euclid(length)..=(end - 1).max(start).div_euclid(length);
    slots.map(move |slot| {
        let (from, to) = (slot * length, (slot + 1) * length);
        (
            from,
            if from <= start && end <= to {
                1.0
            } else {
                (end.min(to) - start.max(from)) as f64 / (end - start) as f64
            },
        )
    })
}

impl<'a> Tally<'a> {
    /// A tally for a folder's ports and prefixes.
    pub fn new(folder: &'a Folder, mut settings: TallySettings) -> Self {
        settings.slot_seconds = settings.slot_seconds.max(1);
        let map = Map::new(folder, &settings);
        let mut tally = Self {
            next_slot: None,
            recent: (0, 0),
            exits: Exits::new(folder),
            exporters: vec![Heard::default(); map.exporters.len()],
            observers: vec![Default::default(); map.observers.len()],
            matches_names: settings.matches_names,
            map,
            trial: (settings.clock == Clock::Recorded).then(Vec::new),
            trusts_arrival: settings.clock != Clock::Recorded,
            latest_arrival: 0,
            open: BTreeMap::new(),
            bounds: (Millis::MIN, Millis::MIN),
            new_flows: Default::default(),
            sums: Sums::default(),
            repeats: Repeats::default(),
            polls: Polls::default(),
            summary: Summary::default(),
            settings,
        };
        // With a plan, the links may be those of a switch, which needs no ifindex.
        for index in (0..tally.observers.len()).filter(|_| tally.settings.plan.is_none()) {
            if let Some(cause) = tally.unmatchable(index) {
                let name = tally.map.link_name(&tally.map.observers[index]);
                tally.summary.notify((cause, index), || cause.warning(name));
            }
        }
        tally
    }

    /// The account of every record so far.
    pub fn summary(&self) -> &Summary {
        &self.summary
    }

    /// What has come from each exporter that the folder names.
    pub fn exporters(&self) -> Vec<ExporterHealth> {
        let health = |(exporter, heard): (&map::Exporter, &Heard)| ExporterHealth {
            address: exporter.address,
            last_heard: heard.last_heard,
            records: heard.records,
            lost: heard.lost,
            one_in: exporter.forced.or(heard.one_in).or(exporter.fallback),
        };
        self.map.exporters.iter().zip(&self.exporters).map(health).collect()
    }

    /// Changes the plan in force.
    pub fn set_plan(&mut self, plan: SamplingRates) {
        self.settings.plan = Some(plan);
    }

    /// Leaves the time before a slot unobserved.
    pub fn begin_at(&mut self, slot: UnixTime) {
        self.bounds = (slot.saturating_mul(1000), self.bounds.1.max(slot.saturating_mul(1000)));
    }

    pub(crate) fn slot_seconds(&self) -> i64 {
        self.settings.slot_seconds.into()
    }

    fn length(&self) -> Millis {
        1000 * self.slot_seconds()
    }

    fn max_age(&self) -> Millis {
        1000 * Millis::from(self.settings.max_age_seconds)
    }

    /// Takes in one event.
    #[inline]
    pub fn take(&mut self, event: Event) {
        match &event {
            Event::Record(record) if self.trial.is_none() => {
                self.take_records(std::slice::from_ref(record))
            }
            _ => self.hold_or_apply(event),
        }
    }

    fn hold_or_apply(&mut self, event: Event) {
        let Some(held) = &mut self.trial else { return self.apply(event) };
        let (own, received) = match &event {
            Event::Record(record) => {
                (record.exported.or(record.span.map(|span| span.1)), record.received)
            }
            Event::Heard { exported, received, .. } => (Some(*exported), Some(*received)),
            _ => (None, None),
        };
        self.trusts_arrival =
            own.zip(received).is_some_and(|(own, received)| (own - received).abs() < 3 * FUTURE);
        held.push(event);
        if self.trusts_arrival || held.len() >= TRIAL_EVENTS {
            self.end_trial();
        }
    }

    fn end_trial(&mut self) {
        self.trial.take().into_iter().flatten().for_each(|event| self.apply(event));
    }

    fn apply(&mut self, event: Event) {
        match event {
            Event::Record(record) => self.take_records(&[record]),
            Event::Undecodable(cause) => self.summary.note_undecodable(cause),
            Event::Ignored(exporter) => self.summary.note_ignored(exporter),
            Event::Heard { exporter, exported, received, one_in } => {
                self.with_reception(exporter, exported, received, |reception| {
                    (reception.is_heard, reception.announced) =
                        (true, one_in.or(reception.announced));
                });
            }
            Event::Notice(text) => self.summary.notify(&text, || text.clone()),
            Event::Duplicate => self.summary.duplicate_datagrams += 1,
            Event::Unread { exporter, exported, received, sets } => {
                self.with_reception(exporter, exported, received, |reception| {
                    reception.unread += i64::from(sets);
                });
            }
            Event::Skipped { exporter, span, received } => {
                let Ok(span) = self.timely(span, None, received) else { return };
                match exporter.map(|address| self.map.exporter(address)) {
                    Some(Some(exporter)) => {
                        self.each_slot(span, |slot, _, _| slot.exporter(exporter).unread += 1)
                    }
                    Some(None) => {}
                    None => self.each_slot(span, |slot, _, _| slot.has_unread = true),
                }
            }
            Event::Lost { exporter, domain, span, received, records } => {
                let Some(exporter) = self.map.exporter(exporter) else { return };
                for lost in [&mut self.summary.lost, &mut self.exporters[exporter].lost] {
                    *lost = (*lost + records).max(0.0);
                }
                if let Ok(span) = self.timely(span, Some(span.1), Some(received)) {
                    self.each_slot(span, |slot, share, _| {
                        slot.exporter(exporter).domain(domain).2 += records * share
                    });
                }
            }
            Event::Counters { exporter, received, counters } => {
                let Some(exporter) = self.map.exporter(exporter) else { return };
                let links = self.map.observers_of(exporter, [Some(counters.ifindex); 2]);
                if links == [None; 2] {
                    return;
                }
                let Some((span, packets)) = self.polls.advance(exporter, received, counters) else {
                    return;
                };
                let Some(packets) = packets.filter(|_| span.1 - span.0 <= self.max_age()) else {
                    return self.summary.counter_resets += 1;
                };
                for (link, packets) in links
                    .into_iter()
                    .zip(packets)
                    .filter_map(|(link, packets)| Some((link?, packets)))
                {
                    self.each_slot(span, |slot, share, _| {
                        slot.add_total(link, packets * share, (span.1 - span.0) as f64 * share)
                    });
                }
            }
            _ => {}
        }
    }

    /// Visits an exporter's reception in the slot of a datagram, if both are wanted.
    fn with_reception(
        &mut self,
        exporter: IpAddr,
        exported: Millis,
        received: Millis,
        visit: impl Fn(&mut Reception),
    ) {
        let span = self.timely((exported, exported), Some(exported), Some(received));
        let Some(exporter) = self.map.exporter(exporter) else { return };
        self.exporters[exporter].last_heard = Some(received);
        if let Ok(span) = span {
            let first = self.exporters[exporter].first_sent.get_or_insert(span.1);
            *first = span.1.min(*first);
            self.each_slot(span, |slot, _, _| visit(slot.exporter(exporter)));
        }
    }

    /// The span on the tally's clock, or why it is refused.
    #[inline]
    fn timely(
        &mut self,
        (start, end): (Millis, Millis),
        exported: Option<Millis>,
        received: Option<Millis>,
    ) -> Result<(Millis, Millis), Fate> {
        let arrival = received.filter(|_| self.trusts_arrival);
        let shift = arrival
            .filter(|_| self.settings.clock == Clock::Arrival)
            .map_or(0, |arrival| arrival - exported.unwrap_or(end));
        let (start, end) = (start.min(end) + shift, end + shift);
        match arrival.or(exported) {
            Some(now) if end > now + FUTURE => return Err(Fate::Future),
            Some(now) if end < now - self.max_age() => return Err(Fate::Late),
            _ => {}
        }
        // Flows that were under way at the start go on arriving until the first slot closes.
        if (end - 1).max(start) < self.bounds.0
            && self.bounds.0 == self.bounds.1
            && arrival.is_none_or(|now| now - end < FUTURE)
        {
            return Err(Fate::BeforeStart);
        }
        if (end - 1).max(start) < self.bounds.1
            || self.open.len() >= MOST_OPEN_SLOTS
                && !self.open.contains_key(&(end.div_euclid(self.length()) * self.slot_seconds()))
        {
            return Err(Fate::Late);
        }
        self.latest_arrival = self.latest_arrival.max(arrival.unwrap_or(0).min(end + FUTURE));
        Ok((start.max(end - self.max_age()), end))
    }

    /// Notes when a record that ends at `end`, on the tally's clock, was sent.
    #[inline]
    fn note_sent(&mut self, exporter: usize, end: Millis, record: &Record) {
        let own_end = record.span.map_or(end, |span| span.1);
        let sent = record.exported.or(record
            .received
            .filter(|_| self.trusts_arrival && self.settings.clock != Clock::Arrival));
        let sent = end + sent.map_or(0, |sent| (sent - own_end).max(0));
        let first = self.exporters[exporter].first_sent.get_or_insert(sent);
        *first = sent.min(*first);
        if self.settings.clock == Clock::Arrival && record.received.is_none() {
            self.summary.notify("no arrival", || {
                "--clock arrival does nothing for records that have no time of arrival; add timestamp_arrival to pmacct's aggregate, or %tr to nfdump's format".to_owned()
            });
        }
    }

    /// The open slot that holds all of a span, if one does.
    #[inline(always)]
    fn sole_slot(&mut self, span: (Millis, Millis)) -> Option<UnixTime> {
        // Most records lie within the slot of the one before, which saves a division.
        if !(self.recent.0..self.recent.1).contains(&span.0) {
            let start = span.0.div_euclid(self.length()) * self.length();
            self.recent = (start, start + self.length());
        }
        (span.1 < self.recent.1 && self.recent.0 >= self.bounds.1).then_some(self.recent.0 / 1000)
    }

    /// Visits the open slots of a span, each with its share and whether the span ends in it.
    #[inline(always)]
    fn each_slot(&mut self, span: (Millis, Millis), mut visit: impl FnMut(&mut Slot, f64, bool)) {
        if let Some(slot) = self.sole_slot(span) {
            return visit(self.open.entry(slot).or_default(), 1.0, true);
        }
        let length = self.length();
        for (start, share) in shares(span, length).filter(|slot| slot.0 >= self.bounds.1) {
            visit(self.open.entry(start / 1000).or_default(), share, span.1 <= start + length);
        }
    }

    /// Closes the slots that end by `time`, and returns those in which anything was observed.
    pub fn close_before(&mut self, time: UnixTime) -> Vec<Observations> {
        self.end_trial();
        self.sums.settle(&mut self.open);
        let first_open = time.div_euclid(self.slot_seconds()) * self.slot_seconds();
        self.bounds.1 = self.bounds.1.max(first_open.saturating_mul(1000));
        let open = self.open.split_off(&first_open);
        let closed = std::mem::replace(&mut self.open, open).into_iter();
        let closed = closed.map(|(time, slot)| self.close(time, &slot)).collect();
        self.note_empty_slots(first_open);
        closed
    }

    /// Closes the slots that no timely record can reach any more, going by arrival times.
    #[inline]
    pub fn close_old(&mut self) -> Vec<Observations> {
        let time = (self.latest_arrival - 2 * self.max_age()) / 1000;
        let is_due = self
            .open
            .first_key_value()
            .is_some_and(|(first, _)| first + self.slot_seconds() <= time);
        if is_due { self.close_before(time) } else { Vec::new() }
    }

    /// Closes the earliest open slot, for the end of the input; `None` once there is none.
    pub fn close_next(&mut self) -> Option<Observations> {
        self.end_trial();
        let first = *self.open.first_key_value()?.0;
        self.close_before(first + self.slot_seconds()).pop()
    }
}
