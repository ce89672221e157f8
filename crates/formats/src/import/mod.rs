//! Public topology and traffic formats, recognised by content and joined into a network folder.

mod assemble;
mod gml;
mod graphml;
mod igp;
mod map;
mod repetita;
mod series;
mod sndlib;
mod source;
mod totem;
mod xml;
mod zhang;

use std::borrow::Cow;
use std::io::Read;
use std::path::{Path, PathBuf};

pub use igp::Update;
use igp::{Dump, Igp};
use pipeline::UnixTime;
use source::{Fault, Keys, Source};

use crate::input::{CodePage, decode, guess_warning, open_unended};
use crate::{Error, Folder, ReadOptions, limits};

/// What to assume where the files are silent, and what to add.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct ImportSettings {
    /// Bytes per packet. Default 800.
    pub packet_size: f64,
    /// The first slot, for files that have no times. Default: 2004-03-01 for Zhang's, else 2000-01-01.
    pub start: Option<UnixTime>,
    /// The slot length, for files that state none. Default 300.
    pub slot_seconds: Option<u32>,
    /// Slots of synthetic traffic, for a topology that has none. Default: none.
    pub synthesize: Option<usize>,
    /// The seed of that traffic. Default 0.
    pub seed: u64,
    /// Add each node's ingress and egress link. Default false.
    pub edge_links: bool,
    /// That of files that are not Unicode, and declare none. Default: Windows-1252, with a warning.
    pub code_page: Option<CodePage>,
}

impl Default for ImportSettings {
    fn default() -> Self {
        Self {
            packet_size: 800.0,
            start: None,
            slot_seconds: None,
            synthesize: None,
            seed: 0,
            edge_links: false,
            code_page: None,
        }
    }
}

/// The result of [`import`].
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Import {
    /// The network and its traffic, with warnings.
    pub folder: Folder,
    /// What was assumed, in words.
    pub assumptions: Vec<String>,
    /// The length of a slot, if there is traffic.
    pub slot_seconds: Option<u32>,
    has_routes: bool,
    igp: Option<Igp>,
}

impl Import {
    /// A file in `dir` whose content [`Import::write`] would change or remove.
    pub fn conflict(&self, dir: &Path) -> Option<PathBuf> {
        match self.update(dir, &ReadOptions::default()) {
            Ok(None) => self.folder.conflict(dir, self.has_routes),
            Ok(Some(Update { objection: None, .. })) => self
                .folder
                .traffic
                .as_ref()
                .and_then(|_| self.folder.conflict_in("traffic.csv", dir, false)),
            Ok(Some(_)) => Some(dir.join("links.csv")),
            Err(error) => Some(error.path),
        }
    }

    /// For an OSPF or IS-IS database, what [`Import::write`] would do to `dir`. It then updates the
    /// folder, and does not replace it.
    pub fn update(&self, dir: &Path, options: &ReadOptions) -> Result<Option<Update>, Error> {
        self.igp.as_ref().map(|igp| Update::new(igp, &self.folder, dir, options)).transpose()
    }

    /// Writes the folder. It has a `routing.csv` only if the files gave routes.
    pub fn write(&self, dir: &Path) -> Result<(), Error> {
        let Some(update) = self.update(dir, &ReadOptions::default())? else {
            return self.folder.write_parts(dir, self.has_routes);
        };
        update.write()?;
        self.folder.write_traffic(dir)
    }
}

/// What a file turned out to be.
enum Content {
    Source(Source),
    Dump(Dump),
}

/// Reads files, plain or gzipped, and the files in folders. They must describe one network.
pub fn import(paths: &[PathBuf], settings: &ImportSettings) -> Result<Import, Error> {
    let (mut keys, mut sources, mut warnings) = (Keys::default(), Vec::new(), Vec::new());
    let (mut values, mut taken) = (0, std::collections::HashSet::new());
    let (mut dumps, mut dump_path) = (Vec::new(), None);
    for path in paths {
        let is_folder = path.is_dir();
        for file in if is_folder { files_in(path, 0)? } else { vec![path.clone()] } {
            if !taken.insert(file.canonicalize().unwrap_or_else(|_| file.clone())) {
                continue;
            }
            match read(&file, &mut keys, settings.code_page, &mut warnings)? {
                Some(Content::Dump(dump)) => {
                    dumps.push(dump);
                    dump_path.get_or_insert(file);
                }
                Some(Content::Source(source)) => {
                    values += source.values();
                    Error::check_limit(&file, "values", values, limits::TRAFFIC_VALUES)?;
                    sources.push((file, source));
                }
                None if is_folder => warnings
                    .push(format!("{} is in no known format, and was passed over", file.display())),
                None => {
                    return Err(Error::invalid(
                        &file,
                        "this is not Topology Zoo GML or GraphML, not a file of SNDlib, REPETITA, TOTEM or Zhang's Abilene set, and not an OSPF or IS-IS database",
                    ));
                }
            }
        }
    }
    let mut igp = None;
    if let Some(path) = dump_path {
        let joined = igp
            .insert(Igp::new(dumps, &mut warnings).map_err(|cause| Error::invalid(&path, cause))?);
        let graph = joined
            .graph(&mut keys)
            .map_err(|fault| Error::new(fault.kind, &path, fault.message))?;
        sources.push((path, Source::Topology(graph, None)));
    }
    let first = paths.first().map_or(Path::new("."), PathBuf::as_path);
    Ok(Import { igp, ..assemble::assemble(first, sources, &keys, settings, warnings)? })
}

