//! Where a command's results go.

use std::io::{self, Write};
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
}

/// Refuses to write a file twice, or over one of `inputs` or of the network folder's.
pub(crate) fn check_distinct(
    dir: Option<&Path>,
    inputs: &[Option<&Path>],
    outputs: &[Option<&Path>],
) -> Result<()> {
    let resolve = |path: &Path| path.canonicalize().or_else(|_| std::path::absolute(path)).ok();
    let own = ["links.csv", "routing.csv", "traffic.csv", "prefixes.csv"]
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
    Stdout(io::Stdout),
    Nowhere,
}

impl Output {
    /// A file, if one was asked for.
    pub(crate) fn file(path: Option<&Path>) -> Result<Self> {
        path.map_or(Ok(Self::Nowhere), |path| {
            Ok(Self::File(AtomicFile::create(path)?, path.to_owned()))
        })
    }

    pub(crate) fn commit(self) -> Result<()> {
        match self {
            Self::File(file, _) => Ok(file.commit()?),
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
            Self::Nowhere => Ok(bytes.len()),
        }
    }

    fn flush(&mut self) -> io::Result<()> {
        if let Self::Stdout(stdout) = self { stdout.flush() } else { Ok(()) }
    }
}
