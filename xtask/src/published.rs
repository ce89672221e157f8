//! The tasks of published work, on network folders with known traffic.

use std::path::Path;

use anyhow::{Context, Result};
use formats::{Folder, ReadOptions};
use testbed::{
    Accuracy, Completion, completion, hindsight_gain, link_loads_alone, percentile_bias,
};

const HIDDEN: [f64; 4] = [0.1, 0.5, 0.9, 0.98];
/// A single burst among the few known entries moves an error by a tenth, so seeds are averaged.
const SEEDS: u64 = 5;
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
    let cells = |all: &[Accuracy]| {
        let [nmae, median, coverage] = [Accuracy::nmae, Accuracy::median_nmae, Accuracy::coverage]
            .map(|figure| all.iter().map(figure).sum::<f64>() / all.len() as f64);
        format!("{nmae:7.3} {median:7.3} {:8.1}%", 100.0 * coverage)
    };

    println!("{name}\n\nCompletion of the first {slots} slots");
    println!("hidden      NMAE  median  coverage  interpolation");
    for hidden in HIDDEN {
        let runs = (0..SEEDS).map(|seed| completion(&network, &first, hidden, seed));
        let runs: Vec<Completion> = runs.collect::<Result<_, _>>()?;
        let smoothed: Vec<Accuracy> = runs.iter().map(|run| run.smoothed).collect();
        let straight = runs.iter().map(|run| run.interpolated.nmae()).sum::<f64>() / SEEDS as f64;
        println!("{:5.0}%   {} {straight:14.3}", 100.0 * hidden, cells(&smoothed));
    }
    println!("\nLink loads alone, in the next {slots} slots\nhistory     NMAE  median  coverage");
    for (label, history) in [("yes", Some(&first)), ("no", None)] {
        println!("{label:8} {}", cells(&[link_loads_alone(&network, history, &second)?]));
    }
    println!("\nRMSE in hindsight in the first {slots} slots, over the filter's");
    println!("1 in      counters  two runs  --smooth");
    for sampled in &SAMPLED[..2] {
        for (label, with_counters) in [("no", false), ("yes", true)] {
            let gain = hindsight_gain(&network, &first, *sampled, with_counters)?;
            println!(
                "{:<9.0} {label:8} {:9.3} {:9.3}",
                1.0 / sampled,
                gain.averaged,
                gain.smoothed
            );
        }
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
