//! An estimates file that grows slot by slot, in step with a state file, whenever the process dies.
//!
//! Each slot's rows go into the state file first and are appended second. On the next start, an
//! append that was cut short is finished from the state. The state also says whether the append
//! took place, so that rows which a rotation has taken away are not written again.

use std::fs::File;
use std::io::{self, Read, Seek, SeekFrom, Write};
use std::path::{Path, PathBuf};

use pipeline::{SlotEstimates, State};
use serde::{Deserialize, Serialize};
use topology::Network;

use crate::output::is_same_file;
use crate::state::mark_appended;
use crate::{Checkpoint, Error, EstimatesWriter, write_state};

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Pending {
    offset: u64,
    rows: String,
    /// `None` in a state of version 1, which does not say.
    #[serde(skip)]
    pub(crate) is_appended: Option<bool>,
}

/// Appends estimates and saves the state, so that no slot is lost or written twice.
#[derive(Debug)]
pub struct Journal<'a> {
    network: &'a Network,
    file: File,
    path: PathBuf,
    state_path: Option<PathBuf>,
}

fn open(path: &Path) -> Result<File, Error> {
    let file = File::options()
        .read(true)
        .append(true)
        .create(true)
        .open(path)
        .map_err(|error| Error::write(path, &error))?;
    if matches!(file.try_lock(), Err(std::fs::TryLockError::WouldBlock)) {
        return Err(Error::invalid(path, "another process is writing it"));
    }
    Ok(file)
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
        let file = open(path)?;
        let mut journal = Self {
            network,
            file,
            path: path.to_owned(),
            state_path: state_path.map(Path::to_owned),
        };
        journal.begin()?;
        if let Some(pending) = saved.and_then(|saved| saved.pending.as_ref()) {
            journal.finish(pending).map_err(|error| Error::write(path, &error))?;
            state_path.map_or(Ok(()), mark_appended)?;
        }
        Ok(journal)
    }

    fn begin(&mut self) -> Result<(), Error> {
        let is_ours = self.header().and_then(|header| self.complete(0, &header));
        if !is_ours.map_err(|error| Error::write(&self.path, &error))? {
            return Err(Error::invalid(
                &self.path,
                "it holds something other than the estimates of `watch`, and was left as it is",
            ));
        }
        Ok(())
    }

    fn finish(&mut self, Pending { offset, rows, is_appended }: &Pending) -> io::Result<()> {
        let (length, header) = (self.length()?, self.header()?);
        let is_gone =
            length <= header.len() as u64 || length == *offset && *is_appended == Some(true);
        if is_gone && *is_appended != Some(false) {
            return Ok(());
        }
        // Anything else at that place means that the file was rotated since.
        if !self.complete(*offset, rows.as_bytes())? && *is_appended == Some(false) {
            self.extend(length, rows.as_bytes())?;
        }
        Ok(())
    }

    /// Goes on in a new file if the old one has been renamed, deleted or emptied.
    pub fn follow_rotation(&mut self) -> Result<(), Error> {
        if !is_same_file(&self.path, &self.file) {
            self.file = open(&self.path)?;
        }
        if self.file.metadata().is_ok_and(|file| file.is_file()) { self.begin() } else { Ok(()) }
    }

    /// Records some slots, and the state after them.
    pub fn append(&mut self, slots: &[SlotEstimates], state: State) -> Result<(), Error> {
        self.follow_rotation()?;
        let prepare = || {
            let mut rows = Vec::new();
            let mut writer = EstimatesWriter::append(&mut rows, self.network, true)?;
            slots.iter().try_for_each(|slot| writer.write(slot))?;
            Ok(Pending {
                offset: self.length()?,
                rows: String::from_utf8(rows).map_err(io::Error::other)?,
                is_appended: Some(false),
            })
        };
        let pending = prepare().map_err(|error| Error::write(&self.path, &error))?;
        if let Some(path) = &self.state_path {
            write_state(path, &Checkpoint { estimator: state, pending: Some(pending.clone()) })?;
        }
        self.extend(pending.offset, pending.rows.as_bytes())
            .map_err(|error| Error::write(&self.path, &error))?;
        self.state_path.as_deref().map_or(Ok(()), mark_appended)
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
