//! The adaptive filter for every flow.

use kalman::{AdaptiveFilter, Observation};
use measurement::Combined;
use rayon::prelude::*;

use super::{Filtered, observation};
use crate::{Error, Traffic};

/// With fewer flows, waking other threads takes longer than a slot does.
const MANY_FLOWS: usize = 10_000;

#[derive(Clone, Debug)]
pub(crate) struct Adaptive {
    pub(crate) flows: Vec<AdaptiveFilter>,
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
        Ok(Self { flows })
    }

    pub(crate) fn step(&mut self, observed: &[Combined]) -> Result<Vec<Filtered>, Error> {
        let step = |(filter, seen): (&mut AdaptiveFilter, &Combined)| {
            let surprise = filter.step(observation(seen)?);
            Ok(filter.estimate().map(|volume| (volume, surprise)))
        };
        if self.flows.len() < MANY_FLOWS {
            return self.flows.iter_mut().zip(observed).map(step).collect();
        }
        // Collecting results in parallel would copy them all, so faults are looked for first.
        observed.iter().try_for_each(|seen| observation(seen).map(drop))?;
        Ok(self.flows.par_iter_mut().zip(observed).map(|pair| step(pair).unwrap_or(None)).collect())
    }
}
