//! The links that pass the two-way check, and the addresses that belong to one router.

use std::collections::{BTreeMap, BTreeSet};
use std::net::IpAddr;

use ipnet::IpNet;

use super::{Adjacency, Database, Dump, Entries, Router, isis, isis_names, ospf};
use crate::error::quote;
use crate::import::source::{Edge, Fault, Graph, Keys, Node};
use crate::limits;

/// Weights must be above 0, and this is too small to change a path.
const LEAST_WEIGHT: f64 = 0.001;
/// A shorter prefix is a default route or a summary, and no address of the router's.
const SHORTEST_PREFIX: u8 = 8;

#[derive(Clone, Debug, PartialEq)]
pub(super) struct Link {
    pub(super) ends: [String; 2],
    pub(super) weight: f64,
    pub(super) addresses: [Option<IpAddr>; 2],
    /// Where the dump has no addresses, the subnet that both ends announce.
    pub(super) subnet: Option<IpNet>,
    /// The LAN, if more than two routers share it.
    pub(super) lan: Option<String>,
}

/// A network as its IGP describes it.
#[derive(Clone, Debug, PartialEq)]
pub(in crate::import) struct Igp {
    pub(super) protocol: &'static str,
    pub(super) links: Vec<Link>,
    /// By router, with its router id first.
    pub(super) addresses: BTreeMap<String, Vec<IpNet>>,
    pub(super) is_cut: bool,
}

pub(super) fn some_of(names: &BTreeSet<String>) -> String {
    let more =
        if names.len() > 5 { format!(" and {} more", names.len() - 5) } else { String::new() };
    names.iter().take(5).cloned().collect::<Vec<_>>().join(", ") + &more
}

impl Igp {
    /// Joins the dumps of one network.
    pub(in crate::import) fn new(
        dumps: Vec<Dump>,
        warnings: &mut Vec<String>,
    ) -> Result<Self, String> {
        let (mut lsas, mut lsps, mut protocols) =
            (Vec::new(), isis::Lsps::default(), BTreeSet::new());
        let ends_in_address = dumps.iter().any(|dump| dump.ends_in_address);
        if dumps.iter().any(|dump| dump.ends_in_metric) {
            warnings.push("the dump stops in a metric, with no end of line; if it was cut short there, that weight lacks digits".to_owned());
        }
        for dump in dumps {
            protocols.insert(match dump.entries {
                Entries::Ospf(own) => {
                    lsas.extend(own);
                    "ospf"
                }
                Entries::Isis(own) => {
                    lsps.all.extend(own.all);
                    lsps.hostnames.extend(own.hostnames);
                    lsps.lacks_end |= own.lacks_end;
                    "isis"
                }
            });
        }
        let (protocol, mut database, command) = match protocols.into_iter().collect::<Vec<_>>()[..]
        {
            ["ospf"] => (
                "ospf",
                ospf::database(lsas)?,
                "`show ip ospf database router` and `network`, or `show ospf database extensive`",
            ),
            ["isis"] => ("isis", isis_names::database(&lsps)?, "`show isis database detail`"),
            _ => {
                return Err(
                    "these are an OSPF and an IS-IS database; import one at a time".to_owned()
                );
            }
        };
        warnings.append(&mut database.warnings);
        let mut links = two_way_links(&mut database, warnings)?;
        if ends_in_address {
            database.gap.get_or_insert("it stops in an address, with no end of line".to_owned());
        }
        if links.is_empty() {
            let gap = database.gap.map(|gap| format!(" ({gap})")).unwrap_or_default();
            return Err(format!(
                "this database shows no two routers that name each other, so it is cut short or only a summary{gap}; save the whole output of {command}"
            ));
        }
        warnings.extend(database.gap.iter().map(|gap| format!("the dump looks cut short: {gap}")));
        for link in links.iter_mut().filter(|link| link.weight < LEAST_WEIGHT) {
            warnings.push(format!(
                "the link from {} to {} has metric 0, and got the weight {LEAST_WEIGHT}",
                link.ends[0], link.ends[1]
            ));
            link.weight = LEAST_WEIGHT;
        }
        let areas: BTreeSet<String> = database
            .routers
            .values()
            .flat_map(|router| router.adjacencies.keys().cloned())
            .collect();
        if areas.len() > 1 {
            warnings.push(format!("there are {} areas ({}); OSPF prefers paths within an area, so shortest paths here may not be the real ones", areas.len(), some_of(&areas)));
        }
        warnings.extend(islands(&links));
        Ok(Self {
            protocol,
            addresses: addresses(&database, &links),
            links,
            is_cut: database.gap.is_some(),
        })
    }

