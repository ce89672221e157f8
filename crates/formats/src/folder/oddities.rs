//! What a folder holds that is read, or passed over, in a way that its author may not expect.
//!
//! These are warnings, since a folder that once opened must go on opening.

use std::collections::{BTreeMap, BTreeSet};
use std::path::Path;

use topology::Topology;

use crate::Table;
use crate::error::quote;
use crate::table::fold;

const FILES: [&str; 5] = ["links", "routing", "traffic", "prefixes", "routers"];
/// Other names that people give those files.
const SYNONYMS: [(&str, &str); 6] = [
    ("route", "routing"),
    ("routes", "routing"),
    ("paths", "routing"),
    ("prefix", "prefixes"),
    ("demands", "traffic"),
    ("history", "traffic"),
];
/// Columns that are plainly for people, and those that `import` adds for `discover`.
const REMARKS: [&str; 13] = [
    "note",
    "notes",
    "comment",
    "comments",
    "description",
    "remark",
    "remarks",
    "index",
    "origin",
    "fromaddress",
    "toaddress",
    "subnet",
    "lan",
];
/// What R, pandas, databases and people write for nothing.
const NOTHINGS: [&str; 8] = ["na", "n/a", "#n/a", "nan", "null", "none", "nil", ""];
/// Things of one kind that a warning names.
const MOST_NAMED: usize = 5;

fn listed(names: &[String]) -> String {
    let more = if names.len() > MOST_NAMED {
        format!(" and {} more", names.len() - MOST_NAMED)
    } else {
        String::new()
    };
    names[..names.len().min(MOST_NAMED)].join(", ") + &more
}

/// The entries that are not read, but whose names are much like those of the files that are. Each
/// comes with the name that it is like.
pub(super) fn lookalikes(dir: &Path) -> Vec<(String, &'static str)> {
    let entries = dir.read_dir().into_iter().flatten().flatten();
    let mut names: Vec<String> =
        entries.map(|entry| entry.file_name().to_string_lossy().into_owned()).collect();
    names.sort();
    let is_read = |name: &str| {
        let read = FILES.iter().filter_map(|file| {
            Some(
                super::find(dir, &format!("{file}.csv"))?
                    .file_name()?
                    .to_string_lossy()
                    .into_owned(),
            )
        });
        // On some systems, a file opens under any letter case.
        read.into_iter()
            .any(|read| read == name || !names.contains(&read) && read.eq_ignore_ascii_case(name))
    };
    let like = |name: &String| {
        let stem: String = name
            .trim_start()
            .chars()
            .take_while(|c| c.is_alphabetic())
            .flat_map(char::to_lowercase)
            .collect();
        let synonym = SYNONYMS.iter().find(|synonym| synonym.0 == stem).map(|synonym| synonym.1);
        let file =
            synonym.or(FILES.into_iter().find(|file| strsim::osa_distance(file, &stem) <= 1))?;
        let is_backup = ["~", ".bak", ".orig", ".old"].iter().any(|end| name.ends_with(end))
            && super::find(dir, &format!("{file}.csv")).is_some();
        (!is_backup && !is_read(name)).then(|| (name.clone(), file))
    };
    names.iter().filter_map(like).collect()
}

pub(super) fn unread_files(dir: &Path) -> impl Iterator<Item = String> {
    let warning = |(name, file): (String, &str)| {
        format!("{} is ignored; only a CSV file named {file}.csv is read", quote(&name))
    };
    lookalikes(dir).into_iter().map(warning)
}

pub(super) fn unread_columns(table: &Table, file: &str, known: &[&str]) -> Option<String> {
    let is_unread = |header: &&String| {
        let folded = fold(header.trim_start_matches('#'));
        !(folded.is_empty()
            || folded.starts_with("unnamed:")
            || known.contains(&folded.as_str())
            || REMARKS.contains(&folded.as_str()))
    };
    let unread: Vec<String> =
        table.headers().iter().filter(is_unread).map(|header| quote(header)).collect();
    (!unread.is_empty()).then(|| {
        format!(
            "{file} has columns that are ignored: {}; the known ones are {}",
            listed(&unread),
            known.join(", ")
        )
    })
}

pub(super) fn odd_names(topology: &Topology) -> Vec<String> {
    let mut warnings = Vec::new();
    let rows = topology.link_ids().flat_map(|link| topology.link(link).part_names());
    let commented: Vec<String> = rows
        .filter(|name| name.starts_with('#') || name.starts_with("//"))
        .map(|name| quote(name))
        .collect();
    // Where nodes have such names too, the mark is only part of a name.
    if !commented.is_empty()
        && topology.node_ids().all(|node| !topology.node_name(node).starts_with('#'))
    {
        warnings.push(format!("links.csv has rows that look commented out, but are read as links: {}; delete a row to take it out", listed(&commented)));
    }
    let mut spellings = BTreeMap::<String, Vec<String>>::new();
    for name in topology.node_ids().map(|node| topology.node_name(node)) {
        let folded: String = fold(name)
            .chars()
            .filter(|c| !matches!(c, '\u{200b}'..='\u{200d}' | '\u{feff}' | '\u{ad}'))
            .collect();
        if NOTHINGS.contains(&folded.as_str()) {
            warnings.push(format!("links.csv has a node named {}; if that is the outer end of an edge link, leave the cell empty", quote(name)));
        }
        spellings.entry(folded).or_default().push(quote(name));
    }
    let twins: Vec<String> = spellings
        .into_values()
        .filter(|names| names.len() > 1)
        .map(|names| names.join(" and "))
        .collect();
    if !twins.is_empty() {
        warnings.push(format!("links.csv has nodes that differ only in letter case or spacing, and are read as different nodes: {}", listed(&twins)));
    }
    warnings
}

/// `unweighted` are the links between nodes that have no weight, where others have one.
pub(super) fn missing_weights(unweighted: &[String]) -> Option<String> {
    let names: Vec<String> = unweighted.iter().map(|name| quote(name)).collect();
    (!names.is_empty())
        .then(|| format!("links.csv gives no weight for {}, so that is taken as 1", listed(&names)))
}

/// A cell of the column `sampled` that counts as `yes`, but may not mean it.
pub(super) fn unknown_sampled(cell: &str) -> Option<String> {
    let known = ["", "yes", "no", "auto", "y", "true", "1"];
    (!known.iter().any(|word| cell.eq_ignore_ascii_case(word))).then(|| {
        format!(
            "links.csv has {} in the column sampled, which is taken as yes; write yes, no or auto",
            quote(cell)
        )
    })
}

/// Nodes that have only edge links, as when their router has left the network.
pub(super) fn stranded_nodes(topology: &Topology) -> Option<String> {
    let links = || topology.link_ids().map(|link| topology.link(link));
    let joined: BTreeSet<_> =
        links().filter(|link| link.is_inner()).flat_map(|link| [link.from, link.to]).collect();
    let is_stranded = |node| !joined.is_empty() && !joined.contains(&node);
    let nodes = topology.node_ids().filter(|&node| is_stranded(Some(node)));
    let nodes: Vec<String> = nodes.map(|node| quote(topology.node_name(node))).collect();
    let edges = links().filter(|link| is_stranded(link.from.or(link.to)));
    let rows: Vec<String> =
        edges.flat_map(|link| link.part_names()).map(|name| quote(name)).collect();
    (!nodes.is_empty()).then(|| {
        format!(
            "links.csv joins {} to no other node, so no flow between nodes crosses {}; if the router is gone for good, delete these rows",
            listed(&nodes),
            listed(&rows)
        )
    })
}
