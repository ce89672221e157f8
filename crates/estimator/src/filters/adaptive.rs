//! The adaptive filter for every flow, then the link counters.

use kalman::{AdaptiveFilter, LinkTotals, Observation, Rejected, Routing, Volume};
use measurement::Combined;
use topology::Network;

use super::{Filtered, observation};
use crate::{Error, Traffic};

#[derive(Clone, Debug)]
pub(crate) struct Adaptive {
    pub(crate) flows: Vec<AdaptiveFilter>,
    pub(crate) totals: LinkTotals,
    /// Built when the first counters arrive.
    routing: Option<Routing>,
}

impl Adaptive {
    /// Learns from `history` as from exact observations.
    pub(crate) fn new(flows: usize, history: Option<&Traffic>) -> Result<Self, Error> {
        let mut flows = vec![AdaptiveFilter::new(); flows];
        if let Some(history) = history {
            for (slot, gap) in history.gaps().into_iter().enumerate() {
                for (filter, volume) in flows.iter_mut().zip(history.slot(slot)) {
                    if gap {
                        filter.step(None);
                    }
                    filter.step(
                        volume.map(|volume| Observation::new(volume, f64::INFINITY)).transpose()?,
                    );
                }
            }
        }
        Ok(Self { flows, totals: LinkTotals::new(), routing: None })
    }

    pub(crate) fn step(&mut self, observed: &[Combined]) -> Result<Vec<Filtered>, Error> {
        let step = |(filter, seen): (&mut AdaptiveFilter, &Combined)| {
            let surprise = filter.step(observation(seen)?);
            Ok(filter.estimate().map(|volume| (volume, surprise)))
        };
        self.flows.iter_mut().zip(observed).map(step).collect()
    }

    pub(crate) fn fuse(
        &mut self,
        network: &Network,
        totals: &[Option<f64>],
        filtered: &mut [Filtered],
    ) -> Result<Vec<Rejected>, Error> {
        let routing = match &mut self.routing {
            Some(routing) => routing,
            empty => empty.insert(routing(network)?),
        };
        // A flow that was never sampled must still take its part of the totals.
        let unknown =
            if filtered.contains(&None) { routing.vague_priors(totals)? } else { Vec::new() };
        let priors: Vec<Option<Volume>> = (0..filtered.len())
            .map(|i| filtered[i].map(|flow| flow.0).or_else(|| unknown[i]))
            .collect();
        let mut volumes: Vec<Volume> =
            priors.iter().map(|prior| prior.unwrap_or_default()).collect();
        let rejected = self.totals.update(routing, &mut volumes, totals)?;
        for (i, volume) in volumes.into_iter().enumerate().filter(|&(i, _)| priors[i].is_some()) {
            if filtered[i].is_some() {
                self.flows[i].correct(volume)?;
            }
            filtered[i] = Some((volume, filtered[i].and_then(|flow| flow.1)));
        }
        Ok(rejected)
    }
}

fn routing(network: &Network) -> Result<Routing, Error> {
    let route = |flow| network.route(flow).iter().map(|step| (step.link.index(), step.share));
    Ok(Routing::new(network.topology().link_ids().len(), network.flow_ids().map(route))?)
}
