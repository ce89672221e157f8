//! Flows that are exported with running totals, of which only the rise must count.

use std::hash::BuildHasher;

use rustc_hash::{FxBuildHasher, FxHashMap};

use crate::{Millis, Record};

/// Flows remembered in each of two generations, which take 35 MB together.
const GENERATION: usize = 400_000;
/// A start time that is computed from an uptime and whole seconds moves by up to this.
const JITTER: Millis = 1000;

#[derive(Clone, Copy)]
struct Exported {
    span: (Millis, Millis),
    packets: u64,
    bytes: u64,
}

/// The older generation comes second.
#[derive(Default)]
pub(crate) struct Totals([FxHashMap<u64, Exported>; 2]);

impl Totals {
    /// Takes what earlier exports of the same flow held out of a record. Without `has_start`, only
    /// a total that falls shows that the flow is a new one.
    pub(crate) fn subtract_earlier(&mut self, record: &mut Record, has_start: bool) {
        let Record {
            exporter, domain, input, output, direction, source, destination, ports, ..
        } = *record;
        let key = FxBuildHasher.hash_one((
            exporter,
            domain,
            input,
            output,
            direction,
            source,
            destination,
            ports,
        ));
        let now = Exported {
            span: record.span.unwrap_or_default(),
            packets: record.packets,
            bytes: record.bytes.unwrap_or(0),
        };
        if self.0[0].len() >= GENERATION {
            self.0.swap(0, 1);
            self.0[0].clear();
        }
        let is_same =
            |before: &Exported| !has_start || (before.span.0 - now.span.0).abs() <= JITTER;
        let before =
            self.0[0].insert(key, now).or_else(|| self.0[1].get(&key).copied()).filter(is_same);
        match before {
            Some(before) if now.packets >= before.packets => {
                record.packets -= before.packets;
                record.bytes = record.bytes.map(|bytes| bytes.saturating_sub(before.bytes));
                record.span = Some((before.span.1.min(now.span.1), now.span.1));
            }
            // An export that arrives after a later one of its flow has been counted with that.
            Some(before) if has_start && now.span.1 < before.span.1 => {
                self.0[0].insert(key, before);
                (record.packets, record.bytes) = (0, Some(0));
            }
            _ => {}
        }
    }
}
