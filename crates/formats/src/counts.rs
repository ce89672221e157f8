//! Counts: `time,link,flow,sampled,rate[,bytes]`.

use std::io::{self, Write};
use std::path::Path;

use measurement::Rate;
use pipeline::{Count, Observations, UnixTime};
use topology::{FlowId, LinkId, Network};

use crate::parts::{PartRow, sum_parts};
use crate::slots::Slots;
use crate::{Error, ReadOptions, Table, TableWriter, format_time};

const COLUMNS: [&str; 6] = ["time", "link", "flow", "sampled", "rate", "bytes"];

/// Reads counts slot by slot. A file in order of time takes the memory of one slot.
pub struct CountsReader<'a> {
    pub(crate) slots: Slots<'a, (LinkId, Option<usize>, FlowId), PartRow<Count>>,
    network: &'a Network,
    /// A link that had rows for only some of its parts.
    pub(crate) incomplete: Option<LinkId>,
    has_bytes: bool,
}

impl<'a> CountsReader<'a> {
    /// Opens a file, or standard input for `-`.
    pub fn open(path: &Path, network: &'a Network, options: &ReadOptions) -> Result<Self, Error> {
        let mut table = Table::open(path, &COLUMNS[..5], options)?;
        let [_, link, flow, sampled, rate, bytes] = table.columns(COLUMNS)?;
        table.expect_numbers([sampled, rate, bytes]);
        let read_row = move |table: &Table| {
            let (link, part) = table.link_or_part(link, network.topology())?;
            let flow = match table.flow(flow, network)? {
                // After a failure, a flow may be seen off its route.
                found if network.could_cross(link, found) => found,
                _ => table.flow_on(flow, network, link)?,
            };
            let Some(packets) = table.amount(sampled)? else {
                return Err(table.error(
                    sampled,
                    "the count is empty; write 0 if none was seen, or drop the row",
                ));
            };
            let mut count = Count::new(link, flow, packets, table.rate(rate)?);
            if count.rate == Rate::ZERO && packets > 0.0 {
                return Err(table.refuse(rate, "samples nothing, yet packets were sampled"));
            }
            count.bytes = table.amount(bytes)?;
            Ok(((link, part, flow), Some((count, part))))
        };
        let mut slots = Slots::new(table, Box::new(read_row))?;
        slots.align_to_itself();
        Ok(Self { slots, network, incomplete: None, has_bytes: bytes.is_some() })
    }

    /// Whether there is a `bytes` column.
    pub fn has_bytes(&self) -> bool {
        self.has_bytes
    }

    /// The shortest step between slots, in seconds; `None` for one slot, or a pipe.
    pub fn shortest_step(&self) -> Option<i64> {
        self.slots.shortest_step()
    }

    /// The first slot; `None` for a pipe, or a file with no rows.
    pub fn first_slot(&self) -> Option<UnixTime> {
        self.slots.first_time()
    }

    /// Passes over the rows that are dated after a time.
    pub fn ignore_after(&mut self, horizon: UnixTime) {
        self.slots.set_horizon(horizon);
    }

    /// The next slot; `None` at the end.
    pub fn next_slot(&mut self) -> Result<Option<Observations>, Error> {
        Ok(self.slots.next()?.map(|(time, counts)| {
            let mut observations = Observations::new(time);
            observations.counts = sum_parts(
                counts,
                self.network.topology(),
                |count| (count.link, count.flow),
                Count::plus,
                &mut self.incomplete,
            );
            observations
        }))
    }

    /// An error that points at the last slot read.
    pub fn error(&self, message: impl std::fmt::Display) -> Error {
        self.slots.error(message)
    }
}

/// Writes counts slot by slot.
pub struct CountsWriter<'a, W: Write> {
    table: TableWriter<W>,
    network: &'a Network,
    with_bytes: bool,
}

impl<'a, W: Write> CountsWriter<'a, W> {
    /// Writes the header.
    pub fn new(out: W, network: &'a Network, with_bytes: bool) -> io::Result<Self> {
        let mut table = TableWriter::new(out, &COLUMNS[..5 + usize::from(with_bytes)])?;
        table.flush().map(|()| Self { table, network, with_bytes })
    }

    /// Writes a slot's counts, and passes them on.
    pub fn write(&mut self, observations: &Observations) -> io::Result<()> {
        let time = format_time(observations.time);
        for count in &observations.counts {
            let row =
                self.table.text(&time)?.text(&self.network.topology().link(count.link).name)?;
            row.text(&self.network.flow_name(count.flow))?
                .number(count.sampled)?
                .number(count.rate.get())?;
            if self.with_bytes {
                row.number(count.bytes)?;
            }
            row.end_row()?;
        }
        self.table.flush()
    }
}
