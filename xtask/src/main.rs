//! Chores of the workspace. Run them as `cargo xtask <task>`.

#[cfg(feature = "peers")]
mod bench;
#[cfg(feature = "system")]
mod clickhouse;
#[cfg(feature = "system")]
#[path = "../../crates/wire/tests/datagrams/mod.rs"]
mod datagrams;
mod evaluate;
mod fixtures;
#[cfg(feature = "system")]
mod process;
mod published;
#[cfg(feature = "system")]
mod system;

use std::path::{Path, PathBuf};
use std::process::ExitCode;

const USAGE: &str = "\
Usage: cargo xtask <task>

  evaluate [ARGS]     run `flowassay evaluate` with the branch-and-bound, and write
                      target/report.html
  published [DIRS]    run the tasks of published work: completion, and link loads alone
  fixtures            regenerate fixtures/internet2
  bench [PARTS]       measure speed and memory; parts: plan, scale, interfaces, million,
                      filter, fusion, files, collect, watch, clickhouse
  system-test [PARTS] test against real software, as root on Debian; parts: ovs, softflowd,
                      collectors, both-ways, routers, browser
  flowassay [ARGS]    run any flowassay command";

/// The top of the checkout.
fn root() -> PathBuf {
    let xtask = Path::new(env!("CARGO_MANIFEST_DIR"));
    xtask.parent().unwrap_or(xtask).to_owned()
}

fn main() -> ExitCode {
    let arguments: Vec<String> = std::env::args().skip(1).collect();
    let result = match arguments.first().map(String::as_str) {
        Some("evaluate") => return evaluate::run(&arguments[1..]),
        Some("published") => published::run(&arguments[1..]),
        Some("fixtures") => fixtures::write(&root().join("fixtures")),
        #[cfg(feature = "peers")]
        Some("bench") => bench::run(&arguments[1..]),
        #[cfg(not(feature = "peers"))]
        Some("bench") => return again_with("peers", &arguments),
        #[cfg(not(feature = "system"))]
        Some("flowassay" | "system-test") => return again_with("system", &arguments),
        #[cfg(feature = "system")]
        Some("flowassay") => return flowassay::run(arguments),
        #[cfg(feature = "system")]
        Some("system-test") => system::run(&arguments[1..]),
        // These two are how the tasks above start their own children.
        #[cfg(feature = "system")]
        Some("inside-namespace") => system::inside_namespace(&arguments[1..]),
        #[cfg(feature = "system")]
        Some("measured") => return measured(arguments),
        _ => {
            eprintln!("{USAGE}");
            return ExitCode::from(2);
        }
    };
    result.map_or_else(
        |error| {
            eprintln!("error: {error:#}");
            ExitCode::FAILURE
        },
        |()| ExitCode::SUCCESS,
    )
}

/// Runs this program again, fully optimised and with a feature that the task needs.
#[cfg(not(feature = "peers"))]
fn again_with(feature: &str, arguments: &[String]) -> ExitCode {
    let mut cargo = std::process::Command::new(std::env::var_os("CARGO").unwrap_or("cargo".into()));
    cargo.args(["run", "--release", "--package", "xtask", "--features", feature, "--"]);
    match cargo.args(arguments).status() {
        Ok(status) => {
            ExitCode::from(status.code().and_then(|code| code.try_into().ok()).unwrap_or(1))
        }
        Err(error) => {
            eprintln!("error: cannot run cargo: {error}");
            ExitCode::FAILURE
        }
    }
}

/// Runs a flowassay command, then tells its peak memory on standard error.
#[cfg(feature = "system")]
fn measured(arguments: Vec<String>) -> ExitCode {
    let code = flowassay::run(arguments);
    eprintln!("{}", process::memory_megabytes(std::process::id(), "VmHWM").unwrap_or(f64::NAN));
    code
}
