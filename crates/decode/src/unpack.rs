//! Compression: from a file's bytes to its content.

use std::fmt::Display;
use std::fs::File;
use std::io::{self, BufRead, BufReader, Read, Seek, SeekFrom, Write};
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use crate::input::Cursor;
use crate::zip_member::Member;
use crate::{Error, Input};

/// Content up to this size is never refused for its expansion.
pub(crate) const FREE_BYTES: u64 = 1 << 30;
/// A file that is over its expansion limit by this point is tried out before it is read on.
const SUSPECT_BYTES: u64 = 4 << 20;
const BUFFER_BYTES: usize = 64 << 10;

#[derive(Clone)]
enum Packing {
    Plain,
    Gzip,
    Zstd,
    Zip(Member),
}

/// A file whose content can be read from the start any number of times.
#[derive(Clone)]
pub(crate) struct Package {
    start: Cursor,
    packing: Packing,
    max_expansion: u64,
}

impl Package {
    /// Goes by the first bytes, since browsers and scripts unpack files without renaming them.
    pub(crate) fn open(input: Box<dyn Input>, max_expansion: u64) -> Result<Self, Error> {
        let start = Cursor::new(input)?;
        let packing = match start.head() {
            [0x1f, 0x8b, ..] => Packing::Gzip,
            [0x28, 0xb5, 0x2f, 0xfd, ..] | [0x50..=0x5f, 0x2a, 0x4d, 0x18, ..] => Packing::Zstd,
            [b'P', b'K', 3, 4, ..] | [b'P', b'K', 5, 6, ..] => {
                let member = Member::find(start.clone());
                let member = member.map_err(|error| start.take_fault().map_or(error, Error::Io))?;
                member.map_or(Packing::Plain, Packing::Zip)
            }
            _ => Packing::Plain,
        };
        Ok(Self {
            start,
            packing,
            max_expansion,
        })
    }

    pub(crate) fn compression(&self) -> Option<&'static str> {
        match self.packing {
            Packing::Plain => None,
            Packing::Gzip => Some("gzip"),
            Packing::Zstd => Some("zstd"),
            Packing::Zip(_) => Some("zip"),
        }
    }

    pub(crate) fn member(&self) -> Option<&Member> {
        match &self.packing {
            Packing::Zip(member) => Some(member),
            _ => None,
        }
    }

    pub(crate) fn content(&self) -> Result<Content, Error> {
        let consumed = Arc::new(AtomicU64::new(0));
        let metered = |cursor| Metered {
            inner: BufReader::with_capacity(BUFFER_BYTES, cursor),
            consumed: Arc::clone(&consumed),
        };
        let mut cursor = self.start.clone();
        let stream: Box<dyn Read + Send> = match &self.packing {
            Packing::Plain => Box::new(cursor),
            Packing::Gzip => Box::new(flate2::bufread::MultiGzDecoder::new(metered(cursor))),
            Packing::Zstd => Box::new(zstd::Decoder::with_buffer(metered(cursor))?),
            Packing::Zip(member) => {
                cursor
                    .seek(SeekFrom::Start(member.offset))
                    .map_err(|error| self.failure(error))?;
                member.unpack(metered(cursor))
            }
        };
        Ok(Content {
            package: self.clone(),
            stream,
            consumed,
            produced: 0,
            tried_out: false,
        })
    }

    /// The file's own bytes from there on.
    pub(crate) fn stored_from(&self, offset: u64) -> Result<Content, Error> {
        let mut cursor = self.start.clone();
        cursor.seek(SeekFrom::Start(offset))?;
        Ok(Content {
            stream: Box::new(cursor),
            ..self.content()?
        })
    }

    /// The content as a temporary file, for a reader that jumps about in it. That is slow on an
    /// object store, and impossible in a compressed stream.
    pub(crate) fn local_copy(&self) -> Result<File, Error> {
        let (mut copy, mut content) = (tempfile::tempfile()?, self.content()?);
        let mut block = Vec::new();
        while content.append(&mut block, BUFFER_BYTES)? {
            copy.write_all(&block)?;
            block.clear();
        }
        copy.write_all(&block)?;
        copy.rewind()?;
        Ok(copy)
    }

    fn failure(&self, error: impl Display) -> Error {
        match self.start.take_fault() {
            Some(fault) => Error::Io(fault),
            None => Error::rejected(format!(
                "the {} data is truncated or corrupt ({error}); copy or export the file again",
                self.compression().unwrap_or("file's"),
            )),
        }
    }
}

/// One pass over a file's content.
pub(crate) struct Content {
    package: Package,
    stream: Box<dyn Read + Send>,
    consumed: Arc<AtomicU64>,
    produced: u64,
    tried_out: bool,
}

impl Content {
    pub(crate) fn package(&self) -> &Package {
        &self.package
    }

    /// Appends `count` bytes. Returns false if the content ended first.
    pub(crate) fn append(&mut self, buffer: &mut Vec<u8>, count: usize) -> Result<bool, Error> {
        buffer.reserve(count);
        let read = self.stream.by_ref().take(count as u64).read_to_end(buffer);
        let read = read.map_err(|error| self.package.failure(error))?;
        self.produced += read as u64;
        if self.package.compression().is_some() {
            self.check_expansion()?;
        }
        Ok(read == count)
    }

    fn check_expansion(&mut self) -> Result<(), Error> {
        let limit = self.package.max_expansion;
        if self.produced <= self.consumed.load(Ordering::Relaxed).saturating_mul(limit) {
            return Ok(());
        }
        if self.produced > FREE_BYTES {
            return Err(Error::expands(limit));
        }
        if self.produced > SUSPECT_BYTES && !self.tried_out {
            // Unpacking a gibibyte takes a second, whereas staging it takes minutes.
            self.tried_out = true;
            let mut trial = Content {
                tried_out: true,
                ..self.package.content()?
            };
            let mut discarded = Vec::new();
            while trial.append(&mut discarded, 1 << 20)? {
                discarded.clear();
            }
        }
        Ok(())
    }
}

/// Counts the bytes that a decompressor has taken, as opposed to those read ahead for it.
struct Metered {
    inner: BufReader<Cursor>,
    consumed: Arc<AtomicU64>,
}

impl Read for Metered {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let count = self.fill_buf()?.read(buffer)?;
        self.consume(count);
        Ok(count)
    }
}

impl BufRead for Metered {
    fn fill_buf(&mut self) -> io::Result<&[u8]> {
        self.inner.fill_buf()
    }

    fn consume(&mut self, count: usize) {
        self.consumed.fetch_add(count as u64, Ordering::Relaxed);
        self.inner.consume(count);
    }
}
