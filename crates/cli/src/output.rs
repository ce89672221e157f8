//! Where a command's results go.

use std::cell::RefCell;
use std::fs::File;
use std::io::{self, Seek, Write};
use std::path::{Path, PathBuf};

use anyhow::Result;
use clap::Args;
use formats::AtomicFile;

use crate::failure::refuse;

#[derive(Args)]
pub(crate) struct OutputArgs {
    /// Write the results here, whole or not at all [default: standard output]
    #[arg(short, long, value_name = "FILE")]
    pub(crate) output: Option<PathBuf>,
    /// Print one JSON summary on standard output, in place of the results
    #[arg(long)]
    pub(crate) json: bool,
}

impl OutputArgs {
    pub(crate) fn path(&self) -> Option<&Path> {
        self.output.as_deref().filter(|path| *path != Path::new("-"))
    }

    pub(crate) fn open(&self) -> Result<Output> {
        match self.path() {
            None if self.json => Ok(Output::Nowhere),
            None => Ok(Output::Stdout(io::stdout())),
            path => Output::file(path),
        }
    }

    /// Like `open`, but standard output too gets all or nothing.
    pub(crate) fn open_whole(&self) -> Result<Output> {
        match self.open()? {
            Output::Stdout(_) => Ok(Output::Spool(tempfile::spooled_tempfile(16 << 20))),
            other => Ok(other),
        }
    }

    /// For results that never end, and that others read as they come.
    pub(crate) fn open_growing(&self) -> Result<Output> {
        match self.path() {
            Some(path) if path.is_file() => {
                refuse!("{} exists, and --follow would overwrite it", path.display())
            }
            Some(path) => Ok(Output::Growing(
                File::create(path).map_err(|error| formats::Error::write(path, &error))?,
            )),
            None => self.open(),
        }
    }
}

#[derive(Args)]
pub(crate) struct ReportArgs {
    /// Also write a self-contained HTML page here
    #[arg(long, value_name = "FILE.html")]
    pub(crate) report: Option<PathBuf>,
}

impl ReportArgs {
    /// Opened before the work, so that a bad path shows at once.
    pub(crate) fn open(&self) -> Result<Report> {
        Output::file(self.report.as_deref()).map(Report)
    }
}

pub(crate) struct Report(Output);

impl Report {
    /// Makes and writes the page, if one was asked for.
    pub(crate) fn write(mut self, page: impl FnOnce() -> Result<String>) -> Result<()> {
        let Output::File(_, path) = &self.0 else { return Ok(()) };
        let done = format!("Report: {}", path.display());
        self.0.write_all(page()?.as_bytes())?;
        self.0.commit().map(|()| crate::console::note(done))
    }
}

/// A network's name: that of its folder.
pub(crate) fn title(dir: &Path) -> String {
    dir.canonicalize()
        .ok()
        .and_then(|dir| Some(dir.file_name()?.to_string_lossy().into_owned()))
        .unwrap_or_else(|| dir.display().to_string())
}

/// Refuses to write a file twice, or over one of `inputs` or of the network folder's.
pub(crate) fn check_distinct(
    dir: Option<&Path>,
    inputs: &[Option<&Path>],
    outputs: &[Option<&Path>],
) -> Result<()> {
    let resolve = |path: &Path| path.canonicalize().or_else(|_| std::path::absolute(path)).ok();
    let own = ["links.csv", "routing.csv", "traffic.csv", "prefixes.csv", "routers.csv"]
        .into_iter()
        .filter_map(|name| dir?.join(name).canonicalize().ok());
    let mut taken: Vec<PathBuf> =
        inputs.iter().flatten().filter_map(|path| resolve(path)).chain(own).collect();
    for &path in outputs.iter().flatten().filter(|path| path.is_file() || !path.exists()) {
        if resolve(path).is_some_and(|resolved| taken.contains(&resolved)) {
            refuse!(
                "{} is already in use by this command, and would be overwritten",
                path.display()
            );
        }
        taken.extend(resolve(path));
    }
    Ok(())
}

pub(crate) enum Output {
    File(AtomicFile, PathBuf),
    Growing(File),
    Stdout(io::Stdout),
    Spool(tempfile::SpooledTempFile),
    Nowhere,
}

impl Output {
    /// A file, if one was asked for.
    pub(crate) fn file(path: Option<&Path>) -> Result<Self> {
        path.map_or(Ok(Self::Nowhere), |path| {
            Ok(Self::File(AtomicFile::create(path)?, path.to_owned()))
        })
    }

    /// Gives out what has been held back, and from then on whatever is written.
    fn publish(&mut self) -> Result<()> {
        match self {
            Self::File(file, _) => Ok(file.publish()?),
            Self::Spool(_) => std::mem::replace(self, Self::Stdout(io::stdout())).commit(),
            _ => Ok(()),
        }
    }

    pub(crate) fn commit(self) -> Result<()> {
        match self {
            Self::File(file, _) => Ok(file.commit()?),
            Self::Spool(mut spool) => Ok(spool
                .rewind()
                .and_then(|()| io::copy(&mut spool, &mut io::stdout()))
                .map(drop)?),
            mut other => Ok(other.flush()?),
        }
    }
}

impl Write for Output {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        match self {
            Self::File(file, path) => file
                .write(bytes)
                .map_err(|error| io::Error::new(error.kind(), formats::Error::write(path, &error))),
            Self::Stdout(stdout) => stdout.write(bytes),
            Self::Growing(file) => file.write(bytes),
            Self::Spool(spool) => spool.write(bytes),
            Self::Nowhere => Ok(bytes.len()),
        }
    }

    fn flush(&mut self) -> io::Result<()> {
        if let Self::Stdout(stdout) = self { stdout.flush() } else { Ok(()) }
    }
}

/// An output that can be published while a writer holds it.
pub(crate) struct Shared(RefCell<Output>);

impl Shared {
    pub(crate) fn new(output: Output) -> Self {
        Self(RefCell::new(output))
    }

    /// For input that turns out never to end: the output is no longer whole or absent, but grows.
    pub(crate) fn publish(&self) -> Result<()> {
        self.0.borrow_mut().publish()
    }

    pub(crate) fn commit(self) -> Result<()> {
        self.0.into_inner().commit()
    }
}

impl Write for &Shared {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.0.borrow_mut().write(bytes)
    }

    fn flush(&mut self) -> io::Result<()> {
        self.0.borrow_mut().flush()
    }
}
