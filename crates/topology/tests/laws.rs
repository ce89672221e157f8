//! Routing against worked examples and Floyd–Warshall.
#![allow(clippy::unwrap_used)]

use proptest::prelude::*;
use proptest::test_runner::RngSeed;
use topology::{Crossing, Error, Network, Route, Topology, strategies};

fn topology(links: &[(&str, &str, f64)]) -> Topology {
    let mut topology = Topology::new();
    for &(from, to, weight) in links {
        let end = |name| Some(name).filter(|name: &&str| !name.is_empty());
        topology.add_link(&format!("{from}_{to}"), end(from), end(to), weight).unwrap();
    }
    topology
}

fn loads(topology: Topology, flow: &str) -> Vec<f64> {
    let flows = vec![topology.flow(flow).unwrap()];
    Network::shortest_paths(topology, flows).unwrap().link_loads(&[8.0]).unwrap()
}

#[test]
fn splits_at_each_hop_and_not_by_path() {
    let links = [
        ("A", "B", 1.0),
        ("A", "E", 3.0),
        ("B", "C", 1.0),
        ("B", "D", 1.0),
        ("C", "E", 1.0),
        ("D", "E", 1.0),
    ];
    assert_eq!(loads(topology(&links), "A->E"), [4.0, 4.0, 2.0, 2.0, 2.0, 2.0]);
}

#[test]
fn decimal_weights_tie() {
    let links = [("A", "B", 0.1), ("B", "C", 0.2), ("A", "C", 0.3)];
    assert_eq!(loads(topology(&links), "A->C"), [4.0, 4.0, 4.0]);
}

#[test]
fn a_flow_crosses_only_its_own_edge_links() {
    let links = [("", "A", 1.0), ("A", "", 1.0), ("A", "B", 1.0), ("", "B", 1.0), ("B", "", 1.0)];
    assert_eq!(loads(topology(&links), "A->B"), [8.0, 0.0, 8.0, 0.0, 8.0]);
    assert_eq!(loads(topology(&links), "A->A"), [8.0, 8.0, 0.0, 0.0, 0.0]);
    assert_eq!(loads(topology(&links), "B->A"), [0.0; 5]);
}

#[test]
fn explicit_routes_are_checked_and_followed() {
    let links = [("A", "B", 1.0), ("B", "C", 1.0), ("A", "C", 1.0), ("B", "A", 1.0)];
    let topology = topology(&links);
    let flow = topology.flow("A->C").unwrap();
    let route = |names: &[&str]| {
        let whole = |name: &&str| Crossing { link: topology.link_id(name).unwrap(), share: 1.0 };
        Route::new(&topology, flow, &names.iter().map(whole).collect::<Vec<_>>())
    };
    assert!(matches!(route(&["A_B"]), Err(Error::BrokenRoute { .. })));
    assert!(matches!(route(&["A_C", "A_C"]), Err(Error::RepeatedCrossing { .. })));
    assert!(matches!(route(&["A_B", "B_A", "A_C"]), Err(Error::RouteLoop(_))));
    let detour = route(&["B_C", "A_B"]).unwrap();
    let network = Network::with_routes(topology.clone(), vec![flow], &[detour]).unwrap();
    assert_eq!(network.link_loads(&[5.0]).unwrap(), [5.0, 5.0, 0.0, 0.0]);
}

