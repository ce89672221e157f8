//! One open slot, and the rows that it closes into.

use measurement::Rate;
use pipeline::{Count, Counter, Observations, SamplingRates, UnixTime};
use rustc_hash::FxHashMap;
use topology::{FlowId, LinkId};

use super::Map;
use crate::{Millis, ovs};

/// With more of an exporter's records lost, the absence of a flow says too little.
const TOLERABLE_LOSS: f64 = 0.01;
/// A flow with this many records is taken to have lost its part of them. With fewer, the ones
/// that arrived are likely all that there were.
const MANY_RECORDS: f64 = 4.0;
/// With less, scaling up would rest on the sequence numbers more than on the records.
const LEAST_ARRIVED: f64 = 0.4;

/// One record's part of one link and flow.
#[derive(Clone, Copy)]
pub(super) struct Sample {
    pub(super) link: LinkId,
    pub(super) flow: FlowId,
    pub(super) domain: u32,
    /// Whether it was sampled on this link's interface, and not only passed it.
    pub(super) is_native: bool,
    pub(super) packets: f64,
    pub(super) bytes: Option<f64>,
    /// NaN if unknown, which spoils the cell.
    pub(super) one_in: f64,
    pub(super) records: f64,
}

#[derive(Clone, Copy)]
struct Cell {
    domain: u32,
    packets: f64,
    /// The sums of packets and of bytes, each times its N.
    scaled: (f64, Option<f64>),
    bytes: f64,
    /// `None` once rates differ.
    one_in: Option<f64>,
    records: f64,
}

impl Cell {
    /// The N that scales the raw count up to the sum of the scaled ones.
    fn one_in(&self) -> f64 {
        self.one_in.unwrap_or(self.scaled.0 / self.packets)
    }
}

/// How much of one exporter's data reached a slot.
#[derive(Default)]
pub(super) struct Reception {
    pub(super) is_heard: bool,
    pub(super) announced: Option<f64>,
    /// Sets that could not be read.
    pub(super) unread: i64,
    /// The records that arrived and that were lost, by observation domain.
    pub(super) domains: FxHashMap<u32, (f64, f64)>,
}

impl Reception {
    fn arrived(&self, domain: u32) -> f64 {
        self.domains
            .get(&domain)
            .filter(|records| records.1 > 1e-6)
            .map_or(1.0, |(arrived, lost)| arrived / (arrived + lost))
    }
}

#[derive(Default)]
pub(super) struct Slot {
    cells: FxHashMap<(LinkId, FlowId, bool), Cell>,
    exporters: FxHashMap<usize, Reception>,
    /// Each link's packets by its counters, and the time that they cover, summed over its interfaces.
    totals: FxHashMap<LinkId, (f64, f64)>,
}

/// The rates last seen, for flows that had no record.
pub(super) struct Memory {
    links: Vec<Option<f64>>,
    exporters: Vec<Option<f64>>,
    /// What the exporter of each link had announced by the last closed slot.
    announced: Vec<Option<f64>>,
    pub(super) is_switch: Vec<bool>,
}

impl Memory {
    pub(super) fn new(map: &Map) -> Self {
        let (links, exporters) =
            (map.network.topology().link_ids().len(), map.fallback_rates.len());
        Self {
            links: vec![None; links],
            announced: vec![None; links],
            exporters: vec![None; exporters],
            is_switch: vec![false; exporters],
        }
    }

    #[inline]
    pub(super) fn note_rate(&mut self, exporter: usize, links: [Option<LinkId>; 2], one_in: f64) {
        self.exporters[exporter] = Some(one_in);
        links.iter().flatten().for_each(|link| _ = self.links[link.index()].get_or_insert(one_in));
    }
}

impl Slot {
    #[inline]
    pub(super) fn exporter(&mut self, exporter: usize) -> &mut Reception {
        self.exporters.entry(exporter).or_default()
    }

    pub(super) fn add_total(&mut self, link: LinkId, packets: f64, millis: f64) {
        let total = self.totals.entry(link).or_default();
        *total = (total.0 + packets, total.1 + millis);
    }

    #[inline]
    pub(super) fn add(&mut self, sample: &Sample, share: f64) {
        let empty = Cell {
            domain: sample.domain,
            packets: 0.0,
            scaled: (0.0, Some(0.0)),
            bytes: 0.0,
            one_in: Some(sample.one_in),
            records: 0.0,
        };
        let cell = self.cells.entry((sample.link, sample.flow, sample.is_native)).or_insert(empty);
        cell.packets += share * sample.packets;
        cell.bytes += share * sample.bytes.unwrap_or(0.0);
        cell.scaled.0 += share * sample.packets * sample.one_in;
        cell.scaled.1 =
            cell.scaled.1.zip(sample.bytes).map(|(sum, bytes)| sum + share * bytes * sample.one_in);
        cell.one_in = cell.one_in.filter(|&one_in| one_in == sample.one_in);
        cell.records += share * sample.records;
    }

