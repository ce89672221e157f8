//! Cells that name a node, link or flow. An unknown name is reported with the nearest known one.

use topology::{Flow, FlowId, LinkId, Network, NodeId, Topology};

use crate::error::quote;
use crate::{Error, Table};

/// Candidates compared for a suggestion, which keeps a refusal quick.
const MOST_COMPARED: usize = 20_000;

pub(crate) fn unknown(
    what: &str,
    name: &str,
    known: impl Iterator<Item = impl AsRef<str>>,
) -> String {
    let short = |name: &str| name.chars().take(64).flat_map(char::to_lowercase).collect::<String>();
    let wanted = short(name);
    let nearest = known
        .take(MOST_COMPARED)
        .min_by_key(|known| strsim::osa_distance(&wanted, &short(known.as_ref())));
    let hint = nearest.map_or_else(String::new, |nearest| {
        format!("; the nearest is {}", quote(nearest.as_ref()))
    });
    format!("unknown {what} {}{hint}", quote(name))
}

pub(crate) fn unknown_node(topology: &Topology, name: &str) -> String {
    unknown("node", name, topology.node_ids().map(|node| topology.node_name(node)))
}

pub(crate) fn flow_fault(topology: &Topology, name: &str, error: &topology::Error) -> String {
    match error {
        topology::Error::UnknownNode(node) => {
            format!("flow {} has an {}", quote(name), unknown_node(topology, node))
        }
        _ => format!("{} is not a flow name of the form A->B", quote(name)),
    }
}

impl Table {
    pub(crate) fn node(&self, column: Option<usize>, topology: &Topology) -> Result<NodeId, Error> {
        let name = self.text(column);
        topology.node_id(&name).ok_or_else(|| self.error(column, unknown_node(topology, &name)))
    }

    pub(crate) fn link(&self, column: Option<usize>, topology: &Topology) -> Result<LinkId, Error> {
        let (name, known) =
            (self.text(column), topology.link_ids().map(|link| &topology.link(link).name));
        topology.link_id(&name).ok_or_else(|| self.error(column, unknown("link", &name, known)))
    }

    /// A link, or one part of an edge link with its position.
    pub(crate) fn link_or_part(
        &self,
        column: Option<usize>,
        topology: &Topology,
    ) -> Result<(LinkId, Option<usize>), Error> {
        match topology.part(&self.text(column)) {
            Some((link, part)) => Ok((link, Some(part))),
            None => Ok((self.link(column, topology)?, None)),
        }
    }

    /// Any pair of the topology's nodes.
    pub(crate) fn flow_ends(
        &self,
        column: Option<usize>,
        topology: &Topology,
    ) -> Result<Flow, Error> {
        let name = self.text(column);
        topology
            .flow(&name)
            .map_err(|error| self.error(column, flow_fault(topology, &name, &error)))
    }

    /// One of the network's flows.
    pub(crate) fn flow(&self, column: Option<usize>, network: &Network) -> Result<FlowId, Error> {
        let (name, known) =
            (self.text(column), network.flow_ids().map(|flow| network.flow_name(flow)));
        let flow = network.topology().flow(&name).ok().and_then(|flow| network.flow_id(flow));
        flow.ok_or_else(|| self.error(column, unknown("flow", &name, known)))
    }

    /// One of the network's flows, which must cross `link`.
    pub(crate) fn flow_on(
        &self,
        column: Option<usize>,
        network: &Network,
        link: LinkId,
    ) -> Result<FlowId, Error> {
        let flow = self.flow(column, network)?;
        if network.share(link, flow) == 0.0 {
            return Err(self.refuse(
                column,
                &format!("is not routed over link {}", quote(&network.topology().link(link).name)),
            ));
        }
        Ok(flow)
    }
}
