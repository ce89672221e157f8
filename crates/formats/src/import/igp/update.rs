//! Bringing a folder in line with an IGP, and keeping what was added to it.
//!
//! Rows that come from the IGP say so in their `origin` column. Only those are ever removed.

use std::collections::{BTreeMap, BTreeSet};
use std::path::{Path, PathBuf};

use ipnet::IpNet;

use super::graph::{Igp, Link};
use crate::error::{Problems, quote};
use crate::folder::{find, parse_prefix};
use crate::import::map::Names;
use crate::table::Sheet;
use crate::{AtomicFile, Error, Folder, ReadOptions};

const LINKS: [&str; 4] = ["link", "from", "to", "weight"];
const ROUTERS: [&str; 2] = ["node", "address"];
/// The other columns that `import` and `discover` fill, and can fill again.
const FILLED: [&str; 9] = [
    "origin",
    "from_address",
    "to_address",
    "subnet",
    "lan",
    "exporter",
    "direction",
    "ifindex",
    "interface",
];

/// What importing an OSPF or IS-IS database would do to a folder.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Update {
    /// What changes in a folder that holds this network already, a line each.
    pub changes: Vec<String>,
    /// Why a person should agree to it first, if they should.
    pub objection: Option<String>,
    /// What is odd about such a folder after the update.
    pub warnings: Vec<String>,
    links: Sheet,
    routers: Sheet,
    dir: PathBuf,
}

impl Update {
    /// `imported` is the network of `igp` alone.
    pub(in crate::import) fn new(
        igp: &Igp,
        imported: &Folder,
        dir: &Path,
        options: &ReadOptions,
    ) -> Result<Self, Error> {
        let read = |name, columns: &[&str], required: usize| {
            find(dir, name).map_or(Ok(Sheet::new(columns)), |path| {
                Sheet::read(&path, &columns[..required], options)
            })
        };
        let (links, routers) = (read("links.csv", &LINKS, 3)?, read("routers.csv", &ROUTERS, 2)?);
        let mut update = Self {
            changes: Vec::new(),
            objection: None,
            warnings: Vec::new(),
            links,
            routers,
            dir: dir.to_owned(),
        };
        let topology = imported.network.topology();
        let mut nodes: BTreeMap<&str, String> = igp
            .addresses
            .keys()
            .map(String::as_str)
            .zip(topology.node_ids().map(|node| topology.node_name(node).to_owned()))
            .collect();
        let known: BTreeSet<String> = update
            .links
            .rows()
            .flat_map(|row| ["from", "to"].map(|end| update.links.get(row, end).to_owned()))
            .collect();
        update.follow_renames(igp, &known, &mut nodes);
        let is_new = !nodes.values().any(|node| known.contains(node));
        if is_new && !known.is_empty() {
            update.objection = Some("it holds another network".to_owned());
            (update.links, update.routers) = (Sheet::new(&LINKS), Sheet::new(&ROUTERS));
        }
        let mut names = Names::default();
        update.links.rows().for_each(|row| _ = names.unique(update.links.get(row, "link")));
        let removed = update.merge_links(igp, &nodes, &mut names);
        if topology.link_ids().any(|link| !topology.link(link).is_inner()) {
            update.add_edges(&nodes, &mut names);
        }
        update.merge_routers(igp, &nodes);
        if is_new {
            update.changes.clear();
            return Ok(update);
        }
        let fault = update.try_out(options);
        if removed > 0 && igp.is_cut {
            update.objection =
                Some(format!("the dump looks cut short, and {removed} links would be removed"));
        } else if let Some(error) = fault {
            update.objection = Some(format!("it would no longer open ({error})"));
        }
        Ok(update)
    }

