use estimator::{
    Estimator, EstimatorSettings, Finding, Findings, Observations, SamplingRates, SlotEstimates,
    Traffic,
};
use measurement::Rate;
use statespace::SyntheticFlow;
use testbed::{Conditions, Routers};
use topology::{LinkId, Network, Topology};

pub(crate) const SLOT: i64 = 300;

/// Where packets are sampled.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Placement {
    /// On each flow's first links, which are its ingress edge if it has one.
    First,
    /// On every inner link.
    Inner,
    /// Each flow on one link of its own, at a rate of its own.
    PerFlow,
}

/// Six routers in a ring with two chords. It has equal-cost paths.
pub(crate) fn ring(has_edges: bool) -> Network {
    let mut topology = Topology::new();
    for span in ["AB", "BC", "CD", "DE", "EF", "FA", "AD", "BF"] {
        let (a, b) = span.split_at(1);
        for (from, to) in [(a, b), (b, a)] {
            topology.add_link(&format!("{from}{to}"), Some(from), Some(to), 1.0).unwrap();
        }
    }
    for node in ["A", "B", "C", "D", "E", "F"].into_iter().filter(|_| has_edges) {
        topology.add_link(&format!("in{node}"), None, Some(node), 1.0).unwrap();
        topology.add_link(&format!("out{node}"), Some(node), None, 1.0).unwrap();
    }
    let flows = topology.connected_pairs();
    Network::shortest_paths(topology, flows).unwrap()
}

pub(crate) fn link(network: &Network, name: &str) -> LinkId {
    network.topology().link_id(name).unwrap()
}

pub(crate) fn traffic(network: &Network, slots: usize, seed: u64) -> Traffic {
    let mut flows: Vec<_> = network
        .flow_ids()
        .map(|flow| SyntheticFlow::new(seed, flow.index() as u64, SLOT as _))
        .collect();
    let mut traffic = Traffic::new(flows.len());
    for slot in 0..slots as i64 {
        traffic
            .push(slot * SLOT, flows.iter_mut().map(|flow| flow.next().map(f64::round)))
            .unwrap();
    }
    traffic
}

pub(crate) fn rates(network: &Network, placement: Placement, one_in: f64) -> SamplingRates {
    let (topology, mut rates) = (network.topology(), SamplingRates::new());
    let rate = |factor: f64| Rate::one_in(one_in * factor).unwrap();
    for flow in network.flow_ids() {
        let route = network.route(flow);
        for (position, crossing) in route.iter().enumerate() {
            let link = topology.link(crossing.link);
            match placement {
                Placement::First if link.from == topology.link(route[0].link).from => {
                    rates.set(crossing.link, Some(flow), rate(1.0))
                }
                Placement::Inner if link.is_inner() => rates.set(crossing.link, None, rate(2.0)),
                Placement::PerFlow if position == flow.index() % route.len() => {
                    rates.set(
                        crossing.link,
                        Some(flow),
                        rate(0.5 + (flow.index() % 3) as f64 / 2.0),
                    );
                }
                _ => {}
            }
        }
    }
    rates
}

pub(crate) fn observe(
    network: &Network,
    truth: &Traffic,
    rates: &SamplingRates,
    conditions: Conditions,
    seed: u64,
) -> Vec<Observations> {
    let routers = Routers::new(network, truth, conditions, seed).unwrap();
    (0..truth.len()).map(|slot| routers.observe(rates, slot).unwrap()).collect()
}

pub(crate) fn without_counters(slots: &[Observations]) -> Vec<Observations> {
    let mut slots = slots.to_vec();
    slots.iter_mut().for_each(Observations::clear_counters);
    slots
}

pub(crate) struct Run {
    pub(crate) slots: Vec<SlotEstimates>,
    pub(crate) findings: Vec<Finding>,
}

impl Run {
    pub(crate) fn new(network: &Network, slots: &[Observations]) -> Self {
        let settings = EstimatorSettings::default().with_slot_seconds(SLOT);
        let (mut estimator, mut findings) =
            (Estimator::new(network, None, settings).unwrap(), Findings::new());
        let slots: Vec<SlotEstimates> =
            slots.iter().map(|slot| estimator.step(slot).unwrap()).collect();
        slots.iter().for_each(|slot| drop(findings.add(slot)));
        Self { slots, findings: findings.all() }
    }

    /// The mean of each slot's RMSE, and the share of the true values within their intervals.
    pub(crate) fn score(&self, truth: &Traffic, slots: std::ops::Range<usize>) -> (f64, f64) {
        let (mut error, mut covered, flows) = (0.0, 0.0, truth.flow_count() as f64);
        for slot in slots.clone() {
            let mut squares = 0.0;
            for (estimate, volume) in self.slots[slot].flows.iter().zip(truth.slot(slot).flatten())
            {
                let packets = estimate.map(|estimate| estimate.packets).unwrap_or_default();
                squares += (packets.value - volume).powi(2);
                covered +=
                    f64::from(packets.low <= volume + 1.0 && volume - 1.0 <= packets.high) / flows;
            }
            error += (squares / flows).sqrt();
        }
        (error / slots.len() as f64, covered / slots.len() as f64)
    }
}
