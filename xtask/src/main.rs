//! Chores of the workspace. Run them as `cargo xtask <task>`.

#[cfg(feature = "peers")]
mod bench;
mod clickhouse;
#[path = "../../crates/collector/tests/datagrams/mod.rs"]
mod datagrams;
mod fixtures;
mod process;
mod system;

use std::path::{Path, PathBuf};
use std::process::ExitCode;

const USAGE: &str = "\
Usage: cargo xtask <task>

  evaluate [ARGS]     run `flowassay evaluate`, and write target/report.html
  fixtures            regenerate fixtures/internet2
  bench [PARTS]       measure speed and memory; parts: plan, scale, filter, files,
                      collect, watch, clickhouse
  system-test [PARTS] test against real software, as root on Debian; parts: ovs, softflowd,
                      collectors, browser
  flowassay [ARGS]    run any flowassay command";

/// The top of the checkout.
fn root() -> PathBuf {
    let xtask = Path::new(env!("CARGO_MANIFEST_DIR"));
    xtask.parent().unwrap_or(xtask).to_owned()
}

fn main() -> ExitCode {
    let arguments: Vec<String> = std::env::args().skip(1).collect();
    let result = match arguments.first().map(String::as_str) {
        Some("evaluate") => return evaluate(arguments),
        Some("flowassay") => return flowassay::run(arguments),
        Some("fixtures") => fixtures::write(&root().join("fixtures")),
        #[cfg(feature = "peers")]
        Some("bench") => bench::run(&arguments[1..]),
        #[cfg(not(feature = "peers"))]
        Some("bench") => with_peers(&arguments),
        Some("system-test") => system::run(&arguments[1..]),
        // These two are how the tasks above start their own children.
        Some("inside-namespace") => system::inside_namespace(),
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

/// Runs this program again, built with the benchmark's peers.
#[cfg(not(feature = "peers"))]
fn with_peers(arguments: &[String]) -> anyhow::Result<()> {
    let mut cargo = std::process::Command::new(std::env::var_os("CARGO").unwrap_or("cargo".into()));
    cargo.args(["run", "--release", "--package", "xtask", "--features", "peers", "--"]);
    anyhow::ensure!(cargo.args(arguments).status()?.success(), "the benchmark failed");
    Ok(())
}

/// Runs a flowassay command, then tells its peak memory on standard error.
fn measured(arguments: Vec<String>) -> ExitCode {
    let code = flowassay::run(arguments);
    eprintln!("{}", process::memory_megabytes(std::process::id(), "VmHWM").unwrap_or(f64::NAN));
    code
}

/// Runs `flowassay evaluate`, with a report under `target/` unless another is asked for.
fn evaluate(mut arguments: Vec<String>) -> ExitCode {
    let target = root().join("target");
    if !arguments.iter().any(|argument| argument.starts_with("--report"))
        && std::fs::create_dir_all(&target).is_ok()
    {
        arguments.insert(1, format!("--report={}", target.join("report.html").display()));
    }
    flowassay::run(["flowassay".to_owned()].into_iter().chain(arguments))
}
