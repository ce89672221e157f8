//! Lost datagrams and restarts, as sequence numbers and uptimes show them.

use super::elements::Header;
use crate::Millis;

/// Sending processes followed per domain, each by its UDP port.
const MOST_SENDERS: usize = 8;
/// A larger jump is a new beginning, not a loss.
const LARGEST_GAP: i32 = 10_000_000;
/// How far the clocks of two datagrams may disagree.
const SLACK: Millis = 30_000;

#[derive(Clone, Copy)]
pub(super) struct Stamp {
    pub(super) header: Header,
    pub(super) port: u16,
    pub(super) number: u32,
    /// How far this datagram moves the number on; `None` if it could not be counted.
    pub(super) units: Option<u32>,
    pub(super) records: u32,
}

struct Sender {
    last: Stamp,
    /// Records per unit in the last datagram that had any.
    density: Option<f64>,
    /// The numbers and times of the last gap, which a late datagram may fill.
    gap: Option<(u32, u32, (Millis, Millis))>,
}

#[derive(Default)]
pub(super) struct Sequences {
    senders: Vec<Sender>,
    latest: Option<Header>,
}

impl Sequences {
    /// Whether the uptime fell, to no more than the time since the last datagram, and did not wrap.
    pub(super) fn has_restarted(&self, header: Header) -> bool {
        let Some((last, (before, now))) =
            self.latest.and_then(|last| Some((last, last.uptime.zip(header.uptime)?)))
        else {
            return false;
        };
        let elapsed = header.exported - last.exported;
        let is_steady =
            (Millis::from(now.wrapping_sub(before).cast_signed()) - elapsed).abs() < SLACK;
        now < before && !is_steady && elapsed >= 0 && Millis::from(now) < elapsed + 10 * SLACK
    }

    /// The span and number of the records that were lost before this datagram.
    pub(super) fn advance(&mut self, stamp: Stamp) -> Option<((Millis, Millis), f64)> {
        self.latest = Some(stamp.header);
        let density = stamp
            .units
            .filter(|_| stamp.records > 0)
            .map(|units| f64::from(stamp.records) / f64::from(units));
        let Some(sender) = self.senders.iter_mut().find(|sender| sender.last.port == stamp.port)
        else {
            self.senders.truncate(MOST_SENDERS - 1);
            self.senders.insert(0, Sender { last: stamp, density, gap: None });
            return None;
        };
        if let Some((.., span)) =
            sender.gap.filter(|&(first, length, _)| stamp.number.wrapping_sub(first) < length)
        {
            return Some((span, -f64::from(stamp.units?) * sender.density?));
        }
        let last = std::mem::replace(&mut sender.last, stamp);
        let had_data = sender.density.is_some();
        sender.density = density.or(sender.density);
        let (step, expected) = (stamp.number.wrapping_sub(last.number), last.units?);
        let missing = step.wrapping_sub(expected).cast_signed();
        if missing < 0 {
            sender.gap = None;
        }
        // Some exporters number a datagram by its last record rather than its first.
        if !(1..LARGEST_GAP).contains(&missing) || Some(step) == stamp.units || !had_data {
            return None;
        }
        let span = (last.header.exported.min(stamp.header.exported), stamp.header.exported);
        sender.gap = Some((last.number.wrapping_add(expected), missing.cast_unsigned(), span));
        Some((span, f64::from(missing) * sender.density?))
    }
}
