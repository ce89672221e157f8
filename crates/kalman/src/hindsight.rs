//! The smoother of the adaptive filter.
//!
//! A mixture has no Rauch–Tung–Striebel form, so two filters meet instead: one has run forward up
//! to a slot, and one backward down to it. A gamma law of shape `a` and rate `b`, over the
//! scale-free density `1/x`, is `a` times the Poisson likelihood of a count `a` at exposure `b`.
//! So each backward hypothesis is one more count for the forward prior to be updated by.

use crate::hypotheses::{Family, ONLY_JUMP, update};
use crate::{AdaptiveFilter, Observation, Prior, Volume};

/// A backward hypothesis of less weight is passed over, which halves the time and moves estimates
/// by far less than their error.
const LEAST_WEIGHT: f32 = 1e-4;
/// From this many sampled packets, which tell the volume to 0.1%, a slot's neighbours add nothing.
const LARGE_COUNT: f64 = 1e6;
/// Real flows follow no model exactly, and where the two sides disagree, their product trusts the
/// surer one too much. So an observed slot's estimate is a mixture, in which the two filters' own
/// estimates have this share. On the sets of `docs/results.md`, that has 1–2% less error than either
/// part alone, and intervals that hold.
const SIDES_SHARE: f64 = 0.5;

impl Prior {
    /// The estimate for a slot from the slots before it (`self`), those after it, and its own
    /// observation. `later` is the prior of an [`AdaptiveFilter::reversed`] that has taken in the
    /// later slots, last first. It is `None` if the flow has never been observed.
    pub fn meet(&self, later: &Self, observation: Option<Observation>) -> Option<Volume> {
        let (Some((_, (families, jump))), Some((_, (later_families, later_jump)))) =
            (&self.0, &later.0)
        else {
            return if self.0.is_some() { self } else { later }.posterior(observation);
        };
        let (count, exposure) =
            observation.map_or((0.0, 0.0), |seen| (seen.volume * seen.precision, seen.precision));
        if exposure >= 1.0 || count > LARGE_COUNT {
            return self.posterior(observation);
        }
        let weights = match observation {
            Some(seen) => update(later_families, *later_jump, seen).weights,
            None => later_families.map(|family| family.weights),
        };
        let mut mixture = Mixture::default();
        for (index, (family, weights)) in later_families.iter().zip(weights).enumerate() {
            let Family { centre, spreads, .. } = *family;
            let lanes = spreads.to_array().into_iter().zip(weights.to_array()).zip(ONLY_JUMP);
            for ((spread, weight), jump_mark) in lanes.filter(|lane| lane.0.1 > LEAST_WEIGHT) {
                // After a jump, the later slots say nothing of this one.
                let shape =
                    if index == 1 && jump_mark > 0.0 { 0.0 } else { 1.0 / f64::from(spread) };
                let (shape, rate) = (shape + count, shape / centre + exposure);
                let precision = rate.clamp(1e-24, 1.0);
                let both = Observation { volume: shape / rate.max(1e-24), precision };
                let posterior = update(families, *jump, both);
                let counted = if shape > 0.0 { both.volume * precision } else { 0.5 };
                let weight = f64::from(weight) * counted * f64::from(posterior.evidence);
                mixture.add(weight, posterior.volume);
            }
        }
        let Some(met) = mixture.volume() else { return self.posterior(observation) };
        let mut blend = Mixture::default();
        blend.add(1.0 - SIDES_SHARE, met);
        let sides = [self, later].map(|side| observation.and_then(|_| side.posterior(observation)));
        sides.into_iter().flatten().for_each(|side| blend.add(SIDES_SHARE / 2.0, side));
        blend.volume().or(Some(met))
    }

    fn posterior(&self, observation: Option<Observation>) -> Option<Volume> {
        match (&self.0, observation) {
            (Some((_, (families, jump))), Some(seen)) => Some(update(families, *jump, seen).volume),
            (None, Some(seen)) => Some(seen.alone()),
            (_, None) => self.volume(),
        }
    }
}

impl AdaptiveFilter {
    /// Steps through the observations, and returns each slot's estimate in the light of them all.
    ///
    /// ```
    /// use kalman::{AdaptiveFilter, Observation};
    ///
    /// // The filter alone would put the missing slot near 100,000.
    /// let seen = |volume| Observation::new(volume, 0.01).ok();
    /// let slots = [seen(1e5), seen(1e5), None, seen(1.2e5), seen(1.2e5)];
    /// let smoothed = AdaptiveFilter::new().smooth(&slots);
    /// assert!(smoothed[2].is_some_and(|volume| (1.05e5..1.15e5).contains(&volume.mean)));
    /// ```
    pub fn smooth(&mut self, observations: &[Option<Observation>]) -> Vec<Option<Volume>> {
        let priors_of = |filter: &mut Self, observation| {
            let prior = filter.predict();
            filter.update(&prior, observation);
            prior
        };
        let priors: Vec<Prior> = observations.iter().map(|&seen| priors_of(self, seen)).collect();
        let mut backward = self.reversed();
        let slots = priors.iter().zip(observations).rev();
        let mut smoothed: Vec<Option<Volume>> =
            slots.map(|(prior, &seen)| prior.meet(&priors_of(&mut backward, seen), seen)).collect();
        smoothed.reverse();
        smoothed
    }
}

/// The moments of a weighted mixture, by Welford's method.
#[derive(Default)]
struct Mixture {
    weight: f64,
    mean: f64,
    squares: f64,
}

impl Mixture {
    fn add(&mut self, weight: f64, part: Volume) {
        if weight > 0.0 && (weight * part.variance).is_finite() {
            self.weight += weight;
            let step = part.mean - self.mean;
            self.mean += step * weight / self.weight;
            self.squares += weight * (part.variance + step * (part.mean - self.mean));
        }
    }

    fn volume(&self) -> Option<Volume> {
        let (mean, variance) = (self.mean.max(0.0), (self.squares / self.weight).max(0.0));
        (self.weight > 0.0).then_some(Volume { mean, variance })
    }
}
