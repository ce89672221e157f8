//! The commands that read what routers send, or ask them.

mod clickhouse;
mod collect;
mod discover;
mod pipe;
mod poll;
mod records;
mod snmp;
mod sources;
mod watch;
mod writers;

use anyhow::Result;
use clap::Subcommand;
use formats::ReadOptions;

#[derive(Subcommand)]
pub(super) enum Command {
    Discover(discover::Discover),
    Poll(poll::Poll),
    Records(records::Records),
    Collect(collect::Collect),
    Watch(watch::Watch),
}

impl Command {
    pub(super) fn run(self, options: &ReadOptions) -> Result<()> {
        match self {
            Self::Discover(command) => command.run(options),
            Self::Poll(command) => command.run(options),
            Self::Records(command) => command.run(options),
            Self::Collect(command) => command.run(options),
            Self::Watch(command) => command.run(options),
        }
    }
}
