use std::fmt;
use std::path::PathBuf;

use anyhow::{Result, bail};
use clap::Args;
use devices::snmp::{DiscoverySettings, discover};
use formats::ReadOptions;
use serde::Serialize;

use super::snmp::{SECRETS_HELP, SnmpArgs};
use crate::console::{print, summarise, warn};

/// Ask the routers for their interfaces by SNMP, and fill in links.csv
#[derive(Args)]
#[command(after_help = format!("{SECRETS_HELP}\n\nExamples:\n  flowassay discover net\n  flowassay discover net --ignore 'lab*' --dry-run"))]
pub(crate) struct Discover {
    /// The network folder, whose routers.csv says whom to ask
    dir: PathBuf,
    /// An interface that is no edge; a * at the end stands for any text; may be repeated
    #[arg(long, value_name = "NAME")]
    ignore: Vec<String>,
    /// Say what would change, and write nothing
    #[arg(long)]
    dry_run: bool,
    /// Print the summary as JSON
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    snmp: SnmpArgs,
}

#[derive(Serialize)]
struct Summary<'a> {
    routers: usize,
    changes: &'a [String],
    unmatched: &'a [String],
    written: bool,
}

impl fmt::Display for Summary<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let verb = if self.written { "Made" } else { "Would make" };
        write!(
            f,
            "{} routers answered. {verb} {} changes, with {} remarks.",
            self.routers,
            self.changes.len(),
            self.unmatched.len()
        )
    }
}

impl Discover {
    pub(super) fn run(self, options: &ReadOptions) -> Result<()> {
        let mut settings = DiscoverySettings::default();
        (settings.ignored, settings.csv) = (self.ignore, options.clone());
        let found = discover(&self.dir, &self.snmp.access()?, &settings)?;
        if found.routers == 0 {
            found.unmatched.iter().filter(|line| !line.starts_with("link ")).for_each(warn);
            bail!("no router answered, so {} was left as it is", self.dir.display());
        }
        if !self.dry_run {
            found.write()?;
        }
        found.changes.iter().filter(|_| !self.json).try_for_each(print)?;
        found.unmatched.iter().for_each(warn);
        summarise(
            self.json,
            &Summary {
                routers: found.routers,
                changes: &found.changes,
                unmatched: &found.unmatched,
                written: !self.dry_run,
            },
        )
    }
}
