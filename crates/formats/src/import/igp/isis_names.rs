//! LSPs to routers: who is meant by each name, and which copy, level and list counts.

use std::collections::{BTreeMap, BTreeSet};
use std::net::IpAddr;

use super::graph::some_of;
use super::instances::Instances;
use super::isis::{Id, List, Lsp, Lsps, is_system_id};
use super::{Adjacency, Database};
use crate::error::quote;

/// The router that each system id, hostname or start of one stands for.
struct Names(BTreeMap<String, BTreeSet<String>>);

impl Names {
    fn new(lsps: &Lsps) -> Self {
        let mut names = BTreeMap::<String, BTreeSet<String>>::new();
        let mut add = |label: &str, name: &str| {
            _ = names.entry(key(label)).or_default().insert(name.to_owned())
        };
        lsps.hostnames.iter().for_each(|(system, name)| add(system, name));
        for lsp in &lsps.all {
            lsp.hostname.iter().for_each(|name| add(&lsp.id.label, name));
        }
        let mut names = Self(names);
        for lsp in &lsps.all {
            let name = names.of(&lsp.id.label);
            lsp.system.iter().for_each(|system| {
                _ = names.0.entry(key(system)).or_insert_with(|| [name.clone()].into())
            });
        }
        names
    }

    fn of(&self, label: &str) -> String {
        let only =
            self.0.get(&key(label)).filter(|names| names.len() == 1).and_then(BTreeSet::first);
        only.cloned().unwrap_or_else(|| key(label))
    }
}

fn key(label: &str) -> String {
    if is_system_id(label) { label.to_ascii_lowercase() } else { label.to_owned() }
}

fn lan(owner: &str, number: u8) -> String {
    format!("{owner}.{number:02x}")
}

/// The list that shows a router's links best.
fn best_list(fragments: &[&Lsp]) -> List {
    let count = |list| {
        fragments
            .iter()
            .flat_map(|lsp| &lsp.neighbours)
            .filter(|neighbour| neighbour.list == list)
            .count()
    };
    [List::Wide, List::Narrow]
        .into_iter()
        .find(|&list| count(list) >= count(List::Summary).max(1))
        .unwrap_or(List::Summary)
}

pub(super) fn database(lsps: &Lsps) -> Result<Database, String> {
    let mut systems = BTreeMap::new();
    let stated = lsps.all.iter().filter_map(|lsp| lsp.system.as_ref().zip(lsp.hostname.as_ref()));
    for (system, name) in lsps.hostnames.iter().map(|row| (&row.0, &row.1)).chain(stated) {
        if let Some(other) = systems.insert(name, key(system)).filter(|other| *other != key(system))
        {
            return Err(format!(
                "systems {other} and {system} are both named {}, so their links cannot be told apart",
                quote(name)
            ));
        }
    }
    let (names, level) =
        (Names::new(lsps), lsps.all.iter().map(|lsp| lsp.level).max().unwrap_or(2));
    let (mut newest, mut last_named) = (BTreeMap::<_, &Lsp>::new(), BTreeMap::new());
    let mut instances = Instances::default();
    let named =
        |id: &Id| if id.lan == 0 { names.of(&id.label) } else { lan(&names.of(&id.label), id.lan) };
    for lsp in lsps.all.iter().filter(|lsp| lsp.level == level) {
        // Long hostnames may share their start. An LSP then belongs to the last that gave its whole name.
        lsp.hostname.iter().for_each(|name| _ = last_named.insert(&lsp.id.label, name.clone()));
        let owner =
            last_named.get(&lsp.id.label).cloned().unwrap_or_else(|| names.of(&lsp.id.label));
        let list = best_list(&[lsp]);
        let links = lsp.neighbours.iter().filter(|neighbour| neighbour.list == list);
        instances.add(
            &lsp.instance,
            format!("{}-{}", lan(&owner, lsp.id.lan), lsp.fragment),
            links.map(|link| format!("{} {:?}", named(&link.id), link.metric)),
        );
        let known = newest.entry((owner, lsp.id.lan, lsp.fragment)).or_insert(lsp);
        let rank = |lsp: &Lsp| (lsp.sequence, lsp.is_expired, lsp.neighbours.len());
        if rank(lsp) >= rank(known) {
            *known = lsp;
        }
    }
    let mut nodes = BTreeMap::<_, Vec<&Lsp>>::new();
    newest
        .into_iter()
        .for_each(|((owner, lan, _), lsp)| nodes.entry((owner, lan)).or_default().push(lsp));

    let mut database = Database::default();
    database.warnings.extend(instances.check("IS-IS instances")?);
    let mut expired = BTreeSet::new();
    for ((owner, number), mut fragments) in nodes {
        // Routers heed no other fragment without the first.
        if fragments.iter().any(|lsp| lsp.fragment == 0 && lsp.is_expired) {
            fragments.clear();
            expired.extend((number == 0).then(|| owner.clone()));
        }
        let list = best_list(&fragments);
        let neighbours = fragments
            .iter()
            .flat_map(|lsp| &lsp.neighbours)
            .filter(|neighbour| neighbour.list == list);
        if number != 0 {
            database.lans.insert(
                (String::new(), lan(&owner, number)),
                neighbours.map(|neighbour| named(&neighbour.id)).collect(),
            );
            continue;
        }
        if fragments.iter().any(|lsp| lsp.is_overloaded) {
            database.warnings.push(format!("{} has its overload bit set, so no real path runs through it, but shortest paths here may", quote(&owner)));
        }
        let router = database.routers.entry(owner).or_default();
        router.ids.extend(fragments.iter().find_map(|lsp| lsp.router_id).map(IpAddr::V4));
        // Some routers list one address of each family, which is a loopback, and others all.
        for is_v4 in [true, false] {
            let own = fragments
                .iter()
                .flat_map(|lsp| &lsp.addresses)
                .filter(|address| address.is_ipv4() == is_v4);
            if let [&only] = own.collect::<Vec<_>>()[..] {
                router.ids.push(only);
            }
        }
        router.prefixes = fragments.iter().flat_map(|lsp| lsp.prefixes.iter().copied()).collect();
        let adjacencies = neighbours.map(|neighbour| Adjacency {
            to: named(&neighbour.id),
            is_lan: neighbour.id.lan != 0,
            metric: f64::from(neighbour.metric.unwrap_or(0)),
            addresses: neighbour.addresses,
        });
        router.adjacencies.insert(String::new(), adjacencies.collect());
    }

    if !expired.is_empty() {
        database.warnings.push(format!(
            "the LSPs of {} have expired, so their links were left out",
            some_of(&expired)
        ));
    }
    let adjacencies =
        || database.routers.values().flat_map(|router| router.adjacencies.values().flatten());
    let is_nameless = |to: &str| {
        to.get(..14).is_some_and(is_system_id) && !database.routers.contains_key(&to[..14])
    };
    if adjacencies().next().is_some()
        && adjacencies().all(|adjacency| is_nameless(&adjacency.to))
        && lsps.hostnames.is_empty()
    {
        return Err("its LSPs go by hostname, and their neighbours by system id; add the output of `show isis hostname`".to_owned());
    }
    if lsps.all.iter().any(|lsp| lsp.level != level) {
        database.warnings.push("only level 2 is read; the areas of level 1 are left out, so shortest paths here may not be the real ones".to_owned());
    }
    database.gap = lsps.lacks_end.then(|| "it does not end with its count of LSPs".to_owned());
    Ok(database)
}
