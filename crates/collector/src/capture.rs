//! UDP datagrams out of pcap and pcapng files, and addresses out of sampled frames.

use std::io::BufRead;
use std::net::{IpAddr, SocketAddr};
use std::time::Duration;

use etherparse::defrag::IpDefragPool;
use etherparse::{EtherType, LaxNetSlice, LaxSlicedPacket, SlicedPacket, TransportSlice, UdpSlice};
use pcap_file::DataLink;
use pcap_file::pcap::PcapReader;
use pcap_file::pcapng::{Block, PcapNgReader};

use crate::Millis;

const PCAPNG: [u8; 4] = [0x0a, 0x0d, 0x0d, 0x0a];
/// After this many fragments, unfinished datagrams are dropped, which bounds their memory.
const MOST_FRAGMENTS: usize = 1024;

pub(crate) fn is_capture(start: &[u8]) -> bool {
    let is_pcap = |magic: u32| magic == 0xa1b2_c3d4 || magic == 0xa1b2_3c4d;
    start.first_chunk().is_some_and(|&magic| {
        magic == PCAPNG || is_pcap(u32::from_be_bytes(magic)) || is_pcap(u32::from_le_bytes(magic))
    })
}

/// What comes before the IP header.
#[derive(Clone, Copy)]
pub(crate) enum Framing {
    Ethernet,
    Ip,
    Mpls,
    /// A header of fixed length.
    Skip(usize),
}

/// The frame from its IP header on, past any VLAN tags and MPLS labels.
fn ip_packet(framing: Framing, frame: &[u8]) -> Option<&[u8]> {
    match framing {
        Framing::Ip => Some(frame),
        Framing::Skip(length) => frame.get(length..),
        Framing::Mpls => {
            frame.get(4 * (frame.chunks_exact(4).position(|label| label[2] & 1 == 1)? + 1)..)
        }
        Framing::Ethernet => {
            let mut rest = frame.get(12..)?;
            loop {
                let (kind, payload) = rest.split_first_chunk()?;
                match EtherType(u16::from_be_bytes(*kind)) {
                    EtherType::IPV4 | EtherType::IPV6 => return Some(payload),
                    EtherType(0x8847 | 0x8848) => return ip_packet(Framing::Mpls, payload),
                    EtherType::VLAN_TAGGED_FRAME
                    | EtherType::PROVIDER_BRIDGING
                    | EtherType::VLAN_DOUBLE_TAGGED_FRAME => rest = payload.get(2..)?,
                    _ => return None,
                }
            }
        }
    }
}

fn ends(net: &LaxNetSlice) -> Option<(IpAddr, IpAddr, u64)> {
    match net {
        LaxNetSlice::Ipv4(ip) => Some((
            ip.header().source_addr().into(),
            ip.header().destination_addr().into(),
            ip.header().total_len().into(),
        )),
        LaxNetSlice::Ipv6(ip) => Some((
            ip.header().source_addr().into(),
            ip.header().destination_addr().into(),
            40 + u64::from(ip.header().payload_length()),
        )),
        _ => None,
    }
}

/// The addresses and IP length of a frame, which may be cut short.
pub(crate) fn ip_ends(framing: Framing, frame: &[u8]) -> Option<(IpAddr, IpAddr, u64)> {
    ends(&LaxSlicedPacket::from_ip(ip_packet(framing, frame)?).ok()?.net?)
}

/// How a capture ended early.
pub(crate) enum Broken {
    /// It cannot be read at all.
    Header(String),
    /// It stops in the middle, as when the capturing program was killed.
    Tail(String),
}

/// Passes each UDP payload to `take`, until that returns false.
pub(crate) fn read(
    mut bytes: Box<dyn BufRead>,
    take: &mut dyn FnMut(SocketAddr, Millis, &[u8]) -> bool,
) -> Result<(), Broken> {
    let (mut pool, mut fragments) = (IpDefragPool::<usize, ()>::new(), 0);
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
        let mut deliver = || {
            let bytes = ip_packet(framing, frame)?;
            let packet = LaxSlicedPacket::from_ip(bytes).ok()?;
            let (source, ..) = ends(packet.net.as_ref()?)?;
            let mut send = |udp: &UdpSlice| {
                take(
                    SocketAddr::new(source, udp.source_port()),
                    time.as_millis().min(1 << 47) as Millis,
                    udp.payload(),
                )
            };
            if let Some(TransportSlice::Udp(udp)) = &packet.transport {
                return Some(send(udp));
            }
            packet.ip_payload().filter(|payload| {
                payload.fragmented && payload.ip_number == etherparse::IpNumber::UDP
            })?;
            fragments += 1;
            if fragments % MOST_FRAGMENTS == 0 {
                pool.retain(|&seen| seen + MOST_FRAGMENTS > fragments);
            }
            let whole = pool
                .process_sliced_packet(&SlicedPacket::from_ip(bytes).ok()?, fragments, ())
                .ok()??;
            Some(send(&UdpSlice::from_slice(&whole.payload).ok()?))
        };
        Ok(deliver().unwrap_or(true))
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
