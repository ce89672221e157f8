use std::path::PathBuf;

use anyhow::Result;
use clap::Args;
use formats::{Folder, ReadOptions};
use serde_json::json;

use crate::console::{note, print, warn};
use crate::failure::refuse;

/// List all the problems of a network folder
#[derive(Args)]
#[command(after_help = "Example:\n  flowassay check net")]
pub(super) struct Check {
    /// The network folder
    dir: PathBuf,
    /// Print the result as JSON
    #[arg(long)]
    json: bool,
}

impl Check {
    pub(super) fn run(self, options: &ReadOptions) -> Result<()> {
        let folder = match Folder::check(&self.dir, options) {
            Ok(folder) => folder,
            Err(problems) => {
                problems.iter().for_each(note);
                if self.json {
                    let entry = |p: &formats::Error| json!({ "file": p.path.to_string_lossy(), "line": p.line, "column": p.column, "message": p.message });
                    print(json!({ "problems": problems.iter().map(entry).collect::<Vec<_>>() }))?;
                }
                refuse!(
                    "{} has {} problem{}",
                    self.dir.display(),
                    problems.len(),
                    if problems.len() == 1 { "" } else { "s" }
                );
            }
        };
        folder.warnings.iter().for_each(warn);
        let (topology, flows) = (folder.network.topology(), folder.network.flow_ids().len());
        let (nodes, links) = (topology.node_ids().len(), topology.link_ids().len());
        let (slots, prefixes) =
            (folder.traffic.map_or(0, |traffic| traffic.len()), folder.prefixes.len());
        if self.json {
            let warnings = folder.warnings;
            print(
                json!({ "problems": [], "warnings": warnings, "nodes": nodes, "links": links, "flows": flows, "slots": slots, "prefixes": prefixes }),
            )?;
        } else {
            print(format_args!(
                "No problems: {nodes} nodes, {links} links, {flows} flows, {slots} slots, {prefixes} prefixes."
            ))?;
        }
        Ok(())
    }
}
