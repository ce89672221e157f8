//! Counters with the learning of faults, beside the same slots without counters.

use std::path::Path;
use std::time::Instant;

use anyhow::{Context, Result};
use formats::{Folder, ReadOptions};
use measurement::Rate;
use pipeline::{Conditions, Estimator, EstimatorSettings, Routers, SamplingRates, Traffic};
use topology::Network;

use super::{generate, real_set};

pub fn run(scratch: &Path) -> Result<()> {
    let small = real_set("geant-2005").map_or_else(|| generate(scratch, 23, 500), Ok)?;
    for (dir, slots) in [(small, 500), (generate(scratch, 1000, 5)?, 5)] {
        let folder = Folder::read(&dir, &ReadOptions::default())?;
        let truth = folder.traffic.context("no traffic")?.split(slots).0;
        let network = folder.network.with_edge_links()?;
        let (links, flows) = (network.topology().link_ids().len(), network.flow_ids().len());
        drop(folder.network);
        let (alone, _) = time(&network, &truth, Conditions::Ideal, false)?;
        for conditions in [Conditions::Ideal, Conditions::All] {
            let (mean, longest) = time(&network, &truth, conditions, true)?;
            println!(
                "{links} links, {flows} flows, {:<5}  {:.1} ms a slot, at most {:.1}; {:.0}x as long as without counters",
                conditions.name(),
                1e3 * mean,
                1e3 * longest,
                mean / alone
            );
        }
    }
    Ok(())
}

/// The mean and the longest time of a slot, with each node's ingress sampled at 1 in 10,000.
fn time(
    network: &Network,
    truth: &Traffic,
    conditions: Conditions,
    with_counters: bool,
) -> Result<(f64, f64)> {
    let (topology, mut rates) = (network.topology(), SamplingRates::new());
    for link in topology.link_ids().filter(|&link| topology.link(link).from.is_none()) {
        rates.set(link, None, Rate::new(1e-4)?);
    }
    let routers = Routers::new(network, truth, conditions, 0)?;
    let mut estimator = Estimator::new(network, None, EstimatorSettings::default())?;
    let (mut total, mut longest) = (0.0, 0.0_f64);
    for slot in 0..truth.len() {
        let mut observations = routers.observe(&rates, slot)?;
        if !with_counters {
            observations.clear_counters();
        }
        let start = Instant::now();
        std::hint::black_box(estimator.step(&observations)?);
        let seconds = start.elapsed().as_secs_f64();
        (total, longest) = (total + seconds, longest.max(seconds));
    }
    Ok((total / truth.len() as f64, longest))
}
