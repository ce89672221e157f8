//! sFlow v5: packet samples and interface counters.

use std::net::IpAddr;

use formats::Direction;
use sflow_parser::SampleData;
use sflow_parser::models::record_flows::HeaderProtocol;
use sflow_parser::models::{CounterData, CounterRecord, FlowData, FlowRecord};

use super::{Sink, word};
use crate::capture::{Framing, ip_ends};
use crate::{Event, InterfaceCounters, Millis, Record};

pub(super) fn agent(bytes: &[u8]) -> Option<IpAddr> {
    let address = match word(bytes, 4)? {
        1 => IpAddr::from(*bytes.get(8..)?.first_chunk::<4>()?),
        2 => IpAddr::from(*bytes.get(8..)?.first_chunk::<16>()?),
        _ => return None,
    };
    Some(address.to_canonical()).filter(|address| !address.is_unspecified())
}

/// Returns the number of packet samples; `None` if the datagram is malformed.
pub(super) fn decode(
    blank: Record,
    exporter: IpAddr,
    received: Millis,
    bytes: &[u8],
    sink: Sink,
) -> Option<u32> {
    let Ok(datagram) = sflow_parser::parse_datagram(bytes) else {
        sink(Event::Undecodable(format!("an sFlow datagram from {exporter} is malformed")));
        return None;
    };
    let mut records = 0;
    for sample in &datagram.samples {
        // An interface of another format is a reason for a discard, or a number of copies.
        let single = |format: u32, value: u32| (format == 0).then_some(value);
        let (source, rate, input, output, parts) = match &sample.sample_data {
            SampleData::FlowSample(s) => {
                let [input, output] =
                    [&s.input, &s.output].map(|end| single(end.format().into(), end.value()));
                (s.source_id.index(), s.sampling_rate, input, output, &s.flow_records)
            }
            SampleData::FlowSampleExpanded(s) => {
                let [input, output] =
                    [&s.input, &s.output].map(|end| single(end.format, end.value));
                (s.source_id.source_id_index, s.sampling_rate, input, output, &s.flow_records)
            }
            other => {
                let parts = match other {
                    SampleData::CountersSample(s) => s.counters.as_slice(),
                    SampleData::CountersSampleExpanded(s) => &s.counters,
                    _ => &[],
                };
                parts
                    .iter()
                    .filter_map(|part| counters(part, datagram.uptime))
                    .for_each(|counters| sink(Event::Counters { exporter, received, counters }));
                continue;
            }
        };
        let ends = parts.iter().find_map(packet);
        records += 1;
        sink(Event::Record(Record {
            span: Some((received, received)),
            input,
            output,
            direction: [(input, Direction::In), (output, Direction::Out)]
                .into_iter()
                .find(|end| end.0 == Some(source))
                .map(|end| end.1),
            source: ends.map(|ends| ends.0),
            destination: ends.map(|ends| ends.1),
            packets: 1,
            bytes: ends.map(|ends| ends.2),
            one_in: (rate > 0).then_some(rate.into()),
            ..blank
        }));
    }
    Some(records)
}

/// The addresses and the IP length.
fn packet(part: &FlowRecord) -> Option<(IpAddr, IpAddr, u64)> {
    match &part.flow_data {
        FlowData::SampledIpv4(ip) => Some((ip.src_ip.into(), ip.dst_ip.into(), ip.length.into())),
        FlowData::SampledIpv6(ip) => Some((ip.src_ip.into(), ip.dst_ip.into(), ip.length.into())),
        FlowData::SampledHeader(sampled) => {
            let framing = match sampled.protocol {
                HeaderProtocol::EthernetIso88023 => Framing::Ethernet,
                HeaderProtocol::Ipv4 | HeaderProtocol::Ipv6 => Framing::Ip,
                HeaderProtocol::Mpls => Framing::Mpls,
                _ => return None,
            };
            ip_ends(framing, &sampled.header)
        }
        _ => None,
    }
}

fn counters(part: &CounterRecord, uptime: u32) -> Option<InterfaceCounters> {
    let CounterData::GenericInterface(c) = &part.counter_data else { return None };
    // A counter that is not kept reads as all ones.
    let sum = |parts: [u32; 3]| {
        parts.into_iter().filter(|&part| part != u32::MAX).reduce(u32::wrapping_add)
    };
    Some(InterfaceCounters {
        ifindex: c.if_index,
        uptime,
        speed: c.if_speed,
        octets: [c.if_in_octets, c.if_out_octets],
        packets: [
            sum([c.if_in_ucast_pkts, c.if_in_multicast_pkts, c.if_in_broadcast_pkts])?,
            sum([c.if_out_ucast_pkts, c.if_out_multicast_pkts, c.if_out_broadcast_pkts])?,
        ],
    })
}
