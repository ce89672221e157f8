//! Exports built byte by byte from their specifications, for tests and benchmarks.
#![allow(dead_code, reason = "each user needs some of them")]

/// An information element's number, length and value.
pub(crate) type Field = (u16, u16, u128);

/// 10.`node`.0.1
pub(crate) fn host(node: u8) -> u128 {
    u32::from_be_bytes([10, node, 0, 1]).into()
}

/// A record of 100-byte packets between two hosts, and any further fields.
pub(crate) fn flow(input: u32, ends: (u8, u8), packets: u32, more: &[Field]) -> Vec<Field> {
    let fields = [
        (10, 4, input.into()),
        (8, 4, host(ends.0)),
        (12, 4, host(ends.1)),
        (2, 4, packets.into()),
        (1, 4, 100 * u128::from(packets)),
    ];
    [&fields, more].concat()
}

pub(crate) fn words(words: &[u32]) -> Vec<u8> {
    words.iter().flat_map(|word| word.to_be_bytes()).collect()
}

fn halves(halves: impl IntoIterator<Item = u16>) -> Vec<u8> {
    halves.into_iter().flat_map(u16::to_be_bytes).collect()
}

fn set(id: u16, mut body: Vec<u8>) -> Vec<u8> {
    body.resize(body.len().next_multiple_of(4), 0);
    [halves([id, body.len() as u16 + 4]), body].concat()
}

fn layout(fields: &[Field]) -> impl Iterator<Item = u16> {
    fields.iter().flat_map(|field| [field.0, field.1])
}

pub(crate) fn template(version: u16, id: u16, fields: &[Field]) -> Vec<u8> {
    set(
        if version == 9 { 0 } else { 2 },
        halves([id, fields.len() as u16].into_iter().chain(layout(fields))),
    )
}

pub(crate) fn data(id: u16, records: &[Vec<Field>]) -> Vec<u8> {
    set(
        id,
        records
            .iter()
            .flatten()
            .flat_map(|field| field.2.to_be_bytes()[16 - usize::from(field.1)..].to_vec())
            .collect(),
    )
}

/// A template and its records.
pub(crate) fn sets(version: u16, records: &[Vec<Field>]) -> Vec<u8> {
    [template(version, 256, &records[0]), data(256, records)].concat()
}

/// An options template and its records, whose first field is the scope.
pub(crate) fn options(version: u16, records: &[Vec<Field>]) -> Vec<u8> {
    let count = records[0].len() as u16;
    let (id, sizes) =
        if version == 9 { (1, [300, 4, 4 * (count - 1)]) } else { (3, [300, count, 1]) };
    [set(id, halves(sizes.into_iter().chain(layout(&records[0])))), data(300, records)].concat()
}

pub(crate) fn v9(seconds: u32, uptime: u32, sequence: u32, sets: &[u8]) -> Vec<u8> {
    [&words(&[9 << 16 | 1, uptime, seconds, sequence, 0]), sets].concat()
}

pub(crate) fn ipfix(seconds: u32, sequence: u32, sets: &[u8]) -> Vec<u8> {
    [&words(&[10 << 16 | (16 + sets.len() as u32), seconds, sequence, 0]), sets].concat()
}

/// Records are the input interface, the ends, the packets, and the first and last uptime.
pub(crate) type V5Record = (u32, (u8, u8), u32, [u32; 2]);

pub(crate) fn v5(
    seconds: u32,
    uptime: u32,
    sequence: u32,
    one_in: u32,
    records: &[V5Record],
) -> Vec<u8> {
    let mut bytes =
        words(&[5 << 16 | records.len() as u32, uptime, seconds, 0, sequence, 1 << 14 | one_in]);
    for &(input, (from, to), packets, [first, last]) in records {
        bytes.extend(words(&[
            host(from) as u32,
            host(to) as u32,
            0,
            input << 16,
            packets,
            100 * packets,
            first,
            last,
            0,
            17 << 8,
            0,
            0,
        ]));
    }
    bytes
}

fn tagged(tag: u32, body: &[u32]) -> Vec<u32> {
    [&[tag, 4 * body.len() as u32], body].concat()
}

pub(crate) fn sflow(agent: [u8; 4], uptime: u32, sequence: u32, samples: &[Vec<u32>]) -> Vec<u8> {
    words(
        &[
            vec![5, 1, u32::from_be_bytes(agent), 0, sequence, uptime, samples.len() as u32],
            samples.concat(),
        ]
        .concat(),
    )
}

/// A sampled Ethernet frame that holds a 100-byte IPv4 packet.
pub(crate) fn sflow_packet(input: u32, (from, to): (u8, u8), one_in: u32) -> Vec<u32> {
    let ip = words(&[0x4500_0064, 0, 0x4011_0000, host(from) as u32, host(to) as u32]);
    let frame = [&[0; 12][..], &[8, 0], &ip, &[0, 0]].concat();
    let frame: Vec<u32> =
        frame.as_chunks().0.iter().map(|&word| u32::from_be_bytes(word)).collect();
    tagged(
        1,
        &[
            vec![1, input, one_in, 0, 0, input, 99, 1],
            tagged(1, &[vec![1, 118, 4, 34], frame].concat()),
        ]
        .concat(),
    )
}

pub(crate) fn sflow_counters(ifindex: u32, octets: u64, packets: u32) -> Vec<u32> {
    let generic = [
        &[ifindex, 6, 2, 0, 1, 3, (octets >> 32) as u32, octets as u32, packets, 0, u32::MAX][..],
        &[0; 11],
    ]
    .concat();
    tagged(2, &[vec![1, ifindex, 1], tagged(1, &generic)].concat())
}

/// A capture of raw IP. Datagrams are the sender, the time of arrival and the payload.
pub(crate) fn pcap(datagrams: impl IntoIterator<Item = ([u8; 4], u32, Vec<u8>)>) -> Vec<u8> {
    let mut bytes = words(&[0xa1b2_c3d4, 2 << 16 | 4, 0, 0, 65_535, 101]);
    for (sender, seconds, payload) in datagrams {
        let length = 28 + payload.len() as u32;
        bytes.extend(words(&[
            seconds,
            0,
            length,
            length,
            0x4500_0000 | length,
            0,
            0x4011_0000,
            u32::from_be_bytes(sender),
            0x7f00_0001,
        ]));
        bytes.extend(words(&[40_000 << 16 | 31_337, (length - 20) << 16]));
        bytes.extend(payload);
    }
    bytes
}
