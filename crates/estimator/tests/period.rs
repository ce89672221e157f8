//! Percentiles over a period, against a full sort.
#![allow(clippy::unwrap_used)]

use estimator::{Count, Estimator, EstimatorSettings, Filter, Observations, Period, Statistic};
use measurement::Rate;
use topology::{Network, Topology};

#[test]
fn a_percentile_stays_right_long_after_its_points_have_been_thinned() {
    let mut topology = Topology::new();
    let link = topology.add_link("ab", Some("A"), Some("B"), 1.0).unwrap();
    let flows = topology.connected_pairs();
    let network = Network::shortest_paths(topology, flows).unwrap();
    let mut estimator = Estimator::new(&network, None, EstimatorSettings::default()).unwrap();
    let mut period = Period::new(Statistic::Percentile(95.0), Filter::Adaptive).unwrap();
    // Every number below 100,000 comes once, in a shuffled order.
    for slot in 0..100_000 {
        let mut observations = Observations::new(slot);
        let packets = (slot * 7919 % 100_000) as f64;
        observations.counts.push(Count::new(link, network.flow_at(0).unwrap(), packets, Rate::ONE));
        period.add(&estimator.step(&observations).unwrap());
    }
    assert!((period.demands()[0].unwrap().packets - 95_000.0).abs() < 50.0);
}
