//! Long flows whose every export repeats their first start time.

use std::hash::{BuildHasher, Hasher};
use std::net::IpAddr;
use std::num::NonZeroU64;

use formats::Direction;
use rustc_hash::{FxBuildHasher, FxHasher};

use super::prefetch::prefetch;
use crate::{Millis, Record};

/// The table has 2 to this power buckets of four flows, which is 8 MB. A flow that is pushed out
/// only has its next record spread over too long a time.
const BUCKET_BITS: u32 = 17;
/// A start time computed from an uptime and whole seconds moves by up to this between exports.
const JITTER: i32 = 1000;

/// A flow's hash, and the low bits of its start and of the end of its last export.
type Entry = (u64, u32, u32);

/// One cache line. The flow seen last comes first.
#[derive(Clone, Copy, Default)]
#[repr(align(64))]
struct Bucket([Entry; 4]);

#[derive(Default)]
pub(super) struct Repeats {
    /// Allocated for the first long flow.
    buckets: Vec<Bucket>,
}

fn position(key: NonZeroU64) -> usize {
    (key.get().wrapping_mul(0x9e37_79b9_7f4a_7c15) >> (64 - BUCKET_BITS)) as usize
}

impl Repeats {
    /// The hash of a record's flow, if it lasted long enough to have been exported before.
    #[inline(always)]
    pub(super) fn key(exporter: usize, record: &Record) -> Option<NonZeroU64> {
        record.span.filter(|own| own.1.saturating_sub(own.0) > 2 * Millis::from(JITTER))?;
        let bits = |address: &Option<IpAddr>| match address {
            Some(IpAddr::V4(address)) => address.to_bits().into(),
            Some(IpAddr::V6(address)) => FxBuildHasher.hash_one(address.to_bits()),
            None => 0,
        };
        let mut hasher = FxHasher::default();
        hasher.write_u64(
            (exporter as u64) << 33
                | u64::from(record.input.unwrap_or(0)) << 1
                | u64::from(record.direction == Some(Direction::Out)),
        );
        hasher.write_u64(bits(&record.source));
        hasher.write_u64(bits(&record.destination));
        hasher.write_u64(record.ports);
        Some(hasher.finish() | NonZeroU64::MIN)
    }

    #[inline(always)]
    pub(super) fn prefetch(&self, key: Option<NonZeroU64>) {
        prefetch(key.and_then(|key| self.buckets.get(position(key))));
    }

    /// The part of `span` that earlier exports of the same flow did not cover.
    #[inline]
    pub(super) fn since_last_export(
        &mut self,
        key: NonZeroU64,
        record: &Record,
        span: (Millis, Millis),
    ) -> (Millis, Millis) {
        if self.buckets.is_empty() {
            self.buckets = vec![Bucket::default(); 1 << BUCKET_BITS];
        }
        let (bucket, key) = (&mut self.buckets[position(key)].0, key.get());
        let (start, end) = record.span.map_or((0, 0), |own| (own.0 as u32, own.1 as u32));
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
