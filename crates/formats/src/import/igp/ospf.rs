//! OSPF's router and network LSAs, in the long form of FRR and Cisco and in that of Junos.

use std::collections::BTreeMap;
use std::net::Ipv4Addr;

use ipnet::{IpNet, Ipv4Net};

use super::instances::Instances;
use super::terminal::{Line, first, words};
use super::{Adjacency, Database, Fault};

/// An LSA of this age is being withdrawn.
const MAX_AGE: u32 = 3600;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Kind {
    PointToPoint,
    Transit,
    Stub,
    /// A virtual link, whose real path is that through its transit area.
    Other,
}

impl Kind {
    pub(super) fn of(text: &str) -> Self {
        let text = text.to_ascii_lowercase();
        let kinds = [
            ("virtual", Self::Other),
            ("point", Self::PointToPoint),
            ("transit", Self::Transit),
            ("stub", Self::Stub),
        ];
        kinds.into_iter().find(|kind| text.contains(kind.0)).map_or(Self::Other, |kind| kind.1)
    }
}

#[derive(Clone, Copy, Debug)]
pub(super) struct Link {
    pub(super) kind: Kind,
    pub(super) id: Option<Ipv4Addr>,
    pub(super) data: Option<Ipv4Addr>,
    pub(super) metric: Option<u32>,
}

#[derive(Clone, Debug, Default)]
pub(in crate::import) struct Lsa {
    pub(super) line: u64,
    /// The process or VRF, if the dump names it.
    pub(super) instance: String,
    pub(super) area: String,
    /// True for a router's and false for a network's; `None` for any other.
    pub(super) is_router: Option<bool>,
    pub(super) id: Option<Ipv4Addr>,
    pub(super) sequence: i32,
    pub(super) age: u32,
    pub(super) stated_links: Option<usize>,
    pub(super) links: Vec<Link>,
    pub(super) attached: Vec<Ipv4Addr>,
}

pub(super) fn is_heading(line: &str) -> bool {
    [
        "OSPF Router with ID",
        "Router Link States (Area",
        "OSPF database, Area",
        "OSPF link state database, ",
    ]
    .iter()
    .any(|heading| line.contains(heading))
}

/// Areas are written as numbers or as addresses.
pub(super) fn area(text: &str) -> String {
    let word = words(text).next().unwrap_or_default();
    word.parse::<u32>()
        .map_or_else(|_| word.to_owned(), |number| Ipv4Addr::from(number).to_string())
}

pub(super) fn sequence(text: &str) -> i32 {
    u32::from_str_radix(text.trim().trim_start_matches("0x"), 16).map_or(i32::MIN, u32::cast_signed)
}

/// The line that begins an LSA of any type in Junos: its type, id, origin, sequence number and age.
fn junos_header(line: &Line) -> Option<Lsa> {
    let mut words = words(&line.text);
    let [kind, id, origin, number, age] = std::array::from_fn(|_| words.next().unwrap_or_default());
    (origin.parse::<Ipv4Addr>().is_ok() && number.starts_with("0x")).then(|| Lsa {
        is_router: [("Router", true), ("Network", false)]
            .into_iter()
            .find(|own| own.0 == kind)
            .map(|own| own.1),
        id: id.parse().ok(),
        sequence: sequence(number),
        age: age.parse().unwrap_or(0),
        ..Lsa::default()
    })
}

pub(super) fn parse(lines: impl Iterator<Item = Line>) -> Result<Vec<Lsa>, Fault> {
    let (mut lsas, mut current_area) = (Vec::<Lsa>::new(), area("0"));
    let mut instance = String::new();
    for line in lines {
        let process = line.after("(Process ID").and_then(|text| text.split(')').next());
        let other =
            || ["OSPF Instance:", "VRF Name:", "Instance:"].iter().find_map(|key| line.value(key));
        process.or_else(other).into_iter().for_each(|name| name.clone_into(&mut instance));
        if let Some(text) = line.after("Link States (Area").or(line.after("database, Area")) {
            current_area = area(text);
        }
        let long_header = line
            .value("LS age")
            .map(|age| Lsa { age: first(age).unwrap_or(MAX_AGE), ..Lsa::default() });
        if let Some(lsa) = long_header.or_else(|| junos_header(&line)) {
            lsas.push(Lsa {
                line: line.number,
                instance: instance.clone(),
                area: current_area.clone(),
                ..lsa
            });
        } else if let Some(lsa) = lsas.last_mut() {
            lsa.read(&line);
        }
    }
    checked(lsas)
}