    /// Its nodes are in the order of `addresses`, and its edges in that of `links`.
    pub(in crate::import) fn graph(&self, keys: &mut Keys) -> Result<Graph, Fault> {
        let mut graph = Graph::default();
        for name in self.addresses.keys() {
            graph.nodes.push(Node { key: keys.get(name, 1)?, label: None, line: 1 });
        }
        for Link { ends: [from, to], weight, .. } in &self.links {
            graph.edges.push(Edge {
                ends: keys.pair([from, to], 1)?,
                is_directed: true,
                weight: Some(*weight),
                capacity: None,
                line: 1,
            });
        }
        Ok(graph)
    }
}

fn two_way_links(database: &mut Database, warnings: &mut Vec<String>) -> Result<Vec<Link>, String> {
    let mut named = BTreeMap::<(&str, &str, &str), Vec<&Adjacency>>::new();
    for (name, router) in &database.routers {
        for (area, own) in &router.adjacencies {
            own.iter().for_each(|adjacency| {
                named.entry((name, area, &adjacency.to)).or_default().push(adjacency)
            });
        }
    }
    let (mut links, mut one_way, mut absent) = (Vec::new(), BTreeSet::new(), BTreeSet::new());
    let mut uneven = BTreeSet::new();
    for (&(from, area, target), parallel) in &named {
        let answers =
            named.get(&(target, area, from)).filter(|answers| answers.len() < parallel.len());
        let unanswered = answers.map(|answers| unanswered(parallel, answers));
        if matches!(unanswered, Some(None)) {
            uneven.insert(format!("{from} to {target}"));
        }
        for (position, adjacency) in parallel.iter().enumerate() {
            if let (Some(Some(unanswered)), Some(address)) = (&unanswered, adjacency.addresses[0])
                && unanswered.contains(&position)
            {
                one_way.insert(format!("{from} to {target} at {address}"));
                continue;
            }
            let members = database.lans.get(&(area.to_owned(), target.to_owned()));
            let (peers, back): (BTreeSet<&str>, _) = match (adjacency.is_lan, members) {
                (true, Some(members)) if members.iter().any(|member| member == from) => {
                    (members.iter().map(String::as_str).collect(), target)
                }
                _ => ([target].into(), from),
            };
            for &to in peers.iter().filter(|&&to| to != from) {
                let Some(returning) =
                    named.get(&(to, area, back)).filter(|_| !adjacency.is_lan || back == target)
                else {
                    one_way.insert(format!("{from} to {to}"));
                    absent.extend(
                        (!database.routers.contains_key(to) && (to != target || members.is_none()))
                            .then(|| to.to_owned()),
                    );
                    continue;
                };
                let addresses = [
                    adjacency.addresses[0],
                    adjacency.addresses[1].or_else(|| {
                        far_address(adjacency, returning)
                            .filter(|_| !matches!(unanswered, Some(None)))
                    }),
                ];
                let twins = parallel[..position]
                    .iter()
                    .filter(|other| other.metric == adjacency.metric)
                    .count();
                let subnet = shared_subnet(
                    [from, to].map(|end| &database.routers[end]),
                    adjacency.metric,
                    twins,
                );
                links.push(Link {
                    ends: [from, to].map(str::to_owned),
                    weight: adjacency.metric,
                    addresses,
                    subnet: subnet.filter(|_| addresses == [None; 2]),
                    lan: (peers.len() > 2).then(|| target.to_owned()),
                });
                if links.len() > limits::LINKS {
                    return Err(format!("more than the limit of {} links", limits::LINKS));
                }
            }
        }
    }
    if !one_way.is_empty() {
        warnings.push(format!(
            "{} one-way links were left out, as only one end names them: {}",
            one_way.len(),
            some_of(&one_way)
        ));
    }
    if !uneven.is_empty() {
        warnings.push(format!(
            "some parallel links are named by only one end, but no addresses show which, so all were kept: {}",
            some_of(&uneven)
        ));
    }
    let linked: BTreeSet<&String> = links.iter().map(|link| &link.ends[0]).collect();
    let alone: BTreeSet<String> =
        database.routers.keys().filter(|name| !linked.contains(name)).cloned().collect();
    if !alone.is_empty() {
        warnings.push(format!(
            "{} routers have no two-way link, and were left out: {}",
            alone.len(),
            some_of(&alone)
        ));
    }
    if !absent.is_empty() {
        database
            .gap
            .get_or_insert(format!("others name {}, of which it holds nothing", some_of(&absent)));
    }
    Ok(links)
}

