//! The sampling rates in force on a network.

use measurement::Rate;
use planner::Plan;
use topology::{FlowId, LinkId, Network};

use crate::SlotEstimates;

/// Which link samples which flow at what rate: the content of a plan file.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct SamplingRates {
    interfaces: Vec<Option<Rate>>,
    flows: Vec<Vec<(LinkId, Rate)>>,
}

impl SamplingRates {
    /// Nothing is sampled.
    pub fn new() -> Self {
        Self::default()
    }

    /// The rates of a plan that was made for `network`.
    pub fn from_plan(network: &Network, plan: &Plan) -> Self {
        let mut rates = Self::new();
        if let Some(link_rates) = &plan.link_rates {
            let links = network.topology().link_ids().zip(link_rates);
            links
                .filter(|link| *link.1 > Rate::ZERO)
                .for_each(|(link, &rate)| rates.set(link, None, rate));
            return rates;
        }
        for flow in network.flow_ids() {
            let route = network.route(flow).iter().zip(plan.rates(flow.index()));
            route
                .filter(|step| *step.1 > Rate::ZERO)
                .for_each(|(c, &rate)| rates.set(c.link, Some(flow), rate));
        }
        rates
    }

    /// Sets one flow's rate on a link, or with no flow, that of all that have none of their own.
    pub fn set(&mut self, link: LinkId, flow: Option<FlowId>, rate: Rate) {
        fn entry<T: Default + Clone>(list: &mut Vec<T>, index: usize) -> &mut T {
            list.resize(list.len().max(index + 1), T::default());
            &mut list[index]
        }
        let Some(flow) = flow else {
            return *entry(&mut self.interfaces, link.index()) = Some(rate);
        };
        let own = entry(&mut self.flows, flow.index());
        own.retain(|other| other.0 != link);
        own.push((link, rate));
    }

    /// The rate at which a link samples a flow.
    pub fn rate(&self, link: LinkId, flow: FlowId) -> Rate {
        let own = self.own(flow).iter().find(|own| own.0 == link).map(|own| own.1);
        own.or(self.interface_rate(link)).unwrap_or(Rate::ZERO)
    }

    /// Every rate that was set, by link. A flow of `None` is the whole interface.
    pub fn rows(&self, network: &Network) -> Vec<(LinkId, Option<FlowId>, Rate)> {
        let links = network
            .topology()
            .link_ids()
            .filter_map(|link| Some((link, None, self.interface_rate(link)?)));
        let flows = network.flow_ids().flat_map(|flow| {
            self.own(flow).iter().map(move |&(link, rate)| (link, Some(flow), rate))
        });
        let mut rows: Vec<_> = links.chain(flows).collect();
        rows.sort_by_key(|row| row.0);
        rows
    }

    /// The packets that these rates would have sampled on each link, had the flows been as estimated.
    pub fn link_packets(&self, network: &Network, slot: &SlotEstimates) -> Vec<f64> {
        let mut packets = vec![0.0; network.topology().link_ids().len()];
        for (flow, estimate) in network.flow_ids().zip(&slot.flows) {
            let volume = estimate.map_or(0.0, |estimate| estimate.packets.value);
            network.route(flow).iter().for_each(|step| {
                packets[step.link.index()] += volume * step.share * self.rate(step.link, flow).get()
            });
        }
        packets
    }

    /// Whether any of `flows` has a rate of its own on a link.
    pub fn is_per_flow(&self, link: LinkId, flows: &[FlowId]) -> bool {
        flows.iter().any(|&flow| self.own(flow).iter().any(|own| own.0 == link))
    }

    /// The rate of a whole interface, if one was set.
    pub fn interface_rate(&self, link: LinkId) -> Option<Rate> {
        self.interfaces.get(link.index()).copied().flatten()
    }

    fn own(&self, flow: FlowId) -> &[(LinkId, Rate)] {
        self.flows.get(flow.index()).map_or(&[], Vec::as_slice)
    }
}
