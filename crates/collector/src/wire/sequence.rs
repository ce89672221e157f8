//! Lost datagrams and restarts, as sequence numbers and uptimes show them.

use std::hash::BuildHasher;

use rustc_hash::FxBuildHasher;

use super::elements::Header;
use crate::Millis;

/// Sending processes followed per domain, each by its UDP port.
const MOST_SENDERS: usize = 8;
const MOST_GAPS: usize = 32;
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
    /// The first number, length and span of recent gaps, which late datagrams may fill.
    gaps: Vec<(u32, u32, (Millis, Millis))>,
    /// Datagrams in a row that were behind `last`.
    behind: u32,
}

#[derive(Default)]
pub(super) struct Sequences {
    senders: Vec<Sender>,
    latest: Option<(Header, u32)>,
    /// Whether the numbers move at all. If not, equal datagrams need not be copies.
    is_counting: bool,
    /// The hashes of the last few datagrams.
    recent: [(u64, Millis); 4],
}

impl Sequences {
    /// Whether the uptime is no more than the time since the last datagram, and did not wrap. IPFIX
    /// has no uptime, so there it is whether the numbers start again.
    pub(super) fn has_restarted(&self, header: Header, number: u32) -> bool {
        let Some((last, last_number)) = self.latest else { return false };
        let elapsed = header.exported - last.exported;
        let starts_again = number < 100
            && number < last_number
            && last_number < u32::MAX - LARGEST_GAP.cast_unsigned();
        let Some((before, now)) = last.uptime.zip(header.uptime) else {
            return starts_again && last_number > 10_000 && elapsed > 0;
        };
        let is_steady =
            (Millis::from(now.wrapping_sub(before).cast_signed()) - elapsed).abs() < SLACK;
        (now < before || (now > before && starts_again))
            && !is_steady
            && elapsed >= 0
            && Millis::from(now) < elapsed + 10 * SLACK
    }

    /// Whether these bytes came just now, as in a capture on both a bond and its member.
    pub(super) fn is_copy(&mut self, bytes: &[u8], received: Millis) -> bool {
        let hash = FxBuildHasher.hash_one(bytes);
        let is_copy =
            self.recent.iter().any(|&(other, then)| other == hash && received - then < 100);
        self.recent.rotate_right(1);
        self.recent[0] = (hash, received);
        is_copy && self.is_counting
    }

    /// The span and number of the records that were lost before this datagram.
    pub(super) fn advance(&mut self, stamp: Stamp) -> Option<((Millis, Millis), f64)> {
        let before = self.latest.replace((stamp.header, stamp.number));
        self.is_counting |= before.is_some_and(|(_, number)| number != stamp.number);
        let density = stamp
            .units
            .filter(|_| stamp.records > 0)
            .map(|units| f64::from(stamp.records) / f64::from(units));
        let Some(sender) = self.senders.iter_mut().find(|sender| sender.last.port == stamp.port)
        else {
            self.senders.truncate(MOST_SENDERS - 1);
            self.senders.insert(0, Sender { last: stamp, density, gaps: Vec::new(), behind: 0 });
            return None;
        };
        if let Some(&(.., span)) = sender
            .gaps
            .iter()
            .find(|&&(first, length, _)| stamp.number.wrapping_sub(first) < length)
        {
            return Some((span, -f64::from(stamp.units?) * sender.density?));
        }
        let step = stamp.number.wrapping_sub(sender.last.number);
        // One datagram from the past is a straggler. Several are a new beginning.
        sender.behind = if step.cast_signed() < 0 { sender.behind + 1 } else { 0 };
        match sender.behind {
            0 => {}
            1 | 2 => return None,
            _ => sender.gaps.clear(),
        }
        let last = std::mem::replace(&mut sender.last, stamp);
        let had_data = sender.density.is_some();
        sender.density = density.or(sender.density);
        let missing = step.wrapping_sub(last.units?).cast_signed();
        // Some exporters number a datagram by its last record, or count records where datagrams are meant.
        let is_other_convention = Some(step) == stamp.units || (step == last.records && step > 2);
        if !(1..LARGEST_GAP).contains(&missing) || is_other_convention || !had_data {
            return None;
        }
        let span = (last.header.exported.min(stamp.header.exported), stamp.header.exported);
        sender.gaps.truncate(MOST_GAPS - 1);
        sender
            .gaps
            .insert(0, (last.number.wrapping_add(last.units?), missing.cast_unsigned(), span));
        Some((span, f64::from(missing) * sender.density?))
    }
}
