use std::fmt;
use std::path::PathBuf;

use anyhow::Result;
use clap::Args;
use formats::{ImportSettings, ReadOptions, format_time};
use pipeline::UnixTime;
use serde::Serialize;

use crate::args;
use crate::console::{summarise, warn};
use crate::failure::refuse;

/// Make a network folder from an OSPF or IS-IS database, or from Topology Zoo, SNDlib, REPETITA, TOTEM or Zhang's Abilene files
#[derive(Args)]
#[command(after_help = "\
Examples:
  flowassay import ospf.txt -o net
  flowassay import Geant2012.gml --synthesize 1000 --edge-links -o geant
  flowassay import topology.xml traffic-matrices/ --packet-size 700 -o geant")]
pub(super) struct Import {
    /// Files of one network, plain or gzipped, or folders of them
    #[arg(value_name = "FILE", required = true)]
    files: Vec<PathBuf>,
    /// The folder to write
    #[arg(short, long, value_name = "DIR")]
    output: PathBuf,
    /// Go ahead although the folder holds another network, or would lose by the update
    #[arg(long)]
    force: bool,
    /// Bytes per packet
    #[arg(long, value_name = "BYTES", default_value = "800", value_parser = args::positive)]
    packet_size: f64,
    /// The first slot, where the files have no times
    #[arg(long, value_name = "TIME", value_parser = args::time)]
    start: Option<UnixTime>,
    /// The length of a slot, where the files state none [default: 300]
    #[arg(long, value_name = "SECONDS", value_parser = args::slot_seconds())]
    slot: Option<u32>,
    /// Add this many slots of synthetic traffic to a topology that has none
    #[arg(long, value_name = "SLOTS")]
    synthesize: Option<std::num::NonZeroUsize>,
    /// The seed of the synthetic traffic
    #[arg(long, value_name = "N", default_value_t = 0)]
    seed: u64,
    /// Add each node's ingress and egress link
    #[arg(long)]
    edge_links: bool,
    /// Print the summary as JSON
    #[arg(long)]
    json: bool,
}

#[derive(Serialize)]
struct Summary<'a> {
    nodes: usize,
    links: usize,
    flows: usize,
    slots: usize,
    missing_slots: i64,
    start: Option<String>,
    slot_seconds: Option<u32>,
    packet_size: f64,
    assumptions: &'a [String],
    /// Only a routing protocol's database updates a folder.
    #[serde(skip_serializing_if = "Option::is_none")]
    changes: Option<Vec<String>>,
    warnings: &'a [String],
}

impl fmt::Display for Summary<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Imported {} nodes and {} directed links", self.nodes, self.links)?;
        match self.start.as_ref().zip(self.slot_seconds) {
            Some((start, seconds)) => write!(
                f,
                ", with {} flows in {} slots of {seconds} s from {start}.",
                self.flows, self.slots
            )?,
            None if self.changes.is_some() => {
                write!(f, ". Next, `flowassay discover` finds their interfaces.")?
            }
            None => write!(f, ", with no traffic; --synthesize adds some.")?,
        }
        if self.missing_slots > 0 {
            write!(f, " {} slots in between are missing.", self.missing_slots)?;
        }
        self.changes.iter().flatten().try_for_each(|change| write!(f, "\nChanged: {change}."))?;
        self.assumptions.iter().try_for_each(|assumption| write!(f, "\nAssumed: {assumption}"))
    }
}

impl Import {
    pub(super) fn run(self, options: &ReadOptions) -> Result<()> {
        let mut settings = ImportSettings::default();
        (settings.packet_size, settings.start, settings.slot_seconds) =
            (self.packet_size, self.start, self.slot);
        (settings.synthesize, settings.seed, settings.edge_links) =
            (self.synthesize.map(usize::from), self.seed, self.edge_links);
        settings.code_page = options.code_page;
        let import = formats::import(&self.files, &settings)?;
        import.folder.warnings.iter().for_each(warn);
        let update = import.update(&self.output, options)?;
        if let Some(objection) =
            update.as_ref().and_then(|update| update.objection.as_ref()).filter(|_| !self.force)
        {
            refuse!(
                "{} was left as it is, as {objection}; pass --force to go ahead, or choose another folder",
                self.output.display()
            );
        }
        let replaces = update.is_none() || import.folder.traffic.is_some();
        if let Some(file) =
            (replaces && !self.force).then(|| import.conflict(&self.output)).flatten()
        {
            refuse!(
                "{} exists and would change; pass --force to replace it, or choose another folder",
                file.display()
            );
        }
        match &update {
            Some(update) if import.folder.traffic.is_none() => update.write()?,
            _ => import.write(&self.output)?,
        }

        let mut warnings = import.folder.warnings.clone();
        let updated = update.iter().filter(|_| import.folder.traffic.is_none());
        for warning in updated.flat_map(|update| &update.warnings) {
            if !warnings.contains(warning) {
                warn(warning);
                warnings.push(warning.clone());
            }
        }

        let (folder, topology) = (&import.folder, import.folder.network.topology());
        let times = folder.traffic.as_ref().map_or(&[][..], |traffic| traffic.times());
        let summary = Summary {
            nodes: topology.node_ids().len(),
            links: topology.link_ids().len(),
            flows: folder.network.flow_ids().len(),
            slots: times.len(),
            missing_slots: times
                .windows(2)
                .filter_map(|pair| Some((pair[1] - pair[0]) / i64::from(import.slot_seconds?) - 1))
                .sum(),
            start: times.first().copied().map(format_time),
            slot_seconds: import.slot_seconds,
            packet_size: self.packet_size,
            assumptions: &import.assumptions,
            changes: update.map(|update| update.changes),
            warnings: &warnings,
        };
        summarise(self.json, &summary)
    }
}
