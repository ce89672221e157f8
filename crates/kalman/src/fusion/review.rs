//! The first step of a slot: test the raw samples against the totals, and learn.

use faer::Mat;

use super::Fusion;
use super::evidence::Evidence;
use super::faults::{Family, Fault, Faults, Posterior};
use super::model::{Model, Raw};
use super::screening::{Screened, mark_departed, screen_totals, silent_samplers};
use super::system::{Inputs, System, branch_spreads};
use super::verdict::{Trial, Verdict};
use crate::rows::{Rows, is_count};
use crate::{Error, Routing};

/// The times that one slot may change what was learned, and be tested again.
const MOST_ROUNDS: usize = 4;
/// While loads contradict the routes, only one slot in so many is searched for another cause.
const SEARCH_PERIOD: u32 = 8;

/// A slot whose samples have been tested against its totals.
pub struct Review<'a> {
    pub(super) fusion: &'a mut Fusion,
    pub(super) evidence: Evidence<'a>,
    pub(super) model: Model<'a>,
    pub(super) posterior: Posterior,
    /// By sample.
    left_out: Vec<bool>,
    pub(super) raw: Raw,
    pub(super) silent: Vec<(usize, f64)>,
    pub(super) totals: Screened,
    /// The faults that stood out in this slot alone, and by how much.
    pub(super) doubts: Vec<(usize, f64)>,
}

/// A slot's system for all faults, the covariance that came with it, and the verdict on it.
type Tested = (System, Mat<f64>, Verdict);

impl Fusion {
    /// Tests one slot's samples against its totals, and learns from what can be explained.
    ///
    /// Totals may be missing, redundant or broken. With none, what was learned is still applied.
    ///
    /// # Errors
    ///
    /// `evidence` must have one forecast for each flow and one total for each link of `routing`.
    /// Amounts, rates and forecasts must be finite and not negative. Refused input changes nothing.
    pub fn review<'a>(
        &'a mut self,
        routing: &'a Routing,
        evidence: &Evidence<'a>,
    ) -> Result<Review<'a>, Error> {
        evidence.check(routing)?;
        let within = |count: usize| move |index: usize| (index < count).then_some(index);
        if self.mentions_more_than(routing) {
            self.renumber(within(routing.links()), within(routing.flows()))?;
        }
        let has_totals = evidence.totals.iter().any(Option::is_some);
        let posterior =
            self.prepare(routing, evidence, has_totals).or_else(|_| self.start_over())?;
        let model = Model::new(routing, &self.faults, &posterior);
        let silent = silent_samplers(&model, evidence);
        let mut is_silent = vec![false; routing.links()];
        silent.iter().for_each(|&(link, _)| is_silent[link] = true);
        let left_out: Vec<bool> =
            evidence.samples.iter().map(|sample| is_silent[sample.link]).collect();
        let raw = model.read(evidence, &left_out);
        let totals = screen_totals(&model, evidence, &raw, &mut self.busy);
        let (evidence, doubts) = (*evidence, Vec::new());
        let mut review = Review {
            fusion: self,
            evidence,
            model,
            posterior,
            left_out,
            raw,
            silent,
            totals,
            doubts,
        };
        if has_totals && review.test_and_learn().is_err() {
            // Rounding has spoilt a covariance, so neither the slot nor the past can be trusted.
            review.posterior = review.fusion.start_over()?;
            review.totals.usable.clear();
            review.doubts.clear();
            review.read_again();
        }
        Ok(review)
    }

    fn mentions_more_than(&self, routing: &Routing) -> bool {
        let is_outside = |fault| match fault {
            Fault::Gain(link) | Fault::Offset(link) => link >= routing.links(),
            Fault::Share { flow, .. } => flow >= routing.flows(),
            _ => false,
        };
        let mut links = self.regions.0.iter().flat_map(|region| &region.links).chain(&self.busy);
        !self.faults.is_well_formed()
            || links.any(|&link| link >= routing.links())
            || self.faults.entries.iter().any(|entry| is_outside(entry.fault))
    }

    fn prepare(
        &mut self,
        routing: &Routing,
        evidence: &Evidence,
        has_totals: bool,
    ) -> Result<Posterior, Error> {
        if has_totals {
            self.slots = self.slots.saturating_add(1);
            self.track(routing, evidence)?;
        }
        self.faults.posterior()
    }

    fn start_over(&mut self) -> Result<Posterior, Error> {
        self.faults = Faults::default();
        self.faults.posterior()
    }
}

