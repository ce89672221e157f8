//! Turns the files' matrices into packets per slot.

use std::collections::BTreeSet;
use std::path::{Path, PathBuf};

use pipeline::{Traffic, UnixTime};
use rustc_hash::{FxHashMap, FxHashSet};
use topology::{Flow, Network, NodeId};

use super::map::Map;
use super::source::Matrix;
use super::{ImportSettings, zhang};
use crate::error::quote;
use crate::{Error, format_time, limits, readable_number, synthetic};

/// 2000-01-01, and 2004-03-01, when Zhang's first file starts.
const DEFAULT_STARTS: (UnixTime, UnixTime) = (946_684_800, 1_078_099_200);
const DEFAULT_SECONDS: u32 = 300;
/// A slot with this many times the median slot's packets is taken for a fault.
const FAR_BEYOND: f64 = 20.0;
const MOST_NAMED: usize = 10;

#[derive(Default)]
pub(super) struct Series {
    pub(super) matrices: Vec<(PathBuf, Matrix)>,
    pub(super) rows: Vec<(PathBuf, Vec<Vec<f64>>)>,
    /// The flow at each position of a row, from 1, where a routing matrix says.
    pub(super) positions: FxHashMap<usize, Flow>,
}

impl Series {
    pub(super) fn is_empty(&self) -> bool {
        self.matrices.is_empty() && self.rows.is_empty()
    }
}

pub(super) struct Timed {
    pub(super) flows: Vec<Flow>,
    pub(super) traffic: Traffic,
    pub(super) slot_seconds: u32,
}

struct Converter<'a> {
    map: &'a Map<'a>,
    path: &'a Path,
    settings: &'a ImportSettings,
    assumptions: &'a mut Vec<String>,
    warnings: &'a mut Vec<String>,
}

pub(super) fn convert(
    series: Series,
    map: &Map,
    path: &Path,
    settings: &ImportSettings,
    assumptions: &mut Vec<String>,
    warnings: &mut Vec<String>,
) -> Result<Option<Timed>, Error> {
    if !(settings.packet_size.is_finite() && settings.packet_size > 0.0)
        || settings.slot_seconds == Some(0)
    {
        return Err(Error::invalid(path, "the packet size and the slot length must be above 0"));
    }
    if !series.is_empty() {
        assumptions.push(format!("Packets are {} bytes (--packet-size).", settings.packet_size));
    }
    let mut converter = Converter { map, path, settings, assumptions, warnings };
    match (settings.synthesize, series.matrices.first(), series.rows.first()) {
        (None, None, None) => Ok(None),
        (Some(slots), None, None) => converter.synthesize(slots).map(Some),
        (Some(_), ..) => Err(Error::invalid(
            path,
            "--synthesize is for a topology with no traffic, and these files have some",
        )),
        (None, Some((path, _)), Some(_)) => Err(Error::invalid(
            path,
            "this matrix cannot join Zhang's lines of volumes; import one set at a time",
        )),
        (None, Some(_), None) => converter.matrices(series.matrices).map(Some),
        (None, None, Some(_)) => converter.rows(series).map(Some),
    }
}

