//! Finds the failure of one two-way link that puts the most load on another.
#![allow(clippy::print_stdout)]

use std::error::Error;

use topology::{Network, Topology};

const EXAMPLE: &str = "AMS FRA 4\nAMS LON 4\nLON PAR 3\nPAR FRA 5\nFRA VIE 6\nVIE MIL 6\nMIL PAR 6";

/// The busiest link and its load, with one unit between every pair of nodes that a path connects.
fn busiest<'a>(lines: impl Iterator<Item = &'a str>) -> Result<(String, f64), Box<dyn Error>> {
    let mut topology = Topology::new();
    for line in lines {
        let [a, b, weight] = line.split_whitespace().collect::<Vec<_>>()[..] else {
            return Err(format!("{line:?} is not FROM TO WEIGHT").into());
        };
        for (from, to) in [(a, b), (b, a)] {
            topology.add_link(&format!("{from}-{to}"), Some(from), Some(to), weight.parse()?)?;
        }
    }
    let flows = topology.connected_pairs();
    let network = Network::shortest_paths(topology, flows)?;
    let loads = network.link_loads(&vec![1.0; network.flow_ids().len()])?;
    let links = network.topology().link_ids().zip(loads);
    let (link, load) = links.max_by(|a, b| a.1.total_cmp(&b.1)).ok_or("there is no link")?;
    Ok((network.topology().link(link).name.clone(), load))
}

fn main() -> Result<(), Box<dyn Error>> {
    let text = std::env::args().nth(1).map_or(Ok(EXAMPLE.to_owned()), std::fs::read_to_string)?;
    let lines = || text.lines().filter(|line| !line.trim().is_empty());
    let (link, load) = busiest(lines())?;
    println!("With every link up, {link} is the busiest, at {load}.");
    let mut failures = Vec::new();
    for failed in lines() {
        failures.push((busiest(lines().filter(|&line| line != failed))?, failed));
    }
    failures.sort_by(|a, b| b.0.1.total_cmp(&a.0.1));
    for ((link, load), failed) in failures.iter().take(3) {
        println!("Without \"{failed}\", {link} carries {load}.");
    }
    Ok(())
}
