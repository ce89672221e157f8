//! Running interface counters to packets between polls, through wraps and resets.

use rustc_hash::FxHashMap;

use crate::{InterfaceCounters, Millis};

/// The fewest bits that a packet takes on a wire, and the most bytes that it holds.
const SMALLEST_BITS: f64 = 256.0;
const LARGEST_BYTES: f64 = 65_536.0;

/// A span, and its packets in and out; `None` if the counters were reset in it.
type Interval = ((Millis, Millis), Option<[f64; 2]>);

#[derive(Default)]
pub(super) struct Polls(FxHashMap<(usize, u32), (Millis, InterfaceCounters)>);

impl Polls {
    /// `exporters` has each exporter's new position.
    pub(super) fn renumbered(self, exporters: &[Option<usize>]) -> Self {
        Self(
            self.0
                .into_iter()
                .filter_map(|((old, ifindex), poll)| Some(((exporters[old]?, ifindex), poll)))
                .collect(),
        )
    }

    /// The interval since the last poll, if there was one.
    pub(super) fn advance(
        &mut self,
        exporter: usize,
        time: Millis,
        now: InterfaceCounters,
    ) -> Option<Interval> {
        let last = self.0.entry((exporter, now.ifindex)).or_insert((time, now));
        if time <= last.0 {
            return None;
        }
        let (then, before) = std::mem::replace(last, (time, now));
        let packets = |side: usize| {
            let packets = f64::from(now.packets[side].wrapping_sub(before.packets[side]));
            // Octets have 64 bits, so they fall only on a reset, and show a wrap too many.
            let octets = now.octets[side].checked_sub(before.octets[side])? as f64;
            let most = if now.speed > 0 {
                now.speed as f64 * (time - then) as f64 / 1000.0 / SMALLEST_BITS
            } else {
                f64::from(u32::MAX / 2)
            };
            let has_wrapped = now.packets[side] < before.packets[side];
            (!(has_wrapped && packets > most) && octets <= LARGEST_BYTES * (packets + 1.0))
                .then_some(packets)
        };
        let has_restarted = now.uptime < before.uptime
            && Millis::from(now.uptime.wrapping_sub(before.uptime)) > time - then + 30_000;
        Some((
            (then, time),
            packets(0).zip(packets(1)).filter(|_| !has_restarted).map(<[f64; 2]>::from),
        ))
    }
}
