//! Known traffic through softflowd, as NetFlow v5 and v9 and IPFIX, into `watch`.

use std::path::Path;

use anyhow::{Result, ensure};
use rand::SeedableRng;
use rand::seq::SliceRandom;
use rand_chacha::ChaCha8Rng;

use super::{PREFIXES, check_near, estimate, watch};
use crate::datagrams::{host, words};
use crate::process::{self, now, write};

/// Each flow, the second bytes of its addresses, and its packets.
const FLOWS: [(&str, (u8, u8), usize); 2] = [("A->B", (1, 2), 30_000), ("A->C", (1, 3), 8000)];

/// Writes the network, and a capture of its traffic in the two seconds after `start`.
pub(super) fn prepare(dir: &Path, start: i64) -> Result<()> {
    write(
        dir,
        "net/links.csv",
        "link,from,to,exporter,ifindex,interface\nab,A,B,127.0.0.1,0,it's\\0\nbc,B,C,,,\n",
    )?;
    write(dir, "net/prefixes.csv", PREFIXES)?;
    // softflowd takes every tenth packet, so their order must be random.
    let mut packets: Vec<(u8, u8)> =
        FLOWS.iter().flat_map(|flow| std::iter::repeat_n(flow.1, flow.2)).collect();
    packets.shuffle(&mut ChaCha8Rng::seed_from_u64(1));
    let mut capture = words(&[0xa1b2_c3d4, 2 << 16 | 4, 0, 0, 65_535, 1]);
    for (index, (from, to)) in (0..).zip(packets) {
        let micros = 50 * index;
        capture.extend(words(&[start as u32 + micros / 1_000_000, micros % 1_000_000, 42, 42]));
        capture.extend([0; 12].into_iter().chain([8, 0]));
        capture.extend(words(&[
            0x4500_001c,
            0,
            0x4011_0000,
            host(from) as u32,
            host(to) as u32,
            (1000 + index % 7) << 16 | 9,
            8 << 16,
        ]));
    }
    write(dir, "in.pcap", capture)
}

pub(super) fn replay(dir: &Path, version: &str, to: &str) -> Result<()> {
    process::run(
        dir,
        &format!("softflowd -d -r in.pcap -a -s 10 -v {version} -n {to} -p sf.pid -c none"),
    )
    .map(drop)
}

pub fn run(scratch: &Path) -> Result<()> {
    let slot = (now() as i64 / 5 + 1) * 5;
    let mut watches = Vec::new();
    for (index, version) in ["5", "9", "10 -A milli"].into_iter().enumerate() {
        let dir = scratch.join(index.to_string());
        prepare(&dir, slot + 2)?;
        let (watch, address) = watch(&dir, "--slot 5 --grace 3")?;
        replay(&dir, version, &address)?;
        watches.push((version, dir, watch));
    }
    for (version, dir, mut watch) in watches {
        for (flow, _, packets) in FLOWS {
            let truth = packets as f64;
            check_near(
                &format!("{flow} by version {version}"),
                estimate(&dir, &watch, slot, flow)?,
                truth,
                4.0 * (9.0 * truth).sqrt(),
            )?;
        }
        ensure!(watch.stop("TERM")?, "watch did not end cleanly: {}", watch.log());
    }
    Ok(())
}
