//! One version of a landing file as a blocking reader, hashed on the way.

use std::collections::VecDeque;
use std::io::{self, Read, Seek, SeekFrom};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use bytes::Bytes;
use lakewright_lake::Store;
use lakewright_models::Fingerprint;
use object_store::GetOptions;
use object_store::path::Path;
use tokio::runtime::Handle;
use tokio_util::task::AbortOnDropHandle;

use super::LandingFile;
use crate::work::RunControl;

/// Small enough that a request ends well within the client's time limit.
const BLOCK_BYTES: u64 = 4 << 20;
/// A request waits for the store and for threads that are busy encoding, which takes longer than decoding one block.
const BLOCKS_AHEAD: u64 = 3;

/// Reads by range, each pinned to the listed ETag, so the bytes of two versions are never mixed.
///
/// For blocking threads only. Clones share their position, which lets the caller hand one to a decoder and still
/// ask for the hash afterwards.
#[derive(Clone)]
pub(crate) struct Download(Arc<Mutex<Blocks>>);

struct Blocks {
    store: Store,
    file: LandingFile,
    control: RunControl,
    runtime: Handle,
    position: u64,
    current: Option<(u64, Bytes)>,
    /// Requests for consecutive blocks.
    ahead: VecDeque<(u64, AbortOnDropHandle<io::Result<Bytes>>)>,
    hasher: blake3::Hasher,
    blocks_hashed: u64,
}

impl Download {
    pub fn new(store: Store, file: LandingFile, control: RunControl) -> Self {
        let (runtime, hasher) = (Handle::current(), blake3::Hasher::new());
        let blocks = Blocks {
            store,
            file,
            control,
            runtime,
            position: 0,
            current: None,
            ahead: VecDeque::new(),
            hasher,
            blocks_hashed: 0,
        };
        Self(Arc::new(Mutex::new(blocks)))
    }

    /// The hash of the whole file, reading whatever has not passed by yet.
    pub fn hash(&self) -> io::Result<Fingerprint> {
        let mut blocks = self.blocks();
        if let Some(known) = blocks.file.hash {
            return Ok(known);
        }
        while blocks.blocks_hashed * BLOCK_BYTES < blocks.file.bytes {
            let next = blocks.blocks_hashed;
            blocks.load(next)?;
        }
        Ok(blocks.hasher.finalize().into())
    }

    fn blocks(&self) -> MutexGuard<'_, Blocks> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl Blocks {
    fn load(&mut self, index: u64) -> io::Result<Bytes> {
        let request = match self.ahead.pop_front() {
            Some((ahead, request)) if ahead == index => request,
            _ => {
                self.ahead.clear();
                self.request(index)
            }
        };
        // Fewer at first, since some readers want only the start.
        let last = index + (index + 1).min(BLOCKS_AHEAD);
        for next in index + 1 + self.ahead.len() as u64..=last {
            if next * BLOCK_BYTES < self.file.bytes {
                self.ahead.push_back((next, self.request(next)));
            }
        }
        let bytes = self
            .runtime
            .block_on(self.control.unless_cancelled(async { Ok(request.await?) }))
            .map_err(io::Error::other)??;
        if index == self.blocks_hashed {
            if self.file.hash.is_none() {
                self.hasher.update(&bytes);
            }
            self.blocks_hashed += 1;
            self.control.status().progress.bytes_done += bytes.len() as u64;
        }
        self.current = Some((index, bytes.clone()));
        Ok(bytes)
    }

    fn request(&self, index: u64) -> AbortOnDropHandle<io::Result<Bytes>> {
        let range = index * BLOCK_BYTES..self.file.bytes.min((index + 1) * BLOCK_BYTES);
        let (store, path, if_match) = (
            self.store.clone(),
            self.file.path.clone(),
            self.file.e_tag.clone(),
        );
        AbortOnDropHandle::new(self.runtime.spawn(async move {
            let options = GetOptions {
                range: Some(range.clone().into()),
                if_match,
                ..GetOptions::default()
            };
            let bytes = async {
                store
                    .objects()
                    .get_opts(&Path::parse(&path)?, options)
                    .await?
                    .bytes()
                    .await
            }
            .await;
            match bytes {
                Ok(bytes) if bytes.len() as u64 == range.end - range.start => Ok(bytes),
                Err(object_store::Error::NotFound { .. }) if path.contains('\u{fffd}') => {
                    Err(io::Error::other(
                        "its path is not UTF-8 text, or has a control character, `//` or `..`, where \u{fffd} is shown. Rename it",
                    ))
                }
                Ok(_)
                | Err(
                    object_store::Error::Precondition { .. } | object_store::Error::NotFound { .. },
                ) => Err(io::Error::new(
                    io::ErrorKind::ResourceBusy,
                    "it changed while it was being read",
                )),
                Err(error) => Err(io::Error::other(error.to_string())),
            }
        }))
    }
}

impl Read for Download {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let mut blocks = self.blocks();
        if blocks.position >= blocks.file.bytes {
            return Ok(0);
        }
        let index = blocks.position / BLOCK_BYTES;
        let block = match &blocks.current {
            Some((current, bytes)) if *current == index => bytes.clone(),
            _ => blocks.load(index)?,
        };
        let length = (&block[(blocks.position % BLOCK_BYTES) as usize..]).read(buffer)?;
        blocks.position += length as u64;
        Ok(length)
    }
}

impl Seek for Download {
    fn seek(&mut self, target: SeekFrom) -> io::Result<u64> {
        let mut blocks = self.blocks();
        let position = match target {
            SeekFrom::Start(position) => Some(position),
            SeekFrom::End(offset) => blocks.file.bytes.checked_add_signed(offset),
            SeekFrom::Current(offset) => blocks.position.checked_add_signed(offset),
        };
        blocks.position = position.ok_or(io::ErrorKind::InvalidInput)?;
        Ok(blocks.position)
    }
}
