//! Speed and memory, as ratios measured in one run.

mod collect;
mod exports;
mod files;
mod filter;
mod fusion;
mod interfaces;
mod plan;

use std::fmt::Write as _;
use std::path::{Path, PathBuf};
use std::time::Instant;

use anyhow::Result;
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;
use statespace::SyntheticFlow;

use crate::process::{Part, run_parts};

const PARTS: &[Part] = &[
    ("plan", plan::against_clarabel),
    ("scale", plan::scaling),
    ("interfaces", interfaces::run),
    ("million", files::million_flows),
    ("filter", filter::run),
    ("fusion", fusion::run),
    ("files", files::run),
    ("collect", collect::capture),
    ("watch", collect::live),
    ("clickhouse", collect::database),
];

pub fn run(wanted: &[String]) -> Result<()> {
    run_parts(PARTS, wanted).map(drop)
}

/// The fastest of several runs, in seconds, and the last result.
fn fastest<T>(runs: usize, mut work: impl FnMut() -> Result<T>) -> Result<(f64, T)> {
    let start = Instant::now();
    let result = std::hint::black_box(work()?);
    let seconds = start.elapsed().as_secs_f64();
    if runs <= 1 {
        Ok((seconds, result))
    } else {
        fastest(runs - 1, work).map(|rest| (seconds.min(rest.0), rest.1))
    }
}

/// A public set under `FLOWASSAY_DATA`, if it is there.
fn real_set(name: &str) -> Option<PathBuf> {
    Some(crate::root().join(std::env::var_os("FLOWASSAY_DATA")?).join(name))
        .filter(|dir| dir.is_dir())
}

/// `isp-10k`, or failing that a generated network of its size.
fn ten_thousand_flows(scratch: &Path) -> Result<PathBuf> {
    real_set("isp-10k").map_or_else(|| generate(scratch, 104, 1), Ok)
}

/// Writes a ring with random chords, small whole weights so that paths tie, and all flows.
fn generate(scratch: &Path, nodes: usize, slots: usize) -> Result<PathBuf> {
    let dir = scratch.join(format!("generated-{nodes}-nodes-{slots}-slots"));
    std::fs::create_dir_all(&dir)?;
    let mut rng = ChaCha8Rng::seed_from_u64(1);
    let mut links = String::from("link,from,to,weight\n");
    for node in 0..nodes {
        for (kind, other) in [
            ("ring", (node + 1) % nodes),
            ("chord", (node + rng.random_range(2..nodes - 1)) % nodes),
        ] {
            let weight = rng.random_range(1..=5);
            writeln!(
                links,
                "{kind}{node}a,n{node},n{other},{weight}\n{kind}{node}b,n{other},n{node},{weight}"
            )?;
        }
    }
    std::fs::write(dir.join("links.csv"), links)?;
    let mut traffic = String::from("time");
    let pairs = (0..nodes * nodes).filter(|pair| pair / nodes != pair % nodes);
    pairs.clone().try_for_each(|pair| write!(traffic, ",n{}->n{}", pair / nodes, pair % nodes))?;
    let mut flows: Vec<SyntheticFlow> =
        pairs.map(|pair| SyntheticFlow::new(1, pair as u64, 300)).collect();
    for slot in 0..slots {
        write!(traffic, "\n{}", formats::format_time(1_700_000_100 + 300 * slot as i64))?;
        flows
            .iter_mut()
            .filter_map(Iterator::next)
            .try_for_each(|volume| write!(traffic, ",{volume}"))?;
    }
    std::fs::write(dir.join("traffic.csv"), traffic)?;
    Ok(dir)
}
