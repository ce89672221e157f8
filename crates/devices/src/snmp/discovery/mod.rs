//! Filling in `links.csv` from what the routers say of their interfaces.

mod asking;
mod edges;
mod inner;

use std::collections::BTreeSet;
use std::net::IpAddr;
use std::path::{Path, PathBuf};

use formats::table::Sheet;
use formats::{Error, Folder, ReadOptions};

use super::Access;
use super::interfaces::{Interfaces, by_names};

/// The columns that say where a link is observed.
const PORT: [&str; 5] = ["exporter", "ifindex", "interface", "direction", "sampled"];

/// The settings of [`discover`].
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct DiscoverySettings {
    /// Interfaces that are no edges, by name. A `*` at the end stands for any text. Default: none.
    pub ignored: Vec<String>,
    /// For the folder's files.
    pub csv: ReadOptions,
}

/// What [`discover`] found. Nothing is written until [`Discovery::write`].
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Discovery {
    /// How many routers answered.
    pub routers: usize,
    /// What changes in the folder, a line each.
    pub changes: Vec<String>,
    /// The routers, links and interfaces that could not be matched, each with the reason.
    pub unmatched: Vec<String>,
    files: Vec<(PathBuf, Sheet)>,
}

impl Discovery {
    /// Writes the files that have changed.
    pub fn write(&self) -> Result<(), Error> {
        self.files.iter().try_for_each(|(path, sheet)| sheet.write(path))
    }
}

/// A router that answered.
struct Router {
    node: String,
    /// The address that its rows name it by.
    exporter: IpAddr,
    /// Those of its interfaces, and the one that it answered at.
    addresses: BTreeSet<IpAddr>,
    interfaces: Interfaces,
}

/// A router, by its position, and an ifIndex.
type Socket = (usize, u32);

/// `links.csv` while it is being filled in.
struct Work<'a> {
    sheet: Sheet,
    routers: &'a [Router],
    /// The interfaces that rows observe, and whether on the way out.
    taken: BTreeSet<(Socket, bool)>,
    unmatched: Vec<String>,
}

/// Asks the routers of `routers.csv` for their interfaces, and matches those to the folder's links.
/// The other interfaces that carry traffic become the edges of their nodes.
///
/// # Errors
///
/// The folder must open, and have a `routers.csv`. A router that is silent is no error.
pub fn discover(
    dir: &Path,
    access: &Access,
    settings: &DiscoverySettings,
) -> Result<Discovery, Error> {
    let folder = Folder::read(dir, &settings.csv)?;
    let [links_path, routers_path] = ["links.csv", "routers.csv"].map(|name| dir.join(name));
    if folder.routers.is_empty() {
        return Err(Error::invalid(
            &routers_path,
            "it is missing or empty, so there is no router to ask; import an OSPF or IS-IS database, or list node,address",
        ));
    }
    let (links, addresses) = (
        Sheet::read(&links_path, &["link", "from", "to"], &settings.csv)?,
        Sheet::read(&routers_path, &["node", "address"], &settings.csv)?,
    );
    let (routers, unmatched) = asking::ask(&folder, access);
    let mut work = Work::fill(links.clone(), &routers, &settings.ignored);
    work.unmatched.splice(..0, folder.warnings.iter().cloned().chain(unmatched));

    let changed = work.sheet.rows().filter(|&row| {
        PORT.iter().any(|column| work.sheet.get(row, column) != links.get(row, column))
    });
    let mut changes: Vec<String> = changed.map(|row| work.describe(row)).collect();
    let roles = work.with_roles(addresses.clone(), &mut changes);
    let files = [(links_path, work.sheet, links), (routers_path, roles, addresses)];
    Ok(Discovery {
        routers: routers.len(),
        changes,
        unmatched: work.unmatched,
        files: files
            .into_iter()
            .filter(|(_, new, old)| new != old)
            .map(|file| (file.0, file.1))
            .collect(),
    })
}