    /// A node that was renamed in the folder is known by its router id in `routers.csv`.
    fn follow_renames(
        &self,
        igp: &Igp,
        known: &BTreeSet<String>,
        nodes: &mut BTreeMap<&str, String>,
    ) {
        let row = |row| {
            Some((parse_prefix(self.routers.get(row, "address"))?, self.routers.get(row, "node")))
        };
        let (owners, in_dump): (BTreeMap<IpNet, &str>, BTreeSet<String>) =
            (self.routers.rows().filter_map(row).collect(), nodes.values().cloned().collect());
        for (router, node) in nodes.iter_mut().filter(|node| !known.contains(node.1)) {
            let owner = igp.addresses[*router].first().and_then(|id| owners.get(id));
            owner
                .into_iter()
                .filter(|owner| known.contains(**owner) && !in_dump.contains(**owner))
                .for_each(|owner| *node = (*owner).to_owned());
        }
    }

    /// Returns how many links were removed.
    fn merge_links(
        &mut self,
        igp: &Igp,
        nodes: &BTreeMap<&str, String>,
        names: &mut Names,
    ) -> usize {
        let sheet = &mut self.links;
        let mut free = BTreeMap::<[String; 2], Vec<usize>>::new();
        sheet.rows().for_each(|row| {
            free.entry(["from", "to"].map(|end| sheet.get(row, end).to_owned()))
                .or_default()
                .push(row)
        });
        let ends = |link: &Link| link.ends.each_ref().map(|end| nodes[end.as_str()].clone());
        let text = |value: Option<String>| value.unwrap_or_default();
        let wiring = |link: &Link| {
            let [from, to] =
                link.addresses.map(|address| text(address.map(|address| address.to_string())));
            [
                ("from_address", from),
                ("to_address", to),
                ("subnet", text(link.subnet.map(|subnet| subnet.to_string()))),
                ("lan", text(link.lan.clone())),
            ]
        };
        // Routers that the folder puts at one node have no link between them.
        let links: Vec<&Link> =
            igp.links.iter().filter(|link| ends(link)[0] != ends(link)[1]).collect();
        let mut rows = vec![None; links.len()];
        // Of parallel links, each first takes the row with its own addresses, and then any.
        for must_agree in [true, false] {
            for (link, row) in links.iter().zip(&mut rows).filter(|pair| pair.1.is_none()) {
                let Some(free) = free.get_mut(&ends(link)) else { continue };
                let agrees = |&row: &usize| {
                    !must_agree
                        || wiring(link)[..3]
                            .iter()
                            .all(|(column, value)| sheet.get(row, column) == value)
                };
                *row = free.iter().position(agrees).map(|position| free.remove(position));
            }
        }
        for (link, row) in links.into_iter().zip(rows) {
            let ([from, to], weight) = (ends(link), link.weight.to_string());
            let row = row.unwrap_or_else(|| {
                let name = names.unique(&format!("{from}_{to}"));
                self.changes.push(format!("link {name} was added"));
                sheet.push(&[("link", &name), ("from", &from), ("to", &to), ("weight", &weight)])
            });
            let (name, old) =
                (sheet.get(row, "link").to_owned(), sheet.get(row, "weight").to_owned());
            if old.parse() != Ok(link.weight) {
                self.changes.push(format!("link {name} has weight {weight}, and had {old}"));
                sheet.set(row, "weight", weight);
            }
            let is_moved = wiring(link)[..3].iter().any(|(column, value)| {
                ![value.as_str(), ""].contains(&sheet.get(row, column)) && !value.is_empty()
            });
            self.changes.extend(
                is_moved.then(|| format!("link {name} has other addresses; run discover again")),
            );
            wiring(link).into_iter().for_each(|(column, value)| sheet.set(row, column, value));
            sheet.set(row, "origin", igp.protocol);
        }
        let gone: BTreeSet<usize> =
            free.into_values().flatten().filter(|&row| is_imported(sheet, row)).collect();
        self.changes.extend(gone.iter().map(|&row| {
            format!("link {} was removed{}", sheet.get(row, "link"), additions(sheet, row, &LINKS))
        }));
        sheet.retain(|row| !gone.contains(&row));
        gone.len()
    }

