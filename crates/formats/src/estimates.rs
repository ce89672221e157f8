//! Estimates: `time,flow,packets,low,high,surprise[,bits_per_second,bits_low,bits_high]`.

use std::io::{self, Write};
use std::path::Path;

use pipeline::{Interval, SlotEstimates, UnixTime};
use topology::Network;

use crate::{Error, ReadOptions, Table, TableWriter, format_time};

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

    /// Copies the rows of an earlier estimates file that lie before a slot, and returns how many. A
    /// file that is missing, or holds no estimates, has none.
    ///
    /// # Errors
    ///
    /// The file may have columns that this one lacks, or a row that cannot be read.
    pub fn keep_earlier(
        &mut self,
        path: &Path,
        before: UnixTime,
        options: &ReadOptions,
    ) -> Result<u64, Error> {
        let Some(mut table) =
            path.is_file().then(|| Table::open(path, &COLUMNS[..5], options).ok()).flatten()
        else {
            return Ok(0);
        };
        let (columns, mut kept) = (table.columns(COLUMNS)?, 0);
        let width = if self.with_bits { 9 } else { 6 };
        table.expect_numbers(columns[2..].iter().copied());
        if table.headers().iter().filter(|header| !header.is_empty()).count()
            > columns[..width].iter().flatten().count()
        {
            return Err(Error::invalid(
                path,
                "its rows have columns that the new ones lack, so it was left as it is; choose another file",
            ));
        }
        while table.advance()? {
            let time = table.time(columns[0])?;
            if time < before {
                let numbers = columns[2..width]
                    .iter()
                    .map(|&column| table.number(column))
                    .collect::<Result<Vec<_>, _>>()?;
                let mut write = || {
                    self.table.text(&format_time(time))?.text(&table.text(columns[1]))?;
                    numbers.iter().try_for_each(|&number| self.table.number(number).map(drop))?;
                    self.table.end_row()
                };
                write().map_err(|error| Error::write(path, &error))?;
                kept += 1;
            }
        }
        Ok(kept)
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
