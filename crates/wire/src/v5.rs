//! NetFlow v5, whose records have one fixed layout.

use std::net::IpAddr;

use crate::bytes::half;
use crate::header::Header;
use crate::stream::Content;
use crate::{Event, Record, Sink};

const RECORD_BYTES: usize = 48;

/// The N of 1 in N. The top two bits of its field are the sampling mode.
pub(crate) fn one_in(bytes: &[u8]) -> Option<f64> {
    Some(f64::from(half(bytes, 22)? & 0x3fff)).filter(|&one_in| one_in > 0.0)
}

pub(crate) fn decode(blank: &Record, header: &Header, bytes: &[u8], sink: Sink) -> Content {
    let (count, one_in) = (usize::from(half(bytes, 2).unwrap_or(0)), one_in(bytes));
    let (records, _) = bytes[header.length..].as_chunks::<RECORD_BYTES>();
    let uptime = header.uptime.unwrap_or(0);
    for record in records.iter().take(count) {
        let word = |at: usize| {
            u32::from_be_bytes([record[at], record[at + 1], record[at + 2], record[at + 3]])
        };
        let address = |at: usize| IpAddr::from(word(at).to_be_bytes());
        sink(Event::Record(Record {
            span: Some((header.since_boot(uptime, word(24)), header.since_boot(uptime, word(28)))),
            input: Some(word(12) >> 16),
            output: Some(word(12) & 0xffff),
            source: Some(address(0)),
            destination: Some(address(4)),
            next_hop: (word(8) != 0).then(|| address(8)),
            packets: word(16).into(),
            bytes: Some(word(20).into()),
            one_in,
            ports: u64::from(record[38]) << 32 | u64::from(word(32)),
            ..*blank
        }));
    }
    let fault = (records.len() < count).then_some("is cut short");
    Content {
        records: records.len().min(count) as u32,
        unread: fault.is_some().into(),
        fault,
        ..Content::default()
    }
}
