//! Times in the counts that would make the results wrong, or stop them.

use std::path::Path;

use anyhow::Result;
use formats::format_time;
use pipeline::{Estimator, UnixTime};

use crate::console::warn;
use crate::failure::refuse;

/// A count may be dated this far ahead, as by a wrong time zone.
const AHEAD: UnixTime = 86_400;
/// After so many steps, a pipe's are taken to be what they seem.
const STEPS: usize = 2;

pub(super) fn now() -> UnixTime {
    std::time::UNIX_EPOCH.elapsed().unwrap_or_default().as_secs().cast_signed()
}

/// The latest time that a count can really have.
pub(super) fn horizon() -> UnixTime {
    now() + AHEAD
}

pub(super) struct Timeline<'a> {
    state: Option<&'a Path>,
    /// Whether the length of a slot came from somewhere else than the flag.
    is_length_assumed: bool,
    steps: usize,
    shortest_step: i64,
    last_skipped: Option<UnixTime>,
}

impl<'a> Timeline<'a> {
    pub(super) fn new(state: Option<&'a Path>, is_length_assumed: bool) -> Self {
        Self { state, is_length_assumed, steps: 0, shortest_step: i64::MAX, last_skipped: None }
    }

    /// Takes in a slot that has counts, before the estimator does. `previous` is the last such slot.
    pub(super) fn add(
        &mut self,
        estimator: &Estimator,
        previous: Option<UnixTime>,
        time: UnixTime,
    ) {
        if estimator.holds(time) {
            self.last_skipped = Some(time);
            return;
        }
        let Some((last, length)) = previous.or(estimator.last_slot()).zip(estimator.slot_seconds())
        else {
            return;
        };
        (self.steps, self.shortest_step) = (self.steps + 1, self.shortest_step.min(time - last));
        let is_jump = time - last > 2 * length
            && estimator.next_missing(time).is_none()
            && estimator.last_slot() < Some(time - length);
        if is_jump && self.state.is_some() {
            warn(format_args!(
                "the counts jump from {} to {}; if that date is wrong, correct it and run again with --rewind",
                format_time(last),
                format_time(time)
            ));
        }
    }

    /// Warns if the counts have always been several slots apart. A pipe need not have ended.
    pub(super) fn check_steps(&mut self, estimator: &Estimator, has_ended: bool) {
        let (step, Some(length)) = (self.shortest_step, estimator.slot_seconds()) else { return };
        if self.is_length_assumed
            && step > length
            && self.steps >= if has_ended { 1 } else { STEPS }
        {
            self.is_length_assumed = false;
            warn(format_args!(
                "the counts are {step} s apart or more, but each is taken for a slot of {length} s, as in the history or state; \
                 if they cover {step} s, bit rates are {} times too high, so pass --slot {step} --train 0, with a new state",
                step / length
            ));
        }
    }

    /// For a run in which no slot was new, because the state is ahead of the counts.
    pub(super) fn check_frozen(&self, estimator: &Estimator) -> Result<()> {
        let (Some(state), Some(skipped), Some(last)) =
            (self.state, self.last_skipped, estimator.last_slot())
        else {
            return Ok(());
        };
        let message = format!(
            "the counts end at {}, but {} is already at {}; if that date is wrong, pass --rewind",
            format_time(skipped),
            state.display(),
            format_time(last)
        );
        if last > horizon() && skipped <= horizon() {
            refuse!("{message}");
        }
        if skipped < last {
            warn(message);
        }
        Ok(())
    }
}
