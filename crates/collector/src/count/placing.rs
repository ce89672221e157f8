//! One record to the cells that it counts in.

use formats::{Direction, Sampled};
use topology::{FlowId, LinkId};

use super::Tally;
use super::exits::{Owner, Place};
use super::map::{End, LOCAL};
use super::repeats::Repeats;
use super::slot::{Key, MOST_SCALED, Sample, Subject};
use super::summary::Fate;
use super::sums::Kind;
use crate::{Event, Millis, Record, Scale, ovs};

/// Records that are looked up together. A datagram holds up to about 30.
const TOGETHER: usize = 32;

/// A record whose interfaces have been looked up.
pub(crate) struct Placed {
    pub(crate) exporter: usize,
    /// The observers of the links that it entered and left by.
    pub(crate) observers: [Option<u32>; 2],
    /// Where its source and destination lie.
    pub(crate) places: [Place; 2],
    /// How many records it stands for.
    pub(crate) records: u64,
    /// Whether it comes from a rule of Open vSwitch, which names its link and rate.
    pub(crate) names_rule: bool,
}

impl Tally<'_> {
    /// Takes in records, such as those of one datagram. That is faster than one by one.
    pub fn take_records(&mut self, records: &[Record]) {
        if self.trial.is_some() {
            return records.iter().for_each(|&record| self.take(Event::Record(record)));
        }
        for records in records.chunks(TOGETHER) {
            let alike = records.chunk_by(|a, b| a.exporter == b.exporter);
            alike.for_each(|records| self.records_of_one_exporter(records));
        }
    }

    /// Each step is done for all records before the next, so that their cache misses overlap.
    fn records_of_one_exporter(&mut self, records: &[Record]) {
        let address = records[0].exporter;
        let Some(exporter) = address.and_then(|address| self.map.exporter(address)) else {
            return records.iter().for_each(|record| {
                self.summary.note_unmatched(1, record.packets, End::Exporter(address))
            });
        };
        self.exporters[exporter].records += records.len() as u64;
        let (mut places, mut flows) = ([[0; 2]; TOGETHER], [None; TOGETHER]);
        let needs_sources = self.map.exporters[exporter].needs_sources;
        for (record, flow) in records.iter().zip(&mut flows) {
            *flow = Repeats::key(exporter, record);
            self.repeats.prefetch(*flow);
            self.exits.prefetch(&record.destination);
            if needs_sources {
                self.exits.prefetch(&record.source);
            }
        }
        for (record, places) in records.iter().zip(&mut places) {
            *places = [
                if needs_sources { self.exits.source(record) } else { 0 },
                self.exits.destination(record),
            ];
        }
        for ((record, &places), &flow) in records.iter().zip(&places).zip(&flows) {
            let timely = |span| self.timely(span, record.exported, record.received);
            match record.span.map_or(Err(Fate::Late), timely) {
                Ok(span) => {
                    self.note_sent(exporter, span.1, record);
                    let span = flow
                        .map_or(span, |flow| self.repeats.since_last_export(flow, record, span));
                    self.timely_record(exporter, record, places, span);
                }
                Err(fate) => self.summary.note(fate, 1),
            }
        }
    }

    #[inline(always)]
    fn timely_record(
        &mut self,
        exporter: usize,
        record: &Record,
        places: [Place; 2],
        span: (Millis, Millis),
    ) {
        let kind = self.sole_slot(span).and_then(|slot| Kind::of(record, exporter, places, slot));
        if kind.as_ref().is_some_and(|kind| self.sums.add(kind, record)) {
            self.note_stated_rate(exporter, record.one_in);
            return self.summary.note(Fate::Used, 1);
        }
        if let Some((samples, kind)) = self.first_of_kind(exporter, record, places, span).zip(kind)
        {
            self.sums.begin(kind, samples, &mut self.open);
        }
    }

    #[inline(never)]
    fn first_of_kind(
        &mut self,
        exporter: usize,
        record: &Record,
        places: [Place; 2],
        span: (Millis, Millis),
    ) -> Option<[Option<Sample>; 2]> {
        let rule = record
            .point
            .filter(|_| record.one_in.is_none())
            .and_then(|point| self.map.rule_observer(exporter, point));
        let observers = rule.map_or_else(
            || self.map.observers_of(exporter, [record.input, record.output]),
            |observer| [Some(observer), None],
        );
        self.place(
            &Placed { exporter, observers, places, records: 1, names_rule: rule.is_some() },
            record,
            span,
        )
    }

    /// Counts a record, or a sum of records, on the links that it names. Returns its samples if it
    /// was used.
    pub(crate) fn place(
        &mut self,
        placed: &Placed,
        record: &Record,
        span: (Millis, Millis),
    ) -> Option<[Option<Sample>; 2]> {
        let mut samples: [Option<Sample>; 2] = [None; 2];
        let (mut fate, mut cause, mut unplaced) = (Fate::Unmatched, None, [None; 2]);
        for side in 0..2 {
            let Some(observer) = placed.observers[side] else { continue };
            let (link, owner) = self.owner(observer, placed.places);
            let subject = match owner {
                Owner::Flow(flow) => Subject::Flow(flow),
                other => {
                    let (own_fate, end, subject) = self.misplaced(other, link, record);
                    (fate, cause) = (fate.min(own_fate), cause.or(end));
                    let Some(subject) = subject else {
                        let is_unknown =
                            matches!(other, Owner::UnknownSource | Owner::UnknownDestination);
                        let factor =
                            self.rate(placed, link, None, record).map_or(1.0, |rate| rate.1);
                        unplaced[side] =
                            Some(((observer, is_unknown), record.packets as f64 / factor));
                        continue;
                    };
                    subject
                }
            };
            // Where it is not known which interfaces sample, the usual side is assumed.
            let is_known = self.map.observers[observer as usize].port.sampled == Sampled::Yes;
            let direction = record.direction.or((!is_known).then_some(Direction::In));
            let is_native = placed.names_rule
                || direction.is_none_or(|own| own == [Direction::In, Direction::Out][side]);
            let (sample, counted) =
                self.sample(Key { observer, subject, is_native }, link, placed, record);
            samples[side] = Some(sample);
            fate = if matches!(subject, Subject::Flow(_)) { fate.min(counted) } else { fate };
        }
        match fate {
            Fate::Unmatched => self.summary.note_unmatched(
                placed.records,
                record.packets,
                cause.unwrap_or_else(|| End::interface(record)),
            ),
            fate => self.summary.note(fate, placed.records),
        }
        self.summary.whole_flow_sampling |= record.samples_flows;
        self.note_stated_rate(placed.exporter, record.one_in);

        let sides = self.map.exporters[placed.exporter].sides;
        let is_stranger = |side: usize| {
            sides[side]
                && placed.observers[side].is_none()
                && !placed.names_rule
                && record.input != Some(LOCAL)
        };
        let (strangers, records) = ([is_stranger(0), is_stranger(1)], placed.records as f64);
        // What falls in closed slots moves to the first open one, so that totals are kept.
        let (begin, closed) = self.bounds;
        let mut carried = if span.0 < closed {
            (closed - span.0.max(begin)).max(0) as f64 / (span.1 - span.0) as f64
        } else {
            0.0
        };
        self.summary.partly_late += u64::from(carried > 0.0);
        self.each_slot(span, |slot, share, is_last| {
            let share = share + std::mem::take(&mut carried);
            let reception = slot.exporter(placed.exporter);
            reception.is_heard |= is_last;
            reception.has_packets = reception.has_packets.max(Some(record.packets > 0));
            reception.has_strangers =
                [0, 1].map(|side| reception.has_strangers[side] | strangers[side]);
            reception.domain(record.domain).1 += share * records;
            samples
                .iter()
                .flatten()
                .for_each(|sample| slot.add(sample, record.domain, records, share));
            for &(key, packets) in unplaced.iter().flatten() {
                *slot.unplaced.entry(key).or_default() += share * packets;
            }
        });
        (fate == Fate::Used).then_some(samples)
    }

    #[inline(always)]
    fn owner(&mut self, observer: u32, places: [Place; 2]) -> (LinkId, Owner) {
        let observer = &self.map.observers[observer as usize];
        let link = observer.port.link;
        let [source, destination] =
            [0, 1].map(|end| if observer.needs_ends[end] { places[end] } else { 0 });
        (link, self.exits.owner(link, &self.map.flows[link.index()], source, destination))
    }

    /// The fate of a record that is not simply some flow's, why, and the cell that it still counts in.
    #[cold]
    fn misplaced(
        &mut self,
        owner: Owner,
        link: LinkId,
        record: &Record,
    ) -> (Fate, Option<End>, Option<Subject>) {
        let network = self.map.network;
        let name = &network.topology().link(link).name;
        match owner {
            Owner::Flow(flow) | Owner::Stray(flow) => {
                self.summary.notify(("off route", link), || format!(
                    "flow {} was seen on link {name}, which it is not routed over; unless a link is down, check the weights and routing.csv",
                    network.flow_name(flow)
                ));
                (Fate::OffRoute, None, Some(Subject::Stray(flow)))
            }
            Owner::Nobody => {
                self.summary.notify(("no flow", link), || format!(
                    "link {name} carries traffic between nodes whose flow is not in the network, or cannot cross it; check the link's ends and direction, and prefixes.csv"
                ));
                (Fate::OffRoute, None, None)
            }
            Owner::Among(group) => {
                let is_listed = record.source.is_none() || self.exits.source(record) != 0;
                let end = if is_listed {
                    End::Ambiguous(name.clone())
                } else {
                    End::address(record.source)
                };
                (Fate::Unmatched, Some(end), Some(Subject::Among(group)))
            }
            Owner::SameNode => (Fate::Unmatched, Some(End::SameNode(name.clone())), None),
            Owner::UnknownSource => (Fate::Unmatched, Some(End::address(record.source)), None),
            Owner::UnknownDestination => {
                (Fate::Unmatched, Some(End::address(record.destination)), None)
            }
        }
    }

    #[inline(always)]
    fn sample(
        &mut self,
        key: Key,
        link: LinkId,
        placed: &Placed,
        record: &Record,
    ) -> (Sample, Fate) {
        let flow = match key.subject {
            Subject::Flow(flow) | Subject::Stray(flow) => Some(flow),
            Subject::Among(_) => None,
        };
        let rate = self.rate(placed, link, flow, record);
        let (one_in, factor) = rate.unwrap_or((f64::NAN, 1.0));
        let (packets, bytes) =
            (record.packets as f64, record.bytes.map_or(f64::NAN, |bytes| bytes as f64));
        let mut sample = Sample { key, packets, bytes, one_in };
        if factor != 1.0 {
            (sample.packets, sample.bytes) = (packets / factor, bytes / factor);
            self.summary.not_multiples +=
                if record.scale == Some(Scale::Scaled) && sample.packets.fract() != 0.0 {
                    placed.records
                } else {
                    0
                };
        }
        self.exporters[placed.exporter].is_switch |= placed.names_rule;
        let memory = &mut self.observers[key.observer as usize];
        memory.one_in = memory.one_in.or(record.one_in);
        // Collectors print 0 packets where an exporter sent no count that they know.
        if record.packets == 0 && bytes > 0.0 {
            let exporter = self.map.exporters[placed.exporter].address;
            self.summary.first_undecodable.get_or_insert_with(|| format!("records of {exporter} have bytes but 0 packets, so their packet count is missing"));
            return (Sample { one_in: f64::NAN, ..sample }, Fate::Undecodable);
        }
        (sample, if rate.is_some() { Fate::Used } else { Fate::RateUnknown })
    }

    /// The N of 1 in N, and the factor by which the record's counts were multiplied.
    #[inline(always)]
    fn rate(
        &self,
        placed: &Placed,
        link: LinkId,
        flow: Option<FlowId>,
        record: &Record,
    ) -> Option<(f64, f64)> {
        let exporter = &self.map.exporters[placed.exporter];
        let given = exporter.fallback.or(exporter.forced);
        let stated = match (record.one_in, record.point, &self.settings.plan, flow) {
            (Some(stated), ..) => stated,
            (None, Some(point), Some(_), _) if placed.names_rule => {
                return ovs::one_in_and_factor(ovs::split_point(point).1);
            }
            // Routers name observation points too, but only a switch has a rate per flow.
            (None, Some(_), Some(plan), Some(flow))
                if given.is_none() && plan.is_per_flow(link, &[flow]) =>
            {
                return ovs::one_in_and_factor(ovs::probability(plan.rate(link, flow)));
            }
            (None, Some(_), None, _) if placed.names_rule => return None,
            _ => given?,
        };
        // A collector multiplied by the rate that it believed, whatever the true one is.
        let (one_in, factor) = (
            exporter.forced.unwrap_or(stated),
            if record.scale? == Scale::Scaled { stated } else { 1.0 },
        );
        (record.packets.max(record.bytes.unwrap_or(0) >> 14) as f64 * one_in < MOST_SCALED * factor)
            .then_some((one_in, factor))
    }

    #[inline(always)]
    fn note_stated_rate(&mut self, index: usize, one_in: Option<f64>) {
        if one_in.is_some() && one_in != self.exporters[index].one_in {
            self.note_new_rate(index, one_in);
        }
    }

    fn note_new_rate(&mut self, index: usize, one_in: Option<f64>) {
        self.exporters[index].one_in = one_in;
        let exporter = &self.map.exporters[index];
        if let (Some(stated), Some(given), None) = (one_in, exporter.fallback, exporter.forced)
            && (stated / given - 1.0).abs() > 1e-3
        {
            self.summary.notify(("rate", index), || format!(
                "{} states a rate of 1 in {stated:.0}, which holds although --rate gives 1 in {given:.0}; if it is false, pass --force-rate",
                exporter.address
            ));
        }
    }
}
