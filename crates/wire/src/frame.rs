//! The IP packet in a sampled or captured frame.

use std::net::IpAddr;

use crate::bytes::{address, half};

/// What comes before the IP header.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Framing {
    /// An Ethernet header, with any VLAN tags, MPLS labels and PPPoE header.
    Ethernet,
    /// Nothing.
    Ip,
    /// MPLS labels.
    Mpls,
    /// So many bytes.
    Skip(usize),
}

/// What the IP header of a packet says.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Packet {
    /// The source address.
    pub source: IpAddr,
    /// The destination address.
    pub destination: IpAddr,
    /// The length of the whole packet, from its IP header on.
    pub bytes: u64,
}

/// Pseudowires may nest, but not without end.
const MOST_LAYERS: usize = 8;

impl Framing {
    /// The frame from its IP header on. A pseudowire's frame is opened, and its inner packet given.
    pub fn ip_packet(mut self, mut frame: &[u8]) -> Option<&[u8]> {
        for _ in 0..MOST_LAYERS {
            (self, frame) = match self {
                Self::Ip => return Some(frame),
                Self::Skip(length) => return frame.get(length..),
                Self::Ethernet => past_ethernet(frame)?,
                Self::Mpls => past_labels(frame)?,
            };
        }
        None
    }

    /// The header of the frame's IP packet, which may be cut short after that.
    #[inline]
    pub fn packet(self, frame: &[u8]) -> Option<Packet> {
        header(self.ip_packet(frame)?)
    }
}

fn past_ethernet(frame: &[u8]) -> Option<(Framing, &[u8])> {
    let mut rest = frame.get(12..)?;
    loop {
        match half(rest, 0)? {
            0x0800 | 0x86dd => return Some((Framing::Ip, &rest[2..])),
            0x8847 | 0x8848 => return Some((Framing::Mpls, &rest[2..])),
            // A PPPoE session that carries IPv4 or IPv6.
            0x8864 if matches!(half(rest, 8)?, 0x21 | 0x57) => {
                return Some((Framing::Ip, &rest[10..]));
            }
            0x8100 | 0x88a8 | 0x9100 => rest = rest.get(4..)?,
            _ => return None,
        }
    }
}

/// Labels do not say what follows them, so that is told from its first bytes (RFC 4385).
fn past_labels(frame: &[u8]) -> Option<(Framing, &[u8])> {
    let payload = &frame[4 * (frame.chunks_exact(4).position(|label| label[2] & 1 == 1)? + 1)..];
    let holds_ip = |frame| past_ethernet(frame).is_some_and(|(_, inner)| header(inner).is_some());
    match payload.first()? >> 4 {
        0 if holds_ip(payload.get(4..)?) => Some((Framing::Ethernet, &payload[4..])),
        // Without a control word, a MAC address may begin as an IP header does.
        4 | 6 if header(payload).is_some() && !holds_ip(payload) => Some((Framing::Ip, payload)),
        _ => Some((Framing::Ethernet, payload)),
    }
}

#[inline]
fn header(ip: &[u8]) -> Option<Packet> {
    let (addresses, bytes) = match ip.first()? {
        0x45..=0x4f => (ip.get(12..20)?, u64::from(half(ip, 2)?)),
        0x60..=0x6f => (ip.get(8..40)?, 40 + u64::from(half(ip, 4)?)),
        _ => return None,
    };
    let (source, destination) = addresses.split_at(addresses.len() / 2);
    Some(Packet { source: address(source)?, destination: address(destination)?, bytes })
}
