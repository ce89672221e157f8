//! sFlow v5: packet samples and interface counters.

use std::net::IpAddr;

use crate::bytes::{Cursor, address, number, word};
use crate::frame::Framing;
use crate::header::Header;
use crate::pools::{Pools, Reading};
use crate::shared::Shared;
use crate::stream::{Content, Context};
use crate::{Direction, Event, InterfaceCounters, Record};

/// A structure's format and its body.
#[inline]
fn tagged<'a>(bytes: &mut Cursor<'a>) -> Option<(u32, Cursor<'a>)> {
    let (format, length) = (bytes.word()?, bytes.word()? as usize);
    let body = bytes.take(length)?;
    // Not every agent counts the padding in.
    bytes.take((length.next_multiple_of(4) - length).min(bytes.0.len()));
    Some((format, Cursor(body)))
}

pub(crate) fn decode(
    blank: &Record,
    exporter: IpAddr,
    header: &Header,
    bytes: &[u8],
    pools: &mut Pools,
    Context { records, sink, shared, .. }: &mut Context,
) -> Content {
    let (mut content, mut samples) = (Content::default(), Cursor(&bytes[header.length..]));
    for _ in 0..word(bytes, header.length - 4).unwrap_or(0) {
        let Some((format, body)) = tagged(&mut samples) else {
            content.spoil("is cut short");
            break;
        };
        let mut record = *blank;
        match format {
            1 | 3 => match flow_sample(body, format == 3, &mut record, pools, shared) {
                Some((is_made_up, is_sideless)) => {
                    content.is_sideless |= is_sideless;
                    (content.records, content.is_made_up) =
                        (content.records + 1, content.is_made_up || is_made_up);
                    record.span = Some((header.received, header.received));
                    records.push(record);
                }
                None => content.spoil("has a malformed sample"),
            },
            2 | 4 => {
                let mut parts =
                    Cursor(body.0.get(if format == 2 { 12 } else { 16 }..).unwrap_or_default());
                let generic = std::iter::from_fn(|| tagged(&mut parts)).filter(|part| part.0 == 1);
                for counters in
                    generic.filter_map(|part| counters(part.1.0, header.uptime.unwrap_or(0)))
                {
                    sink(Event::Counters { exporter, received: header.received, counters });
                }
            }
            _ => {}
        }
    }
    content
}

/// On which side a port saw a packet, if the sample names that port as neither input nor output.
/// It is then a member of a bundle, or lies under a sub-interface, on one of the two sides. An
/// interface that samples under its own name is a port itself, so that side is ruled out.
fn side_of_unnamed_port(record: &Record, shared: &Shared) -> Option<Direction> {
    /// sFlow's name for the router itself.
    const LOCAL: u32 = 0x3fff_ffff;
    let is_ruled_out = |index: u32| index == LOCAL || shared.is_sampling_port(index);
    if record.input.is_none_or(|index| index == 0 || is_ruled_out(index)) {
        Some(Direction::Out)
    } else {
        record.output.is_some_and(is_ruled_out).then_some(Direction::In)
    }
}

/// Fills in a record. Returns whether it stands for samples that the agent dropped, and whether a
/// port took it on an unknown side.
#[inline]
fn flow_sample(
    mut body: Cursor,
    is_expanded: bool,
    record: &mut Record,
    pools: &mut Pools,
    shared: &mut Shared,
) -> Option<(bool, bool)> {
    // The compact form packs a kind into the top bits of its value.
    let pair = |body: &mut Cursor, value_bits: u32| match body.word()? {
        kind if is_expanded => Some((kind, body.word()?)),
        packed => Some((packed >> value_bits, packed & ((1 << value_bits) - 1))),
    };
    let (sequence, source) = (body.word()?, pair(&mut body, 24)?);
    let reading =
        Reading { sequence, one_in: body.word()?, pool: body.word()?, drops: body.word()? };
    // An interface of another kind is a reason for a discard, or a number of copies.
    let [input, output] = [pair(&mut body, 30)?, pair(&mut body, 30)?]
        .map(|(kind, index)| (kind == 0).then_some(index));
    (record.input, record.output, record.packets) = (input, output, 1);
    // Only a source of kind 0 is an interface.
    let port = (source.0 == 0 && source.1 > 0).then_some(source.1);
    record.direction = match port {
        None => None,
        _ if port == input => Some(Direction::In),
        _ if port == output => Some(Direction::Out),
        _ => side_of_unnamed_port(record, shared),
    };
    for _ in 0..body.word()? {
        let (format, part) = tagged(&mut body)?;
        // A part that cannot be read leaves the sample without addresses, but it still counts.
        _ = flow_part(format, part, record);
    }
    let sources = pools.len();
    let factor = pools.factor(u64::from(source.0) << 32 | u64::from(source.1), reading);
    if let Some(port) = port.filter(|_| pools.len() > sources) {
        shared.add_sampling_port(port, record.domain);
    }
    record.one_in = (reading.one_in > 0).then(|| f64::from(reading.one_in) * factor);
    Some((factor > 1.01, port.is_some() && record.direction.is_none()))
}

#[inline]
fn flow_part(format: u32, mut part: Cursor, record: &mut Record) -> Option<()> {
    match format {
        1 if record.source.is_none() => {
            let framing = match part.word()? {
                1 => Framing::Ethernet,
                11 | 12 => Framing::Ip,
                13 => Framing::Mpls,
                _ => return None,
            };
            let length = word(part.take(12)?, 8)? as usize;
            let packet = framing.packet(&part.0[..length.min(part.0.len())])?;
            (record.source, record.destination, record.bytes) =
                (Some(packet.source), Some(packet.destination), Some(packet.bytes));
        }
        3 | 4 if record.source.is_none() => {
            let (length, size) = (word(part.take(8)?, 0)?, if format == 3 { 4 } else { 16 });
            let (source, destination) = (address(part.take(size)?), address(part.take(size)?));
            (record.source, record.destination, record.bytes) =
                (source, destination, Some(length.into()));
        }
        // The extended gateway.
        1003 => {
            let size = [0, 4, 16].get(part.word()? as usize)?;
            record.next_hop =
                address(part.take(*size)?).filter(|address| !address.is_unspecified());
        }
        _ => {}
    }
    Some(())
}

fn counters(part: &[u8], uptime: u32) -> Option<InterfaceCounters> {
    let long = |at: usize| part.get(at..at + 8).map(number);
    // A counter that is not kept reads as all ones.
    let sum = |at: usize| {
        let kinds = [word(part, at)?, word(part, at + 4)?, word(part, at + 8)?];
        kinds.into_iter().filter(|&packets| packets != u32::MAX).reduce(u32::wrapping_add)
    };
    Some(InterfaceCounters {
        ifindex: word(part, 0)?,
        uptime,
        speed: long(8)?,
        octets: [long(24)?, long(56)?],
        packets: [sum(32)?, sum(64)?],
    })
}