impl Converter<'_> {
    fn slot_seconds(&mut self) -> u32 {
        let seconds = self.settings.slot_seconds.unwrap_or(DEFAULT_SECONDS);
        self.assumptions.push(format!("Slots last {seconds} s (--slot)."));
        seconds
    }

    fn start(&mut self, default: UnixTime) -> UnixTime {
        let start = self.settings.start.unwrap_or(default);
        self.assumptions
            .push(format!("Slots follow one another from {} (--start).", format_time(start)));
        start
    }

    /// The nodes that a folder can name: those with a link, or all if there is no link.
    fn nodes(&self) -> BTreeSet<NodeId> {
        let topology = &self.map.topology;
        let linked: BTreeSet<NodeId> = topology
            .link_ids()
            .flat_map(|link| [topology.link(link).from, topology.link(link).to])
            .flatten()
            .collect();
        if linked.is_empty() { topology.node_ids().collect() } else { linked }
    }

    fn all_pairs(&self, slots: usize) -> Result<Vec<Flow>, Error> {
        let nodes = self.nodes();
        self.check_size(nodes.len().pow(2), slots)?;
        let pairs = nodes
            .iter()
            .flat_map(|&source| nodes.iter().map(move |&destination| Flow { source, destination }));
        Ok(pairs.filter(|flow| flow.source != flow.destination).collect())
    }

    fn check_size(&self, flows: usize, slots: usize) -> Result<(), Error> {
        Error::check_limit(self.path, "flows", flows, limits::FLOWS)?;
        Error::check_limit(
            self.path,
            "values (slots times flows)",
            flows.max(1).saturating_mul(slots),
            limits::TRAFFIC_VALUES,
        )
    }

    fn room_for(&self, flows: usize, slots: usize) -> Result<Traffic, Error> {
        let mut traffic = Traffic::new(flows);
        let reserved = traffic.try_reserve(slots).map(|()| traffic);
        reserved.map_err(|_| {
            Error::out_of_memory(self.path, format_args!("{slots} slots of {flows} flows"))
        })
    }

    fn synthesize(&mut self, slots: usize) -> Result<Timed, Error> {
        self.check_size(self.nodes().len().pow(2), slots)?;
        let flows = self.map.topology.connected_pairs();
        self.assumptions
            .push(format!("The traffic is synthetic, from seed {} (--seed).", self.settings.seed));
        let (slot_seconds, start) = (self.slot_seconds(), self.start(DEFAULT_STARTS.0));
        let traffic =
            synthetic::traffic(flows.len(), slots, start, slot_seconds, self.settings.seed);
        Ok(Timed {
            flows,
            traffic: traffic.map_err(|error| Error::invalid(self.path, error))?,
            slot_seconds,
        })
    }

    fn matrices(&mut self, mut matrices: Vec<(PathBuf, Matrix)>) -> Result<Timed, Error> {
        matrices.sort_by_key(|(_, matrix)| matrix.time);
        let (first_path, first) = &matrices[0];
        if let Some((path, _)) = matrices
            .iter()
            .find(|(_, m)| m.seconds != first.seconds || m.time.is_some() != first.time.is_some())
        {
            return Err(Error::invalid(
                path,
                format!(
                    "its time or slot length is not stated as in {}; import one series at a time",
                    first_path.display()
                ),
            ));
        }
        let steps = || {
            matrices.windows(2).filter_map(|pair| {
                Some((&pair[0].0, &pair[1].0, pair[1].1.time? - pair[0].1.time?))
            })
        };
        let stated = first.seconds.or_else(|| {
            steps()
                .map(|step| step.2)
                .min()?
                .try_into()
                .ok()
                .filter(|&s| s > 0 && self.settings.slot_seconds.is_none())
        });
        let slot_seconds = stated.unwrap_or_else(|| self.slot_seconds());
        if let Some((before, path, step)) =
            steps().find(|step| step.2 == 0 || step.2 % i64::from(slot_seconds) != 0)
        {
            return Err(Error::invalid(
                path,
                format!(
                    "it starts {step} s after {}, but slots last {slot_seconds} s",
                    before.display()
                ),
            ));
        }
        let start = first.time.unwrap_or_else(|| self.start(DEFAULT_STARTS.0));
        if self.settings.start.is_some_and(|given| given != start)
            || self.settings.slot_seconds.is_some_and(|given| given != slot_seconds)
        {
            self.warnings.push(format!("the files state their own times, from {} in slots of {slot_seconds} s, which were kept", format_time(start)));
        }
        if matrices.iter().any(|(_, matrix)| matrix.unit.is_none()) {
            self.assumptions.push("Demands that name no unit are in Mbit/s.".to_owned());
        }

        let (nodes, mut listed) = (self.nodes(), FxHashSet::default());
        for (path, demand) in matrices
            .iter()
            .flat_map(|(path, matrix)| matrix.demands.iter().map(move |demand| (path, demand)))
        {
            let flow = self.map.flow(demand.ends, path, demand.line)?;
            match [flow.source, flow.destination].into_iter().find(|node| !nodes.contains(node)) {
                Some(node) if demand.value > 0.0 => {
                    let name = quote(self.map.topology.node_name(node));
                    return Err(Error::invalid(
                        path,
                        format!(
                            "node {name} has traffic but no link; pass --edge-links to keep it"
                        ),
                    )
                    .at(demand.line));
                }
                None => _ = listed.insert(flow),
                Some(_) => {}
            }
        }
        if listed.iter().any(|flow| flow.source == flow.destination) {
            self.assumptions.push("Traffic from a node to itself is left out.".to_owned());
        }
        let mut flows = if first.is_measured {
            self.all_pairs(matrices.len())?
        } else {
            listed.into_iter().collect()
        };
        flows.retain(|flow| flow.source != flow.destination);
        flows.sort_unstable();
        self.check_size(flows.len(), matrices.len())?;

        let mut traffic = self.room_for(flows.len(), matrices.len())?;
        for (slot, (path, matrix)) in matrices.iter().enumerate() {
            // A measured matrix with no entry at all is an outage of the measurement.
            if matrix.demands.is_empty() {
                self.warnings
                    .push(format!("{} holds no demand, so its slot is missing", path.display()));
                continue;
            }
            let packets = matrix.unit.unwrap_or(1e6) * f64::from(slot_seconds)
                / 8.0
                / self.settings.packet_size;
            let mut volumes = vec![0.0; flows.len()];
            for demand in &matrix.demands {
                if let Ok(column) =
                    flows.binary_search(&self.map.flow(demand.ends, path, demand.line)?)
                {
                    volumes[column] += demand.value * packets;
                }
            }
            push(
                &mut traffic,
                matrix.time.unwrap_or(start + slot as i64 * i64::from(slot_seconds)),
                volumes,
                path,
            )?;
        }
        Ok(Timed { flows, traffic, slot_seconds })
    }

    fn rows(&mut self, Series { rows: mut files, positions, .. }: Series) -> Result<Timed, Error> {
        let nodes: Vec<NodeId> = self.map.topology.node_ids().collect();
        let flows = self.all_pairs(files.iter().map(|file| file.1.len()).sum())?;
        let flow_at = |i: usize| {
            positions.get(&(i + 1)).copied().unwrap_or(Flow {
                source: nodes[i / nodes.len()],
                destination: nodes[i % nodes.len()],
            })
        };
        let columns: Vec<Option<usize>> =
            (0..nodes.len().pow(2)).map(|i| flows.binary_search(&flow_at(i)).ok()).collect();
        self.assumptions.push(
            "Volumes are in 100 bytes a slot. Traffic from a node to itself is left out."
                .to_owned(),
        );
        let slot_seconds = self.slot_seconds();
        let is_dated = slot_seconds == DEFAULT_SECONDS
            && files.iter().all(|file| zhang::first_day(&file.0).is_some());
        let week = |path: &Path| 86_400 * zhang::first_day(path).filter(|_| is_dated).unwrap_or(0);
        files.sort_by_key(|file| week(&file.0));
        let first_week = files.first().map_or(0, |file| week(&file.0));
        let start = self.settings.start.unwrap_or(DEFAULT_STARTS.1 + first_week);
        self.assumptions.push(match is_dated {
            true => format!("The files' names give their weeks, some of which lie apart, from {} (--start).", format_time(start)),
            false => format!("Slots follow one another from {} (--start), as the files are not named X01 to X24.", format_time(start)),
        });
        let mut traffic = Traffic::new(flows.len());
        for (index, (path, rows)) in files.iter().enumerate() {
            if let Some(row) = rows.first().filter(|row| row.len() != columns.len()) {
                return Err(Error::invalid(
                    path,
                    format!(
                        "its lines have {} flows, but the topology's {} nodes make {}",
                        row.len(),
                        nodes.len(),
                        columns.len()
                    ),
                ));
            }
            let holds_it = |(other, file): &(usize, &(PathBuf, Vec<Vec<f64>>))| {
                file.1.starts_with(rows) && (file.1.len() > rows.len() || *other < index)
            };
            if let Some((_, (whole, _))) = files.iter().enumerate().find(holds_it) {
                self.warnings.push(format!(
                    "{} repeats the start of {}, and was passed over",
                    path.display(),
                    whole.display()
                ));
                continue;
            }
            for row in rows {
                let mut volumes = vec![0.0; flows.len()];
                row.iter().zip(&columns).for_each(|(value, column)| {
                    column.iter().for_each(|&column| {
                        volumes[column] = value * 100.0 / self.settings.packet_size
                    })
                });
                let next =
                    traffic.times().last().map_or(start, |last| last + i64::from(slot_seconds));
                let time = next.max(start + week(path) - first_week);
                push(&mut traffic, time, volumes, path)?;
            }
        }
        Ok(Timed { flows, traffic, slot_seconds })
    }
}

