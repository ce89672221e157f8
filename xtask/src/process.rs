//! Child processes, for benchmarks and system tests.

use std::fs::File;
use std::path::Path;
use std::process::{Child, Command};
use std::time::{Duration, Instant};

use anyhow::{Context, Result, bail, ensure};

/// A field of a process's memory status, on Linux.
pub fn memory_megabytes(pid: u32, field: &str) -> Option<f64> {
    let status = std::fs::read_to_string(format!("/proc/{pid}/status")).ok()?;
    let line = status.lines().find(|line| line.starts_with(field))?;
    Some(line.split_whitespace().nth(1)?.parse::<f64>().ok()? / 1024.0)
}

/// A command from words separated by spaces, to run in `dir`. `flowassay` is our own code.
pub fn command(dir: &Path, line: &str) -> Result<Command> {
    let mut words = line.split_whitespace();
    let mut command = match words.next().context("an empty command")? {
        "flowassay" => {
            let mut command = Command::new(std::env::current_exe()?);
            command.arg("measured");
            command
        }
        program => Command::new(program),
    };
    command.current_dir(dir).args(words);
    Ok(command)
}

/// Standard output and standard error of a command that must succeed.
pub fn output(command: &mut Command) -> Result<(String, String)> {
    let output = command
        .output()
        .with_context(|| format!("cannot run {:?}; is it installed?", command.get_program()))?;
    let [stdout, stderr] =
        [output.stdout, output.stderr].map(|bytes| String::from_utf8_lossy(&bytes).into_owned());
    ensure!(output.status.success(), "{command:?} failed: {stdout}{stderr}");
    Ok((stdout, stderr))
}

pub fn run(dir: &Path, line: &str) -> Result<String> {
    Ok(output(&mut command(dir, line)?)?.0)
}

/// What a whole flowassay command took, and its summary.
#[cfg_attr(not(feature = "peers"), allow(dead_code))]
pub struct Measured {
    pub seconds: f64,
    pub megabytes: f64,
    pub summary: serde_json::Value,
}

/// Runs a flowassay command with `--json`, in a process of its own.
pub fn flowassay(dir: &Path, arguments: &str) -> Result<Measured> {
    let start = Instant::now();
    let (summary, notes) = output(&mut command(dir, &format!("flowassay {arguments} --json"))?)?;
    let seconds = start.elapsed().as_secs_f64();
    Ok(Measured {
        seconds,
        megabytes: notes.lines().last().context("no memory figure")?.parse()?,
        summary: serde_json::from_str(&summary)?,
    })
}

impl Measured {
    pub fn number(&self, key: &str) -> f64 {
        self.summary[key].as_f64().unwrap_or(f64::NAN)
    }
}

/// A server that is killed when dropped. Its output goes to a log file.
pub struct Server {
    pub child: Child,
    log: tempfile::TempPath,
}

impl Server {
    pub fn start(command: &mut Command) -> Result<Self> {
        let (file, log): (File, _) = tempfile::NamedTempFile::new()?.into_parts();
        let child = command.stdout(file.try_clone()?).stderr(file).spawn();
        Ok(Self {
            child: child.with_context(|| {
                format!("cannot run {:?}; is it installed?", command.get_program())
            })?,
            log,
        })
    }

    pub fn log(&self) -> String {
        String::from_utf8_lossy(&std::fs::read(&self.log).unwrap_or_default()).into_owned()
    }

    /// Polls `found` until it gives a value, for at most a minute.
    pub fn wait_for<T>(&self, what: &str, mut found: impl FnMut() -> Option<T>) -> Result<T> {
        for _ in 0..1200 {
            if let Some(value) = found() {
                return Ok(value);
            }
            std::thread::sleep(Duration::from_millis(50));
        }
        bail!("gave up waiting for {what}; the log says: {}", self.log())
    }

    /// The word that follows `before` in the log.
    pub fn announced(&self, before: &str) -> Result<String> {
        self.wait_for(before, || {
            Some(
                self.log()
                    .split_once(before)?
                    .1
                    .split_once([' ', '\n'])?
                    .0
                    .trim_end_matches('.')
                    .to_owned(),
            )
        })
    }

    pub fn signal(&self, signal: &str) -> Result<()> {
        output(Command::new("sh").args(["-c", &format!("kill -{signal} {}", self.child.id())]))
            .map(drop)
    }

    /// Sends a signal, and says whether the server then ended well.
    pub fn stop(&mut self, signal: &str) -> Result<bool> {
        self.signal(signal)?;
        for _ in 0..600 {
            if let Some(status) = self.child.try_wait()? {
                return Ok(status.success());
            }
            std::thread::sleep(Duration::from_millis(50));
        }
        bail!("the server did not stop; its log says: {}", self.log())
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        _ = self.child.kill();
        _ = self.child.wait();
    }
}

/// A port on loopback that was free a moment ago.
pub fn free_port() -> Result<u16> {
    Ok(std::net::TcpListener::bind("127.0.0.1:0")?.local_addr()?.port())
}

/// Seconds since 1970.
pub fn now() -> f64 {
    std::time::UNIX_EPOCH.elapsed().unwrap_or_default().as_secs_f64()
}

pub fn write(dir: &Path, name: &str, content: impl AsRef<[u8]>) -> Result<()> {
    std::fs::create_dir_all(dir.join(name).parent().unwrap_or(dir))?;
    Ok(std::fs::write(dir.join(name), content)?)
}

/// A part of the benchmark or of the system test, which gets a scratch folder.
pub type Part = (&'static str, fn(&Path) -> Result<()>);

/// Runs the parts that are `wanted`, or all.
pub fn run_parts(parts: &[Part], wanted: &[String]) -> Result<usize> {
    let names: Vec<&str> = parts.iter().map(|part| part.0).collect();
    ensure!(
        wanted.iter().all(|name| names.contains(&name.as_str())),
        "the parts are {}",
        names.join(", ")
    );
    let chosen: Vec<&Part> = parts
        .iter()
        .filter(|part| wanted.is_empty() || wanted.iter().any(|name| name == part.0))
        .collect();
    for (name, part) in &chosen {
        println!("== {name}");
        part(tempfile::tempdir()?.path()).with_context(|| format!("in {name}"))?;
    }
    Ok(chosen.len())
}
