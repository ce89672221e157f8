//! What every source produces.

use std::net::IpAddr;

/// A time, in milliseconds since 1970 UTC.
pub type Millis = i64;

/// What the N of 1 in N can be.
pub const VALID_ONE_IN: std::ops::Range<f64> = 1.0..1e15;

/// Which way packets pass the interface that observes them.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub enum Direction {
    /// They enter the router there.
    #[default]
    In,
    /// They leave it there.
    Out,
}

/// Whether counts are of sampled packets, or were already multiplied by the N of 1 in N.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Scale {
    /// As sampled.
    Raw,
    /// Multiplied up.
    Scaled,
}

/// One flow record or packet sample. What the source does not say is `None`.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct Record {
    /// The router.
    pub exporter: Option<IpAddr>,
    /// Its first and last packet.
    pub span: Option<(Millis, Millis)>,
    /// When it was sent, by the router's clock.
    pub exported: Option<Millis>,
    /// When it arrived, by the clock of the capture or collector.
    pub received: Option<Millis>,
    /// The SNMP index of the interface that the packets entered by.
    pub input: Option<u32>,
    /// The one that they left by.
    pub output: Option<u32>,
    /// At which of the two they were sampled.
    pub direction: Option<Direction>,
    /// The source address.
    pub source: Option<IpAddr>,
    /// The destination address.
    pub destination: Option<IpAddr>,
    /// Packets, as exported.
    pub packets: u64,
    /// Their bytes, from the IP header on.
    pub bytes: Option<u64>,
    /// The N of 1 in N.
    pub one_in: Option<f64>,
    /// Whether `packets` is raw; `None` if the source cannot say.
    pub scale: Option<Scale>,
    /// Whether the router samples whole flows rather than packets.
    pub samples_flows: bool,
    /// The BGP next hop. NetFlow v5 has only one next hop, and that is given.
    pub next_hop: Option<IpAddr>,
    /// The address that the top MPLS label leads to.
    pub label_address: Option<IpAddr>,
    /// The observation domain, whose sequence numbers cover it.
    pub domain: u32,
    /// The IPFIX observation point, which in Open vSwitch names the rule.
    pub point: Option<u32>,
    /// Tells this transport flow from others between the same addresses.
    pub ports: u64,
}

impl Record {
    /// The other half of a two-way record, which had these packets and bytes.
    #[must_use]
    pub fn reversed(&self, packets: u64, bytes: Option<u64>) -> Self {
        let other_way =
            |direction| if direction == Direction::In { Direction::Out } else { Direction::In };
        Self {
            input: self.output,
            output: self.input,
            direction: self.direction.map(other_way),
            source: self.destination,
            destination: self.source,
            packets,
            bytes,
            next_hop: None,
            label_address: None,
            ..*self
        }
    }

    /// Takes in a forwarding status (RFC 7270). Packets that the router dropped or consumed left by
    /// no interface, whichever the record names.
    #[inline]
    pub fn set_forwarding_status(&mut self, status: u64) {
        self.output = self.output.filter(|_| status & 0x80 == 0);
    }
}

/// An interface's running totals, from sFlow. Each pair is in and out.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct InterfaceCounters {
    /// The SNMP index of the interface.
    pub ifindex: u32,
    /// The agent's uptime, in milliseconds.
    pub uptime: u32,
    /// The interface's speed in bits per second, or 0.
    pub speed: u64,
    /// Octets.
    pub octets: [u64; 2],
    /// Unicast, multicast and broadcast packets together, modulo 2³².
    pub packets: [u32; 2],
}

/// Something that a source has to tell.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
#[allow(missing_docs, reason = "fields mean what they do in `Record`")]
pub enum Event {
    /// A flow record or packet sample.
    Record(Record),
    /// A datagram was decoded. `one_in` is the lowest rate that its sender has announced.
    Heard { exporter: IpAddr, exported: Millis, received: Millis, one_in: Option<f64> },
    /// About `records` records, sent within `span`, never arrived. If negative, they came after all.
    Lost { exporter: IpAddr, domain: u32, span: (Millis, Millis), received: Millis, records: f64 },
    /// Part of a datagram could not be read. If `sets` is negative, it now has been.
    Unread { exporter: IpAddr, exported: Millis, received: Millis, sets: i32 },
    /// A collector's record, from about `span`, could not be read. With no `exporter`, it may be any's.
    Skipped { exporter: Option<IpAddr>, span: (Millis, Millis), received: Option<Millis> },
    /// A datagram came twice, and the copy was dropped.
    Duplicate,
    /// An interface's counters.
    Counters { exporter: IpAddr, received: Millis, counters: InterfaceCounters },
    /// A datagram, set or line could not be decoded.
    Undecodable(String),
    /// Something was made up for or guessed, and a person should know. The text does not vary.
    Notice(String),
    /// A datagram came from an exporter that is not wanted.
    Ignored(IpAddr),
}
