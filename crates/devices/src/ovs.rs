//! What the rules for Open vSwitch and the reader of its IPFIX agree on.
//!
//! The switch exports no rate, so each rule's observation point holds a tag for the link in its
//! high half and the probability in its low half. Records then stay right while plans change.

use measurement::Rate;

/// Probabilities are out of this.
pub(crate) const CERTAIN: u16 = u16::MAX;

/// The probability that does not pass `rate`; 0 if there is none.
pub fn probability(rate: Rate) -> u16 {
    (rate.get() * f64::from(CERTAIN) + 1e-6) as u16
}

/// A hash of the name (FNV-1a), with the top bit set to tell it from hand-written points.
pub fn link_tag(name: &str) -> u16 {
    let hash = name
        .bytes()
        .fold(0x811c_9dc5_u32, |hash, byte| (hash ^ u32::from(byte)).wrapping_mul(0x0100_0193));
    (hash ^ (hash >> 16)) as u16 | 0x8000
}

/// The observation point of a rule.
pub fn point(tag: u16, probability: u16) -> u32 {
    u32::from(tag) << 16 | u32::from(probability)
}

/// The tag and the probability.
pub fn split_point(point: u32) -> (u16, u16) {
    ((point >> 16) as u16, point as u16)
}

/// The N of 1 in N, and the whole number by which the switch multiplies its counts.
pub fn one_in_and_factor(probability: u16) -> Option<(f64, f64)> {
    Some((
        f64::from(CERTAIN) / f64::from(probability),
        f64::from(CERTAIN.checked_div(probability)?),
    ))
}
