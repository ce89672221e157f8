//! The rows that a slot closes into.

use formats::{Direction, Sampled};
use measurement::Rate;
use pipeline::{Count, Counter, Observations, UnixTime};
use topology::FlowId;

use super::Tally;
use super::slot::{Cell, Key, Reception, Slot, Subject};
use super::zeros::{Past, Sighting, Unobserved};
use crate::{Millis, ovs};

/// A flow with this many records is taken to have lost its part of them. With fewer, the ones
/// that arrived are likely all that there were.
const MANY_RECORDS: f64 = 4.0;
/// With less, scaling up would rest on the sequence numbers more than on the records.
const LEAST_ARRIVED: f64 = 0.4;
/// Flows keep their counts if the traffic that could be any of theirs is under this share of them.
const TOLERABLE_DOUBT: f64 = 0.02;
/// For this many slots after a link's own interface has sampled, it is taken to do so still.
const NATIVE_SLOTS: u32 = 12;
/// Rates that differ by less than this share agree, since routers round theirs.
const SAME_RATE: f64 = 0.05;

/// What is remembered of one observer from slot to slot.
#[derive(Clone, Copy, Default)]
pub(super) struct Memory {
    /// The N of its last records.
    pub(super) one_in: Option<f64>,
    /// What its exporter had announced by the last closed slot.
    announced: Option<f64>,
    native_slots: u32,
    /// Whether its own side has ever had a record of some flow.
    pub(super) has_sampled: bool,
    past: Past,
    /// A slot that began before this has only a part of its records. 0 if there is no such time.
    pub(super) whole_from: Millis,
}

impl Memory {
    /// Whether the observer was watched from the start of a slot.
    pub(super) fn is_whole(&self, time: UnixTime) -> bool {
        self.whole_from == 0 || self.whole_from <= 1000 * time
    }
}

/// Sampled packets, their N and their bytes.
type Row = (f64, f64, Option<f64>);