/// A folder's files, and those of its folders, in the order of their names and numbers.
fn files_in(dir: &Path, depth: usize) -> Result<Vec<PathBuf>, Error> {
    Error::check_limit(dir, "levels of folders", depth, limits::FOLDER_DEPTH)?;
    let entries =
        dir.read_dir().and_then(|entries| entries.map(|entry| Ok(entry?.path())).collect());
    let mut entries: Vec<PathBuf> = entries.map_err(|error| Error::read(dir, &error))?;
    entries
        .retain(|path| !path.file_name().unwrap_or_default().as_encoded_bytes().starts_with(b"."));
    entries.sort_by_cached_key(|path| {
        let name = path.file_name().unwrap_or_default().as_encoded_bytes();
        let runs = name
            .strip_suffix(b".gz")
            .unwrap_or(name)
            .chunk_by(|a, b| a.is_ascii_digit() && b.is_ascii_digit());
        runs.map(|run| {
            (if run[0].is_ascii_digit() { b'0' } else { run[0] }, run.len(), run.to_vec())
        })
        .collect::<Vec<_>>()
    });
    let mut files = Vec::new();
    for path in entries {
        if path.is_dir() {
            files.extend(files_in(&path, depth + 1)?)
        } else {
            files.extend(path.is_file().then_some(path))
        }
    }
    Ok(files)
}

fn read(
    path: &Path,
    keys: &mut Keys,
    code_page: Option<CodePage>,
    warnings: &mut Vec<String>,
) -> Result<Option<Content>, Error> {
    let size = path.metadata().map_or(0, |file| file.len());
    Error::check_limit(path, "bytes in a file to import", size as usize, limits::IMPORT_BYTES)?;
    let mut bytes = Vec::new();
    open_unended(path)?
        .take(limits::IMPORT_BYTES as u64 + 1)
        .read_to_end(&mut bytes)
        .map_err(|error| Error::read(path, &error))?;
    Error::check_limit(path, "bytes in a file to import", bytes.len(), limits::IMPORT_BYTES)?;
    let is_unended = bytes.last().is_some_and(|&last| last != b'\n');
    bytes.extend(is_unended.then_some(b'\n'));
    let code_page = xml::declared_code_page(&bytes).or(code_page);
    let text = decode(&bytes, code_page);
    let content = parse(&text, keys).and_then(|source| match source {
        Some(source) => Ok(Some(Content::Source(source))),
        None => Ok(igp::parse(text.strip_suffix('\n').filter(|_| is_unended).unwrap_or(&text))?
            .map(Content::Dump)),
    });
    let is_guessed =
        code_page.is_none() && matches!((&text, &content), (Cow::Owned(_), Ok(Some(_))));
    if is_guessed
        && let Some(word) = text
            .split(|c: char| c.is_ascii() && !c.is_ascii_alphanumeric())
            .find(|word| !word.is_ascii())
    {
        warnings.push(guess_warning(path.display(), word));
    }
    content
        .map_err(|fault| Error { line: fault.line, ..Error::new(fault.kind, path, fault.message) })
}

/// `None` if the text is in no known format.
fn parse(text: &str, keys: &mut Keys) -> Result<Option<Source>, Fault> {
    if text.trim_start().starts_with('<') {
        let parse = match xml::root_name(text).as_deref() {
            Some("graphml") => graphml::parse,
            Some("network") => sndlib::parse_xml,
            Some("domain") => totem::parse_topology,
            Some("TrafficMatrixFile") => totem::parse_matrix,
            _ => return Ok(None),
        };
        return parse(&xml::parse(text)?, keys).map(Some);
    }
    let first: Vec<&str> = source::lines(text)
        .next()
        .map(|line| line.1.split_whitespace().take(6).collect())
        .unwrap_or_default();
    let parse = match first.as_slice() {
        ["?SNDlib", ..] | ["NODES" | "META", "("] => sndlib::parse_native,
        ["NODES", _] => repetita::parse_graph,
        ["DEMANDS", _] => repetita::parse_demands,
        ["router"] => zhang::parse_topology,
        [link, _, "0" | "1" | "2"] if link.contains(',') => zhang::parse_links,
        [link, flow, _, _, _] if link.contains(',') && flow.contains(',') => zhang::parse_routing,
        numbers @ [_, _, _, _, ..]
            if numbers.iter().all(|number| number.parse::<f64>().is_ok()) =>
        {
            zhang::parse_matrices
        }
        _ if gml::is_gml(text) => gml::parse,
        _ => return Ok(None),
    };
    parse(text, keys).map(Some)
}
