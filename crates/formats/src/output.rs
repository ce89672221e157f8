//! Files that are written whole or not at all.

use std::fs::{self, File};
use std::io::{self, Write};
use std::path::{Path, PathBuf};

use tempfile::TempPath;

use crate::Error;

/// A file that takes its name only on [`AtomicFile::commit`]. Dropped, it leaves no trace.
///
/// A device or pipe cannot be replaced, so it is written directly.
#[derive(Debug)]
pub struct AtomicFile {
    path: PathBuf,
    file: File,
    temporary: Option<TempPath>,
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
            let (file, temporary) = tempfile::Builder::new()
                .prefix(".flowassay-")
                .make_in(folder_of(&path), create_new)?
                .into_parts();
            existing.map_or(Ok(()), |existing| file.set_permissions(existing.permissions()))?;
            Ok(Self { path, file, temporary: Some(temporary) })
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
    pub fn commit(self) -> Result<(), Error> {
        let Some(temporary) = self.temporary else { return Ok(()) };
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
