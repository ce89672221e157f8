//! Long flows whose every export repeats their first start time.

use std::hash::BuildHasher;

use rustc_hash::FxBuildHasher;

use crate::{Millis, Record};

/// The table has 2 to this power buckets of four flows, which is 8 MB. A flow that is pushed out
/// only has its next record spread over too long a time.
const BUCKET_BITS: u32 = 17;
/// A start time computed from an uptime and whole seconds moves by up to this between exports.
const JITTER: i32 = 1000;

/// A flow's hash, and the low bits of its start and of the end of its last export.
type Entry = (u64, u32, u32);

#[derive(Default)]
pub(super) struct Repeats {
    /// Allocated for the first long flow. The flow seen last comes first in its bucket.
    buckets: Vec<[Entry; 4]>,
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
        let Some((start, end)) =
            record.span.filter(|own| own.1.saturating_sub(own.0) > 2 * Millis::from(JITTER))
        else {
            return span;
        };
        if self.buckets.is_empty() {
            self.buckets = vec![Default::default(); 1 << BUCKET_BITS];
        }
        let key = FxBuildHasher.hash_one((
            exporter,
            record.input,
            record.direction,
            record.source,
            record.destination,
            record.ports,
        )) | 1;
        let bucket = &mut self.buckets
            [(key.wrapping_mul(0x9e37_79b9_7f4a_7c15) >> (64 - BUCKET_BITS)) as usize];
        let (start, end) = (start as u32, end as u32);
        let mut moving = (key, start, end);
        for entry in bucket {
            moving = std::mem::replace(entry, moving);
            if moving.0 == key {
                let (shift, further) = (
                    start.wrapping_sub(moving.1).cast_signed(),
                    end.wrapping_sub(moving.2).cast_signed(),
                );
                let is_repeat = (-JITTER..=JITTER).contains(&shift) && further > JITTER;
                return if is_repeat {
                    (span.0.max(span.1 - Millis::from(further)), span.1)
                } else {
                    span
                };
            }
        }
        span
    }
}
