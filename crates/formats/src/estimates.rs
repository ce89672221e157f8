//! Estimates: `time,flow,packets,low,high,surprise[,bits_per_second,bits_low,bits_high][,median]`.

use std::io::{self, Write};
use std::path::Path;

use pipeline::{Estimate, Filter, Interval, SlotEstimates, UnixTime};
use rayon::prelude::*;
use topology::Network;

use crate::table::{push_text, push_thousandths};
use crate::{Error, ReadOptions, Table, TableWriter, format_time};

const COLUMNS: [&str; 10] = [
    "time",
    "flow",
    "packets",
    "low",
    "high",
    "surprise",
    "bits_per_second",
    "bits_low",
    "bits_high",
    "median",
];

/// A thread makes the rows of so many flows at a time, and so many such pieces are held at once.
const PIECE: usize = 4096;
const BATCH: usize = 16;
/// Most rows are shorter.
const ROW_BYTES: usize = 128;

/// Writes estimates slot by slot, to a thousandth.
pub struct EstimatesWriter<'a, W: Write> {
    out: W,
    network: &'a Network,
    optional: Optional,
}

/// The columns that not every file has.
#[derive(Clone, Copy)]
struct Optional {
    bits: bool,
    medians: bool,
}

impl Optional {
    /// Positions in [`COLUMNS`] of all that are written.
    fn positions(self) -> impl Iterator<Item = usize> {
        (0..if self.bits { 9 } else { 6 }).chain(self.medians.then_some(9))
    }
}

impl<'a, W: Write> EstimatesWriter<'a, W> {
    /// Writes the header.
    pub fn new(out: W, network: &'a Network, with_bits: bool) -> io::Result<Self> {
        Self::start(out, network, Optional { bits: with_bits, medians: false })
    }

    /// The same for the adaptive filter's estimates, with the median of the packets in a last column.
    pub fn with_medians(out: W, network: &'a Network, with_bits: bool) -> io::Result<Self> {
        Self::start(out, network, Optional { bits: with_bits, medians: true })
    }

    fn start(mut out: W, network: &'a Network, optional: Optional) -> io::Result<Self> {
        TableWriter::new(&mut out, optional.positions().map(|at| COLUMNS[at]))?.flush()?;
        Ok(Self { out, network, optional })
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
        let (found, mut kept) = (table.columns(COLUMNS)?, 0);
        let columns: Vec<_> = self.optional.positions().map(|at| found[at]).collect();
        table.expect_numbers(columns[2..].iter().copied());
        if table.headers().iter().filter(|header| !header.is_empty()).count()
            > columns.iter().flatten().count()
        {
            return Err(Error::invalid(
                path,
                "its rows have columns that the new ones lack, so it was left as it is; choose another file",
            ));
        }
        let failed = |error| Error::write(path, &error);
        let mut copy = TableWriter::new(&mut self.out, &COLUMNS[..0]).map_err(failed)?;
        while table.advance()? {
            let time = table.time(columns[0])?;
            if time < before {
                let numbers = columns[2..]
                    .iter()
                    .map(|&column| table.number(column))
                    .collect::<Result<Vec<_>, _>>()?;
                let mut write = || {
                    copy.text(&format_time(time))?.text(&table.text(columns[1]))?;
                    numbers.iter().try_for_each(|&number| copy.number(number).map(drop))?;
                    copy.end_row()
                };
                write().map_err(failed)?;
                kept += 1;
            }
        }
        copy.flush().map_err(failed).map(|()| kept)
    }

    /// Continues a file that has its header.
    pub(crate) fn append(out: W, network: &'a Network, with_bits: bool) -> io::Result<Self> {
        Ok(Self { out, network, optional: Optional { bits: with_bits, medians: false } })
    }

    /// Writes a row for each flow that has an estimate, and passes them on.
    pub fn write(&mut self, slot: &SlotEstimates) -> io::Result<()> {
        let (time, network, optional) = (format_time(slot.time), self.network, self.optional);
        let rows = |first: usize| {
            let (topology, mut rows, mut name) = (
                network.topology(),
                Vec::with_capacity(ROW_BYTES * PIECE.min(slot.flows.len())),
                String::new(),
            );
            for (index, estimate) in slot.flows.iter().enumerate().skip(first).take(PIECE) {
                let (Some(flow), Some(estimate)) =
                    (network.flow_at(index).map(|flow| network.flow(flow)), estimate)
                else {
                    continue;
                };
                name.clear();
                name.extend([
                    topology.node_name(flow.source),
                    "->",
                    topology.node_name(flow.destination),
                ]);
                rows.extend_from_slice(time.as_bytes());
                rows.push(b',');
                push_text(&mut rows, &name);
                push_numbers(&mut rows, estimate, optional);
            }
            rows
        };
        if slot.flows.len() <= PIECE {
            self.out.write_all(&rows(0))?;
            return self.out.flush();
        }
        let firsts: Vec<usize> = (0..slot.flows.len()).step_by(PIECE).collect();
        let mut made: Vec<Vec<u8>> = Vec::new();
        // While one batch is written, the next is made.
        for batch in firsts.chunks(BATCH).chain([&[][..]]) {
            let ready = std::mem::take(&mut made);
            rayon::in_place_scope(|scope| {
                scope.spawn(|_| {
                    batch.par_iter().map(|&first| rows(first)).collect_into_vec(&mut made)
                });
                ready.iter().try_for_each(|rows| self.out.write_all(rows))
            })?;
        }
        self.out.flush()
    }
}

/// Ends a row with its numbers.
fn push_numbers(row: &mut Vec<u8>, estimate: &Estimate, optional: Optional) {
    let mut push = |number: Option<f64>| {
        row.push(b',');
        number.into_iter().for_each(|number| push_thousandths(row, number));
    };
    let ends = |interval: Option<Interval>| {
        interval.map_or([None; 3], |i| [i.value, i.low, i.high].map(Some))
    };
    ends(Some(estimate.packets)).into_iter().for_each(&mut push);
    push(estimate.surprise);
    if optional.bits {
        ends(estimate.bits_per_second).into_iter().for_each(&mut push);
    }
    if optional.medians {
        push(Some(Filter::Adaptive.quantile(estimate.packets, 0.0)));
    }
    row.push(b'\n');
}
