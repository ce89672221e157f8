//! Samples that an sFlow agent took but did not send, as its `drops` and `sample_pool` show.

use rustc_hash::FxHashMap;

const MOST_SOURCES: usize = 4096;
/// The samples that a loss is averaged over, so that a burst of drops is not put down to one flow.
const MEMORY: f64 = 100.0;
/// Without drops, the pool must exceed what was sampled by this many deviations, over at least
/// so many samples. The packets between two samples vary as much as their mean.
const POOL_ALONE: (f64, f64) = (5.0, 8.0);
/// Past this factor, it is likelier that the agent's counters are wrong.
const LARGEST_LOSS: f64 = 1000.0;

/// The running counters of one sample.
#[derive(Clone, Copy)]
pub(crate) struct Reading {
    pub(crate) sequence: u32,
    pub(crate) pool: u32,
    pub(crate) drops: u32,
    pub(crate) one_in: u32,
}

/// Recent sums, all in samples.
struct Source {
    last: Reading,
    sent: f64,
    dropped: f64,
    due: f64,
    factor: f64,
}

#[derive(Default)]
pub(crate) struct Pools(FxHashMap<u64, Source>);

impl Pools {
    pub(crate) fn len(&self) -> usize {
        self.0.len()
    }

    /// How many samples this one stands for.
    #[inline]
    pub(crate) fn factor(&mut self, source: u64, now: Reading) -> f64 {
        if self.0.len() >= MOST_SOURCES && !self.0.contains_key(&source) {
            return 1.0;
        }
        let fresh = Source { last: now, sent: 0.0, dropped: 0.0, due: 0.0, factor: 1.0 };
        let source = self.0.entry(source).or_insert(fresh);
        let rise = |now: u32, last: u32| f64::from(now.wrapping_sub(last).cast_signed());
        let last = std::mem::replace(&mut source.last, now);
        let (sent, dropped, pool) = (
            rise(now.sequence, last.sequence),
            rise(now.drops, last.drops),
            rise(now.pool, last.pool),
        );
        // Samples out of order, a counter that was reset or a new rate leave nothing to compare.
        if sent <= 0.0 || dropped < 0.0 || pool < 0.0 || now.one_in != last.one_in {
            source.last = if (-MEMORY..0.0).contains(&sent) { last } else { now };
            return source.factor;
        }
        let retained = (1.0 - sent / MEMORY).max(0.0);
        source.sent = retained * source.sent + sent;
        source.dropped = retained * source.dropped + dropped;
        source.due = retained * source.due + pool / f64::from(now.one_in.max(1));

        let (by_drops, by_pool) = (1.0 + source.dropped / source.sent, source.due / source.sent);
        let deviation = || source.sent.sqrt().recip();
        // Many agents give 0 for the pool, or just the samples times the rate.
        let is_counted = by_pool > 0.0 && (by_pool - 1.0).abs() > 1e-6;
        let factor = if by_drops > 1.001 {
            // Some agents give every source the drops of all, which its pool then contradicts.
            if is_counted && by_drops > by_pool * (1.0 + 3.0 * deviation()) {
                by_pool.max(1.0)
            } else {
                by_drops
            }
        } else if by_pool > 1.05
            && source.sent >= POOL_ALONE.1
            && by_pool > 1.0 + POOL_ALONE.0 * deviation()
        {
            by_pool
        } else {
            1.0
        };
        source.factor = if factor <= LARGEST_LOSS { factor } else { 1.0 };
        source.factor
    }
}
