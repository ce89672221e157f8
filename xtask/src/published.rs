//! The tasks of published work, on network folders with known traffic.

use std::path::Path;

use anyhow::{Context, Result};
use formats::{Folder, ReadOptions};
use testbed::{Accuracy, completion, link_loads_alone, percentile_bias};

const HIDDEN: [f64; 4] = [0.1, 0.5, 0.9, 0.98];
const SAMPLED: [f64; 3] = [1e-4, 1e-5, 1e-6];
const WEEK: i64 = 7 * 86_400;

pub fn run(folders: &[String]) -> Result<()> {
    if folders.is_empty() {
        return report("Internet2, with synthetic traffic", formats::internet2()?);
    }
    folders
        .iter()
        .try_for_each(|dir| report(dir, Folder::read(Path::new(dir), &ReadOptions::default())?))
}

fn report(name: &str, Folder { network, traffic, .. }: Folder) -> Result<()> {
    let traffic = traffic.with_context(|| format!("{name} has no traffic.csv"))?;
    let seconds = traffic.slot_seconds().with_context(|| format!("{name} has under two slots"))?;
    // Traffic of under two weeks is cut in half.
    let slots = ((WEEK / seconds) as usize).clamp(1, traffic.len() / 2);
    let (first, rest) = traffic.split(slots);
    let (second, network) = (rest.split(slots).0, network.with_edge_links()?);
    let cells = |own: Accuracy| {
        format!("{:7.3} {:7.3} {:8.1}%", own.nmae(), own.median_nmae(), 100.0 * own.coverage())
    };

    println!("{name}\n\nCompletion of the first {slots} slots");
    println!("hidden      NMAE  median  coverage  interpolation");
    for hidden in HIDDEN {
        let result = completion(&network, &first, hidden, 0)?;
        println!(
            "{:5.0}%   {} {:14.3}",
            100.0 * hidden,
            cells(result.smoothed),
            result.interpolated.nmae()
        );
    }
    println!("\nLink loads alone, in the next {slots} slots\nhistory     NMAE  median  coverage");
    for (label, history) in [("yes", Some(&first)), ("no", None)] {
        println!("{label:8} {}", cells(link_loads_alone(&network, history, &second)?));
    }
    println!("\nThe flows' 95th percentiles in the first {slots} slots, over the true ones");
    println!("1 in       counts  estimates  --matrix");
    for sampled in SAMPLED {
        let bias = percentile_bias(&network, &first, sampled, 95.0)?;
        println!(
            "{:<9.0} {:7.3} {:10.3} {:9.3}",
            1.0 / sampled,
            bias.scaled,
            bias.estimates,
            bias.pooled
        );
    }
    println!();
    Ok(())
}
