//! The time of day, kept from jumping.
//!
//! A slot that is closed cannot be opened again, so following a clock that is wrong for a moment would
//! stop all estimates until that time had really come.

use std::sync::{Mutex, MutexGuard, PoisonError};
use std::time::Instant;

use collector::Millis;

use crate::commands::routers::sources::now as system_time;

/// A step up to this is followed, as routers' clocks may differ from ours by as much.
const JUMP: Millis = 300_000;
/// No machine is busy or stopped for this long, so then even its steady clock has jumped.
const LONGEST_PAUSE: Millis = 6 * 3_600_000;
/// A later time that has held for this long is believed.
const PROBATION: Millis = 3_600_000;

static CLOCK: Mutex<Option<(Instant, Clock)>> = Mutex::new(None);

#[derive(Clone, Copy, Debug, Default, PartialEq)]
struct Clock {
    /// The system's time, and the steady clock's, at the last look.
    last: (Millis, Millis),
    /// How far the system's time is ahead of ours, and since when by the steady clock.
    lead: Millis,
    since: Millis,
}

impl Clock {
    fn read(&mut self, system: Millis, steady: Millis) -> Millis {
        let passed = Some(steady - self.last.1)
            .filter(|passed| (0..LONGEST_PAUSE).contains(passed))
            .unwrap_or(0);
        let step = system - self.last.0 - passed;
        if step.abs() > JUMP {
            (self.lead, self.since) = (self.lead + step, steady);
        }
        if self.lead.abs() <= JUMP || self.lead > 0 && steady - self.since > PROBATION {
            self.lead = 0;
        }
        self.last = (system, steady);
        system - self.lead
    }
}

fn lock() -> MutexGuard<'static, Option<(Instant, Clock)>> {
    CLOCK.lock().unwrap_or_else(PoisonError::into_inner)
}

pub(super) fn now() -> Millis {
    let mut guard = lock();
    let (start, clock) = guard.get_or_insert_with(|| {
        (Instant::now(), Clock { last: (system_time(), 0), ..Clock::default() })
    });
    clock.read(system_time(), start.elapsed().as_millis() as Millis)
}

/// How far the system's time is ahead of [`now`].
pub(super) fn lead() -> Millis {
    lock().map_or(0, |own| own.1.lead)
}

/// Follows the system's time, if that is ahead.
pub(super) fn catch_up() {
    lock().iter_mut().for_each(|own| own.1.lead = own.1.lead.min(0));
}

#[cfg(test)]
mod tests {
    use super::*;

    const YEAR: Millis = 31_536_000_000;

    fn times(readings: &[(Millis, Millis)]) -> Vec<Millis> {
        let mut clock = Clock::default();
        readings.iter().map(|&(system, steady)| clock.read(system, steady)).collect()
    }

    #[test]
    fn a_jump_there_and_back_is_not_followed() {
        for jump in [YEAR, 600_000, -YEAR] {
            assert_eq!(
                times(&[(10, 10), (jump + 20, 20), (jump + 30, 30), (40, 40)]),
                [10, 20, 30, 40]
            );
        }
        assert_eq!(
            times(&[(10, 10), (YEAR, YEAR), (YEAR + 5, YEAR + 5), (40, 40)]),
            [10, 10, 15, 40]
        );
    }

    #[test]
    fn a_small_step_a_pause_and_a_lasting_jump_are() {
        assert_eq!(times(&[(2010, 10), (902_010, 900_010)]), [2010, 902_010]);
        assert_eq!(times(&[(YEAR, 10), (YEAR + 4_000_000, 4_000_010)]), [10, YEAR + 4_000_000]);
    }
}
