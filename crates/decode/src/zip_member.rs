//! The one data file in a zip archive.

use std::io::{self, BufRead, Read};

use flate2::CrcReader;
use zip::{CompressionMethod, ZipArchive};

use crate::Error;
use crate::format::{extension, is_data_extension};
use crate::input::Cursor;

/// Where a member's data lies. The `zip` crate's own reader borrows the archive, so it cannot be
/// kept from one chunk to the next; this can.
#[derive(Clone)]
pub(crate) struct Member {
    pub(crate) name: String,
    /// The archive's other files, such as a licence.
    pub(crate) passed_over: Vec<String>,
    pub(crate) offset: u64,
    length: u64,
    method: CompressionMethod,
    checksum: u32,
}

impl Member {
    /// `None` if the archive is an office document, all of whose parts belong together.
    pub(crate) fn find(start: Cursor) -> Result<Option<Self>, Error> {
        let corrupt = |error| {
            Error::rejected(format!(
                "the zip archive is truncated or corrupt ({error}); copy or export the file again"
            ))
        };
        let mut archive = ZipArchive::new(start).map_err(corrupt)?;
        let mut files = Vec::new();
        for (index, name) in archive.file_names().enumerate() {
            let name = name.map_err(corrupt)?;
            if !is_clutter(&name) {
                files.push((index, name.into_owned()));
            }
        }
        if archive.has_duplicate_names() {
            return Err(Error::rejected(
                "the zip archive holds two files of one name; unpack it",
            ));
        }
        let has = |wanted: &str| files.iter().any(|(_, name)| name == wanted);
        if has("[Content_Types].xml") || has("content.xml") {
            return Ok(None);
        }
        let (index, name) = files.remove(choose(&files)?);

        let entry = archive.by_index_raw(index).map_err(corrupt)?;
        let method = entry.compression();
        let known = [
            CompressionMethod::STORE,
            CompressionMethod::DEFLATE,
            CompressionMethod::DEFLATE64,
        ];
        let readable = !entry.encrypted() && known.contains(&method);
        let Some(offset) = entry.data_start().filter(|_| readable) else {
            return Err(Error::rejected(format!(
                "{name} in the zip archive is encrypted, or packed by a method other than deflate; unpack it"
            )));
        };
        Ok(Some(Self {
            name,
            passed_over: files.into_iter().map(|(_, name)| name).collect(),
            offset,
            length: entry.compressed_size(),
            method,
            checksum: entry.crc32(),
        }))
    }

    /// The member's content, given the archive from `offset` on.
    pub(crate) fn unpack(&self, data: impl BufRead + Send + 'static) -> Box<dyn Read + Send> {
        let data = data.take(self.length);
        let content: Box<dyn Read + Send> = match self.method {
            CompressionMethod::DEFLATE => Box::new(flate2::bufread::DeflateDecoder::new(data)),
            CompressionMethod::DEFLATE64 => {
                Box::new(deflate64::Deflate64Decoder::with_buffer(data))
            }
            _ => Box::new(data),
        };
        Box::new(Verified {
            content: CrcReader::new(content),
            checksum: self.checksum,
        })
    }
}

/// Folders, and what macOS and Windows slip into an archive.
fn is_clutter(path: &str) -> bool {
    let name = base_name(path);
    name.is_empty() || name.starts_with('.') || name == "Thumbs.db" || path.starts_with("__MACOSX/")
}

fn base_name(path: &str) -> &str {
    path.rsplit(['/', '\\']).next().unwrap_or(path)
}

fn choose(files: &[(usize, String)]) -> Result<usize, Error> {
    let is_data = |path: &str| {
        let name = base_name(path).to_ascii_lowercase();
        let is_about = ["readme", "licen", "notice"]
            .iter()
            .any(|word| name.starts_with(word));
        !is_about && is_data_extension(&extension(&name))
    };
    let data: Vec<usize> = (0..files.len())
        .filter(|&at| is_data(&files[at].1))
        .collect();
    match (files.len(), data.as_slice()) {
        (0, _) => Err(Error::rejected("the zip archive is empty; export it again")),
        (1, _) => Ok(0),
        (_, &[only]) => Ok(only),
        (count, _) => Err(Error::rejected(format!(
            "the zip archive holds {count} files ({}, {}{}), and a drop is one table; unpack it",
            files[0].1,
            files[1].1,
            if count > 2 { ", ..." } else { "" },
        ))),
    }
}

struct Verified {
    content: CrcReader<Box<dyn Read + Send>>,
    checksum: u32,
}

impl Read for Verified {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let count = self.content.read(buffer)?;
        if count == 0 && !buffer.is_empty() && self.content.crc().sum() != self.checksum {
            return Err(io::Error::other("the checksum does not match"));
        }
        Ok(count)
    }
}
