//! The commands that read what routers send.

mod clickhouse;
mod collect;
mod records;
mod sources;
mod watch;
mod writers;

use anyhow::Result;
use clap::Subcommand;
use formats::ReadOptions;

#[derive(Subcommand)]
pub(super) enum Command {
    Records(records::Records),
    Collect(collect::Collect),
    Watch(watch::Watch),
}

impl Command {
    pub(super) fn run(self, options: &ReadOptions) -> Result<()> {
        match self {
            Self::Records(command) => command.run(options),
            Self::Collect(command) => command.run(options),
            Self::Watch(command) => command.run(options),
        }
    }
}
