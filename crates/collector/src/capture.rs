//! UDP datagrams out of pcap and pcapng files.

use std::collections::VecDeque;
use std::io::BufRead;
use std::net::SocketAddr;
use std::time::Duration;

use etherparse::defrag::IpDefragPool;
use etherparse::{
    IpNumber, Ipv6ExtensionSlice, LaxNetSlice, LaxSlicedPacket, SlicedPacket, TransportSlice,
    UdpSlice,
};
use pcap_file::DataLink;
use pcap_file::pcap::PcapReader;
use pcap_file::pcapng::{Block, PcapNgReader};
use wire::frame::Framing;

use crate::Millis;

const PCAPNG: [u8; 4] = [0x0a, 0x0d, 0x0d, 0x0a];
/// After this many fragments, unfinished datagrams are dropped, which bounds their memory.
const MOST_FRAGMENTS: usize = 1024;
/// A datagram waits this long for its other fragments, as it does in Linux.
const FRAGMENT_WAIT: Millis = 30_000;

pub(crate) fn is_capture(start: &[u8]) -> bool {
    let is_pcap = |magic: u32| magic == 0xa1b2_c3d4 || magic == 0xa1b2_3c4d;
    start.first_chunk().is_some_and(|&magic| {
        magic == PCAPNG || is_pcap(u32::from_be_bytes(magic)) || is_pcap(u32::from_le_bytes(magic))
    })
}

/// A UDP payload, or the start of one.
pub(crate) struct Datagram<'a> {
    pub(crate) from: SocketAddr,
    pub(crate) received: Millis,
    pub(crate) bytes: &'a [u8],
    /// False if the capture's snap length or filter kept the rest out.
    pub(crate) is_whole: bool,
}

type Take<'a> = &'a mut dyn FnMut(Datagram) -> bool;

/// Puts fragments together.
#[derive(Default)]
struct Fragments {
    pool: IpDefragPool<usize, ()>,
    seen: usize,
    /// The first fragment of each unfinished datagram, and how many fragments came before it.
    starts: VecDeque<(usize, SocketAddr, Millis, Vec<u8>)>,
}

impl Fragments {
    /// Takes in an IP packet, and returns false if `take` did.
    fn packet(&mut self, bytes: &[u8], received: Millis, take: Take) -> Option<bool> {
        let (packet, source) =
            (LaxSlicedPacket::from_ip(bytes).ok()?, Framing::Ip.packet(bytes)?.source);
        let mut send = |udp: &UdpSlice| {
            let (from, bytes) = (SocketAddr::new(source, udp.source_port()), udp.payload());
            take(Datagram {
                from,
                received,
                bytes,
                is_whole: usize::from(udp.length()) <= udp.slice().len(),
            })
        };
        if let Some(TransportSlice::Udp(udp)) = &packet.transport {
            return Some(send(udp));
        }
        let payload = packet
            .ip_payload()
            .filter(|payload| payload.fragmented && payload.ip_number == IpNumber::UDP)?;
        self.seen += 1;
        if let Some(udp) = UdpSlice::from_slice_lax(payload.payload)
            .ok()
            .filter(|udp| wire::is_export(udp.payload()) && is_first(&packet))
        {
            self.starts.push_back((
                self.seen,
                SocketAddr::new(source, udp.source_port()),
                received,
                udp.payload().to_vec(),
            ));
        }
        if self.seen.is_multiple_of(MOST_FRAGMENTS) {
            self.pool.retain(|&seen| seen + MOST_FRAGMENTS > self.seen);
        }
        let whole = self
            .pool
            .process_sliced_packet(&SlicedPacket::from_ip(bytes).ok()?, self.seen, ())
            .ok()??;
        let udp = UdpSlice::from_slice(&whole.payload).ok()?;
        let is_own = |start: &(usize, SocketAddr, Millis, Vec<u8>)| {
            start.1.ip() == source && udp.payload().starts_with(&start.3)
        };
        self.starts.iter().rposition(is_own).and_then(|position| self.starts.remove(position));
        Some(send(&udp))
    }

