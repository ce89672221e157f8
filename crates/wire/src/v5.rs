//! NetFlow v5, whose records have one fixed layout.

use std::net::IpAddr;

use crate::Record;
use crate::bytes::half;
use crate::header::Header;
use crate::stream::Content;

const RECORD_BYTES: usize = 48;

/// The N of 1 in N. The top two bits of its field are the sampling mode.
pub(crate) fn one_in(bytes: &[u8]) -> Option<f64> {
    Some(f64::from(half(bytes, 22)? & 0x3fff)).filter(|&one_in| one_in > 0.0)
}

pub(crate) fn decode(
    blank: &Record,
    header: &Header,
    bytes: &[u8],
    out: &mut Vec<Record>,
) -> Content {
    let (count, one_in) = (usize::from(half(bytes, 2).unwrap_or(0)), one_in(bytes));
    let (records, _) = bytes[header.length..].as_chunks::<RECORD_BYTES>();
    let uptime = header.uptime.unwrap_or(0);
    // Filling in the fields in place is faster than moving whole records.
    let first = out.len();
    out.resize(first + count.min(records.len()), *blank);
    for (record, bytes) in out[first..].iter_mut().zip(records) {
        let word = |at: usize| {
            u32::from_be_bytes([bytes[at], bytes[at + 1], bytes[at + 2], bytes[at + 3]])
        };
        let address = |at: usize| Some(IpAddr::from(word(at).to_be_bytes()));
        record.span =
            Some((header.since_boot(uptime, word(24)), header.since_boot(uptime, word(28))));
        (record.input, record.output) = (Some(word(12) >> 16), Some(word(12) & 0xffff));
        record.source = address(0);
        record.destination = address(4);
        if word(8) != 0 {
            record.next_hop = address(8);
        }
        (record.packets, record.bytes, record.one_in) =
            (word(16).into(), Some(word(20).into()), one_in);
        record.ports = u64::from(bytes[38]) << 32 | u64::from(word(32));
    }
    let fault = (records.len() < count).then_some("is cut short");
    Content {
        records: records.len().min(count) as u32,
        unread: fault.is_some().into(),
        fault,
        ..Content::default()
    }
}
