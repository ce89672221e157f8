//! Fusion of samples and link totals on a network that differs from its description.
//!
//! A total is modelled as `y = (1 + b) · (R + Δ) · (h ∘ z) + noise`. Here `z` is the scaled
//! samples, `h` a gain for each sampler, `b` an offset for each counter, and `Δ` the error of the
//! equal-cost shares. Each slot has two steps, with the per-flow filters between them:
//!
//! 1. [`Fusion::review`] tests the raw samples against the totals, and learns from what it can
//!    explain. Raw samples are used because their errors are independent from slot to slot.
//! 2. [`Review::update`] moves the filtered flows toward the totals that passed.

mod changes;
mod constraints;
mod diagnosis;
mod evidence;
mod explain;
mod faults;
mod forks;
mod learning;
mod model;
mod noise;
mod regions;
mod review;
mod screening;
mod selection;
mod system;
mod tracking;
mod unsampled;
mod update;
mod verdict;

use serde::{Deserialize, Serialize};

pub use constraints::Constraints;
pub use diagnosis::{Diagnosis, Ratio};
pub use evidence::{Evidence, Sample};
use faults::{Family, Fault, Faults};
use noise::Noise;
use regions::Regions;
pub use review::Review;
pub use unsampled::Priors;

use crate::{Error, LinkTotals};

/// Learns how samplers, counters and equal-cost paths deviate, and fuses link totals into flows.
///
/// ```
/// use kalman::{Evidence, Fusion, Routing, Sample, Volume};
///
/// // One flow of a million packets crosses two links. Its sampler delivers only 70%.
/// let routing = Routing::new(2, [[(0, 1.0), (1, 1.0)]])?;
/// let samples = [Sample::new(0, 0, 7000.0, 0.01)];
/// let totals = [Some(Volume { mean: 1e6, variance: 0.0 }); 2];
/// let (mut fusion, mut delivered) = (Fusion::new(), 1.0);
/// for _ in 0..5 {
///     let review = fusion.review(&routing, &Evidence::new(&samples, &[None], &totals))?;
///     delivered = review.exposures()[0];
///     review.update(&mut [Volume { mean: 7e5 / delivered, variance: 1e8 }])?;
/// }
/// assert!((delivered - 0.7).abs() < 0.01);
/// # Ok::<(), kalman::Error>(())
/// ```
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Fusion {
    faults: Faults,
    /// The variance of a total's error, over its square.
    counter_noise: Noise,
    /// The variance of an equal-cost share around what was learned of it.
    share_noise: Noise,
    regions: Regions,
    /// The links whose total was above 0 when it was last read.
    busy: Vec<usize>,
    /// Whether totals hold an unknown common overhead.
    is_framed: bool,
    /// Slots with totals so far.
    slots: u32,
}

impl From<&LinkTotals> for Fusion {
    /// Takes over what was learned of the totals' noise.
    fn from(totals: &LinkTotals) -> Self {
        let (variance, slots) = totals.learned_noise();
        Self { counter_noise: Noise { variance, slots }, ..Self::new() }
    }
}

impl Fusion {
    /// Starts by taking the network for healthy.
    pub fn new() -> Self {
        Self::default()
    }

    /// The same for totals of octets, which hold a few percent of framing that samples do not.
    pub fn for_octets() -> Self {
        Self { is_framed: true, ..Self::new() }
    }

    /// Whether it has been given no total yet, and so corrects nothing.
    pub fn is_new(&self) -> bool {
        self.slots == 0
    }

    /// Forgets what held only for the old routes. Call it when the routing changes.
    ///
    /// # Errors
    ///
    /// [`Error::NotPositiveDefinite`] if a deserialised value was damaged.
    pub fn reroute(&mut self) -> Result<(), Error> {
        self.regions = Regions::default();
        self.faults.rename(|fault| (fault.family() != Some(Family::Shares)).then_some(fault))
    }

    /// Carries what was learned over to a network whose links and flows have other indices.
    /// What was learned of those that get none is dropped.
    ///
    /// # Errors
    ///
    /// [`Error::NotPositiveDefinite`] if a deserialised value was damaged.
    pub fn renumber(
        &mut self,
        link: impl Fn(usize) -> Option<usize>,
        flow: impl Fn(usize) -> Option<usize>,
    ) -> Result<(), Error> {
        if !self.faults.is_well_formed() {
            return Err(Error::NotPositiveDefinite);
        }
        let renumber =
            |links: &mut Vec<usize>| *links = links.iter().filter_map(|&old| link(old)).collect();
        renumber(&mut self.busy);
        self.regions.0.iter_mut().for_each(|region| renumber(&mut region.links));
        self.regions.0.retain(|region| !region.links.is_empty());
        self.faults.rename(|fault| match fault {
            Fault::Gain(old) => link(old).map(Fault::Gain),
            Fault::Offset(old) => link(old).map(Fault::Offset),
            Fault::Share { flow: old, direction } => {
                Some(Fault::Share { flow: flow(old)?, direction })
            }
            common => Some(common),
        })
    }
}
