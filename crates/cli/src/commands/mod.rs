//! One module per command.

mod check;
mod estimate;
mod evaluate;
mod export;
mod import;
mod notices;
mod plan;
#[cfg(feature = "records")]
mod routers;
mod simulate;

use std::io::Write;

use anyhow::Result;
use clap::{CommandFactory, Parser, Subcommand};

use crate::args::ReadArgs;

/// Plans where and how hard to sample packets, and turns the samples into a traffic matrix with
/// error bars.
#[derive(Parser)]
#[command(
    name = "flowassay",
    version,
    max_term_width = 100,
    after_help = "\
Examples:
  flowassay evaluate
  flowassay plan net --total-packets 30000 --objective relative -o plan.csv
  flowassay estimate net --counts counts.csv -o estimates.csv"
)]
pub(crate) struct Cli {
    #[command(subcommand)]
    command: Command,
    #[command(flatten)]
    read: ReadArgs,
}

#[derive(Subcommand)]
#[allow(clippy::large_enum_variant, reason = "there is one value in a process")]
enum Command {
    Evaluate(evaluate::Evaluate),
    Plan(plan::Plan),
    Simulate(simulate::Simulate),
    Estimate(estimate::Estimate),
    Import(import::Import),
    Check(check::Check),
    #[cfg(feature = "records")]
    #[command(flatten)]
    Routers(routers::Command),
    Export(export::Export),
    /// Print a completion script for a shell
    #[command(
        after_help = "Example:\n  flowassay completions bash > ~/.local/share/bash-completion/completions/flowassay"
    )]
    Completions {
        /// The shell
        shell: clap_complete::Shell,
    },
}

impl Cli {
    pub(crate) fn run(self) -> Result<()> {
        let options = &self.read.options();
        match self.command {
            Command::Evaluate(command) => command.run(options),
            Command::Plan(command) => command.run(options),
            Command::Simulate(command) => command.run(options),
            Command::Estimate(command) => command.run(options),
            Command::Import(command) => command.run(options),
            #[cfg(feature = "records")]
            Command::Routers(command) => command.run(options),
            Command::Export(command) => command.run(options),
            Command::Check(command) => command.run(options),
            Command::Completions { shell } => {
                // The generator panics if it cannot write, so it writes to memory.
                let mut script = Vec::new();
                clap_complete::generate(shell, &mut Self::command(), "flowassay", &mut script);
                Ok(std::io::stdout().write_all(&script)?)
            }
        }
    }
}
