//! Routers that sample and count without fault.

use estimator::{Count, Counter, Error, Observations, SamplingRates, UnixTime};
use measurement::{Rate, Sampler};
use topology::Network;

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
    Error::check_length(network.flow_ids().len(), volumes.len())?;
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
        let packets = router.whole_packets(Error::check_volume(volume)?);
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
