//! Files that are written whole or not at all.

use std::fs::{self, File};
use std::io::{self, Write};
use std::path::{Path, PathBuf};
use std::sync::{Mutex, MutexGuard, PoisonError};

use tempfile::TempPath;

use crate::Error;

/// The temporary files and locks of this process.
static UNFINISHED: Mutex<Vec<PathBuf>> = Mutex::new(Vec::new());

fn unfinished() -> MutexGuard<'static, Vec<PathBuf>> {
    UNFINISHED.lock().unwrap_or_else(PoisonError::into_inner)
}

/// Removes every unfinished [`AtomicFile`] and every [`crate::StateLock`], and then calls `end`. It
/// is for a process that a signal ends, in which nothing is dropped.
pub fn discard_unfinished(end: impl FnOnce()) {
    let paths = unfinished();
    paths.iter().for_each(|path| _ = fs::remove_file(path));
    end();
}

/// A path that [`discard_unfinished`] removes, for as long as this lives.
#[derive(Debug)]
pub(crate) struct Unfinished(PathBuf);

impl Unfinished {
    /// No signal comes between making a file and listing it.
    pub(crate) fn make<T>(
        make: impl FnOnce() -> io::Result<(T, PathBuf)>,
    ) -> io::Result<(T, Self)> {
        let mut paths = unfinished();
        let (made, path) = make()?;
        paths.push(path.clone());
        Ok((made, Self(path)))
    }
}

impl Drop for Unfinished {
    fn drop(&mut self) {
        unfinished().retain(|path| *path != self.0);
    }
}

/// Whether a path still leads to an open file, which a rotation ends.
pub(crate) fn is_same_file(path: &Path, file: &File) -> bool {
    let Ok((named, open)) = fs::metadata(path).and_then(|named| Ok((named, file.metadata()?)))
    else {
        return false;
    };
    #[cfg(unix)]
    {
        use std::os::unix::fs::MetadataExt;
        (named.dev(), named.ino()) == (open.dev(), open.ino())
    }
    #[cfg(not(unix))]
    {
        named.len() == open.len()
    }
}

/// A file that takes its name only on [`AtomicFile::commit`]. Dropped, it leaves no trace.
///
/// A device or pipe cannot be replaced, so it is written directly.
#[derive(Debug)]
pub struct AtomicFile {
    path: PathBuf,
    file: File,
    temporary: Option<(TempPath, Unfinished)>,
}

impl AtomicFile {
    /// Starts a file, beside any that has the name now.
    pub fn create(path: &Path) -> Result<Self, Error> {
        let create = || {
            let existing = fs::metadata(path).ok();
            if existing.as_ref().is_some_and(|existing| !existing.is_file()) {
                return Ok(Self {
                    path: path.to_owned(),
                    file: File::options().write(true).open(path)?,
                    temporary: None,
                });
            }
            // A symbolic link keeps pointing at the file.
            let path = fs::canonicalize(path).unwrap_or_else(|_| path.to_owned());
            let create_new = |name: &Path| File::options().write(true).create_new(true).open(name);
            let ((file, temporary), listed) = Unfinished::make(|| {
                let made = tempfile::Builder::new()
                    .prefix(".flowassay-")
                    .make_in(folder_of(&path), create_new)?;
                let path = made.path().to_owned();
                Ok((made.into_parts(), path))
            })?;
            existing.map_or(Ok(()), |existing| file.set_permissions(existing.permissions()))?;
            Ok(Self { path, file, temporary: Some((temporary, listed)) })
        };
        create().map_err(|error: io::Error| Error::write(path, &error))
    }

    /// Writes a whole file through `content`.
    pub fn write_with(
        path: &Path,
        content: impl FnOnce(&mut Self) -> io::Result<()>,
    ) -> Result<(), Error> {
        let mut file = Self::create(path)?;
        content(&mut file).map_err(|error| Error::write(path, &error))?;
        file.commit()
    }

    /// Puts the content on disk, and gives it the name.
    pub fn commit(mut self) -> Result<(), Error> {
        self.publish()
    }

    /// Like [`Self::commit`], but the file stays open, and from then on grows under its name.
    pub fn publish(&mut self) -> Result<(), Error> {
        let Some((temporary, _listed)) = self.temporary.take() else {
            return Ok(());
        };
        let commit = self.file.sync_all().and_then(|()| Ok(temporary.persist(&self.path)?));
        commit.map_err(|error| Error::write(&self.path, &error))?;
        // This makes the new name survive a power cut, on the systems that can open a folder.
        _ = File::open(folder_of(&self.path)).and_then(|folder| folder.sync_all());
        Ok(())
    }
}

fn folder_of(path: &Path) -> &Path {
    path.parent().filter(|parent| !parent.as_os_str().is_empty()).unwrap_or(Path::new("."))
}

impl Write for AtomicFile {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.file.write(bytes)
    }

    fn flush(&mut self) -> io::Result<()> {
        self.file.flush()
    }
}
