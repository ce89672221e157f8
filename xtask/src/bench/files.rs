//! How reading and estimating grow with the number of slots.

use std::fmt::Write as _;
use std::path::Path;

use anyhow::Result;
use formats::{ReadOptions, Table};

use super::{fastest, generate};
use crate::process::flowassay;

pub fn run(scratch: &Path) -> Result<()> {
    let mut results = Vec::new();
    // Twelve nodes and 4,032 slots are the size of abilene-2004.
    for slots in [4032, 40_320] {
        let dir = generate(scratch, 12, slots)?;
        let run = |arguments: &str| flowassay(&dir, arguments);
        let check = run("check .")?;
        run("plan . -o plan.csv")?;
        run("simulate . --plan plan.csv -o counts.csv")?;
        std::fs::remove_file(dir.join("traffic.csv"))?;
        let estimate = run("estimate . --counts counts.csv -o estimates.csv")?;

        let mut topology = String::from("router\n");
        (0..12).try_for_each(|node| writeln!(topology, "n{node} city 0 0"))?;
        topology.push_str("link\n");
        (0..12)
            .try_for_each(|node| writeln!(topology, "n{node} n{} 9920000 1", (node + 1) % 12))?;
        std::fs::write(dir.join("topology"), topology)?;
        std::fs::write(
            dir.join("matrices"),
            format!("{}\n", " 1.2345670e+05".repeat(144)).repeat(slots),
        )?;
        results.push([
            ("check", check),
            ("estimate", estimate),
            ("import", run("import topology matrices -o imported")?),
        ]);
    }
    for ((name, small), (_, large)) in results[0].iter().zip(&results[1]) {
        let (time, memory) = (large.seconds / small.seconds, large.megabytes / small.megabytes);
        println!(
            "{name:9} 40,320 slots of 132 flows  {:.2} s  {:.0} MB   {time:.1}x the time and {memory:.1}x the memory of a tenth",
            large.seconds, large.megabytes
        );
    }
    Ok(())
}

/// `estimate` on a million flows, beside the time that merely splitting its input into cells takes.
pub fn million_flows(scratch: &Path) -> Result<()> {
    const SLOTS: usize = 4;
    let dir = generate(scratch, 1000, 1)?;
    std::fs::remove_file(dir.join("traffic.csv"))?;
    let mut links = std::fs::read_to_string(dir.join("links.csv"))?;
    (0..1000).try_for_each(|node| writeln!(links, "in{node},,n{node},"))?;
    std::fs::write(dir.join("links.csv"), links)?;
    let mut counts = String::from("time,link,flow,sampled,rate,bytes\n");
    for (slot, a, b) in (0..SLOTS * 1_000_000)
        .map(|row| (row / 1_000_000, row / 1000 % 1000, row % 1000))
        .filter(|row| row.1 != row.2)
    {
        let sampled = (a * b + 7 * slot) % 61;
        writeln!(
            counts,
            "{},in{a},n{a}->n{b},{sampled},0.0001,{}",
            1_700_000_100 + 300 * slot,
            800 * sampled
        )?;
    }
    std::fs::write(dir.join("counts.csv"), counts)?;
    let (splitting, _) = fastest(2, || {
        let mut table = Table::open(&dir.join("counts.csv"), &["time"], &ReadOptions::default())?;
        while table.advance()? {}
        Ok(())
    })?;
    let (routing, run) = (
        flowassay(&dir, "check .")?.seconds,
        flowassay(&dir, "estimate . --counts counts.csv -o estimates.csv")?,
    );
    let whole = run.seconds - routing;
    println!(
        "999,000 flows: routed in {routing:.2} s, then {:.2} s a slot, {:.0} MB; {:.1}x the time of splitting the counts into cells",
        whole / SLOTS as f64,
        run.megabytes,
        whole / splitting
    );
    Ok(())
}
