//! The `flowassay` command line, as a function, so that `xtask` runs the very same code.
#![cfg_attr(
    not(feature = "records"),
    allow(dead_code, reason = "helpers of the commands left out")
)]

mod args;
mod commands;
mod console;
mod failure;
mod output;
mod signals;

use std::ffi::OsString;
use std::process::ExitCode;

use clap::Parser;

/// Runs a command line, whose first item is the program's name.
///
/// The exit code is 0 on success, 2 for bad usage or input, and 1 otherwise.
pub fn run(arguments: impl IntoIterator<Item = impl Into<OsString> + Clone>) -> ExitCode {
    signals::handle();
    match commands::Cli::try_parse_from(arguments) {
        Ok(cli) => cli.run().map_or_else(|error| failure::report(&error), |()| ExitCode::SUCCESS),
        Err(error) => {
            _ = error.print();
            ExitCode::from(if error.use_stderr() { 2 } else { 0 })
        }
    }
}
