//! An estimates file that grows slot by slot, in step with a state file, whenever the process dies.
//!
//! Each slot's rows go into the state file first and are appended second. On the next start, an
//! append that was cut short is finished from the state.

use std::fs::File;
use std::io::{self, Read, Seek, SeekFrom, Write};
use std::path::{Path, PathBuf};

use pipeline::{SlotEstimates, State};
use serde::{Deserialize, Serialize};
use topology::Network;

use crate::{Checkpoint, Error, EstimatesWriter, write_state};

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Pending {
    offset: u64,
    rows: String,
}

/// Appends estimates and saves the state, so that no slot is lost or written twice.
#[derive(Debug)]
pub struct Journal<'a> {
    network: &'a Network,
    file: File,
    path: PathBuf,
    state_path: Option<PathBuf>,
}

impl<'a> Journal<'a> {
    /// Opens or starts the estimates file, and finishes what `saved` left undone.
    pub fn open(
        path: &Path,
        state_path: &Path,
        network: &'a Network,
        saved: Option<&Checkpoint>,
    ) -> Result<Self, Error> {
        Self::start(path, Some(state_path), network, saved)
    }

    /// A journal that only appends estimates, and saves no state.
    pub fn without_state(path: &Path, network: &'a Network) -> Result<Self, Error> {
        Self::start(path, None, network, None)
    }

    fn start(
        path: &Path,
        state_path: Option<&Path>,
        network: &'a Network,
        saved: Option<&Checkpoint>,
    ) -> Result<Self, Error> {
        let failed = |error: io::Error| Error::write(path, &error);
        let file =
            File::options().read(true).append(true).create(true).open(path).map_err(failed)?;
        if matches!(file.try_lock(), Err(std::fs::TryLockError::WouldBlock)) {
            return Err(Error::invalid(path, "another process is writing it"));
        }
        let mut journal = Self {
            network,
            file,
            path: path.to_owned(),
            state_path: state_path.map(Path::to_owned),
        };
        let header = journal.header().map_err(failed)?;
        if !journal.complete(0, &header).map_err(failed)? {
            return Err(Error::invalid(
                path,
                "it holds something other than the estimates of `watch`, and was left as it is",
            ));
        }
        if let Some(Pending { offset, rows }) = saved.and_then(|saved| saved.pending.as_ref()) {
            // Anything else at that place means that the file was rotated since.
            journal.complete(*offset, rows.as_bytes()).map_err(failed)?;
        }
        Ok(journal)
    }

    /// Records some slots, and the state after them.
    pub fn append(&mut self, slots: &[SlotEstimates], state: State) -> Result<(), Error> {
        let prepare = || {
            let mut rows = if self.length()? == 0 { self.header()? } else { Vec::new() };
            let mut writer = EstimatesWriter::append(&mut rows, self.network, true)?;
            slots.iter().try_for_each(|slot| writer.write(slot))?;
            drop(writer);
            Ok(Pending {
                offset: self.length()?,
                rows: String::from_utf8(rows).map_err(io::Error::other)?,
            })
        };
        let pending = prepare().map_err(|error| Error::write(&self.path, &error))?;
        if let Some(path) = &self.state_path {
            write_state(path, &Checkpoint { estimator: state, pending: Some(pending.clone()) })?;
        }
        self.extend(pending.offset, pending.rows.as_bytes())
            .map_err(|error| Error::write(&self.path, &error))
    }

    fn header(&self) -> io::Result<Vec<u8>> {
        let mut header = Vec::new();
        EstimatesWriter::new(&mut header, self.network, true)?;
        Ok(header)
    }

    fn length(&self) -> io::Result<u64> {
        Ok(self.file.metadata()?.len())
    }

    /// Writes what is missing of `bytes` at `offset`. False if something else is there.
    fn complete(&mut self, offset: u64, bytes: &[u8]) -> io::Result<bool> {
        let Some(written) = self.length()?.checked_sub(offset) else { return Ok(false) };
        let mut present = vec![0; written.min(bytes.len() as u64) as usize];
        if !present.is_empty() {
            self.file.seek(SeekFrom::Start(offset))?;
            self.file.read_exact(&mut present)?;
        }
        match bytes.strip_prefix(present.as_slice()) {
            Some(missing) => self.extend(offset, missing).map(|()| true),
            None => Ok(false),
        }
    }

    /// Appends, or on failure cuts the file back to `offset`, so that no half row stays.
    fn extend(&mut self, offset: u64, bytes: &[u8]) -> io::Result<()> {
        let is_file = self.file.metadata()?.is_file();
        let written = self
            .file
            .write_all(bytes)
            .and_then(|()| if is_file { self.file.sync_data() } else { Ok(()) });
        written.inspect_err(|_| _ = self.file.set_len(offset))
    }
}
