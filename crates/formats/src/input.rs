//! Opens any text file: gzipped or not, in any usual encoding, with any line ends.

use std::borrow::Cow;
use std::fs::File;
use std::io::{self, BufRead, BufReader, Read};
use std::path::Path;

use encoding_rs::{Encoding, UTF_16BE, UTF_16LE, WINDOWS_1252};
use encoding_rs_io::DecodeReaderBytesBuilder;
use flate2::bufread::MultiGzDecoder;

use crate::{Error, limits};

const BUFFER: usize = 1 << 16;

/// Opens `path`, or standard input for `-`, and unpacks it if it is gzipped.
pub fn open_bytes(path: &Path) -> Result<Box<dyn BufRead>, Error> {
    let open = || -> io::Result<Box<dyn BufRead>> {
        let raw: Box<dyn Read> = if path == Path::new("-") {
            Box::new(io::stdin())
        } else {
            Box::new(File::open(path)?)
        };
        let mut bytes = Box::new(BufReader::with_capacity(BUFFER, raw));
        if !bytes.fill_buf()?.starts_with(&[0x1f, 0x8b]) {
            return Ok(bytes);
        }
        let gzip = Gunzip { decoder: MultiGzDecoder::new(Counted { bytes, taken: 0 }), given: 0 };
        Ok(Box::new(BufReader::with_capacity(BUFFER, gzip)))
    };
    open().map_err(|error| Error::read(path, &error))
}

/// Bytes as lines that each end in one line feed.
///
/// UTF-16 becomes UTF-8 and a byte-order mark is dropped. Other bytes pass as they are.
pub fn as_text(bytes: Box<dyn BufRead>) -> Box<dyn BufRead> {
    text_of(bytes, true)
}

/// Like [`open_text`], but a last line that has no end gets none, so that a cut shows.
pub(crate) fn open_unended(path: &Path) -> Result<Box<dyn BufRead>, Error> {
    open_bytes(path).map(|bytes| text_of(bytes, false))
}

fn text_of(mut bytes: Box<dyn BufRead>, ends_last: bool) -> Box<dyn BufRead> {
    // An error here comes again with the first read.
    let encoding = match bytes.fill_buf().unwrap_or_default() {
        [1..=0x7f, 0, 1..=0x7f, 0, ..] => Some(UTF_16LE),
        [0, 1..=0x7f, 0, 1..=0x7f, ..] => Some(UTF_16BE),
        _ => None,
    };
    let text = DecodeReaderBytesBuilder::new()
        .encoding(encoding)
        .utf8_passthru(true)
        .strip_bom(true)
        .build(bytes);
    Box::new(BufReader::with_capacity(
        BUFFER,
        Lines { text, ends_last, after_return: false, length: 0 },
    ))
}

pub(crate) fn open_text(path: &Path) -> Result<Box<dyn BufRead>, Error> {
    open_bytes(path).map(as_text)
}

/// An encoding other than Unicode's, such as Windows-1251 or Shift_JIS.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct CodePage(&'static Encoding);

impl CodePage {
    /// By any of the names that browsers know. `None` for another name, or for UTF-16, which is recognised.
    pub fn named(name: &str) -> Option<Self> {
        Encoding::for_label(name.as_bytes())
            .filter(|encoding| encoding.is_ascii_compatible())
            .map(Self)
    }
}

/// Text that is not UTF-8 is in `code_page`, or else in Windows-1252, which agrees with Latin-1 on letters.
pub(crate) fn decode(bytes: &[u8], code_page: Option<CodePage>) -> Cow<'_, str> {
    let encoding = code_page.map_or(WINDOWS_1252, |own| own.0);
    str::from_utf8(bytes)
        .map_or_else(|_| encoding.decode_without_bom_handling(bytes).0, Cow::Borrowed)
}

/// Bytes do not show their code page, so a person has to look at the result of our guess.
pub(crate) fn guess_warning(file: impl std::fmt::Display, example: &str) -> String {
    let example = crate::error::quote(example);
    format!(
        "{file} is not UTF-8, and was read in the code page windows-1252, which gives {example}; if that is garbled, pass --encoding or save it as UTF-8"
    )
}

fn too_large(message: String) -> io::Error {
    io::Error::new(io::ErrorKind::FileTooLarge, message)
}

struct Counted {
    bytes: Box<dyn BufRead>,
    taken: u64,
}

impl Read for Counted {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.bytes.read(buffer).inspect(|&count| self.taken += count as u64)
    }
}

impl BufRead for Counted {
    fn fill_buf(&mut self) -> io::Result<&[u8]> {
        self.bytes.fill_buf()
    }

    fn consume(&mut self, count: usize) {
        self.taken += count as u64;
        self.bytes.consume(count);
    }
}

struct Gunzip {
    decoder: MultiGzDecoder<Counted>,
    given: u64,
}

impl Read for Gunzip {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let count = self.decoder.read(buffer)?;
        self.given += count as u64;
        let (ratio, allowance) = limits::EXPANSION;
        if self.given > allowance.max(ratio * self.decoder.get_ref().taken) {
            return Err(too_large(format!(
                "it expands past the limit of {ratio} times its size; unpack it first"
            )));
        }
        Ok(count)
    }
}

/// Turns CRLF and CR into LF, ends the last line if asked, and limits the length of lines.
struct Lines<R> {
    text: R,
    ends_last: bool,
    after_return: bool,
    length: usize,
}

impl<R: Read> Read for Lines<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        loop {
            let mut count = self.text.read(buffer)?;
            if count == 0 {
                let open = buffer
                    .first_mut()
                    .filter(|_| self.ends_last && std::mem::take(&mut self.length) > 0);
                return Ok(open.map(|first| *first = b'\n').map_or(0, |()| 1));
            }
            if self.after_return || buffer[..count].contains(&b'\r') {
                let read = std::mem::take(&mut count);
                for index in 0..read {
                    let byte = buffer[index];
                    if !(std::mem::replace(&mut self.after_return, byte == b'\r') && byte == b'\n')
                    {
                        buffer[count] = if byte == b'\r' { b'\n' } else { byte };
                        count += 1;
                    }
                }
            }
            let tail = buffer[..count].iter().rev().position(|&byte| byte == b'\n');
            self.length = tail.unwrap_or(self.length + count);
            if self.length > limits::LINE_BYTES {
                return Err(too_large(format!(
                    "a line is longer than the limit of {} MiB",
                    limits::LINE_BYTES >> 20
                )));
            }
            if count > 0 {
                return Ok(count);
            }
        }
    }
}