impl Lsa {
    fn read(&mut self, line: &Line) {
        if let Some(kind) = line.value("LS Type").map(str::to_ascii_lowercase) {
            self.is_router = [("router", true), ("network", false)]
                .into_iter()
                .find(|own| kind.starts_with(own.0))
                .map(|own| own.1);
        } else if self.is_router.is_none() {
        } else if let Some(id) = line.value("Link State ID") {
            self.id = first(id);
        } else if let Some(number) = line.value("LS Seq Number") {
            self.sequence = sequence(number);
        } else if let Some(count) = line.value("Number of Links").or(line.after(", link count")) {
            self.stated_links = first(count);
        } else if let Some(router) = line.value("Attached Router") {
            self.attached.extend(first::<Ipv4Addr>(router));
        } else if let Some(kind) = line.value("Link connected to") {
            self.links.push(Link { kind: Kind::of(kind), id: None, data: None, metric: None });
        } else if let Some(id) = line.value("id ") {
            let (kind, data) = (
                Kind::of(line.after("Type").unwrap_or_default()),
                line.after("data").and_then(first),
            );
            self.links.push(Link { kind, id: first(id), data, metric: None });
        } else if let Some(link) = self.links.last_mut() {
            link.id = link.id.or(line.value("(Link ID)").and_then(first));
            link.data = link.data.or(line.value("(Link Data)").and_then(first));
            let metric = line.after("TOS 0 Metric").or(line.after("Default metric"));
            link.metric = link.metric.or(metric.and_then(first));
        }
    }
}

/// The router and network LSAs, unless one breaks off.
pub(super) fn checked(mut lsas: Vec<Lsa>) -> Result<Vec<Lsa>, Fault> {
    lsas.retain(|lsa| lsa.is_router.is_some());
    let is_broken = |lsa: &&Lsa| {
        lsa.id.is_none()
            || lsa.links.iter().any(|link| link.id.and(link.data).and(link.metric).is_none())
    };
    match lsas.iter().find(is_broken) {
        Some(lsa) => Err(Fault::at(
            lsa.line,
            "this LSA is cut short or garbled; turn paging off, and save the whole output again",
        )),
        None => Ok(lsas),
    }
}

/// Of several copies of an LSA, the newest counts.
pub(super) fn database(lsas: Vec<Lsa>) -> Result<Database, String> {
    let (mut newest, mut instances) = (BTreeMap::<_, Lsa>::new(), Instances::default());
    for lsa in lsas {
        let rank =
            |lsa: &Lsa| (lsa.sequence, lsa.age >= MAX_AGE, lsa.links.len() + lsa.attached.len());
        let key = (lsa.area.clone(), lsa.is_router, lsa.id);
        let links = lsa.links.iter().map(|link| format!("{link:?}"));
        instances.add(
            &lsa.instance,
            format!("{key:?}"),
            links.chain(lsa.attached.iter().map(Ipv4Addr::to_string)),
        );
        if newest.get(&key).is_none_or(|known| rank(&lsa) >= rank(known)) {
            newest.insert(key, lsa);
        }
    }
    let mut database = Database::default();
    database.warnings.extend(instances.check("OSPF processes")?);
    for lsa in newest.into_values().filter(|lsa| lsa.age < MAX_AGE) {
        let Some(id) = lsa.id else { continue };
        if lsa.is_router == Some(false) {
            database.lans.insert(
                (lsa.area, id.to_string()),
                lsa.attached.iter().map(Ipv4Addr::to_string).collect(),
            );
            continue;
        }
        if let Some(stated) = lsa.stated_links.filter(|&stated| stated > lsa.links.len()) {
            database.gap.get_or_insert(format!(
                "router {id} has {stated} links, of which it shows {}",
                lsa.links.len()
            ));
        }
        let router = database.routers.entry(id.to_string()).or_default();
        router.ids = vec![id.into()];
        let adjacencies = router.adjacencies.entry(lsa.area).or_default();
        for link in lsa.links {
            let (Some(to), Some(data), Some(metric)) =
                (link.id, link.data, link.metric.map(f64::from))
            else {
                continue;
            };
            match link.kind {
                Kind::Stub => router.prefixes.extend(
                    Ipv4Net::with_netmask(to, data).map(|net| (IpNet::V4(net.trunc()), metric)),
                ),
                Kind::Other => {}
                kind => adjacencies.push(Adjacency {
                    to: to.to_string(),
                    is_lan: kind == Kind::Transit,
                    metric,
                    addresses: [Some(data.into()), None],
                }),
            }
        }
    }
    let mut adjacencies =
        database.routers.values().flat_map(|router| router.adjacencies.values().flatten());
    if database.lans.is_empty() && adjacencies.any(|adjacency| adjacency.is_lan) {
        database.gap = Some("it has no network LSA, so links over LANs are missing; add the output of `show ip ospf database network`".to_owned());
    }
    Ok(database)
}
