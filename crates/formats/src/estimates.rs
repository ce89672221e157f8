//! Estimates: `time,flow,packets,low,high,surprise[,bits_per_second,bits_low,bits_high]`.

use std::io::{self, Write};

use pipeline::{Interval, SlotEstimates};
use topology::Network;

use crate::{TableWriter, format_time};

const COLUMNS: [&str; 9] = [
    "time",
    "flow",
    "packets",
    "low",
    "high",
    "surprise",
    "bits_per_second",
    "bits_low",
    "bits_high",
];

/// Writes estimates slot by slot, to a thousandth.
pub struct EstimatesWriter<'a, W: Write> {
    table: TableWriter<W>,
    network: &'a Network,
    with_bits: bool,
}

impl<'a, W: Write> EstimatesWriter<'a, W> {
    /// Writes the header.
    pub fn new(out: W, network: &'a Network, with_bits: bool) -> io::Result<Self> {
        let mut table = TableWriter::new(out, &COLUMNS[..if with_bits { 9 } else { 6 }])?;
        table.flush().map(|()| Self { table, network, with_bits })
    }

    /// Continues a file that has its header.
    pub(crate) fn append(out: W, network: &'a Network, with_bits: bool) -> io::Result<Self> {
        Ok(Self { table: TableWriter::new(out, &COLUMNS[..0])?, network, with_bits })
    }

    /// Writes a row for each flow that has an estimate, and passes them on.
    pub fn write(&mut self, slot: &SlotEstimates) -> io::Result<()> {
        let time = format_time(slot.time);
        for (flow, estimate) in self.network.flow_ids().zip(&slot.flows) {
            let Some(estimate) = estimate else { continue };
            let ends = |interval: Option<Interval>| {
                [interval.map(|i| i.value), interval.map(|i| i.low), interval.map(|i| i.high)]
            };
            let bits = ends(estimate.bits_per_second).into_iter().filter(|_| self.with_bits);
            self.table.text(&time)?.text(&self.network.flow_name(flow))?;
            for number in
                ends(Some(estimate.packets)).into_iter().chain([estimate.surprise]).chain(bits)
            {
                self.table.number(number.map(|number| (number * 1e3).round() / 1e3))?;
            }
            self.table.end_row()?;
        }
        self.table.flush()
    }
}
