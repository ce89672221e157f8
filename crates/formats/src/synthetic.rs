//! Seeded synthetic traffic, and the built-in Internet2 network that carries it.

use std::path::Path;

use pipeline::{Traffic, UnixTime};
use statespace::SyntheticFlow;
use topology::{Network, Topology};

use crate::{Error, Folder};

/// Each city's latitude and longitude, and its neighbours further east.
const INTERNET2: [(&str, f64, f64, &[&str]); 9] = [
    ("Seattle", 47.61, -122.33, &["LosAngeles", "SaltLake"]),
    ("LosAngeles", 34.05, -118.24, &["SaltLake", "Houston"]),
    ("SaltLake", 40.76, -111.89, &["Kansas"]),
    ("Houston", 29.76, -95.37, &["Kansas", "Atlanta"]),
    ("Kansas", 39.10, -94.58, &["Chicago"]),
    ("Chicago", 41.88, -87.63, &["Atlanta", "Washington", "NewYork"]),
    ("Atlanta", 33.75, -84.39, &["Washington"]),
    ("Washington", 38.91, -77.04, &["NewYork"]),
    ("NewYork", 40.71, -74.01, &[]),
];
/// 2009-03-14T00:00:00Z, so that training ends on the day that the paper shows.
const START: UnixTime = 1_236_988_800;
const SEED: u64 = 2013;

pub(crate) fn traffic(
    flows: usize,
    slots: usize,
    start: UnixTime,
    slot_seconds: u32,
    seed: u64,
) -> Result<Traffic, pipeline::Error> {
    let mut sources: Vec<SyntheticFlow> =
        (0..flows as u64).map(|flow| SyntheticFlow::new(seed, flow, slot_seconds)).collect();
    let mut traffic = Traffic::new(flows);
    for slot in 0..slots as i64 {
        traffic
            .push(start + slot * i64::from(slot_seconds), sources.iter_mut().map(Iterator::next))?;
    }
    Ok(traffic)
}

/// The paper's network of 9 nodes, 26 links and 72 flows, with a week of **synthetic** traffic in
/// ten-minute slots. Links are weighted by distance.
pub fn internet2() -> Result<Folder, Error> {
    let build = || -> Result<Folder, Box<dyn std::error::Error>> {
        let mut topology = Topology::new();
        for (west, latitude, longitude, neighbours) in INTERNET2 {
            for (east, north, far, _) in
                INTERNET2.into_iter().filter(|city| neighbours.contains(&city.0))
            {
                let (a, b) = (latitude.to_radians(), north.to_radians());
                let angle = (a.sin() * b.sin()
                    + a.cos() * b.cos() * (far - longitude).to_radians().cos())
                .acos();
                for (from, to) in [(west, east), (east, west)] {
                    topology.add_link(
                        &format!("{from}_{to}"),
                        Some(from),
                        Some(to),
                        (6371.0 * angle).round(),
                    )?;
                }
            }
        }
        let mut flows = topology.connected_pairs();
        crate::folder::sort_by_name(&topology, &mut flows);
        let traffic = traffic(flows.len(), 1008, START, 600, SEED)?;
        Ok(Folder::new(Network::shortest_paths(topology, flows)?, Some(traffic)))
    };
    build().map_err(|error| Error::invalid(Path::new("internet2"), error))
}