    pub(super) fn close(
        self,
        time: UnixTime,
        length: Millis,
        map: &Map,
        memory: &mut Memory,
        plan: Option<&SamplingRates>,
    ) -> Observations {
        let mut observations = Observations::new(time);
        let mut strays: Vec<(LinkId, FlowId)> =
            self.cells.keys().map(|key| (key.0, key.1)).collect();
        strays.retain(|&(link, flow)| map.network.share(link, flow) == 0.0);
        strays.sort_unstable();
        strays.dedup();
        for (exporter, port, flows) in &map.ports {
            let link = port.link;
            // A total is whole only if every interface was polled on both sides of the slot.
            let is_whole = |total: &&(f64, f64)| {
                (total.1 / (length as f64 * port.ifindexes.len() as f64) - 1.0).abs() < 1e-6
            };
            let total = self.totals.get(&link).filter(is_whole);
            observations
                .counters
                .extend(total.map(|total| Counter { link, packets: tidy(total.0) }));

            let Some(reception) =
                self.exporters.get(exporter).filter(|reception| reception.is_heard)
            else {
                continue;
            };
            let before = memory.announced[link.index()];
            memory.announced[link.index()] = reception.announced.or(before);
            if before.is_some() && memory.announced[link.index()] != before {
                memory.links[link.index()] = None;
            }
            let is_whole = reception.unread <= 0
                && reception
                    .domains
                    .keys()
                    .all(|&domain| reception.arrived(domain) > 1.0 - TOLERABLE_LOSS);
            // A router that samples both on the way in and on the way out reports packets twice.
            let strays = &strays[strays.partition_point(|stray| stray.0 < link)..];
            let strays = strays.iter().take_while(|stray| stray.0 == link).map(|stray| stray.1);
            let is_native = flows
                .iter()
                .copied()
                .chain(strays.clone())
                .any(|flow| self.cells.contains_key(&(link, flow, true)));
            let cell = |flow: FlowId| {
                self.cells.get(&(link, flow, is_native)).filter(|cell| cell.packets > 0.0)
            };
            let cells = || flows.iter().filter_map(|&flow| cell(flow));
            let is_complete = is_whole && cells().all(|cell| !cell.one_in().is_nan());
            let own = cells().map(Cell::one_in).filter(|one_in| !one_in.is_nan()).reduce(f64::max);
            memory.links[link.index()] = own.or(memory.links[link.index()]);
            let usual = memory.links[link.index()]
                .or(memory.announced[link.index()])
                .or(memory.exporters[*exporter])
                .or(map.fallback_rates[*exporter]);
            let is_per_flow = plan
                .is_some_and(|plan| memory.is_switch[*exporter] || plan.is_per_flow(link, flows));
            let is_reachable = !port.ifindexes.is_empty() || !port.interfaces.is_empty();

            for flow in flows.iter().copied().chain(strays.filter(|&flow| cell(flow).is_some())) {
                let planned = plan.map(|plan| plan.rate(link, flow));
                let idle_one_in = match planned {
                    Some(rate) if is_per_flow => {
                        ovs::one_in_and_factor(ovs::probability(rate)).map(|rate| rate.0)
                    }
                    Some(Rate::ZERO) => own,
                    Some(rate) => memory.links[link.index()].or(Some(1.0 / rate.get())),
                    None => usual.filter(|_| is_reachable),
                };
                let (sampled, one_in, bytes) = match (cell(flow), idle_one_in) {
                    (Some(cell), _) if cell.one_in().is_nan() => continue,
                    (Some(cell), _) => {
                        let arrived = if cell.records >= MANY_RECORDS {
                            reception.arrived(cell.domain)
                        } else {
                            1.0
                        };
                        if arrived < LEAST_ARRIVED {
                            continue;
                        }
                        let bytes = cell.scaled.1.map(|scaled| {
                            if cell.one_in.is_some() { cell.bytes } else { scaled / cell.one_in() }
                        });
                        (cell.packets, cell.one_in() / arrived, bytes)
                    }
                    (None, Some(one_in)) if is_complete => (0.0, one_in, Some(0.0)),
                    (None, _) => continue,
                };
                let mut count =
                    Count::new(link, flow, tidy(sampled), Rate::saturating(1.0 / one_in));
                count.bytes = bytes.map(tidy);
                observations.counts.push(count);
            }
        }
        observations
    }
}

/// Drops the rounding that shares of records leave.
fn tidy(value: f64) -> f64 {
    (value * 1e9).round() / 1e9
}
