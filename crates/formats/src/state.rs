//! The state file: JSON with a format name, a version and a checksum.

use std::io::{self, Read, Seek, SeekFrom, Write};
use std::path::Path;

use serde::{Deserialize, Serialize};
use serde_json::value::RawValue;

use crate::{AtomicFile, Error};

const FORMAT: &str = "flowassay-state";
/// Version 2 adds the faults that were learned. Version 1 is read as a state that has none yet.
const VERSION: u64 = 2;

/// What a state file holds.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Checkpoint {
    /// What the filter has learned.
    pub estimator: pipeline::State,
    /// What a [`crate::Journal`] was about to append when this was saved.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(crate) pending: Option<crate::journal::Pending>,
}

impl Checkpoint {
    /// A checkpoint of a filter alone.
    pub fn new(estimator: pipeline::State) -> Self {
        Self { estimator, pending: None }
    }
}

#[derive(Serialize, Deserialize)]
struct Envelope<'a> {
    format: Option<String>,
    version: Option<u64>,
    checksum: Option<u32>,
    #[serde(borrow)]
    content: Option<&'a RawValue>,
    /// 1 once the pending rows are in their file. It comes last and outside the checksum, so that
    /// one byte can be changed in place.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    appended: Option<u8>,
}

/// Notes in a state file that its pending rows have been appended.
pub(crate) fn mark_appended(path: &Path) -> Result<(), Error> {
    const END: &[u8] = b"\"appended\":0}\n";
    let mark = || {
        let (mut file, mut end) =
            (std::fs::File::options().read(true).write(true).open(path)?, [0; END.len()]);
        file.seek(SeekFrom::End(-(END.len() as i64))).and_then(|_| file.read_exact(&mut end))?;
        if end != END {
            return Ok(());
        }
        file.seek(SeekFrom::End(-3))
            .and_then(|_| file.write_all(b"1"))
            .and_then(|()| file.sync_data())
    };
    if path.is_file() { mark().map_err(|error| Error::write(path, &error)) } else { Ok(()) }
}

/// CRC-32 of everything but white space, so that a re-indented file still opens.
fn checksum(content: &RawValue) -> u32 {
    let mut crc = flate2::Crc::new();
    content.get().as_bytes().split(u8::is_ascii_whitespace).for_each(|part| crc.update(part));
    crc.sum()
}

/// Reads a state file; `None` if there is none yet. A damaged, foreign or newer file is refused.
pub fn read_state(path: &Path) -> Result<Option<Checkpoint>, Error> {
    let bytes = match std::fs::read(path) {
        Err(error) if error.kind() == io::ErrorKind::NotFound => return Ok(None),
        other => other.map_err(|error| Error::read(path, &error))?,
    };
    let refuse = |cause: String| Error::invalid(path, format!("{cause}; it was left as it is"));
    let damaged = |error| refuse(format!("this state file is damaged, or is not one ({error})"));
    let envelope: Envelope =
        serde_json::from_slice(bytes.strip_prefix(b"\xef\xbb\xbf").unwrap_or(&bytes))
            .map_err(damaged)?;
    match (envelope.format.as_deref(), envelope.version, envelope.content) {
        (Some(FORMAT), Some(version), _) if version > VERSION => Err(refuse(format!(
            "a newer flowassay wrote this state file, in version {version}; this one reads up to {VERSION}"
        ))),
        (Some(FORMAT), Some(1..=VERSION), Some(content))
            if envelope.checksum == Some(checksum(content)) =>
        {
            let mut checkpoint: Checkpoint =
                serde_json::from_str(content.get()).map_err(damaged)?;
            checkpoint
                .pending
                .iter_mut()
                .for_each(|pending| pending.is_appended = envelope.appended.map(|mark| mark != 0));
            Ok(Some(checkpoint))
        }
        (Some(FORMAT), ..) => {
            Err(refuse("this state file is damaged: its checksum or version is wrong".to_owned()))
        }
        _ => Err(refuse("this is not a flowassay state file".to_owned())),
    }
}

/// Writes a state file, whole or not at all.
pub fn write_state(path: &Path, checkpoint: &Checkpoint) -> Result<(), Error> {
    AtomicFile::write_with(path, |file| {
        let content = serde_json::value::to_raw_value(checkpoint)?;
        let envelope = Envelope {
            format: Some(FORMAT.to_owned()),
            version: Some(VERSION),
            checksum: Some(checksum(&content)),
            content: Some(&content),
            appended: checkpoint
                .pending
                .as_ref()
                .and_then(|pending| pending.is_appended)
                .map(u8::from),
        };
        let mut out = io::BufWriter::new(file);
        serde_json::to_writer(&mut out, &envelope)?;
        out.write_all(b"\n").and_then(|()| out.flush())
    })
}
