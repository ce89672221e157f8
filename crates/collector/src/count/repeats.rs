//! Long flows whose every export repeats their first start time.

use std::hash::BuildHasher;

use rustc_hash::{FxBuildHasher, FxHashMap};

use crate::{Millis, Record};

/// Flows remembered in each of two generations.
const GENERATION: usize = 200_000;
/// A start time computed from an uptime and whole seconds moves by up to this between exports.
const JITTER: Millis = 1000;

#[derive(Default)]
pub(super) struct Repeats {
    /// Each flow's start, and the end of its last export. The older generation comes second.
    generations: [FxHashMap<u64, (Millis, Millis)>; 2],
}

impl Repeats {
    /// The part of `span` that earlier exports of the same flow did not cover.
    #[inline]
    pub(super) fn since_last_export(
        &mut self,
        exporter: usize,
        record: &Record,
        span: (Millis, Millis),
    ) -> (Millis, Millis) {
        let Some((start, end)) = record.span.filter(|own| own.1 - own.0 > 2 * JITTER) else {
            return span;
        };
        let key = FxBuildHasher.hash_one((
            exporter,
            record.input,
            record.direction,
            record.source,
            record.destination,
            record.ports,
        ));
        if self.generations[0].len() >= GENERATION {
            self.generations.swap(0, 1);
            self.generations[0].clear();
        }
        match self.generations[0]
            .insert(key, (start, end))
            .or_else(|| self.generations[1].get(&key).copied())
        {
            Some((first, last)) if (start - first).abs() <= JITTER && end > last + JITTER => {
                (span.0.max(span.1 - (end - last)), span.1)
            }
            _ => span,
        }
    }
}
