//! The one loop that turns a slot's observations into every estimate that is due.

use crate::estimator::Traced;
use crate::{Error, Estimator, Observations, SlotEstimates};

impl<'a> Estimator<'a> {
    /// Brings the estimator up to the slot of `observations`, one slot for each item.
    ///
    /// Slots that are missing before it come first, as predictions. If the estimator already
    /// holds that slot, there is no item. So a caller may stop early, as to save the state, and
    /// feed the same observations again. An error ends the items, and its slot changes nothing.
    pub fn feed<'s>(
        &'s mut self,
        observations: &'s Observations,
    ) -> impl Iterator<Item = Result<SlotEstimates, Error>> + use<'a, 's> {
        self.feed_traced(observations).map(|slot| Ok(slot?.0))
    }

    pub(crate) fn feed_traced<'s>(
        &'s mut self,
        observations: &'s Observations,
    ) -> impl Iterator<Item = Result<Traced, Error>> + use<'a, 's> {
        let mut has_failed = false;
        std::iter::from_fn(move || {
            if has_failed || self.holds(observations.time) {
                return None;
            }
            let missing = self.next_missing(observations.time).map(Observations::new);
            let slot = self.step_traced(missing.as_ref().unwrap_or(observations));
            has_failed = slot.is_err();
            let is_missing = missing.is_some();
            Some(slot.map(|(slot, trace)| (SlotEstimates { is_missing, ..slot }, trace)))
        })
    }

    /// Whether a slot is not after the last one taken in.
    pub fn holds(&self, time: crate::UnixTime) -> bool {
        self.last_slot().is_some_and(|last| time <= last)
    }
}
