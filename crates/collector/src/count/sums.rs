//! Sums of records that are alike in everything that decides where they count.
//!
//! The first record of a kind is placed in full. The others then take one lookup each, which is
//! what makes counting fast.

use std::collections::BTreeMap;
use std::hash::{Hash, Hasher};

use formats::Direction;
use pipeline::UnixTime;
use rustc_hash::FxHashMap;

use super::exits::Place;
use super::slot::{MOST_SCALED, Sample, Slot};
use crate::{Record, Scale};

/// Kinds that are kept, which take about 30 MB. When there are more, all are added to their slots.
const MOST_KINDS: usize = 100_000;

/// What decides a record's cells and rate.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) struct Kind {
    slot: UnixTime,
    /// Pairs of numbers are packed into words, as those are quick to hash.
    exporter_and_direction: u64,
    interfaces: u64,
    places: u64,
    domain: u64,
    one_in: u64,
}

impl Hash for Kind {
    /// The fields that seldom differ share one step of the hash.
    #[inline(always)]
    fn hash<H: Hasher>(&self, hasher: &mut H) {
        hasher.write_u64(
            self.slot.cast_unsigned()
                ^ self.one_in
                ^ self.domain.rotate_left(20)
                ^ self.exporter_and_direction.rotate_left(8),
        );
        hasher.write_u64(self.interfaces);
        hasher.write_u64(self.places);
    }
}

impl Kind {
    /// `None` for a record that only the full rules can judge.
    #[inline(always)]
    pub(super) fn of(
        record: &Record,
        exporter: usize,
        places: [Place; 2],
        slot: UnixTime,
    ) -> Option<Self> {
        let pair = |high: u32, low: u32| u64::from(high) << 32 | u64::from(low);
        let is_plain = record.scale == Some(Scale::Raw)
            && record.packets > 0
            && !record.samples_flows
            && (record.one_in.is_some() || record.point.is_none());
        let direction =
            record.direction.map_or(0, |direction| 1 + u32::from(direction == Direction::Out));
        let named = u32::from(record.input.is_some()) << 1 | u32::from(record.output.is_some());
        is_plain.then(|| Self {
            slot,
            exporter_and_direction: pair(exporter as u32, direction),
            interfaces: pair(record.input.unwrap_or(0), record.output.unwrap_or(0)),
            places: pair(places[0], places[1]),
            domain: pair(named, record.domain),
            one_in: record.one_in.map_or(0, f64::to_bits),
        })
    }
}

struct Sum {
    records: u64,
    packets: u64,
    /// NaN if any record's are unknown.
    bytes: f64,
    /// A record with more packets than this is absurd at the kind's rate.
    most_packets: u64,
    /// The first record's, for their cells and rate.
    samples: Box<[Option<Sample>; 2]>,
}

#[derive(Default)]
pub(super) struct Sums(FxHashMap<Kind, Sum>);

impl Sums {
    /// Adds a record to those of its kind, and returns false if there are none yet.
    #[inline(always)]
    pub(super) fn add(&mut self, kind: &Kind, record: &Record) -> bool {
        let size = record.packets.max(record.bytes.unwrap_or(0) >> 14);
        let Some(sum) = self.0.get_mut(kind).filter(|sum| size < sum.most_packets) else {
            return false;
        };
        (sum.records, sum.packets) = (sum.records + 1, sum.packets.saturating_add(record.packets));
        sum.bytes += record.bytes.map_or(f64::NAN, |bytes| bytes.cast_signed() as f64);
        true
    }

    /// Begins a kind, whose first record has been counted as these samples.
    pub(super) fn begin(
        &mut self,
        kind: Kind,
        samples: [Option<Sample>; 2],
        open: &mut BTreeMap<UnixTime, Slot>,
    ) {
        if self.0.len() >= MOST_KINDS {
            self.settle(open);
        }
        let one_in = samples.iter().flatten().map(|sample| sample.one_in).fold(1.0, f64::max);
        let most_packets = (MOST_SCALED / one_in) as u64;
        self.0.entry(kind).or_insert(Sum {
            records: 0,
            packets: 0,
            bytes: 0.0,
            most_packets,
            samples: Box::new(samples),
        });
    }

    /// Adds every sum to its slot, and forgets all kinds.
    pub(super) fn settle(&mut self, open: &mut BTreeMap<UnixTime, Slot>) {
        for (kind, sum) in self.0.drain().filter(|kind| kind.1.records > 0) {
            let (slot, domain, records) =
                (open.entry(kind.slot).or_default(), kind.domain as u32, sum.records as f64);
            slot.exporter((kind.exporter_and_direction >> 32) as usize).domain(domain).1 += records;
            for first in (*sum.samples).into_iter().flatten() {
                slot.add(
                    &Sample { packets: sum.packets as f64, bytes: sum.bytes, ..first },
                    domain,
                    records,
                    1.0,
                );
            }
        }
    }
}
