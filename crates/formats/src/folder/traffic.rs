//! `traffic.csv`: wide, as `time` and a column per flow, or long, as `time,from,to,packets`.

use std::collections::{BTreeMap, BTreeSet};
use std::io::{self, Write};
use std::path::{Path, PathBuf};

use pipeline::{Traffic, UnixTime};
use rustc_hash::FxHashMap;
use topology::{Flow, Network, NodeId, Topology};

use crate::error::{Problems, quote};
use crate::grid::Grid;
use crate::names::flow_fault;
use crate::table::{ANY_FLOW, fold};
use crate::{Error, ReadOptions, Table, TableWriter, format_time, limits};

/// One slot of the file. An empty cell is NaN.
#[derive(Default)]
struct Slot {
    first_line: u64,
    /// Of a wide file, the volume of every flow.
    volumes: Vec<f64>,
    /// Of a long file, each row's flow, line and volume. It may list few flows in each slot.
    listed: Vec<(u32, u32, f64)>,
}

/// The file's content, before all flows of the folder are known.
pub(super) struct History {
    path: PathBuf,
    pub(super) flows: Vec<Flow>,
    slots: BTreeMap<UnixTime, Slot>,
    ignored: Vec<String>,
}

pub(super) fn read(
    path: &Path,
    topology: &Topology,
    options: &ReadOptions,
    problems: &mut Problems,
) -> Result<History, Error> {
    let mut table = Table::open(path, &["time", ANY_FLOW], options)
        .or_else(|error| Table::open(path, &["time", "packets"], options).map_err(|_| error))?;
    let mut history = History {
        path: path.to_owned(),
        flows: Vec::new(),
        slots: BTreeMap::new(),
        ignored: Vec::new(),
    };
    let [time, flow, from, to, packets] =
        table.columns(["time", "flow", "from", "to", "packets"])?;
    if table.headers().iter().any(|header| header.contains("->")) {
        history.read_wide(&mut table, time, topology, problems)?;
    } else if packets.is_some() && (flow.is_some() || from.and(to).is_some()) {
        history.read_long(&mut table, [time, flow, from, to, packets], topology, problems)?;
    } else {
        return Err(table.error(None, "the header needs a column per flow, named A->B, or the columns time, from, to, packets"));
    }

    let common_step = |history: &History| {
        let mut timeline = Traffic::new(0);
        history.slots.keys().for_each(|&time| _ = timeline.push(time, []));
        timeline.slot_seconds().unwrap_or(1)
    };
    history.align(common_step(&history));
    let length = common_step(&history);
    for (&before, (&start, slot)) in history.slots.keys().zip(history.slots.iter().skip(1)) {
        if (start - before) % length != 0 {
            let message = format!(
                "uneven slots: {} is {} s after the slot before, but slots last {length} s",
                format_time(start),
                start - before
            );
            problems.note::<()>(Err(table.error(time, message).at(slot.first_line)))?;
        }
    }
    Ok(history)
}

impl History {
    /// Moves times that are a few seconds off onto their slots, unless they are even as they stand.
    fn align(&mut self, step: i64) {
        let times: BTreeSet<UnixTime> = self.slots.keys().copied().collect();
        let first = times.first().copied().unwrap_or(0);
        // Two times are always even, so for them the clock's slots are tried.
        let grid = match times.len() {
            2 => Some(Grid::nearest(first, step)),
            _ if times.iter().all(|time| (time - first) % step == 0) => None,
            _ => Grid::behind(&times),
        };
        let Some(grid) = grid.filter(|grid| times.iter().all(|&time| grid.fits(time))) else {
            return;
        };
        if times.iter().map(|&time| grid.snap(time)).collect::<BTreeSet<_>>().len() == times.len() {
            self.slots = std::mem::take(&mut self.slots)
                .into_iter()
                .map(|(time, slot)| (grid.snap(time), slot))
                .collect();
        }
    }

    fn read_wide(
        &mut self,
        table: &mut Table,
        time: Option<usize>,
        topology: &Topology,
        problems: &mut Problems,
    ) -> Result<(), Error> {
        // Headers may have changed their letter case, as long as that merges no two nodes.
        let mut folded = FxHashMap::<String, Option<NodeId>>::default();
        for node in topology.node_ids() {
            folded
                .entry(fold(topology.node_name(node)))
                .and_modify(|other| *other = None)
                .or_insert(Some(node));
        }
        let loosely = |header: &str| {
            let (source, destination) = header.split_once("->")?;
            Some(Flow {
                source: (*folded.get(&fold(source))?)?,
                destination: (*folded.get(&fold(destination))?)?,
            })
        };
        let (mut columns, mut seen) = (Vec::new(), rustc_hash::FxHashSet::default());
        for (column, header) in
            table.headers().iter().enumerate().filter(|header| Some(header.0) != time)
        {
            if !header.contains("->") {
                self.ignored.extend((!header.is_empty()).then(|| quote(header)));
                continue;
            }
            let flow = match topology.flow(header).or_else(|error| loosely(header).ok_or(error)) {
                Ok(flow) if seen.insert(flow) => Ok(flow),
                Ok(_) => Err(table.error(Some(column), "this flow is repeated")),
                Err(error) => Err(table.error(Some(column), flow_fault(topology, header, &error))),
            };
            if let Some(flow) = problems.note(flow)? {
                self.flows.push(flow);
                columns.push(column);
            }
        }
        table.expect_numbers(columns.iter().copied().map(Some));
        while problems.advance(table)? {
            if let Some(&last) = columns.last().filter(|&&last| !table.reaches(last)) {
                problems.note::<()>(Err(table.error(
                    Some(last),
                    "the row ends before this column; an unknown volume needs an empty cell",
                )))?;
            }
            let start = problems.note(table.time(time))?;
            let mut slot = Slot { first_line: table.line(), ..Slot::default() };
            slot.volumes
                .try_reserve_exact(columns.len())
                .map_err(|_| self.out_of_memory(columns.len()))?;
            for &column in &columns {
                slot.volumes
                    .push(problems.note(table.amount(Some(column)))?.flatten().unwrap_or(f64::NAN));
            }
            if let Some(Slot { first_line: line, .. }) =
                start.and_then(|start| self.slots.insert(start, slot))
            {
                problems.note::<()>(Err(
                    table.refuse(time, &format!("is repeated; see line {line}"))
                ))?;
            }
            self.check_size(self.flows.len())?;
        }
        Ok(())
    }

