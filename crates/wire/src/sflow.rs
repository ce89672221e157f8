//! sFlow v5: packet samples and interface counters.

use std::net::IpAddr;

use crate::bytes::{Cursor, address, number, word};
use crate::frame::Framing;
use crate::header::Header;
use crate::pools::{Pools, Reading};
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
    Context { records, sink, .. }: &mut Context,
) -> Content {
    let (mut content, mut samples) = (Content::default(), Cursor(&bytes[header.length..]));
    for _ in 0..word(bytes, header.length - 4).unwrap_or(0) {
        let Some((format, body)) = tagged(&mut samples) else {
            content.spoil("is cut short");
            break;
        };
        let mut record = *blank;
        match format {
            1 | 3 => match flow_sample(body, format == 3, &mut record, pools) {
                Some(is_made_up) => {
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

/// Fills in a record, and returns whether it stands for samples that the agent dropped.
#[inline]
fn flow_sample(
    mut body: Cursor,
    is_expanded: bool,
    record: &mut Record,
    pools: &mut Pools,
) -> Option<bool> {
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
    // Only a source of kind 0 is an interface. One that the packet did not enter by saw it leave,
    // even if the output is named as a sub-interface of it.
    record.direction = match source {
        (0, index @ 1..) => Some(if input == Some(index) { Direction::In } else { Direction::Out }),
        _ => None,
    };
    for _ in 0..body.word()? {
        let (format, part) = tagged(&mut body)?;
        // A part that cannot be read leaves the sample without addresses, but it still counts.
        _ = flow_part(format, part, record);
    }
    let factor = pools.factor(u64::from(source.0) << 32 | u64::from(source.1), reading);
    record.one_in = (reading.one_in > 0).then(|| f64::from(reading.one_in) * factor);
    Some(factor > 1.01)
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
