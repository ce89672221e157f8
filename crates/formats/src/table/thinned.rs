//! Text without the lines that begin as the line before them does.

use std::io::{self, BufRead, Read};

/// Lets a pass that only wants each distinct first cell skip the rest of a large file unparsed.
///
/// After the first quote every line is passed on, as a line may then lie inside a cell.
pub(super) struct Thinned {
    text: Box<dyn BufRead>,
    delimiter: u8,
    /// The last first cell, with its delimiter.
    start: Vec<u8>,
    has_quotes: bool,
    line: Vec<u8>,
    given: usize,
}

impl Thinned {
    pub(super) fn new(text: Box<dyn BufRead>, delimiter: u8) -> Self {
        Self { text, delimiter, start: Vec::new(), has_quotes: false, line: Vec::new(), given: 0 }
    }

    /// Passes over repeats as far as the buffer holds whole lines.
    fn skip(&mut self) -> io::Result<()> {
        let (buffer, mut skipped) = (self.text.fill_buf()?, 0);
        while !self.start.is_empty() && buffer[skipped..].starts_with(&self.start) {
            match memchr::memchr2(b'\n', b'"', &buffer[skipped..]) {
                Some(end) if buffer[skipped + end] == b'\n' => skipped += end + 1,
                _ => break,
            }
        }
        self.text.consume(skipped);
        Ok(())
    }
}

impl Read for Thinned {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        if self.given == self.line.len() {
            if self.has_quotes {
                return self.text.read(buffer);
            }
            self.skip()?;
            self.line.clear();
            self.text.read_until(b'\n', &mut self.line)?;
            (self.given, self.has_quotes) = (0, self.line.contains(&b'"'));
            let end = memchr::memchr(self.delimiter, &self.line).map_or(0, |end| end + 1);
            self.line[..end].clone_into(&mut self.start);
        }
        (&self.line[self.given..]).read(buffer).inspect(|count| self.given += count)
    }
}
