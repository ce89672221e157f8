//! What an estimator is asked to do.

use std::num::NonZeroUsize;

use crate::Filter;

/// The settings of an [`crate::Estimator`].
#[derive(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct EstimatorSettings {
    /// Default: adaptive.
    pub filter: Filter,
    /// Refit the paper's models every so many slots, from its estimates. Default: never.
    pub recalibrate: Option<NonZeroUsize>,
    /// The length of a slot. Default: that of the state or history, or the shortest step seen.
    pub slot_seconds: Option<i64>,
}

impl EstimatorSettings {
    /// Sets [`Self::filter`].
    #[must_use]
    pub fn with_filter(self, filter: Filter) -> Self {
        Self { filter, ..self }
    }

    /// Sets [`Self::recalibrate`].
    #[must_use]
    pub fn with_recalibrate(self, recalibrate: NonZeroUsize) -> Self {
        Self { recalibrate: Some(recalibrate), ..self }
    }

    /// Sets [`Self::slot_seconds`].
    #[must_use]
    pub fn with_slot_seconds(self, slot_seconds: i64) -> Self {
        Self { slot_seconds: Some(slot_seconds), ..self }
    }
}
