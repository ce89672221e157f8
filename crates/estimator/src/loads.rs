//! What a slot's estimates put on each link.

use kalman::Volume;
use topology::{Crossing, Network};

use crate::outages::Routes;
use crate::{Estimate, Interval, SlotEstimates};

/// A 95% interval reaches this many standard deviations to each side.
const DEVIATIONS: f64 = 1.96;

/// One link in one slot.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct LinkLoad {
    /// Its packets.
    pub packets: Interval,
    /// Its bit rate, if all its flows have one. That of an empty link is 0 if any flow has one.
    pub bits_per_second: Option<Interval>,
}

impl SlotEstimates {
    /// By link, the load that these estimates put on it, along the routes then in force. It is
    /// `None` if one of the link's flows has no estimate.
    ///
    /// The flows' errors are taken as independent. Where the link has a counter they partly cancel,
    /// so its interval is then wider than it need be.
    pub fn link_loads(&self, network: &Network) -> Vec<Option<LinkLoad>> {
        let routes = Routes { network, detours: &self.detours };
        let sum = |of: fn(&Estimate) -> Option<Interval>| {
            let mut sums = vec![Some(Volume::default()); network.topology().link_ids().len()];
            for (flow, estimate) in network.flow_ids().zip(&self.flows) {
                let own = estimate.as_ref().and_then(of);
                for &Crossing { link, share } in routes.route(flow) {
                    sums[link.index()] = sums[link.index()].zip(own).map(|(sum, own)| Volume {
                        mean: sum.mean + share * own.value,
                        variance: sum.variance
                            + (share * (own.high - own.low) / 2.0 / DEVIATIONS).powi(2),
                    });
                }
            }
            sums.into_iter().map(|sum| {
                sum.map(|Volume { mean, variance }| {
                    let reach = DEVIATIONS * variance.sqrt();
                    Interval { value: mean, low: (mean - reach).max(0.0), high: mean + reach }
                })
            })
        };
        let both =
            sum(|estimate| Some(estimate.packets)).zip(sum(|estimate| estimate.bits_per_second));
        let has_bits = self.flows.iter().flatten().any(|flow| flow.bits_per_second.is_some());
        both.map(|(packets, bits)| {
            Some(LinkLoad { packets: packets?, bits_per_second: bits.filter(|_| has_bits) })
        })
        .collect()
    }
}
