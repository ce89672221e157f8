//! Where `collect` writes the slots that it closes, whatever their source.

use std::io;

use formats::{CountersWriter, CountsWriter};
use pipeline::Observations;

use crate::output::Shared;

/// Writes closed slots.
pub(super) struct Writers<'a> {
    pub(super) counts: CountsWriter<'a, &'a Shared>,
    pub(super) counters: CountersWriter<'a, &'a Shared>,
    pub(super) slots: u64,
}

impl Writers<'_> {
    pub(super) fn write(
        &mut self,
        slots: impl IntoIterator<Item = Observations>,
    ) -> io::Result<()> {
        for slot in slots {
            self.slots += u64::from(!slot.counts.is_empty());
            self.counts.write(&slot)?;
            self.counters.write(&slot)?;
        }
        Ok(())
    }
}