#[test]
fn a_refused_link_changes_nothing() {
    let mut topology = topology(&[("", "A", 1.0)]);
    let before = topology.clone();
    assert!(matches!(
        topology.add_link("x", None, Some("A"), 1.0),
        Err(Error::RepeatedEdge { .. })
    ));
    assert!(matches!(topology.add_link("x", Some("B"), Some("C"), 0.0), Err(Error::Weight { .. })));
    assert!(matches!(topology.add_link("x", Some("B"), Some("->"), 1.0), Err(Error::NodeName(_))));
    assert_eq!(topology, before);
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Default::default() })]

    #[test]
    fn what_enters_a_node_leaves_it(network in strategies::networks(3..9, true)) {
        let volumes: Vec<f64> = network.flow_ids().map(|flow| flow.index() as f64).collect();
        let (topology, loads) = (network.topology(), network.link_loads(&volumes).unwrap());
        for node in topology.node_ids().map(Some) {
            let sign = |link| f64::from(topology.link(link).to == node) - f64::from(topology.link(link).from == node);
            prop_assert!(topology.link_ids().map(|link| sign(link) * loads[link.index()]).sum::<f64>().abs() < 1e-9);
        }
    }

    #[test]
    fn routes_are_shortest_and_carry_every_packet(
        topology in strategies::topologies(7, 24),
        packets in 0..1000u64,
    ) {
        let mut distance = [[f64::INFINITY; 7]; 7];
        for link in topology.link_ids().map(|link| topology.link(link)) {
            let known = &mut distance[link.from.unwrap().index()][link.to.unwrap().index()];
            *known = known.min(link.weight);
        }
        for k in 0..7 {
            for (a, b) in (0..49).map(|pair| (pair / 7, pair % 7)) {
                distance[a][b] = distance[a][b].min(distance[a][k] + distance[k][b]);
            }
        }
        let connected = (0..49).filter(|p| p / 7 != p % 7 && distance[p / 7][p % 7].is_finite());
        let flows = topology.connected_pairs();
        prop_assert_eq!(flows.len(), connected.count());

        let network = Network::shortest_paths(topology.clone(), flows).unwrap();
        for id in network.flow_ids() {
            let (flow, route) = (network.flow(id), network.route(id));
            let length: f64 = route.iter().map(|c| c.share * topology.link(c.link).weight).sum();
            prop_assert!((length - distance[flow.source.index()][flow.destination.index()]).abs() < 1e-9);
            prop_assert!(Route::new(&topology, flow, route).is_ok());
            let crossed = network.forward(id, packets, |n, p| (n as f64 * p) as u64);
            let last = |c: &Crossing| topology.link(c.link).to == Some(flow.destination);
            let delivered: u64 = route.iter().zip(crossed).filter(|(c, _)| last(c)).map(|(_, n)| n).sum();
            prop_assert_eq!(delivered, packets);
        }
    }
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 64, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Default::default() })]

    #[test]
    fn detours_are_the_routes_of_the_network_without_the_link(network in topology::strategies::networks(3..9, true), pick in 0..100usize) {
        let all = network.topology();
        let inner: Vec<_> = all.link_ids().filter(|&link| all.link(link).is_inner()).collect();
        let down = inner[pick % inner.len()];
        let mut rest = Topology::new();
        all.node_ids().for_each(|node| _ = rest.add_node(all.node_name(node)));
        for link in all.link_ids().filter(|&link| link != down).map(|link| all.link(link)) {
            let name = |end: Option<_>| end.map(|node| all.node_name(node));
            rest.add_link(&link.name, name(link.from), name(link.to), link.weight).unwrap();
        }
        let rest = Network::shortest_paths(rest, network.flow_ids().map(|flow| network.flow(flow)).collect()).unwrap();
        let rerouted = network.with_detours(&network.detours(&[(down, f64::INFINITY)]).unwrap());
        let volumes: Vec<f64> = network.flow_ids().map(|flow| 1.0 + flow.index() as f64).collect();
        let mut loads = rerouted.link_loads(&volumes).unwrap();
        prop_assert_eq!(loads.remove(down.index()), 0.0);
        let wanted = rest.link_loads(&volumes).unwrap();
        prop_assert!(loads.iter().zip(wanted).all(|(load, wanted)| (load - wanted).abs() < 1e-9));
    }
}

#[test]
fn an_edge_link_takes_further_parts() {
    let mut topology = Topology::new();
    let edge = topology.add_link("a", None, Some("A"), 1.0).unwrap();
    let inner = topology.add_link("ab", Some("A"), Some("B"), 1.0).unwrap();
    assert_eq!([topology.add_part("b", edge), topology.add_part("c", edge)], [Ok(1), Ok(2)]);
    assert_eq!((topology.link_id("a+b+c"), topology.link_id("a")), (Some(edge), None));
    assert_eq!(topology.part("a"), Some((edge, 0)));
    assert!(topology.add_part("b", edge).is_err() && topology.add_part("d", inner).is_err());
    assert!(topology.add_link("c", Some("B"), None, 1.0).is_err());
}
