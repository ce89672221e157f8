//! What a datagram says about itself, before any template is needed.

use std::net::IpAddr;

use crate::Millis;
use crate::bytes::{address, word};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Protocol {
    V5,
    V9,
    Ipfix,
    Sflow,
}

impl Protocol {
    /// `None` unless the datagram begins as an export does.
    pub(crate) fn of(bytes: &[u8]) -> Option<Self> {
        let first = word(bytes, 0)?;
        match (first >> 16, first & 0xffff) {
            (0, 5) if matches!(word(bytes, 4)?, 1 | 2) => Some(Self::Sflow),
            (5, 0..=1365) => Some(Self::V5),
            (9, _) => Some(Self::V9),
            (10, 16..) => Some(Self::Ipfix),
            _ => None,
        }
    }

    pub(crate) fn has_templates(self) -> bool {
        matches!(self, Self::V9 | Self::Ipfix)
    }
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct Header {
    pub(crate) protocol: Protocol,
    /// The observation domain, source id, engine or sub-agent.
    pub(crate) domain: u32,
    pub(crate) sequence: u32,
    pub(crate) exported: Millis,
    pub(crate) received: Millis,
    pub(crate) uptime: Option<u32>,
    /// Where the header ends.
    pub(crate) length: usize,
}

impl Header {
    /// `None` if the datagram is too short.
    pub(crate) fn read(protocol: Protocol, bytes: &[u8], received: Millis) -> Option<Self> {
        let at = |at| word(bytes, at);
        let seconds = |position| at(position).map(|seconds| 1000 * Millis::from(seconds));
        let (domain, sequence, exported, uptime, length) = match protocol {
            Protocol::V5 => (
                at(20)? >> 16,
                at(16)?,
                seconds(8)? + Millis::from(at(12)? / 1_000_000 % 1000),
                at(4),
                24,
            ),
            Protocol::V9 => (at(16)?, at(12)?, seconds(8)?, at(4), 20),
            Protocol::Ipfix => (at(12)?, at(8)?, seconds(4)?, None, 16),
            Protocol::Sflow => {
                let start = 8 + agent_bytes(bytes)?.len();
                at(start + 12)?;
                (at(start)?, at(start + 4)?, received, at(start + 8), start + 16)
            }
        };
        Some(Self { protocol, domain, sequence, exported, received, uptime, length })
    }

    /// The time of an uptime. A signed difference is right across the wrap at 49.7 days.
    #[inline]
    pub(crate) fn since_boot(self, now: u32, then: u32) -> Millis {
        self.exported - Millis::from(now.wrapping_sub(then).cast_signed())
    }
}

fn agent_bytes(bytes: &[u8]) -> Option<&[u8]> {
    bytes.get(8..if word(bytes, 4)? == 1 { 12 } else { 24 })
}

/// The address that an sFlow agent gives for itself.
pub(crate) fn sflow_agent(bytes: &[u8]) -> Option<IpAddr> {
    address(agent_bytes(bytes)?).filter(|address| !address.is_unspecified())
}

/// Whether a UDP payload on an unknown port is likely an export, whole or cut short.
pub fn is_export(bytes: &[u8]) -> bool {
    let low_half = |at| word(bytes, at).map(|word| word as usize & 0xffff);
    let (first, most) = (low_half(0).unwrap_or(0), bytes.len().max(9216));
    match Protocol::of(bytes).filter(|&protocol| Header::read(protocol, bytes, 0).is_some()) {
        Some(Protocol::V5) => bytes.len() >= 72 && (bytes.len() >= 24 + 48 * first || first <= 30),
        Some(Protocol::V9) => low_half(20).is_none_or(|length| (4..=most).contains(&length)),
        Some(Protocol::Ipfix) => first <= most,
        other => other.is_some(),
    }
}
