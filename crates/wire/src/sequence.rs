//! Lost datagrams and restarts, as sequence numbers and uptimes show them.

use std::hash::BuildHasher;

use rustc_hash::FxBuildHasher;

use crate::Millis;
use crate::header::Header;

const MOST_GAPS: usize = 32;
/// A larger jump is a new beginning, not a loss.
const LARGEST_GAP: i32 = 10_000_000;
/// How far the clocks of two datagrams may disagree.
const SLACK: Millis = 30_000;

#[derive(Clone, Copy)]
pub(crate) struct Stamp {
    pub(crate) header: Header,
    /// How far this datagram moves the number on; `None` if it could not be counted.
    pub(crate) units: Option<u32>,
    pub(crate) records: u32,
    /// Template records, which some IPFIX exporters number too.
    pub(crate) templates: u32,
}

#[derive(Default)]
pub(crate) struct Sequence {
    /// The datagram with the highest number.
    last: Option<Stamp>,
    /// The one that came last.
    latest: Option<Header>,
    /// Records per unit in the last datagram that had any.
    density: Option<f64>,
    /// The first number, length and span of recent gaps, which late datagrams may fill.
    gaps: Vec<(u32, u32, (Millis, Millis))>,
    /// Datagrams in a row that were behind `last`.
    behind: u32,
    numbers_templates: bool,
    /// Whether the numbers move at all. If not, equal datagrams need not be copies.
    is_counting: bool,
    /// The hashes of the last few datagrams.
    recent: [(u64, Millis); 4],
}

impl Sequence {
    /// The number that the next datagram should have.
    pub(crate) fn next(&self) -> Option<u32> {
        let last = self.last?;
        Some(
            last.header.sequence.wrapping_add(
                last.units? + if self.numbers_templates { last.templates } else { 0 },
            ),
        )
    }

    /// Whether the uptime is no more than the time since the last datagram, and did not wrap. IPFIX
    /// has no uptime, so there it is whether the numbers start again.
    pub(crate) fn has_restarted(&self, header: &Header) -> bool {
        let Some(last) = self.latest else { return false };
        let (number, last_number) = (header.sequence, last.sequence);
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
    pub(crate) fn is_copy(&mut self, bytes: &[u8], received: Millis) -> bool {
        let hash = FxBuildHasher.hash_one(bytes);
        let is_copy =
            self.recent.iter().any(|&(other, then)| other == hash && received - then < 100);
        self.recent.rotate_right(1);
        self.recent[0] = (hash, received);
        is_copy && self.is_counting
    }

    /// The span and number of the records that were lost before this datagram.
    pub(crate) fn advance(&mut self, stamp: Stamp) -> Option<((Millis, Millis), f64)> {
        let (number, before) = (stamp.header.sequence, self.latest.replace(stamp.header));
        self.is_counting |= before.is_some_and(|before| before.sequence != number);
        let density = stamp
            .units
            .filter(|_| stamp.records > 0)
            .map(|units| f64::from(stamp.records) / f64::from(units));
        let Some(last) = self.last else {
            (self.last, self.density) = (Some(stamp), density);
            return None;
        };
        if let Some(&(.., span)) =
            self.gaps.iter().find(|&&(first, length, _)| number.wrapping_sub(first) < length)
        {
            return Some((span, -f64::from(stamp.units?) * self.density?));
        }
        let step = number.wrapping_sub(last.header.sequence);
        // One datagram from the past is a straggler. Several are a new beginning.
        self.behind = if step.cast_signed() < 0 { self.behind + 1 } else { 0 };
        match self.behind {
            0 => {}
            1 | 2 => return None,
            _ => self.gaps.clear(),
        }
        if let Some(units) = last.units.filter(|_| last.templates > 0) {
            self.numbers_templates =
                step == units + last.templates || self.numbers_templates && step != units;
        }
        let (expected, had_data) = (self.next(), self.density.is_some());
        (self.last, self.density) = (Some(stamp), density.or(self.density));
        let missing = number.wrapping_sub(expected?).cast_signed();
        // Some exporters number a datagram by its last record, or count records where datagrams are meant.
        let is_other_convention = [0, stamp.templates]
            .iter()
            .any(|templates| Some(step) == stamp.units.map(|units| units + templates))
            || (step == last.records && step > 2);
        if !(1..LARGEST_GAP).contains(&missing) || is_other_convention || !had_data {
            return None;
        }
        let span = (last.header.exported.min(stamp.header.exported), stamp.header.exported);
        self.gaps.truncate(MOST_GAPS - 1);
        self.gaps.insert(0, (expected?, missing.cast_unsigned(), span));
        Some((span, f64::from(missing) * self.density?))
    }
}