impl Tally<'_> {
    pub(super) fn close(&mut self, time: UnixTime, slot: &Slot) -> Observations {
        self.note_silence(time, slot);
        let mut cells: Vec<(&Key, &Cell)> = slot.cells.iter().collect();
        cells.sort_unstable_by_key(|(key, _)| (key.observer, key.subject, key.is_native));
        let (mut observations, mut first) = (Observations::new(time), 0);
        while let Some(link) = self.map.observers.get(first).map(|observer| observer.port.link) {
            // Several routers may take in the traffic of one edge link, and each sees a part of it.
            let parts = first
                ..first
                    + self.map.observers[first..]
                        .iter()
                        .take_while(|other| other.port.link == link)
                        .count();
            first = parts.end;
            let ends = self.map.network.topology().link(link);
            if parts.len() < ends.parts.len() {
                self.summary.notify(("parts", link), || {
                    format!(
                        "link {} is not observed, as one of its rows in links.csv has no exporter",
                        ends.name
                    )
                });
                continue;
            }
            let total: Option<f64> = parts.clone().map(|part| self.total(slot, part)).sum();
            observations.counters.extend(total.map(|total| Counter { link, packets: tidy(total) }));
            let counts = parts.map(|part| {
                let [start, end] = [part, part + 1]
                    .map(|part| cells.partition_point(|cell| (cell.0.observer as usize) < part));
                let count = |(flow, (sampled, one_in, bytes)): (FlowId, Row)| {
                    let mut count =
                        Count::new(link, flow, tidy(sampled), Rate::saturating(1.0 / one_in));
                    count.bytes = bytes.map(tidy);
                    count
                };
                self.rows(time, slot, part, &cells[start..end]).into_iter().map(count).collect()
            });
            observations.counts.extend(counts.reduce(sum).unwrap_or_default());
        }
        observations
    }

    /// A total is whole only if every interface was polled on both sides of the slot.
    fn total(&self, slot: &Slot, observer: usize) -> Option<f64> {
        let (packets, millis) = *slot.totals.get(&(observer as u32))?;
        let whole = self.length() as f64 * self.map.observers[observer].ifindexes.len() as f64;
        ((millis / whole - 1.0).abs() < 1e-6).then_some(packets)
    }

    /// Why no record of the source can match an observer, if none can.
    pub(super) fn unmatchable(&self, observer: usize) -> Option<Unobserved> {
        let observer = &self.map.observers[observer];
        if self.matches_names {
            observer.port.interfaces.is_empty().then_some(Unobserved::NoInterfaceName)
        } else {
            (observer.ifindexes.is_empty() && !self.exporters[observer.exporter].is_switch)
                .then_some(Unobserved::NoIfindex)
        }
    }

    /// One observer's rows, in the order of its flows and then of any strays.
    fn rows(
        &mut self,
        time: UnixTime,
        slot: &Slot,
        index: usize,
        cells: &[(&Key, &Cell)],
    ) -> Vec<(FlowId, Row)> {
        let (observer, mut memory) = (&self.map.observers[index], self.observers[index]);
        let is_whole = memory.is_whole(time);
        let Some(reception) = slot.exporters.get(&observer.exporter).filter(|_| is_whole) else {
            return Vec::new();
        };
        let (link, name, exporter) = (
            observer.port.link,
            self.map.link_name(observer),
            &self.map.exporters[observer.exporter],
        );
        let (flows, heard) = (&self.map.flows[link.index()], &self.exporters[observer.exporter]);

        // A router that samples both on the way in and on the way out reports packets twice.
        let has_native = cells.iter().any(|(key, _)| key.is_native);
        memory.has_sampled |= has_native;
        memory.native_slots = match observer.port.sampled {
            Sampled::Yes if !has_native => memory.native_slots.saturating_sub(1),
            Sampled::Yes => NATIVE_SLOTS,
            // The other side's records may show only a part of the link's traffic.
            Sampled::Auto if memory.has_sampled => NATIVE_SLOTS,
            Sampled::Auto if self.map.network.topology().link(link).from.is_none() => {
                self.summary.notify(("unsampled", index), || format!("link {name} has had no record yet, so the traffic that enters there is not observed; check that its interfaces sample"));
                return Vec::new();
            }
            _ => return Vec::new(),
        };
        // Records of no packets may be an idle flow's, or have lost their counts in a collector.
        let (cells, empty): (Vec<(Subject, &Cell)>, Vec<_>) = cells
            .iter()
            .filter(|(key, _)| key.is_native == (memory.native_slots > 0))
            .map(|(key, cell)| (key.subject, *cell))
            .partition(|(_, cell)| cell.packets > 0.0 || cell.one_in().is_nan());
        let is_empty =
            |flow| empty.binary_search_by_key(&Subject::Flow(flow), |cell| cell.0).is_ok();
        let cell = |subject: Subject| {
            cells
                .binary_search_by_key(&subject, |cell| cell.0)
                .ok()
                .map(|position| cells[position].1)
        };

        if memory.announced.is_some()
            && reception.announced.is_some_and(|now| Some(now) != memory.announced)
        {
            memory.one_in = None;
        }
        memory.announced = reception.announced.or(memory.announced);
        let own = cells
            .iter()
            .map(|cell| cell.1.one_in())
            .filter(|one_in| !one_in.is_nan())
            .reduce(f64::max);
        memory.one_in = own.or(memory.one_in);
        let usual = exporter
            .forced
            .or(memory.one_in)
            .or(memory.announced)
            .or(heard.one_in)
            .or(exporter.fallback);
        let plan = self.settings.plan.as_ref();
        let is_per_flow = plan.is_some_and(|plan| heard.is_switch || plan.is_per_flow(link, flows));
        let idle_one_in = |flow: FlowId| match plan.map(|plan| plan.rate(link, flow)) {
            Some(rate) if is_per_flow => {
                ovs::one_in_and_factor(ovs::probability(rate)).map(|rate| rate.0)
            }
            Some(Rate::ZERO) => own,
            Some(rate) => exporter.forced.or(memory.one_in).or(Some(1.0 / rate.get())),
            None => usual,
        };
        let planned = plan
            .filter(|_| !is_per_flow)
            .and_then(|plan| plan.interface_rate(link))
            .filter(|&rate| rate > Rate::ZERO);
        if let Some((own, planned)) =
            own.zip(planned).filter(|(own, planned)| (own * planned.get() - 1.0).abs() > SAME_RATE)
        {
            self.summary.notify(("plan", index), || format!(
                "the records of link {name} are at 1 in {own:.0}, but the plan has 1 in {:.0}; the records hold, unless --force-rate overrides them",
                1.0 / planned.get()
            ));
        }

        let sighting = Sighting {
            unmatchable: self.unmatchable(index),
            reception,
            has_unread: slot.has_unread || reception.unread > 0,
            is_before_input: heard
                .first_sent
                .is_some_and(|sent| sent >= 1000 * time + self.length()),
            has_strangers: reception.has_strangers
                [usize::from(observer.port.direction == Direction::Out)]
                && !is_per_flow,
            sampled: cells.iter().map(|cell| cell.1.packets).sum(),
            is_spoilt: cells.iter().any(|cell| cell.1.one_in().is_nan()),
            has_empty_records: !empty.is_empty(),
            has_idle_records: slot.unplaced.contains_key(&(index as u32, false)),
            unknown: slot.unplaced.get(&(index as u32, true)).copied(),
        };
        let mut past = memory.past;
        let zeros = past.may_write_zeros(&sighting);
        let doubted = self.doubted(&cells, &cell);
        if doubted.iter().any(|doubt| doubt.1) {
            self.summary.notify(("ambiguous", index), || format!(
                "link {name} carries traffic that its addresses cannot assign to one flow, so the flows in question get no row there; \
                 list the sources in prefixes.csv and the exits in routers.csv, or sample where the traffic enters"
            ));
        }
        let doubt = |flow: FlowId| {
            doubted
                .binary_search_by_key(&flow, |doubt| doubt.0)
                .ok()
                .map(|position| doubted[position].1)
        };

        let (mut rows, mut has_withheld) = (Vec::new(), false);
        for &flow in flows {
            match (cell(Subject::Flow(flow)), doubt(flow)) {
                (_, Some(true)) | (None, Some(false)) => {}
                (Some(cell), _) => rows.extend(row(cell, reception).map(|row| (flow, row))),
                (None, None) if zeros.is_ok() && is_empty(flow) => {
                    self.summary.notify(("empty", index), || format!(
                        "some flows on link {name} have only records of 0 packets in a slot, and get no row there, as their counts may be missing"
                    ));
                }
                (None, None) if zeros.is_ok() => {
                    rows.extend(idle_one_in(flow).map(|one_in| (flow, (0.0, one_in, Some(0.0)))))
                }
                (None, None) => {
                    has_withheld |= plan.is_none_or(|plan| plan.rate(link, flow) > Rate::ZERO)
                }
            }
        }
        for &(subject, cell) in &cells {
            if let Subject::Stray(flow) = subject {
                rows.extend(row(cell, reception).map(|row| (flow, row)));
            }
        }
        if let (Err(cause), true) = (zeros, has_withheld || sighting.is_spoilt) {
            self.summary.notify((cause, index), || cause.warning(name));
        }
        if 1000 * time < self.new_flows.1 {
            rows.retain(|row| !self.new_flows.0.contains(&row.0));
        }
        self.observers[index] = Memory { past, ..memory };
        rows
    }

    /// The flows that may have more traffic than their cells hold, in order, and whether much more.
    fn doubted<'c>(
        &self,
        cells: &[(Subject, &Cell)],
        cell: &impl Fn(Subject) -> Option<&'c Cell>,
    ) -> Vec<(FlowId, bool)> {
        let mut doubted = Vec::new();
        for &(subject, unassigned) in cells {
            let Subject::Among(group) = subject else { continue };
            for &flow in self.exits.group(group) {
                let own = cell(Subject::Flow(flow)).map_or(0.0, |cell| cell.scaled.0);
                let all = || {
                    self.exits
                        .group(group)
                        .iter()
                        .filter_map(|&flow| cell(Subject::Flow(flow)))
                        .map(|cell| cell.scaled.0)
                        .sum::<f64>()
                };
                let is_small = unassigned.scaled.0 <= TOLERABLE_DOUBT * own
                    || unassigned.scaled.0 <= TOLERABLE_DOUBT * all();
                doubted.push((flow, !is_small));
            }
        }
        doubted.sort_unstable_by_key(|&(flow, is_large)| (flow, !is_large));
        doubted.dedup_by_key(|doubt| doubt.0);
        doubted
    }
}

/// Lost datagrams act like a lower sampling rate, so the rate is lowered to match.
fn row(cell: &Cell, reception: &Reception) -> Option<Row> {
    let arrived = if cell.records >= MANY_RECORDS { reception.arrived(cell.domain) } else { 1.0 };
    (arrived >= LEAST_ARRIVED && !cell.one_in().is_nan())
        .then(|| (cell.packets, cell.one_in() / arrived, cell.bytes()))
}

/// The rows of two parts of one link. A flow has one only if both parts do.
fn sum(first: Vec<Count>, second: Vec<Count>) -> Vec<Count> {
    let both = |count: Count| {
        Some(
            count.plus(&second[second.binary_search_by_key(&count.flow, |other| other.flow).ok()?]),
        )
    };
    first.into_iter().filter_map(both).collect()
}

/// Drops the rounding that shares of records leave.
fn tidy(value: f64) -> f64 {
    (value * 1e9).round() / 1e9
}