    fn add_edges(&mut self, nodes: &BTreeMap<&str, String>, names: &mut Names) {
        let sheet = &mut self.links;
        let mut present: BTreeSet<[String; 2]> = sheet
            .rows()
            .map(|row| ["from", "to"].map(|end| sheet.get(row, end).to_owned()))
            .collect();
        for node in nodes.values() {
            for (side, ends) in [("in", ["", node]), ("out", [node, ""])] {
                if present.insert(ends.map(str::to_owned)) {
                    sheet.push(&[
                        ("link", &names.unique(&format!("{node}_{side}"))),
                        ("from", ends[0]),
                        ("to", ends[1]),
                    ]);
                }
            }
        }
    }

    fn merge_routers(&mut self, igp: &Igp, nodes: &BTreeMap<&str, String>) {
        let sheet = &mut self.routers;
        let announced: Vec<(IpNet, &String)> = igp
            .addresses
            .iter()
            .flat_map(|(router, own)| own.iter().map(|&address| (address, &nodes[router.as_str()])))
            .collect();
        let mut unlisted: BTreeMap<IpNet, &String> = announced.iter().copied().collect();
        let mut gone = BTreeSet::new();
        for row in sheet.rows() {
            match parse_prefix(sheet.get(row, "address"))
                .and_then(|address| unlisted.remove(&address))
            {
                Some(node) if is_imported(sheet, row) => sheet.set(row, "node", node),
                None if is_imported(sheet, row) => _ = gone.insert(row),
                _ => {}
            }
        }
        self.changes.extend(gone.iter().map(|&row| {
            let [node, address] = ROUTERS.map(|column| sheet.get(row, column));
            format!("address {address} of {node} was removed{}", additions(sheet, row, &ROUTERS))
        }));
        sheet.retain(|row| !gone.contains(&row));
        for (address, node) in announced.into_iter().filter(|pair| unlisted.contains_key(&pair.0)) {
            let text = if address.prefix_len() == address.max_prefix_len() {
                address.addr().to_string()
            } else {
                address.to_string()
            };
            sheet.push(&[("node", node), ("address", &text), ("origin", igp.protocol)]);
        }
    }

    /// Opens the folder as it would be, and keeps its warnings. Returns why a folder that opens now
    /// would not, as when its traffic names a node that is gone.
    fn try_out(&mut self, options: &ReadOptions) -> Option<String> {
        let scratch = tempfile::tempdir().ok()?;
        self.write_into(scratch.path()).ok()?;
        let either = |name: &str| find(scratch.path(), name).or_else(|| find(&self.dir, name));
        let folder = Folder::read_files(&self.dir, &either, options, &mut Problems::first_only());
        let error = folder.map(|folder| self.warnings = folder.warnings).err()?;
        let file = error.path.file_name().unwrap_or_default().display();
        Folder::read(&self.dir, options).is_ok().then(|| format!("{file}: {}", error.message))
    }

    /// Writes `links.csv` and `routers.csv`. Neither is replaced until both are written.
    pub fn write(&self) -> Result<(), Error> {
        self.write_into(&self.dir)
    }

    fn write_into(&self, dir: &Path) -> Result<(), Error> {
        std::fs::create_dir_all(dir).map_err(|error| Error::write(dir, &error))?;
        let written =
            [("links.csv", &self.links), ("routers.csv", &self.routers)].map(|(name, sheet)| {
                let mut file = AtomicFile::create(&dir.join(name))?;
                sheet
                    .write_to(&mut file)
                    .map_err(|error| Error::write(&dir.join(name), &error))
                    .map(|()| file)
            });
        written
            .into_iter()
            .collect::<Result<Vec<_>, _>>()?
            .into_iter()
            .try_for_each(AtomicFile::commit)
    }
}

fn is_imported(sheet: &Sheet, row: usize) -> bool {
    ["ospf", "isis"].contains(&sheet.get(row, "origin"))
}

/// What a person wrote into a row that is removed, so that they can put it back.
fn additions(sheet: &Sheet, row: usize, columns: &[&str]) -> String {
    let cells = sheet.other_cells(row, &[columns, &FILLED].concat());
    let added = cells.into_iter().filter(|&cell| cell != ("sampled", "auto"));
    added.map(|(column, cell)| format!(", with {column} {}", quote(cell))).collect()
}