    /// Gives up on the datagrams that began before `time`, or too many fragments ago.
    fn expire(&mut self, time: Millis, take: Take) {
        while let Some((_, from, received, bytes)) = self
            .starts
            .pop_front_if(|start| start.2 < time || start.0 + MOST_FRAGMENTS <= self.seen)
        {
            take(Datagram { from, received, bytes: &bytes, is_whole: false });
        }
    }
}

fn is_first(packet: &LaxSlicedPacket) -> bool {
    match &packet.net {
        Some(LaxNetSlice::Ipv4(ip)) => ip.header().fragments_offset().value() == 0,
        Some(LaxNetSlice::Ipv6(ip)) => {
            ip.extensions().clone().into_iter().all(|extension| match extension {
                Ipv6ExtensionSlice::Fragment(fragment) => fragment.fragment_offset().value() == 0,
                _ => true,
            })
        }
        _ => false,
    }
}

/// How a capture ended early.
pub(crate) enum Broken {
    /// It cannot be read at all.
    Header(String),
    /// It stops in the middle, as when the capturing program was killed.
    Tail(String),
}

/// Passes each UDP payload to `take`, until that returns false.
pub(crate) fn read(bytes: Box<dyn BufRead>, take: Take) -> Result<(), Broken> {
    let mut fragments = Fragments::default();
    let ended = frames(bytes, &mut fragments, take);
    fragments.expire(Millis::MAX, take);
    ended
}

fn frames(
    mut bytes: Box<dyn BufRead>,
    fragments: &mut Fragments,
    take: Take,
) -> Result<(), Broken> {
    let mut frame = |link: DataLink, time: Duration, frame: &[u8]| {
        let framing = match link {
            DataLink::ETHERNET => Framing::Ethernet,
            DataLink::RAW | DataLink::IPV4 | DataLink::IPV6 => Framing::Ip,
            DataLink::NULL | DataLink::LOOP => Framing::Skip(4),
            DataLink::LINUX_SLL => Framing::Skip(16),
            DataLink::LINUX_SLL2 => Framing::Skip(20),
            other => {
                return Err(Broken::Header(format!(
                    "its link type, {other:?}, is not Ethernet, raw IP, loopback or Linux cooked"
                )));
            }
        };
        let received = time.as_millis().min(1 << 47) as Millis;
        fragments.expire(received - FRAGMENT_WAIT, take);
        Ok(framing
            .ip_packet(frame)
            .and_then(|packet| fragments.packet(packet, received, take))
            .unwrap_or(true))
    };

    if bytes.fill_buf().is_ok_and(|start| start.starts_with(&PCAPNG)) {
        let (mut reader, mut links) = (
            PcapNgReader::new(bytes).map_err(|error| Broken::Header(error.to_string()))?,
            Vec::new(),
        );
        while let Some(block) = reader.next_block() {
            match block.map_err(|error| Broken::Tail(error.to_string()))?.0 {
                Block::SectionHeader(_) => links.clear(),
                Block::InterfaceDescription(interface) => links.push(interface.linktype),
                Block::EnhancedPacket(packet) => {
                    let link = links
                        .get(packet.interface_id as usize)
                        .ok_or_else(|| Broken::Tail("a packet names no interface".to_owned()))?;
                    if !frame(*link, packet.timestamp, &packet.data)? {
                        break;
                    }
                }
                _ => {}
            }
        }
        return Ok(());
    }
    let mut reader = PcapReader::new(bytes).map_err(|error| Broken::Header(error.to_string()))?;
    let header = reader.header();
    let tick = if header.ts_resolution == pcap_file::pcap::PcapTsResolution::NanoSecond {
        1
    } else {
        1000
    };
    // Raw packets, since the checked ones refuse frames longer than the snap length, which tcpdump writes.
    while let Some(packet) = reader.next_raw_packet() {
        let packet = packet.map_err(|error| Broken::Tail(error.to_string()))?;
        let time = Duration::from_secs(packet.ts_sec.into())
            + Duration::from_nanos(tick * u64::from(packet.ts_frac));
        if !frame(header.datalink, time, &packet.data)? {
            break;
        }
    }
    Ok(())
}
