//! Counts: `time,link,flow,sampled,rate[,bytes]`.

use std::io::{self, Write};
use std::path::Path;

use measurement::Rate;
use pipeline::{Count, Observations, UnixTime};
use topology::{FlowId, LinkId, Network};

use crate::counters::BYTE_WORDS;
use crate::parts::{PartRow, sum_parts};
use crate::slots::Slots;
use crate::{Error, ReadOptions, Table, TableWriter, format_time};

const COLUMNS: [&str; 6] = ["time", "link", "flow", "sampled", "rate", "bytes"];
/// In bytes: a bare IP header, and the longest IP packet with room for its framing.
const PACKET_SIZES: [f64; 2] = [20.0, 66_000.0];
/// A host's sampler may see packets joined up to that size, but a network's mean is below a jumbo frame.
const LARGEST_MEAN_SIZE: f64 = 10_000.0;

/// Reads counts slot by slot. A file in order of time takes the memory of one slot.
pub struct CountsReader<'a> {
    pub(crate) slots: Slots<'a, (LinkId, Option<usize>, FlowId), PartRow<Count>>,
    network: &'a Network,
    /// A link that had rows for only some of its parts.
    pub(crate) incomplete: Option<LinkId>,
    has_bytes: bool,
    /// A column that is ignored, and the first slots with packets too large and too small.
    unread: Option<Error>,
    too_large: Option<Error>,
    too_small: Option<Error>,
}

impl<'a> CountsReader<'a> {
    /// Opens a file, or standard input for `-`.
    pub fn open(path: &Path, network: &'a Network, options: &ReadOptions) -> Result<Self, Error> {
        let mut table = Table::open(path, &COLUMNS[..5], options)?;
        let [_, link, flow, sampled, rate, bytes] = table.columns(COLUMNS)?;
        table.expect_numbers([sampled, rate, bytes]);
        let unread = table.unread_column(BYTE_WORDS, &[]).filter(|_| bytes.is_none()).map(|column| {
            table.error(Some(column), "this column is ignored; if it holds the bytes of the sampled packets, name it bytes")
        });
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
        Ok(Self {
            slots,
            network,
            incomplete: None,
            has_bytes: bytes.is_some(),
            unread,
            too_large: None,
            too_small: None,
        })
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
        Ok(self.slots.next()?.map(|(time, mut counts)| {
            if self.has_bytes {
                self.drop_impossible_bytes(time, &mut counts);
            }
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

    fn drop_impossible_bytes(&mut self, time: UnixTime, rows: &mut [PartRow<Count>]) {
        let warning = |message: String| Error {
            column: Some(COLUMNS[5].to_owned()),
            ..self.slots.error(format!("in slot {}, {message}", format_time(time)))
        };
        // A count may be a fraction of a packet, whose size then says little.
        let size = |(packets, bytes): (f64, f64)| bytes / packets.max(1.0);
        let sized = || rows.iter().filter_map(|(count, _)| Some((count.sampled, count.bytes?)));
        let largest = sized().map(size).fold(0.0, f64::max);
        let mean = size(sized().fold((0.0, 0.0), |sums, own| (sums.0 + own.0, sums.1 + own.1)));
        // Scaled bytes of small packets look like large ones, so no row of the slot can be trusted.
        if largest > PACKET_SIZES[1] || mean > LARGEST_MEAN_SIZE {
            self.too_large.get_or_insert_with(|| warning(format!(
                "sampled packets would have up to {} bytes each, so the bytes of such slots are not used; \
                 they must be those of the sampled packets, not scaled up by the rate",
                crate::readable::number(largest)
            )));
            return rows.iter_mut().for_each(|(count, _)| count.bytes = None);
        }
        for (count, _) in rows {
            let least = PACKET_SIZES[0] * count.sampled.floor();
            if count.bytes.take_if(|bytes| *bytes < least).is_some() {
                self.too_small.get_or_insert_with(|| warning(format!(
                    "the packets of {} would be shorter than an IP header, so the bytes of such rows are not used; \
                     they must be the sum over the sampled packets, in bytes",
                    self.network.flow_name(count.flow)
                )));
            }
        }
    }

    /// What has been left out so far, and why: at most one warning of each kind.
    pub fn warnings(&self) -> impl Iterator<Item = &Error> {
        [&self.unread, &self.too_large, &self.too_small].into_iter().flatten()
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