fn push(
    traffic: &mut Traffic,
    time: UnixTime,
    volumes: Vec<f64>,
    path: &Path,
) -> Result<(), Error> {
    let rounded = volumes.into_iter().map(|volume| Some((volume * 1e3).round() / 1e3));
    traffic.push(time, rounded).map_err(|error| Error::invalid(path, error))
}

/// Warnings for slots far beyond the others, or beyond a link's capacity in packets a slot.
pub(super) fn implausible_slots(
    network: &Network,
    traffic: &Traffic,
    capacities: &[Option<f64>],
) -> Vec<String> {
    let totals: Vec<f64> =
        (0..traffic.len()).map(|slot| traffic.slot(slot).flatten().sum()).collect();
    let mut sorted: Vec<f64> = totals.iter().copied().filter(|&total| total > 0.0).collect();
    sorted.sort_by(f64::total_cmp);
    let median = sorted.get(sorted.len().saturating_sub(1) / 2).copied().unwrap_or(0.0);
    let (mut huge, mut overloaded) = (Vec::new(), Vec::new());
    for (slot, (&time, total)) in traffic.times().iter().zip(totals).enumerate() {
        let slot_name = || format!("slot {}", format_time(time));
        if total > FAR_BEYOND * median {
            huge.push((
                total,
                format!(
                    "{} carries {} times the median slot's traffic",
                    slot_name(),
                    readable_number(total / median)
                ),
            ));
        }
        let loads = network
            .link_loads(&traffic.slot(slot).flatten().collect::<Vec<_>>())
            .unwrap_or_default();
        let uses = network
            .topology()
            .link_ids()
            .zip(loads)
            .zip(capacities)
            .filter_map(|((link, load), capacity)| Some((load / (*capacity)?, link)));
        if let Some((ratio, link)) =
            uses.max_by(|a, b| a.0.total_cmp(&b.0)).filter(|worst| worst.0 > 1.0)
        {
            let name = quote(&network.topology().link(link).name);
            overloaded.push((
                ratio,
                format!(
                    "{} loads link {name} to {} times its capacity",
                    slot_name(),
                    readable_number(ratio)
                ),
            ));
        }
    }
    let worst = |mut found: Vec<(f64, String)>| {
        found.sort_by(|a, b| b.0.total_cmp(&a.0));
        let more = (found.len() > MOST_NAMED)
            .then(|| format!("and so do {} more slots, by less", found.len() - MOST_NAMED));
        found.into_iter().take(MOST_NAMED).map(|found| found.1).chain(more)
    };
    worst(huge).chain(worst(overloaded)).collect()
}