impl Review<'_> {
    /// For each sample, the packets that its link delivers to the sampler for each packet of the
    /// flow: the link's real share, times the part of its samples that arrives. Multiply the
    /// stated rate by this. It is 0 for a sample that must be left out.
    pub fn exposures(&self) -> Vec<f64> {
        self.raw.parts.iter().map(|part| part.exposure).collect()
    }

    fn read_again(&mut self) {
        self.model = Model::new(self.model.routing, &self.fusion.faults, &self.posterior);
        self.raw = self.model.read(&self.evidence, &self.left_out);
    }

    fn test_and_learn(&mut self) -> Result<(), Error> {
        let is_search_due =
            self.fusion.regions.0.is_empty() || self.fusion.slots.is_multiple_of(SEARCH_PERIOD);
        self.fusion.regions.age();
        let mut tested = self.test(is_search_due)?;
        // No change of routes makes a total negative.
        let is_possible =
            |&link: &usize| self.evidence.totals[link].is_some_and(|total| is_count(total.mean));
        let broken: Vec<usize> = self.totals.broken.iter().copied().filter(is_possible).collect();
        self.fusion.regions.add(self.model.routing, &self.contradicted(&tested.2), &broken);
        while !self.fusion.regions.0.is_empty() {
            let distrusted = self.fusion.regions.distrusted(self.model.routing);
            self.totals.usable.retain(|&link| !distrusted[link]);
            self.totals.broken.retain(|link| !distrusted[*link] || !broken.contains(link));
            if !tested.2.explanation.causes.is_empty()
                || self.fusion.regions.0.iter().any(|region| region.calm == 0)
            {
                mark_departed(self.model.routing, &self.evidence, &self.raw, &mut self.left_out);
            }
            self.read_again();
            tested = self.test(true)?;
            // A detour may run further than the first test showed.
            let further = self.contradicted(&tested.2);
            if !self.fusion.regions.extend(self.model.routing, &further) {
                break;
            }
        }
        let has_samples = self.evidence.has_samples();
        for _ in 0..MOST_ROUNDS {
            let has_moved = self.fusion.refine(&tested.2, &self.posterior);
            if !(self.fusion.adopt(self.model.routing, &tested.2, &self.posterior, has_samples)?
                || has_moved)
            {
                break;
            }
            self.posterior = self.fusion.faults.posterior()?;
            self.read_again();
            tested = self.test(true)?;
        }
        let (system, sampling, verdict) = tested;
        if !verdict.explanation.is_complete() {
            self.totals.usable.clear();
            return Ok(());
        }
        self.doubts =
            verdict.explanation.causes.iter().map(|cause| (cause.suspect, cause.effect)).collect();
        let learned = self.fusion.learn(
            (&system, sampling),
            &verdict,
            &self.doubts,
            &self.posterior,
            has_samples,
        )?;
        let has_faults = !(learned.present.is_empty() && self.posterior.present.is_empty());
        self.posterior = learned;
        if self.leave_out_doubted() || has_faults {
            self.read_again();
        }
        Ok(())
    }

    /// Leaves out the samplers that stood out in this slot alone, for flows that have a past.
    fn leave_out_doubted(&mut self) -> bool {
        let faults = self.doubts.iter().map(|doubt| self.fusion.faults.entries[doubt.0].fault);
        let doubted: Vec<usize> = faults
            .filter_map(|fault| if let Fault::Gain(link) = fault { Some(link) } else { None })
            .collect();
        for (sample, is_left_out) in
            self.evidence.samples.iter().zip(&mut self.left_out).filter(|_| !doubted.is_empty())
        {
            *is_left_out |=
                doubted.contains(&sample.link) && self.evidence.forecasts[sample.flow].is_some();
        }
        !doubted.is_empty()
    }

    fn test(&self, may_upset: bool) -> Result<Tested, Error> {
        let Self { fusion, evidence, model, raw, .. } = self;
        let is_tracked = |&link: &usize| model.entries.contains_key(&Fault::Offset(link));
        let links = self.totals.usable.iter().copied().filter(is_tracked).collect();
        let mut flows = raw.flows.clone();
        self.widen_branches(&mut flows);
        let faults = &fusion.faults;
        let inputs = Inputs {
            model,
            faults,
            evidence,
            parts: &raw.parts,
            flows: &flows,
            likely: &raw.likely,
        };
        let rows = Rows::new(links, model.routing.links());
        let (system, sampling) = System::new(inputs, rows, faults.indices(|_| true), true);
        let trial = Trial {
            system: &system,
            faults,
            posterior: &self.posterior,
            are_routes_sound: fusion.regions.0.is_empty(),
            has_samples: evidence.has_samples(),
        };
        let verdict = trial.judge(&sampling, fusion.noises(), may_upset)?;
        Ok((system, sampling, verdict))
    }

    /// Adds the error that samples on a branch have while its share is not learned.
    pub(super) fn widen_branches(&self, flows: &mut [crate::Volume]) {
        let variance =
            self.fusion.faults.family_variance(Family::Shares) + self.fusion.share_noise.variance;
        if variance > 0.0 {
            let spreads = branch_spreads(flows.len(), &self.evidence, &self.raw.parts);
            let unlearned = flows
                .iter_mut()
                .zip(spreads)
                .enumerate()
                .filter(|&(i, _)| self.model.forks(i).is_none());
            unlearned.for_each(|(_, (flow, spread))| {
                flow.variance += variance * spread * flow.mean.powi(2)
            });
        }
    }

    /// The links whose totals a verdict blames, with the one that is off by most first.
    fn contradicted(&self, verdict: &Verdict) -> Vec<usize> {
        let blamed = verdict.explanation.causes.iter().filter_map(|cause| {
            match self.fusion.faults.entries[cause.suspect].fault {
                Fault::Offset(link) => {
                    Some((link, cause.effect.abs() * self.totals.loads[link].mean))
                }
                _ => None,
            }
        });
        let mut blamed: Vec<(usize, f64)> = blamed.collect();
        blamed.sort_by(|a, b| b.1.total_cmp(&a.1));
        blamed.into_iter().map(|(link, _)| link).collect()
    }
}
