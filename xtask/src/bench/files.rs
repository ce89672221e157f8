//! How reading and estimating grow with the number of slots.

use std::fmt::Write as _;
use std::path::Path;

use anyhow::Result;

use super::generate;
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
