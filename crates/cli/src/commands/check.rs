use std::path::PathBuf;

use anyhow::Result;
use clap::Args;
use formats::{Folder, ReadOptions};
use serde_json::json;

use crate::console::{note, print, warn};
use crate::failure::refuse;

/// Flows that a warning names.
const MOST_NAMED: usize = 10;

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
        let mut folder = match Folder::check(&self.dir, options) {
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
        let unseen: Vec<_> =
            folder.unseen_flows().into_iter().map(|flow| folder.network.flow_name(flow)).collect();
        if !unseen.is_empty() {
            let named = unseen[..unseen.len().min(MOST_NAMED)].join(", ");
            let more =
                if unseen.len() > MOST_NAMED { " and others, which --json lists" } else { "" };
            folder
                .warnings
                .push(format!("no sampler can see {} flows: {named}{more}", unseen.len()));
        }
        folder.warnings.iter().for_each(warn);
        let (topology, flows) = (folder.network.topology(), folder.network.flow_ids().len());
        let (nodes, links) = (topology.node_ids().len(), topology.link_ids().len());
        let (slots, prefixes) =
            (folder.traffic.map_or(0, |traffic| traffic.len()), folder.prefixes.len());
        if self.json {
            let warnings = folder.warnings;
            print(
                json!({ "problems": [], "warnings": warnings, "nodes": nodes, "links": links, "flows": flows, "slots": slots, "prefixes": prefixes, "unseen_flows": unseen }),
            )?;
        } else {
            let verdict = if folder.warnings.is_empty() {
                "No problems"
            } else {
                "It opens, but read the warnings"
            };
            print(format_args!(
                "{verdict}: {nodes} nodes, {links} links, {flows} flows, {slots} slots, {prefixes} prefixes."
            ))?;
        }
        Ok(())
    }
}
