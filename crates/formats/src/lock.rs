//! Keeps two processes from sharing a state file.

use std::fs::{self, File, TryLockError};
use std::io;
use std::path::{Path, PathBuf};

use crate::Error;
use crate::output::{Unfinished, is_same_file};

/// The sole right to save a state file, until this is dropped or the process ends.
///
/// The state is replaced each time it is saved, so the lock is on a file beside it, with `.lock`
/// added to the name. One that a killed process leaves behind does no harm.
#[derive(Debug)]
pub struct StateLock {
    path: PathBuf,
    _listed: Unfinished,
    _file: File,
}

impl StateLock {
    /// Takes the lock without waiting.
    ///
    /// # Errors
    ///
    /// Another process may have it.
    pub fn take(state: &Path) -> Result<Self, Error> {
        let mut path =
            fs::canonicalize(state).unwrap_or_else(|_| state.to_owned()).into_os_string();
        path.push(".lock");
        let path = PathBuf::from(path);
        let lock = || loop {
            let file = File::options().append(true).create(true).open(&path)?;
            match file.try_lock() {
                Err(TryLockError::WouldBlock) => return Err(io::ErrorKind::WouldBlock.into()),
                // The last holder may have removed this very file in the meantime.
                _ if is_same_file(&path, &file) => return Ok((file, path.clone())),
                _ => {}
            }
        };
        match Unfinished::make(lock) {
            Ok((file, listed)) => Ok(Self { path, _listed: listed, _file: file }),
            Err(error) if error.kind() == io::ErrorKind::WouldBlock => Err(Error::invalid(
                state,
                "another process is using this state file; stop it, or give each its own",
            )),
            Err(error) => Err(Error::write(state, &error)),
        }
    }
}

impl Drop for StateLock {
    fn drop(&mut self) {
        _ = fs::remove_file(&self.path);
    }
}