/// The positions of the parallel links that are left over when the other end names fewer: those
/// whose addresses are furthest from its own. `None` if there are no addresses to tell by.
fn unanswered(parallel: &[&Adjacency], answers: &[&Adjacency]) -> Option<BTreeSet<usize>> {
    let bits = |adjacency: &&Adjacency| match adjacency.addresses[0]? {
        IpAddr::V4(own) if own.octets()[0] != 0 => Some(own.to_bits()),
        _ => None,
    };
    let [own, far] =
        [parallel, answers].map(|end| end.iter().map(bits).collect::<Option<Vec<_>>>());
    let (own, far) = (own?, far?);
    let mut positions: Vec<usize> = (0..own.len()).collect();
    positions.sort_by_cached_key(|&position| far.iter().map(|far| far ^ own[position]).min());
    Some(positions.into_iter().skip(far.len()).collect())
}

/// Of parallel links, the one that returns over the same wire has the nearest address.
fn far_address(adjacency: &Adjacency, returning: &[&Adjacency]) -> Option<IpAddr> {
    match (adjacency.addresses[0], returning) {
        (_, [only]) => only.addresses[0],
        // OSPF gives an unnumbered interface's ifIndex in place of an address.
        (Some(IpAddr::V4(own)), _) if own.octets()[0] != 0 => returning
            .iter()
            .filter_map(|other| other.addresses[0])
            .min_by_key(|other| match other {
                IpAddr::V4(other) => other.to_bits() ^ own.to_bits(),
                IpAddr::V6(_) => u32::MAX,
            }),
        _ => None,
    }
}

/// A router announces a link's subnet with the link's metric. `twins` such links came before.
fn shared_subnet([from, to]: [&Router; 2], metric: f64, twins: usize) -> Option<IpNet> {
    let own = from
        .prefixes
        .iter()
        .filter(|own| own.1 == metric && own.0.addr().is_ipv4() && !is_host(own.0));
    let shared: BTreeSet<IpNet> = own
        .map(|own| own.0)
        .filter(|prefix| to.prefixes.iter().any(|other| other.0 == *prefix))
        .collect();
    shared.into_iter().nth(twins)
}

fn is_host(prefix: IpNet) -> bool {
    prefix.prefix_len() == prefix.max_prefix_len()
}

/// An address that several routers announce is that of the one it stands for, or else a loopback
/// of the one that is nearest to it. Addresses of links are left out: NetFlow v5 gives the next
/// router's as its next hop, and that is no exit.
fn addresses(database: &Database, links: &[Link]) -> BTreeMap<String, Vec<IpNet>> {
    let on_links: BTreeSet<IpAddr> =
        links.iter().flat_map(|link| link.addresses).flatten().collect();
    let mut claims = BTreeMap::<IpNet, BTreeMap<&String, f64>>::new();
    for (name, router) in &database.routers {
        let is_own = |prefix: &&(IpNet, f64)| {
            prefix.0.prefix_len() >= SHORTEST_PREFIX
                && on_links.range(prefix.0.network()..=prefix.0.broadcast()).next().is_none()
        };
        let ids = router.ids.iter().map(|&id| (IpNet::from(id), -1.0));
        for (prefix, metric) in ids.chain(router.prefixes.iter().filter(is_own).copied()) {
            let claim = claims.entry(prefix).or_default().entry(name).or_insert(metric);
            *claim = claim.min(metric);
        }
    }
    let mut addresses: BTreeMap<String, Vec<IpNet>> =
        links.iter().map(|link| (link.ends[0].clone(), Vec::new())).collect();
    for (prefix, claims) in claims {
        let least = claims.values().copied().fold(f64::INFINITY, f64::min);
        let owners: Vec<_> =
            claims.iter().filter(|claim| *claim.1 == least || !is_host(prefix)).collect();
        let is_link_local = matches!(prefix, IpNet::V6(net) if net.addr().is_unicast_link_local());
        if let ([(owner, _)], false) = (&owners[..], is_link_local) {
            addresses.get_mut(**owner).into_iter().for_each(|own| own.push(prefix));
        }
    }
    for (name, own) in &mut addresses {
        let ids = &database.routers[name].ids;
        own.sort_by_key(|&prefix| {
            (
                ids.iter().position(|&id| IpNet::from(id) == prefix).unwrap_or(usize::MAX),
                !is_host(prefix),
            )
        });
    }
    addresses
}

fn islands(links: &[Link]) -> Option<String> {
    let mut unseen = BTreeMap::<&String, Vec<&String>>::new();
    links.iter().for_each(|link| unseen.entry(&link.ends[0]).or_default().push(&link.ends[1]));
    let mut islands = BTreeSet::new();
    while let Some((first, mut waiting)) = unseen.pop_first() {
        let mut size = 1;
        while let Some(node) = waiting.pop() {
            size += unseen.remove(node).map_or(0, |next| {
                waiting.extend(next);
                1
            });
        }
        islands.insert(format!("{size} routers around {}", quote(first)));
    }
    (islands.len() > 1).then(|| {
        format!(
            "the network falls into {} islands with no link between them: {}",
            islands.len(),
            some_of(&islands)
        )
    })
}
