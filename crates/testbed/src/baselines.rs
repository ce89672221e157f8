//! What operators do without flowassay, for comparison.

use estimator::{Calibration, Error, Interval, Observations, SamplingRates, Traffic};
use kalman::{Routing, Volume};
use measurement::Rate;
use statespace::Gaussian;
use topology::{FlowId, Network};

/// The routing matrix, with `extra` rows for each flow after those of the links.
fn routing<const N: usize>(
    network: &Network,
    extra: impl Fn(FlowId) -> [usize; N],
) -> Result<Routing, Error> {
    let rows = network.topology().link_ids().len() + N * network.topology().node_ids().len();
    let route = |flow| {
        let links =
            network.route(flow).iter().map(|crossing| (crossing.link.index(), crossing.share));
        links.chain(extra(flow).map(|row| (row, 1.0)))
    };
    Ok(Routing::new(rows, network.flow_ids().map(route))?)
}

/// One rate at each flow's first link, which samples `packets` a slot of `truth`.
pub fn uniform_rates(network: &Network, truth: &Traffic, packets: f64) -> SamplingRates {
    let routed = network.flow_ids().filter(|&flow| !network.route(flow).is_empty());
    let total: f64 = routed.flat_map(|flow| truth.flow(flow.index()).flatten()).sum();
    let rate = Rate::saturating(packets * truth.len() as f64 / total);
    let mut rates = SamplingRates::new();
    for flow in network.flow_ids() {
        let start = |crossing: &topology::Crossing| network.topology().link(crossing.link).from;
        // Where a flow splits at its source, each branch is a first link.
        let first_links = network.route(flow).chunk_by(|a, b| start(a) == start(b)).next();
        first_links
            .into_iter()
            .flatten()
            .for_each(|crossing| rates.set(crossing.link, Some(flow), rate));
    }
    rates
}

/// A Kalman filter on link totals alone (Soule et al., 2005), with a diagonal covariance.
#[derive(Clone, Debug)]
pub struct CountersOnly<'a> {
    calibration: &'a Calibration,
    routing: Routing,
    links: usize,
    beliefs: Vec<Volume>,
}

impl<'a> CountersOnly<'a> {
    /// Starts from the stationary law of each flow's model.
    pub fn new(network: &Network, calibration: &'a Calibration) -> Result<Self, Error> {
        let beliefs = calibration.models.iter().map(|model| volume(model.initial())).collect();
        Ok(Self {
            calibration,
            routing: routing(network, |_| [])?,
            links: network.topology().link_ids().len(),
            beliefs,
        })
    }

    /// Takes in the next slot's counters, and gives each flow's estimate.
    pub fn step(&mut self, observations: &Observations) -> Result<Vec<Interval>, Error> {
        for (belief, model) in self.beliefs.iter_mut().zip(&self.calibration.models) {
            *belief = volume(
                model.forecast(Gaussian { mean: belief.mean, variance: belief.variance }, 1),
            );
        }
        self.routing.project(&mut self.beliefs, &observations.totals(self.links)?)?;
        let interval = |belief: &Volume| {
            let (low, high) = belief.normal_interval();
            Interval { value: belief.mean.max(0.0), low, high }
        };
        Ok(self.beliefs.iter().map(interval).collect())
    }
}

fn volume(Gaussian { mean, variance }: Gaussian) -> Volume {
    Volume { mean, variance }
}

/// Tomogravity, which also sees what enters and leaves at each node.
#[derive(Clone, Debug)]
pub struct Tomogravity {
    routing: Routing,
    ends: Vec<[usize; 2]>,
    links: usize,
    nodes: usize,
}

impl Tomogravity {
    /// The method for a network's routes.
    pub fn new(network: &Network) -> Result<Self, Error> {
        let (links, nodes) =
            (network.topology().link_ids().len(), network.topology().node_ids().len());
        let ends = |flow| {
            [
                links + network.flow(flow).source.index(),
                links + nodes + network.flow(flow).destination.index(),
            ]
        };
        Ok(Self {
            routing: routing(network, ends)?,
            ends: network.flow_ids().map(ends).collect(),
            links,
            nodes,
        })
    }

    /// Each node's ingress and egress, as its edge counters would show them.
    pub fn node_totals(&self, volumes: impl Iterator<Item = Option<f64>>) -> Vec<Option<f64>> {
        let mut totals = vec![Some(0.0); 2 * self.nodes];
        for (ends, volume) in self.ends.iter().zip(volumes) {
            ends.iter()
                .map(|row| row - self.links)
                .for_each(|row| totals[row] = totals[row].zip(volume).map(|(a, b)| a + b));
        }
        totals
    }

    /// Each flow's estimate from one slot's counters and node totals. It has no interval.
    pub fn step(
        &self,
        observations: &Observations,
        node_totals: Vec<Option<f64>>,
    ) -> Result<Vec<Interval>, Error> {
        let totals = [observations.totals(self.links)?, node_totals].concat();
        let volumes = self.routing.tomogravity(&self.ends, &totals)?;
        Ok(volumes.into_iter().map(|value| Interval { value, low: value, high: value }).collect())
    }
}
