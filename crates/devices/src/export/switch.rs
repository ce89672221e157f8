//! Open vSwitch rules.
//!
//! Each rule sits on top of table 0, samples, marks the packet in a register, and sends it through
//! table 0 again, where the bridge's own rules then forward it as before.

use std::collections::BTreeMap;

use formats::{Direction, Folder};
use ipnet::IpNet;
use measurement::Rate;
use topology::{FlowId, LinkId, NodeId};

use super::{Device, ExportError, ExportSettings, comment};
use crate::ovs;

const COOKIE: &str = "0xf10a55a7";
const MOST_RULES: usize = 1_000_000;

/// Each node's addresses as prefixes that do not overlap, which stands in for the longest match.
fn address_blocks(folder: &Folder) -> BTreeMap<NodeId, Vec<IpNet>> {
    fn split(
        block: IpNet,
        owner: Option<NodeId>,
        inside: &[(IpNet, NodeId)],
        blocks: &mut BTreeMap<NodeId, Vec<IpNet>>,
    ) {
        let (owner, inside) = match inside.split_first() {
            Some((first, rest)) if first.0 == block => (Some(first.1), rest),
            _ => (owner, inside),
        };
        if inside.iter().all(|prefix| Some(prefix.1) == owner) {
            return owner
                .into_iter()
                .for_each(|owner| blocks.entry(owner).or_default().push(block));
        }
        let mut inside = inside;
        for half in block.subnets(block.prefix_len() + 1).into_iter().flatten() {
            let (own, rest) =
                inside.split_at(inside.partition_point(|prefix| half.contains(&prefix.0)));
            split(half, owner, own, blocks);
            inside = rest;
        }
    }
    let (mut prefixes, mut blocks) = (folder.prefixes.clone(), BTreeMap::new());
    prefixes.sort();
    let (v4, v6) = prefixes.split_at(prefixes.partition_point(|prefix| prefix.0.addr().is_ipv4()));
    split(IpNet::V4(Default::default()), None, v4, &mut blocks);
    split(IpNet::V6(Default::default()), None, v6, &mut blocks);
    blocks
}

pub(super) fn rules(
    device: &Device,
    settings: &ExportSettings,
) -> Result<Vec<String>, ExportError> {
    let (network, blocks) = (&device.folder.network, address_blocks(device.folder));
    let target = settings
        .collector
        .map_or_else(|| "ADDRESS:PORT".to_owned(), |collector| collector.to_string());
    let mut lines = vec![
        format!(
            "# Once: ovs-vsctl -- --id=@b get bridge br0 -- --id=@i create IPFIX targets='\"{target}\"' cache_active_timeout=1 cache_max_flows=100000 -- create Flow_Sample_Collector_Set id=1 bridge=@b ipfix=@i"
        ),
        format!(
            "# To apply: ovs-ofctl del-flows br0 cookie={COOKIE}/-1 && ovs-ofctl add-flows br0 FILE"
        ),
    ];
    let (mut tags, mut marks) = (BTreeMap::new(), BTreeMap::<FlowId, u32>::new());
    for &(link, port) in &device.links {
        let tag = ovs::link_tag(device.name(link));
        if let Some(other) = tags.insert(tag, link) {
            return device.refuse(
                link,
                format!(
                    "and link {:?} get the same observation point; rename one",
                    device.name(other)
                ),
            );
        }
        let is_inbound = port.is_none_or(|port| port.direction == Direction::In);
        let in_ports = if is_inbound { device.interfaces(link, port, false)? } else { &[] };
        lines.push(format!("# link {}", comment(device.name(link))));
        for flow in network.flow_ids().filter(|&flow| {
            device.plan.rate(link, flow) > Rate::ZERO && network.share(link, flow) > 0.0
        }) {
            let (rate, name) = (device.plan.rate(link, flow), network.flow_name(flow));
            let probability = ovs::probability(rate);
            if probability == 0 {
                return device.refuse(link, format!("samples {name:?} at {:e}, and Open vSwitch goes no lower than 1 in 65,535; plan with --min-rate 1:65535", rate.get()));
            }
            if in_ports.is_empty() && has_sibling(device.folder, link, flow, is_inbound) {
                return device.refuse(link, format!("carries only part of {name:?} at this switch, so a rule must match its port; observe it with direction in, and name its interface"));
            }
            let of = |node| match blocks.get(&node) {
                Some(blocks) => Ok(blocks.iter().copied().map(Some).collect::<Vec<_>>()),
                None => device.refuse(
                    link,
                    format!(
                        "samples {name:?}, but node {:?} has no address in prefixes.csv",
                        network.topology().node_name(node)
                    ),
                ),
            };
            // All that enters by an ingress edge's port starts there, whatever its address.
            let is_ingress = network.topology().link(link).from.is_none() && !in_ports.is_empty();
            let (sources, destinations) = (
                if is_ingress { vec![None] } else { of(network.flow(flow).source)? },
                of(network.flow(flow).destination)?,
            );
            if lines.len() + sources.len() * destinations.len() * in_ports.len().max(1) > MOST_RULES
            {
                return device.refuse(link, format!("brings the switch past {MOST_RULES} rules; merge prefixes, or plan with --per interface for a router"));
            }
            // A flow that several links sample here needs a mark for each.
            let bit = *marks.entry(flow).and_modify(|bit| *bit += 1).or_default();
            if bit >= 32 {
                return device.refuse(link, format!("is the 33rd that samples {name:?} at this switch, and a register has 32 bits"));
            }
            let head = format!(
                "cookie={COOKIE},table=0,priority={},reg15=0/{:#x}",
                65_535 - bit,
                1u32 << bit
            );
            let actions = format!(
                "sample(probability={probability},collector_set_id=1,obs_domain_id=1,obs_point_id={}),load:1->NXM_NX_REG15[{bit}],resubmit(,0)",
                ovs::point(tag, probability)
            );
            let ports: Vec<String> = if in_ports.is_empty() {
                vec![String::new()]
            } else {
                in_ports.iter().map(|name| format!("in_port={name},")).collect()
            };
            for (source, destination) in sources.iter().flat_map(|source| {
                destinations.iter().flatten().map(move |destination| (source, destination))
            }) {
                let (family, field) =
                    if destination.addr().is_ipv4() { ("ip", "nw") } else { ("ipv6", "ipv6") };
                if source
                    .is_none_or(|source| source.addr().is_ipv4() == destination.addr().is_ipv4())
                {
                    let source =
                        source.map(|source| format!("{field}_src={source},")).unwrap_or_default();
                    lines.extend(ports.iter().map(|port| format!("{head},{port}{family},{source}{field}_dst={destination},actions={actions}")));
                }
            }
        }
    }
    Ok(lines)
}

/// Whether the flow also enters, or leaves, the link's node by another link.
fn has_sibling(folder: &Folder, link: LinkId, flow: FlowId, is_inbound: bool) -> bool {
    let node = |link| {
        if is_inbound {
            folder.network.topology().link(link).to
        } else {
            folder.network.topology().link(link).from
        }
    };
    folder
        .network
        .route(flow)
        .iter()
        .any(|crossing| crossing.link != link && node(crossing.link) == node(link))
}