    fn read_long(
        &mut self,
        table: &mut Table,
        columns: [Option<usize>; 5],
        topology: &Topology,
        problems: &mut Problems,
    ) -> Result<(), Error> {
        let [time, flow, from, to, packets] = columns;
        table.expect_numbers([packets]);
        let mut positions = FxHashMap::default();
        while problems.advance(table)? {
            if packets.is_some_and(|column| !table.reaches(column)) {
                problems
                    .note::<()>(Err(table.error(packets, "the row ends before this column")))?;
            }
            let ends = match flow {
                Some(_) if from.and(to).is_none() => table.flow_ends(flow, topology),
                _ => table
                    .node(from, topology)
                    .and_then(|source| Ok(Flow { source, destination: table.node(to, topology)? })),
            };
            let row = (
                problems.note(table.time(time))?,
                problems.note(ends)?,
                problems.note(table.amount(packets))?,
            );
            let (Some(start), Some(ends), Some(volume)) = row else { continue };
            let position = *positions.entry(ends).or_insert_with(|| {
                self.flows.push(ends);
                self.flows.len() - 1
            });
            self.check_size(self.flows.len())?;
            let slot = self
                .slots
                .entry(start)
                .or_insert_with(|| Slot { first_line: table.line(), ..Slot::default() });
            if slot.listed.try_reserve(1).is_err() {
                return Err(self.out_of_memory(self.flows.len()));
            }
            slot.listed.push((
                position as u32,
                table.line().try_into().unwrap_or(u32::MAX),
                volume.unwrap_or(f64::NAN),
            ));
        }
        for (&start, slot) in &mut self.slots {
            slot.listed.sort_by_key(|row| row.0);
            for pair in slot.listed.windows(2).filter(|pair| pair[0].0 == pair[1].0) {
                let name = quote(&topology.flow_name(self.flows[pair[1].0 as usize]));
                let message = format!("flow {name} is repeated in slot {}", format_time(start));
                problems.note::<()>(Err(table.error(time, message).at(pair[1].1.into())))?;
            }
        }
        Ok(())
    }

    fn out_of_memory(&self, flows: usize) -> Error {
        Error::out_of_memory(
            &self.path,
            format_args!("{} slots of {flows} flows", self.slots.len()),
        )
    }

    fn check_size(&self, flows: usize) -> Result<(), Error> {
        Error::check_limit(
            &self.path,
            "values (slots times flows)",
            self.slots.len().saturating_mul(flows),
            limits::TRAFFIC_VALUES,
        )
    }

    /// The traffic of `flows`, of which those that the file lacks are unknown.
    pub(super) fn finish(
        self,
        flows: &[Flow],
        warnings: &mut Vec<String>,
    ) -> Result<Traffic, Error> {
        self.check_size(flows.len())?;
        let columns: FxHashMap<Flow, usize> = self.flows.iter().copied().zip(0..).collect();
        let columns: Vec<Option<usize>> =
            flows.iter().map(|flow| columns.get(flow).copied()).collect();
        if !self.ignored.is_empty() {
            let names = self.ignored[..self.ignored.len().min(5)].join(", ");
            warnings.push(format!(
                "traffic.csv has columns that are not named A->B and were ignored: {names}"
            ));
        }
        let mut traffic = Traffic::new(flows.len());
        traffic.try_reserve(self.slots.len()).map_err(|_| self.out_of_memory(flows.len()))?;
        for (time, Slot { first_line, mut volumes, listed }) in self.slots {
            volumes.resize(self.flows.len(), f64::NAN);
            listed
                .into_iter()
                .for_each(|(position, _, volume)| volumes[position as usize] = volume);
            let volumes = columns
                .iter()
                .map(|&column| Some(volumes[column?]).filter(|volume| !volume.is_nan()));
            traffic
                .push(time, volumes)
                .map_err(|error| Error::invalid(&self.path, error).at(first_line))?;
        }
        Ok(traffic)
    }
}

pub(super) fn write(out: impl Write, network: &Network, traffic: &Traffic) -> io::Result<()> {
    let flows = network.flow_ids().map(|flow| network.flow_name(flow));
    let mut table = TableWriter::new(out, std::iter::once("time".to_owned()).chain(flows))?;
    for (slot, &time) in traffic.times().iter().enumerate() {
        table.text(&format_time(time))?;
        traffic.slot(slot).try_for_each(|volume| table.number(volume).map(drop))?;
        table.end_row()?;
    }
    table.flush()
}
