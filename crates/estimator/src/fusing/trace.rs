//! What a slot leaves behind, so that a smoother can estimate it again.

use std::sync::Arc;

use kalman::{Constraints, Diagnosis, Observation, Prior, Routing, Volume};
use measurement::{Combined, PacketSize};

use crate::Error;
use crate::filters::{Adaptive, Filtered, Outcome, observation};
use crate::samples::{Bytes, carry_to_packets, in_bytes};

/// With counters, the slots before and after share much of their error: the part that counters cannot
/// see. Taking them as independent makes the variance too small, so it is multiplied by this, though
/// never beyond the filter's own. It was chosen for a coverage of 95% on the sets of `docs/results.md`.
const SHARED_ERROR: f64 = 2.0;

/// One flow in one slot.
#[derive(Clone, Debug)]
pub(crate) struct FlowTrace {
    /// From the slots before.
    pub(crate) prior: Prior,
    /// Its samples, corrected for the faults that were known.
    pub(crate) observation: Option<Observation>,
    /// Its volume if it was cut off, or its samples were left out. The slots around it then say
    /// little of this one.
    pub(crate) held: Option<Volume>,
    size: Option<PacketSize>,
    has_bytes: bool,
    /// The filter's own variances of its packets and bytes, where there were counters.
    variances: [f64; 2],
}

#[derive(Clone, Debug)]
pub(crate) struct Trace {
    pub(crate) flows: Vec<FlowTrace>,
    /// By flow, the relative variance that comes from what is unknown of its samplers.
    pub(super) systematic: Vec<f64>,
    routing: Option<Arc<Routing>>,
    /// Those of packets, and those of octets.
    counters: [Option<Constraints>; 2],
    octets_lead: bool,
}

impl Trace {
    /// Call it before the filters take the slot in.
    pub(super) fn new(adaptive: &Adaptive, combined: &[Combined]) -> Result<Self, Error> {
        let flows = adaptive.flows.iter().zip(combined).map(|(filter, combined)| {
            let (prior, observation) = (filter.predict(), observation(combined)?);
            Ok(FlowTrace {
                prior,
                observation,
                held: None,
                size: None,
                has_bytes: false,
                variances: [0.0; 2],
            })
        });
        let flows = flows.collect::<Result<_, Error>>()?;
        Ok(Self {
            flows,
            systematic: Vec::new(),
            routing: None,
            counters: [None, None],
            octets_lead: false,
        })
    }

    pub(super) fn hold(&mut self, flow: usize, volume: Volume) {
        self.flows[flow].held = Some(volume);
    }

    pub(super) fn add_sizes(&mut self, sizes: &[Option<PacketSize>], sampled: &[Bytes]) {
        for ((flow, &size), bytes) in self.flows.iter_mut().zip(sizes).zip(sampled) {
            (flow.size, flow.has_bytes) = (size, bytes.is_some());
        }
    }

    pub(super) fn add_counters(
        &mut self,
        routing: Option<Arc<Routing>>,
        diagnoses: &mut [Option<Diagnosis>; 2],
        octets_lead: bool,
    ) {
        let take = |diagnosis: &mut Diagnosis| std::mem::take(&mut diagnosis.constraints);
        self.counters = diagnoses.each_mut().map(|diagnosis| diagnosis.as_mut().map(take));
        (self.routing, self.octets_lead) = (routing, octets_lead);
    }

    pub(super) fn add_variances(&mut self, outcome: &Outcome) {
        for ((own, flow), bytes) in self.flows.iter_mut().zip(&outcome.flows).zip(&outcome.bytes) {
            let volumes = [flow.map(|flow| flow.0), *bytes];
            own.variances = volumes.map(|volume| volume.map_or(0.0, |volume| volume.variance));
        }
    }

    /// The slot's final estimates, from each flow's packets as its own samples show them in hindsight.
    pub(crate) fn conclude(&self, packets: Vec<Option<Volume>>) -> Result<Outcome, Error> {
        let mut outcome = self.fuse(packets)?;
        let flows = self.flows.iter().zip(&mut outcome.flows).zip(&mut outcome.bytes);
        for ((own, flow), bytes) in flows.filter(|_| self.has_counters()) {
            let volumes = [flow.as_mut().map(|flow| &mut flow.0), bytes.as_mut()];
            for (volume, filtered) in volumes.into_iter().zip(own.variances) {
                let Some(Volume { variance, .. }) = volume else { continue };
                *variance = (SHARED_ERROR * *variance).min(filtered).max(*variance);
            }
        }
        outcome.widen(&self.systematic);
        Ok(outcome)
    }

    pub(crate) fn has_counters(&self) -> bool {
        self.routing.is_some()
    }

    /// Holds other estimates of the slot's packets to its counters, as the filter's own were.
    pub(crate) fn fuse(&self, mut packets: Vec<Option<Volume>>) -> Result<Outcome, Error> {
        let [of_packets, of_octets] =
            self.counters.each_ref().map(|unit| unit.as_ref().zip(self.routing.as_deref()));
        if let Some((counters, routing)) = of_packets {
            counters.apply(routing, &mut packets)?;
        }
        let to_bytes = |(flow, packets): (&FlowTrace, &Option<Volume>)| {
            Some(in_bytes(flow.size.as_ref()?, (*packets)?))
        };
        let mut bytes: Vec<Option<Volume>> =
            self.flows.iter().zip(&packets).map(to_bytes).collect();
        let mut flows: Vec<Filtered> = packets.into_iter().map(|own| Some((own?, None))).collect();
        if let Some((counters, routing)) = of_octets {
            let before = bytes.clone();
            counters.apply(routing, &mut bytes)?;
            for (index, own) in self.flows.iter().enumerate().filter(|_| self.octets_lead) {
                let before = before[index].filter(|_| own.has_bytes);
                carry_to_packets(
                    &mut flows[index],
                    own.size.unwrap_or_default(),
                    before,
                    bytes[index],
                );
            }
        }
        Ok(Outcome { flows, bytes, ..Outcome::default() })
    }
}
