//! Everything that `estimate` makes of a slot.

use anyhow::Result;
use formats::{EstimatesWriter, ReadOptions, format_time};
use pipeline::{Filter, SlotEstimates, Surprises};
use report::EstimatesRecorder;
use topology::Network;

use super::Estimate;
use super::matrix::Matrix;
use super::summary::Summary;
use crate::commands::notices::Notices;
use crate::console::note;
use crate::output::Shared;

pub(super) struct Results<'a, 'out> {
    command: &'a Estimate,
    network: &'a Network,
    options: &'a ReadOptions,
    writer: EstimatesWriter<'a, &'out Shared>,
    pub(super) summary: Summary,
    surprises: Surprises,
    notices: Notices<'a>,
    recorder: EstimatesRecorder<'a>,
    matrix: Option<Matrix>,
}

impl<'a, 'out> Results<'a, 'out> {
    pub(super) fn new(
        command: &'a Estimate,
        (network, options): (&'a Network, &'a ReadOptions),
        output: &'out Shared,
        filter: Filter,
        has_bytes: bool,
    ) -> Result<Self> {
        let matrix = command.matrix.open(network, filter)?;
        // Where the laws lean most, their medians are worth a column.
        let writer = if command.smooth || command.counts.is_none() {
            EstimatesWriter::with_medians(output, network, has_bytes)
        } else {
            EstimatesWriter::new(output, network, has_bytes)
        };
        Ok(Self {
            command,
            network,
            options,
            writer: writer?,
            summary: Summary::new(command.counts.is_some()),
            surprises: Surprises::new(command.surprises),
            notices: Notices::new(network),
            recorder: EstimatesRecorder::new(network),
            matrix,
        })
    }

    pub(super) fn add(&mut self, slot: SlotEstimates) -> Result<()> {
        // The rows of skipped slots could not be made again.
        let follows_skipped = self.summary.skipped_slots > 0 && self.summary.slots == 0;
        if let Some(path) = self.command.output.path().filter(|_| follows_skipped)
            && self.writer.keep_earlier(path, slot.time, self.options)? > 0
        {
            note(format_args!(
                "{} keeps its rows from before {}.",
                path.display(),
                format_time(slot.time)
            ));
        }
        self.writer.write(&slot)?;
        self.surprises.add(self.network, &slot);
        self.summary.add(&slot);
        self.notices.add(&slot);
        self.matrix.iter_mut().for_each(|matrix| matrix.period.add(&slot));
        if self.command.report.report.is_some() {
            self.recorder.add(slot);
        }
        Ok(())
    }

    pub(super) fn finish(
        mut self,
        counter_resets: u64,
    ) -> (Summary, EstimatesRecorder<'a>, Option<Matrix>) {
        self.summary.finish(self.network, &self.surprises);
        (self.summary.findings, self.summary.counter_resets) =
            (self.notices.named(), counter_resets as usize);
        (self.summary, self.recorder, self.matrix)
    }
}
