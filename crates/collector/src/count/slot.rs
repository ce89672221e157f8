//! What has been gathered for one open slot.

use rustc_hash::FxHashMap;
use topology::FlowId;

/// Observation domains of one exporter whose losses are kept apart. The last takes in any further.
const MOST_DOMAINS: usize = 256;
/// No link carries this many packets, and sums of such records would pass what a filter takes.
pub(super) const MOST_SCALED: f64 = 1e14;

/// What a cell counts, on one observer's link.
#[derive(Clone, Copy, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub(super) enum Subject {
    Flow(FlowId),
    /// A flow that is not routed over the link.
    Stray(FlowId),
    /// One of a group of flows.
    Among(u32),
}

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(super) struct Key {
    pub(super) observer: u32,
    pub(super) subject: Subject,
    /// Whether it was sampled on this link's interface, and did not only pass it.
    pub(super) is_native: bool,
}

/// One record's part of one cell.
#[derive(Clone, Copy)]
pub(crate) struct Sample {
    pub(super) key: Key,
    pub(super) packets: f64,
    /// NaN if unknown.
    pub(super) bytes: f64,
    /// NaN if the rate or the count is unknown, which spoils the cell.
    pub(super) one_in: f64,
}

#[derive(Clone, Copy)]
pub(super) struct Cell {
    pub(super) domain: u32,
    pub(super) packets: f64,
    pub(super) bytes: f64,
    pub(super) records: f64,
    /// The sums of packets and of bytes, each times its N.
    pub(super) scaled: (f64, f64),
    /// The N of the first record, and whether all have had it.
    first: (f64, bool),
}

impl Cell {
    /// The N that scales the raw count up to the sum of the scaled ones; NaN if the cell is spoilt.
    pub(super) fn one_in(&self) -> f64 {
        if self.first.1 { self.first.0 } else { self.scaled.0 / self.packets }
    }

    /// The bytes that [`Self::one_in`] scales up to the sum of the scaled ones.
    pub(super) fn bytes(&self) -> Option<f64> {
        Some(if self.first.1 { self.bytes } else { self.scaled.1 / self.one_in() })
            .filter(|bytes| !bytes.is_nan())
    }
}

/// How much of one exporter's data reached a slot.
#[derive(Default)]
pub(super) struct Reception {
    /// Whether a datagram was sent in the slot, or a record ended in it.
    pub(super) is_heard: bool,
    pub(super) announced: Option<f64>,
    /// Sets that could not be read.
    pub(super) unread: i64,
    /// Whether any of its records had packets; `None` if it had no records.
    pub(super) has_packets: Option<bool>,
    /// Whether records entered, and left, by interfaces that no link names.
    pub(super) has_strangers: [bool; 2],
    /// Each observation domain, with its records that arrived and that were lost.
    pub(super) domains: Vec<(u32, f64, f64)>,
}

impl Reception {
    #[inline]
    pub(super) fn domain(&mut self, domain: u32) -> &mut (u32, f64, f64) {
        let position = self.domains.iter().position(|own| own.0 == domain).unwrap_or_else(|| {
            self.domains.extend((self.domains.len() < MOST_DOMAINS).then_some((domain, 0.0, 0.0)));
            self.domains.len() - 1
        });
        &mut self.domains[position]
    }

    /// The share of a domain's records that arrived.
    pub(super) fn arrived(&self, domain: u32) -> f64 {
        let own = self.domains.iter().find(|own| own.0 == domain && own.2 > 1e-6);
        own.map_or(1.0, |(_, arrived, lost)| arrived / (arrived + lost))
    }
}

#[derive(Default)]
pub(super) struct Slot {
    pub(super) cells: FxHashMap<Key, Cell>,
    pub(super) exporters: FxHashMap<usize, Reception>,
    /// Whether a record could not be read that may be any exporter's.
    pub(super) has_unread: bool,
    /// The sampled packets that belong to no flow, by observer and by whether an address was unknown.
    pub(super) unplaced: FxHashMap<(u32, bool), f64>,
    /// Each observer's packets by its counters, and the time that they cover, summed over its interfaces.
    pub(super) totals: FxHashMap<u32, (f64, f64)>,
}

impl Slot {
    #[inline]
    pub(super) fn exporter(&mut self, exporter: usize) -> &mut Reception {
        self.exporters.entry(exporter).or_default()
    }

    pub(super) fn add_total(&mut self, observer: u32, packets: f64, millis: f64) {
        let total = self.totals.entry(observer).or_default();
        *total = (total.0 + packets, total.1 + millis);
    }

    #[inline]
    pub(super) fn add(&mut self, sample: &Sample, domain: u32, records: f64, share: f64) {
        let empty = || Cell {
            domain,
            packets: 0.0,
            bytes: 0.0,
            records: 0.0,
            scaled: (0.0, 0.0),
            first: (sample.one_in, true),
        };
        let cell = self.cells.entry(sample.key).or_insert_with(empty);
        let (packets, bytes) = (share * sample.packets, share * sample.bytes);
        (cell.packets, cell.bytes, cell.records) =
            (cell.packets + packets, cell.bytes + bytes, cell.records + share * records);
        cell.scaled =
            (cell.scaled.0 + packets * sample.one_in, cell.scaled.1 + bytes * sample.one_in);
        cell.first.1 &= cell.first.0 == sample.one_in;
    }
}
