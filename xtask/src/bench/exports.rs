//! A network and its exports, to measure collectors on.

use std::fmt::Write as _;
use std::path::Path;

use anyhow::Result;
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;

use crate::datagrams::{Field, data, flow, ipfix, sflow, sflow_packet, template, v5, v9};
use crate::process::write;

pub const NODES: u32 = 20;
/// With varied traffic, each node has this many prefixes, which makes 100,000 in all.
const PREFIXES: u32 = 5000;
const UPTIME: u32 = 100_000;

#[derive(Clone, Copy, PartialEq, Debug)]
pub enum Protocol {
    V5,
    V9,
    Ipfix,
    Sflow,
}

impl Protocol {
    /// The records that fill a datagram.
    pub fn per_datagram(self) -> u32 {
        if self == Self::Sflow { 12 } else { 25 }
    }

    /// Writes a datagram's time and sequence number into it.
    pub fn stamp(self, bytes: &mut [u8], index: u32, seconds: u32) {
        let records = index.wrapping_mul(self.per_datagram());
        let fields: &[(usize, u32)] = match self {
            Self::V5 => &[(8, seconds), (16, records)],
            Self::V9 => &[(8, seconds), (12, index)],
            Self::Ipfix => &[(4, seconds), (8, records)],
            Self::Sflow => &[(16, index)],
        };
        fields
            .iter()
            .for_each(|&(at, value)| bytes[at..at + 4].copy_from_slice(&value.to_be_bytes()));
    }
}

/// A node's prefixes are /24s, scattered over the address space.
fn prefix(node: u32, index: u32) -> u32 {
    (index * NODES + node).wrapping_mul(2_654_435_761) << 8
}

/// A star whose hub exports, with an interface for each leaf.
pub fn network(dir: &Path, is_varied: bool) -> Result<()> {
    let (mut links, mut prefixes) =
        ("link,from,to,exporter,ifindex,interface\n".to_owned(), "prefix,node\n".to_owned());
    for node in 1..=NODES {
        writeln!(
            links,
            "up{node},n{node},hub,127.0.0.1,{node},et{node}\ndown{node},hub,n{node},,,"
        )?;
        match is_varied {
            true => (0..PREFIXES).try_for_each(|i| {
                writeln!(prefixes, "{}/24,n{node}", std::net::Ipv4Addr::from(prefix(node, i)))
            })?,
            false => writeln!(prefixes, "10.{node}.0.0/16,n{node}")?,
        }
    }
    write(dir, "net/links.csv", links).and(write(dir, "net/prefixes.csv", prefixes))
}

/// One datagram, with the template now and then. Records have the 14 fields of a usual router.
///
/// Plain traffic has one host at each node, and one record in ten lasts for a while. Varied traffic
/// has random hosts and ports, and every second record lasts.
pub fn datagram(protocol: Protocol, is_varied: bool, index: u32, seconds: u32) -> Vec<u8> {
    let (mut random, count) = (ChaCha8Rng::seed_from_u64(index.into()), protocol.per_datagram());
    let mut records = Vec::new();
    for n in (index * count..).take(count as usize) {
        let ends = [n % NODES + 1, (n % NODES + 1 + n / NODES % (NODES - 1)) % NODES + 1];
        let varied = ends.map(|node| {
            prefix(node, random.random_range(0..PREFIXES)) | random.random_range(0..256)
        });
        let hosts = if is_varied { varied } else { ends.map(|node| 10 << 24 | node << 16 | 1) };
        let first =
            if n.is_multiple_of(if is_varied { 2 } else { 10 }) { UPTIME - 3000 } else { UPTIME };
        records.push((
            ends[0],
            hosts,
            first,
            if is_varied { random.random_range(0..65_536) } else { n % 60_000 },
        ));
    }
    let mut bytes = match protocol {
        Protocol::V5 => {
            let plain: Vec<_> =
                records.iter().map(|record| (record.0, (0, 0), 2, [record.2, UPTIME])).collect();
            let mut bytes = v5(0, UPTIME, 0, 1000, &plain);
            for (record, (_, hosts, _, port)) in bytes[24..].chunks_mut(48).zip(records) {
                record[..8].copy_from_slice(hosts.map(u32::to_be_bytes).as_flattened());
                record[32..36].copy_from_slice(&(port << 16 | 443).to_be_bytes());
            }
            bytes
        }
        Protocol::Sflow => {
            let sample = |(n, (input, [from, to], ..)): (u32, (u32, [u32; 2], u32, u32))| {
                let mut sample = sflow_packet(input, (0, 0), 1000);
                let last = sample.len() - 1;
                // The frame's addresses begin in the middle of a word.
                sample[last - 2..].copy_from_slice(&[from >> 16, from << 16 | to >> 16, to << 16]);
                sample[2] = n / NODES;
                sample
            };
            sflow(
                [127, 0, 0, 1],
                UPTIME,
                0,
                &(index * count..).zip(records).map(sample).collect::<Vec<_>>(),
            )
        }
        Protocol::V9 | Protocol::Ipfix => {
            let record = |(input, hosts, first, port): (u32, [u32; 2], u32, u32)| {
                let more = [
                    (14, 4, 99),
                    (22, 4, first),
                    (21, 4, UPTIME),
                    (7, 2, port),
                    (11, 2, 443),
                    (4, 1, 6),
                    (6, 1, 16),
                    (5, 1, 0),
                    (34, 4, 1000),
                ];
                let more: [Field; 9] = more.map(|(id, length, value)| (id, length, value.into()));
                let mut fields = flow(input, (0, 0), 2, &more);
                (fields[1].2, fields[2].2) = (hosts[0].into(), hosts[1].into());
                fields
            };
            let (records, version): (Vec<_>, _) = (
                records.into_iter().map(record).collect(),
                if protocol == Protocol::V9 { 9 } else { 10 },
            );
            let templates = if index.is_multiple_of(1000) {
                template(version, 256, &records[0])
            } else {
                Vec::new()
            };
            let sets = [templates, data(256, &records)].concat();
            if protocol == Protocol::V9 { v9(0, UPTIME, 0, &sets) } else { ipfix(0, 0, &sets) }
        }
    };
    protocol.stamp(&mut bytes, index, seconds);
    bytes
}
