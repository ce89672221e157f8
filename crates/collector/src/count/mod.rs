//! Events to observations, slot by slot.

mod counters;
mod map;
mod repeats;
mod slot;
mod summary;

use std::collections::BTreeMap;
use std::net::IpAddr;

use counters::Polls;
use formats::{Direction, Folder};
pub(crate) use map::{End, Map};
use pipeline::{Observations, SamplingRates, UnixTime};
use repeats::Repeats;
use slot::{Memory, Reception, Sample, Slot};
use summary::Fate;
pub use summary::Summary;
use topology::{LinkId, NodeId};

use crate::{Event, Millis, Record, Scale, ovs};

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
            plan: None,
            max_age_seconds: 3600,
            clock: Clock::default(),
        }
    }
}

/// A record whose interfaces and addresses have been looked up.
pub(crate) struct Placed {
    pub(crate) exporter: usize,
    pub(crate) links: [Option<LinkId>; 2],
    pub(crate) nodes: [Option<NodeId>; 2],
    /// How many records it stands for.
    pub(crate) records: u64,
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
    memory: Memory,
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
        let map = Map::new(folder, &settings.fallback_rates);
        Self {
            memory: Memory::new(&map),
            map,
            trial: (settings.clock == Clock::Recorded).then(Vec::new),
            trusts_arrival: settings.clock != Clock::Recorded,
            latest_arrival: 0,
            open: BTreeMap::new(),
            bounds: (Millis::MIN, Millis::MIN),
            repeats: Repeats::default(),
            polls: Polls::default(),
            summary: Summary::default(),
            settings,
        }
    }

    /// The account of every record so far.
    pub fn summary(&self) -> &Summary {
        &self.summary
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

    #[inline]
    fn apply(&mut self, event: Event) {
        match event {
            Event::Record(record) => self.record(&record),
            Event::Undecodable(cause) => self.summary.note_undecodable(cause),
            Event::Ignored(exporter) => self.summary.note_ignored(exporter),
            Event::Heard { exporter, exported, received, one_in } => {
                self.with_reception(exporter, exported, received, |reception| {
                    (reception.is_heard, reception.announced) =
                        (true, one_in.or(reception.announced));
                });
            }
            Event::Duplicate => self.summary.duplicate_datagrams += 1,
            Event::Unread { exporter, exported, received, sets } => {
                self.with_reception(exporter, exported, received, |reception| {
                    reception.unread += i64::from(sets);
                });
            }
            Event::Lost { exporter, domain, span, received, records } => {
                let Some(exporter) = self.map.exporter(exporter) else { return };
                self.summary.lost = (self.summary.lost + records).max(0.0);
                if let Ok(span) = self.timely(span, Some(span.1), Some(received)) {
                    self.each_slot(span, |slot, share| {
                        slot.exporter(exporter).domains.entry(domain).or_default().1 +=
                            records * share
                    });
                }
            }
            Event::Counters { exporter, received, counters } => {
                let Some(exporter) = self.map.exporter(exporter) else { return };
                let links = self.map.links(exporter, [Some(counters.ifindex); 2]);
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
                    self.each_slot(span, |slot, share| {
                        slot.add_total(link, packets * share, (span.1 - span.0) as f64 * share)
                    });
                }
            }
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
        if let (Some(exporter), Ok(span)) = (self.map.exporter(exporter), span) {
            self.each_slot(span, |slot, _| visit(slot.exporter(exporter)));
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
        if (end - 1).max(start) < self.bounds.1
            || self.open.len() >= MOST_OPEN_SLOTS
                && !self.open.contains_key(&(end.div_euclid(self.length()) * self.slot_seconds()))
        {
            return Err(Fate::Late);
        }
        self.latest_arrival = self.latest_arrival.max(arrival.unwrap_or(0).min(end + FUTURE));
        Ok((start.max(end - self.max_age()), end))
    }

    /// Visits the open slots of a span, each with its share.
    #[inline]
    fn each_slot(&mut self, span: (Millis, Millis), mut visit: impl FnMut(&mut Slot, f64)) {
        for (start, share) in shares(span, self.length()).filter(|slot| slot.0 >= self.bounds.1) {
            visit(self.open.entry(start / 1000).or_default(), share);
        }
    }

    #[inline]
    fn record(&mut self, record: &Record) {
        let Some(exporter) = record.exporter.and_then(|address| self.map.exporter(address)) else {
            return self.summary.note_unmatched(1, record.packets, End::Exporter(record.exporter));
        };
        let span = record
            .span
            .map_or(Err(Fate::Late), |span| self.timely(span, record.exported, record.received));
        let span = match span {
            Ok(span) => self.repeats.since_last_export(exporter, record, span),
            Err(fate) => return self.summary.note(fate, 1),
        };
        let rule = record
            .point
            .filter(|_| record.one_in.is_none())
            .and_then(|point| self.map.rule_link(exporter, point));
        let links = rule.map_or_else(
            || self.map.links(exporter, [record.input, record.output]),
            |link| [Some(link), None],
        );
        let nodes = [record.source, record.destination].map(|address| self.map.node(address?));
        self.place(&Placed { exporter, links, nodes, records: 1 }, record, span, rule.is_some());
    }

    /// Counts a record, or a sum of records, on the links that it names.
    #[inline]
    pub(crate) fn place(
        &mut self,
        placed: &Placed,
        record: &Record,
        span: (Millis, Millis),
        names_rule: bool,
    ) {
        let mut samples: [Option<Sample>; 2] = [None; 2];
        let (mut fate, mut stray) = (Fate::Unmatched, None);
        for (side, link) in
            placed.links.into_iter().enumerate().filter_map(|(side, link)| Some((side, link?)))
        {
            let flow = match self.map.flow(link, placed.nodes, record) {
                Ok(flow) => flow,
                Err(end) => {
                    fate = fate.min(if end.is_some() { Fate::Unmatched } else { Fate::OffRoute });
                    stray = stray.or(end);
                    continue;
                }
            };
            let rate = self.rate(placed.exporter, link, flow, record, names_rule);
            // A record off its route still gets a row, since it may show that a link has failed.
            let is_on_route = self.map.network.share(link, flow) > 0.0;
            fate = fate.min(match (is_on_route, rate) {
                (false, _) => Fate::OffRoute,
                (true, Some(_)) => Fate::Used,
                (true, None) => Fate::RateUnknown,
            });
            let (one_in, factor) = rate.unwrap_or((f64::NAN, 1.0));
            let is_native = names_rule
                || record
                    .direction
                    .is_none_or(|direction| direction == [Direction::In, Direction::Out][side]);
            let (packets, bytes) =
                (record.packets as f64 / factor, record.bytes.map(|bytes| bytes as f64 / factor));
            samples[side] = Some(Sample {
                link,
                flow,
                domain: record.domain,
                is_native,
                packets,
                bytes,
                one_in,
                records: placed.records as f64,
            });
            if record.scale == Some(Scale::Scaled) && packets.fract() != 0.0 {
                self.summary.not_multiples += placed.records;
            }
            self.memory.is_switch[placed.exporter] |= names_rule;
        }
        if let Some(one_in) = record.one_in {
            self.memory.note_rate(placed.exporter, placed.links, one_in);
        }
        match fate {
            Fate::Unmatched => self.summary.note_unmatched(
                placed.records,
                record.packets,
                stray.unwrap_or_else(|| End::interface(record)),
            ),
            fate => self.summary.note(fate, placed.records),
        }
        self.summary.whole_flow_sampling |= record.samples_flows;

        // What falls in closed slots moves to the first open one, so that totals are kept.
        let (begin, closed) = self.bounds;
        let mut carried = if span.0 < closed {
            (closed - span.0.max(begin)).max(0) as f64 / (span.1 - span.0) as f64
        } else {
            0.0
        };
        self.summary.partly_late += u64::from(carried > 0.0);
        self.each_slot(span, |slot, share| {
            let share = share + std::mem::take(&mut carried);
            let reception = slot.exporter(placed.exporter);
            reception.is_heard = true;
            reception.domains.entry(record.domain).or_default().0 += share * placed.records as f64;
            samples.iter().flatten().for_each(|sample| slot.add(sample, share));
        });
    }

    /// The N of 1 in N, and the factor by which the record's counts were multiplied.
    #[inline]
    fn rate(
        &self,
        exporter: usize,
        link: LinkId,
        flow: topology::FlowId,
        record: &Record,
        names_rule: bool,
    ) -> Option<(f64, f64)> {
        let one_in = match (record.one_in, record.point, &self.settings.plan) {
            (None, Some(point), Some(_)) if names_rule => {
                return ovs::one_in_and_factor(ovs::split_point(point).1);
            }
            // Routers name observation points too, but only a switch has a rate per flow.
            (None, Some(_), Some(plan))
                if plan.is_per_flow(link, &[flow])
                    && self.map.fallback_rates[exporter].is_none() =>
            {
                return ovs::one_in_and_factor(ovs::probability(plan.rate(link, flow)));
            }
            (None, Some(_), None) if names_rule => return None,
            (stated, ..) => stated.or(self.map.fallback_rates[exporter])?,
        };
        let factor = if record.scale? == Scale::Scaled { one_in } else { 1.0 };
        // No link carries this much, and sums of such records would pass what a filter takes.
        (record.packets.max(record.bytes.unwrap_or(0) >> 14) as f64 * one_in / factor < 1e14)
            .then_some((one_in, factor))
    }

    /// Closes the slots that end by `time`, and returns those in which anything was observed.
    pub fn close_before(&mut self, time: UnixTime) -> Vec<Observations> {
        let first_open = time.div_euclid(self.slot_seconds()) * self.slot_seconds();
        self.bounds.1 = self.bounds.1.max(first_open.saturating_mul(1000));
        let open = self.open.split_off(&first_open);
        let (length, plan) = (self.length(), self.settings.plan.as_ref());
        let closed = std::mem::replace(&mut self.open, open).into_iter();
        closed
            .map(|(time, slot)| slot.close(time, length, &self.map, &mut self.memory, plan))
            .collect()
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
