//! Child processes, for benchmarks and system tests.

use std::process::Command;
use std::time::Instant;

use anyhow::{Context, Result, ensure};

/// A field of a process's memory status, on Linux.
pub fn memory_megabytes(pid: u32, field: &str) -> Option<f64> {
    let status = std::fs::read_to_string(format!("/proc/{pid}/status")).ok()?;
    let line = status.lines().find(|line| line.starts_with(field))?;
    Some(line.split_whitespace().nth(1)?.parse::<f64>().ok()? / 1024.0)
}

/// What a whole flowassay command took, and its summary.
pub struct Measured {
    pub seconds: f64,
    pub megabytes: f64,
    pub summary: serde_json::Value,
}

/// Runs a flowassay command with `--json`, in a process of its own, in `dir`.
pub fn flowassay(dir: &std::path::Path, arguments: &[&str]) -> Result<Measured> {
    let start = Instant::now();
    let output = Command::new(std::env::current_exe()?)
        .current_dir(dir)
        .arg("measured")
        .args(arguments)
        .arg("--json")
        .output()?;
    let (seconds, notes) = (start.elapsed().as_secs_f64(), String::from_utf8_lossy(&output.stderr));
    ensure!(output.status.success(), "flowassay {arguments:?} failed: {notes}");
    let megabytes = notes.lines().last().context("no memory figure")?.parse()?;
    Ok(Measured { seconds, megabytes, summary: serde_json::from_slice(&output.stdout)? })
}

impl Measured {
    pub fn number(&self, key: &str) -> f64 {
        self.summary[key].as_f64().unwrap_or(f64::NAN)
    }
}
