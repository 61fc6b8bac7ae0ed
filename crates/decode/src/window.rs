//! The stretch of a file's text that is in memory, and the line it starts on.

use memchr::{memchr_iter, memchr2};

use crate::text::Text;
use crate::unpack::Package;
use crate::{Detected, Error, Place, ReadOptions};

pub(crate) struct Window {
    /// None for one that was split off, and has all the text that it will get.
    text: Option<Text>,
    /// Of the buffer, in the text.
    offset: u64,
    buffer: Vec<u8>,
    start: usize,
    line: u64,
    ended: bool,
    first_stray_line: u64,
}

impl Window {
    pub(crate) fn open(package: &Package, options: &ReadOptions) -> Result<Self, Error> {
        let text = Text::open(package, options.encoding)?;
        let offset = text.mark_bytes();
        Ok(Self::at(Place { offset, line: 1 }, Some(text)))
    }

    fn at(Place { offset, line }: Place, text: Option<Text>) -> Self {
        Self {
            text,
            offset,
            buffer: Vec::new(),
            start: 0,
            line,
            ended: false,
            first_stray_line: 0,
        }
    }

    /// Whether the text so far is the file's own bytes, so that a place in one is a place in the other.
    pub(crate) fn is_as_stored(&self) -> bool {
        self.text.as_ref().is_some_and(Text::is_as_stored)
    }

    /// For a file that [`Self::is_as_stored`].
    pub(crate) fn moved_to(&self, place: Place) -> Result<Self, Error> {
        let text = self.text.as_ref().filter(|text| text.is_as_stored());
        let text = text
            .ok_or_else(Error::needs_whole_file)?
            .moved_to(place.offset)?;
        Ok(Self::at(place, Some(text)))
    }

    /// Consumes `bytes`, and gives a window on them that also shows so many `beyond`. It goes on in the `spare` buffer.
    pub(crate) fn split_off(
        &mut self,
        bytes: usize,
        lines: u64,
        beyond: usize,
        mut spare: Vec<u8>,
    ) -> Self {
        let (start, end) = (self.start, self.start + bytes);
        spare.clear();
        spare.extend_from_slice(&self.buffer[end..]);
        let mut buffer = std::mem::replace(&mut self.buffer, spare);
        buffer.truncate(end + beyond);
        let (offset, line) = (self.offset, self.line);
        (self.offset, self.start, self.line) = (offset + end as u64, 0, line + lines);
        Self {
            buffer,
            start,
            ..Self::at(Place { offset, line }, None)
        }
    }

    /// Goes back to `start`, given the text from there to where it now is.
    pub(crate) fn put_back(&mut self, mut text: Vec<u8>, start: Place) {
        text.extend_from_slice(self.rest());
        (self.buffer, self.start, self.offset, self.line) = (text, 0, start.offset, start.line);
    }

    /// Both must be in the buffer.
    pub(crate) fn between(&self, start: Place, end: Place) -> &[u8] {
        &self.buffer[(start.offset - self.offset) as usize..(end.offset - self.offset) as usize]
    }

    pub(crate) fn into_buffer(self) -> Vec<u8> {
        self.buffer
    }

    /// Where `rest` begins.
    #[inline]
    pub(crate) fn place(&self) -> Place {
        Place {
            offset: self.offset + self.start as u64,
            line: self.line,
        }
    }

    /// Everything in memory, consumed or not. Offsets into it hold until the next `fill`.
    #[inline]
    pub(crate) fn buffer(&self) -> &[u8] {
        &self.buffer
    }

    /// Where `rest` begins in `buffer`.
    #[inline]
    pub(crate) fn start(&self) -> usize {
        self.start
    }

    #[inline]
    pub(crate) fn rest(&self) -> &[u8] {
        &self.buffer[self.start..]
    }

    /// The line on which `rest` begins.
    #[inline]
    pub(crate) fn line(&self) -> u64 {
        self.line
    }

    /// Whether `rest` reaches the end of the file.
    #[inline]
    pub(crate) fn ended(&self) -> bool {
        self.ended
    }

    #[inline]
    pub(crate) fn consume(&mut self, bytes: usize, lines: u64) {
        self.start += bytes;
        self.line += lines;
    }

    /// Reads until `rest` has at least this many bytes, or the file ends.
    pub(crate) fn fill(&mut self, bytes: usize) -> Result<(), Error> {
        while self.rest().len() < bytes && !self.ended {
            let text = self.text.as_mut().ok_or_else(Error::needs_whole_file)?;
            self.buffer.drain(..self.start);
            (self.offset, self.start) = (self.offset + self.start as u64, 0);
            self.ended = !text.append(&mut self.buffer)?;
            if let Some(offset) = text.take_first_stray() {
                self.first_stray_line = self.line + count_lines(&self.buffer[..offset], true);
            }
            if self.ended {
                text.check_strays(self.first_stray_line)?;
            }
        }
        Ok(())
    }

    /// Doubles `rest`, so that searching it afresh each time stays linear.
    pub(crate) fn grow(&mut self) -> Result<(), Error> {
        self.fill(self.rest().len() * 2 + 1)
    }

    /// Brings the next line into `rest`, and gives its length without and with its line end.
    pub(crate) fn peek_line(&mut self, limit: usize) -> Result<Option<(usize, usize)>, Error> {
        loop {
            let (end, next) = line_end(self.rest(), 0);
            if end > limit {
                return Err(Error::long_record(self.line, limit));
            }
            if self.ended || next < self.rest().len() {
                return Ok((next > 0).then_some((end, next)));
            }
            self.grow()?;
        }
    }

    /// Consumes lines for as long as they hold nothing but white space.
    pub(crate) fn skip_blank_lines(&mut self, limit: usize) -> Result<(), Error> {
        while let Some((end, next)) = self.peek_line(limit)? {
            if !self.rest()[..end].trim_ascii().is_empty() {
                break;
            }
            self.consume(next, 1);
        }
        Ok(())
    }

    pub(crate) fn describe(&self, detected: &mut Detected) {
        if let Some(text) = &self.text {
            detected.encoding = Some(text.encoding().to_string());
            detected.notes.extend(text.notes(self.first_stray_line));
        }
    }
}

/// Where the line that holds `from` ends, and where the next begins.
pub(crate) fn line_end(text: &[u8], from: usize) -> (usize, usize) {
    match memchr2(b'\n', b'\r', &text[from..]).map(|at| from + at) {
        Some(end) if text[end..].starts_with(b"\r\n") => (end, end + 2),
        Some(end) => (end, end + 1),
        None => (text.len(), text.len()),
    }
}

/// Counts line feeds, and with `lone_returns` the carriage returns that no line feed follows.
pub(crate) fn count_lines(text: &[u8], lone_returns: bool) -> u64 {
    let mut count = memchr_iter(b'\n', text).count();
    if lone_returns {
        count += memchr_iter(b'\r', text)
            .filter(|at| text.get(at + 1) != Some(&b'\n'))
            .count();
    }
    count as u64
}
