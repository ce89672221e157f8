//! Stops a row from taking more memory than the limits allow, before the CSV reader has it.

use std::cell::Cell;
use std::io::{self, Read};
use std::rc::Rc;

use crate::limits;

/// The reader may be this far into the next rows.
const READ_AHEAD: usize = 1 << 16;

/// The bytes and the separators that have been read since the last row ended.
pub(super) type Progress = Rc<Cell<(usize, usize)>>;

pub(super) struct Guarded<R> {
    pub(super) text: R,
    pub(super) delimiter: u8,
    pub(super) progress: Progress,
}

impl<R: Read> Read for Guarded<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let (count, (bytes, cells)) = (self.text.read(buffer)?, self.progress.get());
        // A row that is still short cannot have too many cells, so most are never counted.
        let more = if bytes > READ_AHEAD {
            buffer[..count].iter().filter(|&&byte| byte == self.delimiter).count()
        } else {
            0
        };
        self.progress.set((bytes + count, cells + more));
        let limit = match () {
            () if cells + more > limits::FLOWS + READ_AHEAD => format!("{} cells", limits::FLOWS),
            () if bytes > limits::LINE_BYTES + READ_AHEAD => {
                format!("{} MiB; a quote may never be closed", limits::LINE_BYTES >> 20)
            }
            () => return Ok(count),
        };
        Err(io::Error::new(
            io::ErrorKind::FileTooLarge,
            format!("a row has more than the limit of {limit}"),
        ))
    }
}
