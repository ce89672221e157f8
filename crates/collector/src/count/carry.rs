//! Going on with a tally when its folder changes.

use std::collections::BTreeMap;
use std::net::IpAddr;

use formats::{Folder, Port};
use pipeline::UnixTime;
use rustc_hash::FxHashMap;
use topology::{Flow, FlowId, Topology};

use super::closing::Memory;
use super::counters::Polls;
use super::repeats::Repeats;
use super::slot::{Key, Slot, Subject};
use super::{Heard, Summary, Tally, TallySettings};
use crate::Millis;

/// A tally's open slots and all that it has learned, apart from its folder.
pub struct Carried {
    topology: Topology,
    flows: Vec<Flow>,
    groups: Vec<Vec<FlowId>>,
    /// Each with the interfaces that it has now, which SNMP may have corrected.
    observers: Vec<(Port, Vec<u32>, Memory)>,
    exporters: Vec<(IpAddr, Heard)>,
    open: BTreeMap<UnixTime, Slot>,
    bounds: (Millis, Millis),
    repeats: Repeats,
    polls: Polls,
    summary: Summary,
}

impl<'a> Tally<'a> {
    /// Ends this tally, for [`Tally::resume`] to go on with.
    pub fn carry(mut self) -> Carried {
        self.sums.settle(&mut self.open);
        let network = self.map.network;
        let observers = self.map.observers.into_iter().zip(self.observers);
        Carried {
            topology: network.topology().clone(),
            flows: network.flow_ids().map(|flow| network.flow(flow)).collect(),
            groups: self.exits.into_groups(),
            observers: observers
                .map(|(observer, memory)| (observer.port.clone(), observer.ifindexes, memory))
                .collect(),
            exporters: self
                .map
                .exporters
                .iter()
                .map(|exporter| exporter.address)
                .zip(self.exporters)
                .collect(),
            open: self.open,
            bounds: self.bounds,
            repeats: self.repeats,
            polls: self.polls,
            summary: self.summary,
        }
    }

    /// Goes on under another folder, at the time `now`. Links, flows and exporters are matched by name.
    ///
    /// A link or flow that is new, or a link on other interfaces, gets rows from the next slot that begins.
    pub fn resume(
        folder: &'a Folder,
        settings: TallySettings,
        carried: Carried,
        now: Millis,
    ) -> Self {
        let (mut tally, network) = (Self::new(folder, settings), &folder.network);
        let (old, new) = (&carried.topology, network.topology());
        let flow = |flow: &Flow| {
            let [source, destination] =
                [flow.source, flow.destination].map(|node| new.node_id(old.node_name(node)));
            network.flow_id(Flow { source: source?, destination: destination? })
        };
        let flows: Vec<Option<FlowId>> = carried.flows.iter().map(flow).collect();
        tally.new_flows = (network.flow_ids().collect(), now);
        flows.iter().flatten().for_each(|flow| _ = tally.new_flows.0.remove(flow));
        let group = |group: &Vec<FlowId>| {
            tally.exits.group_number(group.iter().filter_map(|flow| flows[flow.index()]).collect())
        };
        let groups: Vec<u32> = carried.groups.iter().map(group).collect();

        let identity = |topology: &Topology, port: &Port| {
            let link = topology.link(port.link);
            let ends =
                [link.from, link.to].map(|end| end.map(|node| topology.node_name(node).to_owned()));
            (link.part_names()[port.part].clone(), ends, port.exporter, port.direction)
        };
        let positions: FxHashMap<_, usize> = tally
            .map
            .observers
            .iter()
            .map(|observer| identity(new, observer.port))
            .zip(0..)
            .collect();
        tally.observers.iter_mut().for_each(|memory| memory.whole_from = now);
        let observer = |(port, ifindexes, memory): &(Port, Vec<u32>, Memory)| {
            let position = *positions.get(&identity(old, port))?;
            let own = tally.map.observers[position].port;
            if own.ifindexes != *ifindexes
                && (&own.ifindexes, &own.interfaces) != (&port.ifindexes, &port.interfaces)
            {
                return None;
            }
            tally.map.set_ifindexes(position, ifindexes);
            tally.observers[position] = *memory;
            Some(position as u32)
        };
        let observers: Vec<Option<u32>> = carried.observers.iter().map(observer).collect();
        let exporter = |&(address, heard): &(IpAddr, Heard)| {
            tally.map.exporter(address).inspect(|&position| tally.exporters[position] = heard)
        };
        let exporters: Vec<Option<usize>> = carried.exporters.iter().map(exporter).collect();

        let key = |key: Key| {
            let observer = observers[key.observer as usize]?;
            let subject = match key.subject {
                Subject::Among(group) => Subject::Among(groups[group as usize]),
                Subject::Flow(flow) | Subject::Stray(flow) => {
                    let (flow, link) =
                        (flows[flow.index()]?, tally.map.observers[observer as usize].port.link);
                    if network.share(link, flow) > 0.0 {
                        Subject::Flow(flow)
                    } else {
                        Subject::Stray(flow)
                    }
                }
            };
            Some(Key { observer, subject, ..key })
        };
        let slot = |(time, slot): (UnixTime, Slot)| {
            let slot = Slot {
                cells: slot
                    .cells
                    .into_iter()
                    .filter_map(|(old, cell)| Some((key(old)?, cell)))
                    .collect(),
                exporters: slot
                    .exporters
                    .into_iter()
                    .filter_map(|(old, reception)| Some((exporters[old]?, reception)))
                    .collect(),
                has_unread: slot.has_unread,
                unplaced: slot
                    .unplaced
                    .into_iter()
                    .filter_map(|((old, cause), packets)| {
                        Some(((observers[old as usize]?, cause), packets))
                    })
                    .collect(),
                totals: slot
                    .totals
                    .into_iter()
                    .filter_map(|(old, total)| Some((observers[old as usize]?, total)))
                    .collect(),
            };
            (time, slot)
        };
        let open = carried.open.into_iter().map(slot).collect();
        let summary = carried.summary.with_notices_of(tally.summary.clone());
        Self {
            open,
            bounds: carried.bounds,
            repeats: carried.repeats,
            polls: carried.polls.renumbered(&exporters),
            summary,
            ..tally
        }
    }

    /// Says that the interfaces of a row of `links.csv` have had other numbers since some time before
    /// `now`. The link gets rows again from the next slot that begins.
    pub fn renumber(&mut self, row: &str, ifindexes: &[u32], now: Millis) {
        let topology = self.map.network.topology();
        let is_row = |port: &Port| topology.link(port.link).part_names()[port.part] == row;
        let Some(position) = self
            .map
            .observers
            .iter()
            .position(|observer| is_row(observer.port) && observer.ifindexes != ifindexes)
        else {
            return;
        };
        self.sums.settle(&mut self.open);
        self.map.set_ifindexes(position, ifindexes);
        self.observers[position].whole_from = now;
    }
}
