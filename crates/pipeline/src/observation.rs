//! What one slot's sampling and counters show, and its simulation.

use measurement::{Rate, Sampler};
use planner::Plan;
use topology::{FlowId, LinkId, Network};

use crate::error::{check_length, check_volume};
use crate::{Error, UnixTime};

/// The packets of one flow that were sampled on one link.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Count {
    /// Where they were sampled.
    pub link: LinkId,
    /// Whose they are.
    pub flow: FlowId,
    /// How many, not scaled up. A record that spans slots leaves a fraction.
    pub sampled: f64,
    /// The rate that was in force.
    pub rate: Rate,
    /// Their bytes, if known.
    pub bytes: Option<f64>,
}

impl Count {
    /// A count without bytes.
    pub fn new(link: LinkId, flow: FlowId, sampled: f64, rate: Rate) -> Self {
        Self { link, flow, sampled, rate, bytes: None }
    }
}

/// All packets that crossed one link.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Counter {
    /// The link.
    pub link: LinkId,
    /// Its packets in the slot.
    pub packets: f64,
}

/// Everything observed in one slot. What is not listed was not observed.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Observations {
    /// The slot.
    pub time: UnixTime,
    /// Sampled packets.
    pub counts: Vec<Count>,
    /// Link totals.
    pub counters: Vec<Counter>,
}

impl Observations {
    /// A slot in which nothing was observed.
    pub fn new(time: UnixTime) -> Self {
        Self { time, counts: Vec::new(), counters: Vec::new() }
    }

    /// The counters, indexed by link.
    pub(crate) fn totals(&self, links: usize) -> Result<Vec<Option<f64>>, Error> {
        let mut totals = vec![None; links];
        for counter in &self.counters {
            *totals.get_mut(counter.link.index()).ok_or(Error::OffRoute)? = Some(counter.packets);
        }
        Ok(totals)
    }

    /// The sampled packets in the whole network.
    pub fn sampled_packets(&self) -> f64 {
        self.counts.iter().fold(0.0, |sum, count| sum + count.sampled)
    }
}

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

/// Routes one slot's packets, then samples them. The same seed and time give the same result.
///
/// A flow whose volume is unknown gives no counts, and the links that it crosses no counters.
pub fn simulate(
    network: &Network,
    rates: &SamplingRates,
    time: UnixTime,
    volumes: impl ExactSizeIterator<Item = Option<f64>>,
    seed: u64,
) -> Result<Observations, Error> {
    check_length(network.flow_ids().len(), volumes.len())?;
    // With a stream of its own, the routing is the same under every plan.
    let stream = |part: u64| Sampler::for_stream(seed, (time as u64) << 1 | part);
    let (mut router, mut sampler) = (stream(0), stream(1));
    let mut observations = Observations::new(time);
    let mut totals = vec![0.0; network.topology().link_ids().len()];
    for (flow, volume) in network.flow_ids().zip(volumes) {
        let route = network.route(flow);
        let Some(volume) = volume else {
            route.iter().for_each(|crossing| totals[crossing.link.index()] = f64::NAN);
            continue;
        };
        let packets = router.whole_packets(check_volume(volume)?);
        let crossed = network.forward(flow, packets, |n, p| router.sample(n, Rate::saturating(p)));
        for (crossing, packets) in route.iter().zip(crossed) {
            totals[crossing.link.index()] += packets as f64;
            let rate = rates.rate(crossing.link, flow);
            if rate > Rate::ZERO {
                observations.counts.push(Count::new(
                    crossing.link,
                    flow,
                    sampler.sample(packets, rate) as f64,
                    rate,
                ));
            }
        }
    }
    let counters =
        network.topology().link_ids().zip(totals).map(|(link, packets)| Counter { link, packets });
    observations.counters.extend(counters.filter(|counter| !counter.packets.is_nan()));
    Ok(observations)
}