impl<'a> Work<'a> {
    fn fill(sheet: Sheet, routers: &'a [Router], ignored: &[String]) -> Self {
        let mut work = Self { sheet, routers, taken: BTreeSet::new(), unmatched: Vec::new() };
        for row in work.sheet.rows() {
            if work.is_by_hand(row) {
                work.refresh(row);
            }
        }
        let inner = work.match_inner_links();
        work.add_edges(&inner, ignored);
        work
    }

    /// Whether a person has said where a link is observed. That is kept.
    fn is_by_hand(&self, row: usize) -> bool {
        let has = |column| !self.sheet.get(row, column).is_empty();
        has("exporter")
            && (has("ifindex") || has("interface"))
            && !self.sheet.get(row, "sampled").eq_ignore_ascii_case("auto")
    }

    fn is_outbound(&self, row: usize) -> bool {
        self.sheet.get(row, "direction").eq_ignore_ascii_case("out")
    }

    /// The router that a row names, if it answered.
    fn router_of(&self, row: usize) -> Option<usize> {
        let exporter = self.sheet.get(row, "exporter").parse::<IpAddr>().ok()?.to_canonical();
        self.routers.iter().position(|router| router.addresses.contains(&exporter))
    }

    /// The interfaces that a row names, by their names where it has those.
    fn sockets_of(&self, row: usize) -> Option<Result<Vec<Socket>, String>> {
        let (router, names) = (self.router_of(row)?, self.sheet.get(row, "interface"));
        let interfaces = &self.routers[router].interfaces;
        let listed: Vec<u32> = self
            .sheet
            .get(row, "ifindex")
            .split_whitespace()
            .filter_map(|index| index.trim_end_matches(".0").parse().ok())
            .collect();
        let found = match listed.iter().find(|index| !interfaces.contains_key(index)) {
            _ if !names.is_empty() => by_names(interfaces, names, &listed),
            Some(index) => Err(index.to_string()),
            None => Ok(listed),
        };
        Some(found.map(|found| found.into_iter().map(|index| (router, index)).collect()))
    }

    /// Brings the numbers of a row that was written by hand up to date, and adds the names that it lacks.
    fn refresh(&mut self, row: usize) {
        match self.sockets_of(row) {
            Some(Ok(sockets)) => {
                let names = self.sheet.get(row, "interface").to_owned();
                self.list(row, &sockets);
                if !names.is_empty() {
                    self.sheet.set(row, "interface", names);
                }
            }
            Some(Err(missing)) => self.unmatched.push(format!(
                "link {}: its router has no interface {missing}",
                self.sheet.get(row, "link")
            )),
            None => {}
        }
    }

    fn list(&mut self, row: usize, sockets: &[Socket]) {
        let cell = |text: &dyn Fn(&Socket) -> String| {
            sockets.iter().map(text).collect::<Vec<_>>().join(" ")
        };
        self.sheet.set(row, "ifindex", cell(&|socket| socket.1.to_string()));
        self.sheet.set(
            row,
            "interface",
            cell(&|&(router, index)| self.routers[router].interfaces[&index].name.clone()),
        );
        let is_outbound = self.is_outbound(row);
        self.taken.extend(sockets.iter().map(|&socket| (socket, is_outbound)));
    }

    /// Makes interfaces of one router observe a link, or with none, nothing.
    fn observe(&mut self, row: usize, sockets: &[Socket], is_outbound: bool) {
        let Some(&(router, _)) = sockets.first() else {
            return PORT.iter().for_each(|column| self.sheet.set(row, column, ""));
        };
        self.sheet.set(row, "exporter", self.routers[router].exporter.to_string());
        self.sheet.set(row, "direction", if is_outbound { "out" } else { "in" });
        self.list(row, sockets);
        self.sheet.set(row, "sampled", "auto");
    }

    fn describe(&self, row: usize) -> String {
        let [link, exporter, ifindex, interface] =
            ["link", "exporter", "ifindex", "interface"].map(|column| self.sheet.get(row, column));
        match exporter {
            "" => format!("link {link} is no longer observed"),
            _ => format!(
                "link {link} {} {exporter} by {interface} (ifindex {ifindex})",
                if self.is_outbound(row) { "leaves" } else { "enters" }
            ),
        }
    }
}

#[cfg(test)]
mod tests;
