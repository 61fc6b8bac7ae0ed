//! A local folder as an object store that keeps S3's promises.
//!
//! `LocalFileSystem` falls short in ways that are made up for here: it never calls fsync, it lists in no order, it
//! hides or gives up at odd names, and its ETag misses a rewrite that keeps size and time.

mod listing;
mod removal;
mod staged;

use std::ops::Range;
use std::path::PathBuf;
use std::sync::Arc;
use std::{fmt, io};

use async_trait::async_trait;
use bytes::Bytes;
use futures::stream::{self, BoxStream};
use futures::{StreamExt, TryStreamExt};
use object_store::local::LocalFileSystem;
use object_store::path::Path;
use object_store::prefix::PrefixStore;
use object_store::{
    CopyOptions, Error, GetOptions, GetResult, GetResultPayload, ListResult, MultipartUpload,
    ObjectMeta, ObjectStore, PutMode, PutMultipartOptions, PutOptions, PutPayload, PutResult,
    Result,
};

pub use removal::is_half_removed;
use staged::StagedFile;

#[derive(Debug)]
pub(crate) struct Folder {
    root: PathBuf,
    local: PrefixStore<LocalFileSystem>,
}

impl Folder {
    pub fn new(root: PathBuf) -> Result<Self> {
        let root = resolve_parents(&root);
        let local = PrefixStore::new(LocalFileSystem::new(), Path::from_absolute_path(&root)?);
        Ok(Self { root, local })
    }

    /// Removes a folder that has only other such folders in it. A listing would still show it.
    pub async fn remove_empty(&self, location: &Path) -> Result<()> {
        fn remove(folder: PathBuf) -> std::io::Result<()> {
            std::fs::read_dir(&folder)?.try_for_each(|inner| remove(inner?.path()))?;
            std::fs::remove_dir(folder)
        }
        match on_disk(self.file(location), remove).await {
            Err(Error::NotFound { .. }) => Ok(()),
            removed => removed,
        }
    }

    fn file(&self, location: &Path) -> PathBuf {
        self.root.join(location.as_ref())
    }
}

/// Object paths cannot hold `..`, and the folder may not exist yet, so only its existing part is canonicalised.
fn resolve_parents(path: &std::path::Path) -> PathBuf {
    if let Ok(existing) = path.canonicalize() {
        return existing;
    }
    match (path.parent(), path.file_name()) {
        (Some(parent), Some(name)) => resolve_parents(parent).join(name),
        _ => path.to_owned(),
    }
}

impl fmt::Display for Folder {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.root.display().fmt(f)
    }
}

/// Runs file system calls off the async threads, and names `path` in their error.
async fn on_disk<T: Send + 'static>(
    path: PathBuf,
    work: impl FnOnce(PathBuf) -> io::Result<T> + Send + 'static,
) -> Result<T> {
    let shown = path.display().to_string();
    tokio::task::spawn_blocking(move || work(path))
        .await?
        .map_err(|error| match error.kind() {
            io::ErrorKind::AlreadyExists => Error::AlreadyExists {
                path: shown,
                source: error.into(),
            },
            io::ErrorKind::NotFound => Error::NotFound {
                path: shown,
                source: error.into(),
            },
            _ => Error::Generic {
                store: "disk",
                source: format!("{shown}: {error}").into(),
            },
        })
}

const STORED: PutResult = PutResult {
    e_tag: None,
    version: None,
};

#[async_trait]
impl ObjectStore for Folder {
    async fn put_opts(
        &self,
        location: &Path,
        payload: PutPayload,
        options: PutOptions,
    ) -> Result<PutResult> {
        let overwrite = match options.mode {
            PutMode::Overwrite => true,
            PutMode::Create => false,
            PutMode::Update(_) => {
                return Err(Error::NotSupported {
                    source: "a folder cannot compare and swap".into(),
                });
            }
        };
        on_disk(self.file(location), move |target| {
            let staged = StagedFile::create(target)?;
            staged.write_at(0, &payload)?;
            staged.publish(overwrite)
        })
        .await?;
        Ok(STORED)
    }

    async fn put_multipart_opts(
        &self,
        location: &Path,
        _: PutMultipartOptions,
    ) -> Result<Box<dyn MultipartUpload>> {
        let target = self.file(location);
        let staged = Arc::new(on_disk(target.clone(), StagedFile::create).await?);
        Ok(Box::new(Upload {
            target,
            staged,
            length: 0,
        }))
    }

    async fn get_opts(&self, location: &Path, options: GetOptions) -> Result<GetResult> {
        let is_head = options.head;
        let open = move |path: PathBuf| {
            if is_head {
                let nothing = GetResultPayload::Stream(stream::empty().boxed());
                return Ok((listing::file_at(&path)?, nothing));
            }
            let file = std::fs::File::open(&path)?;
            Ok((file.metadata()?, GetResultPayload::File(file, path)))
        };
        let (metadata, payload) = on_disk(self.file(location), open).await?;
        let meta = listing::describe(location.clone(), &metadata);
        options.check_preconditions(&meta)?;
        let range = match options.range {
            Some(range) => range.as_range(meta.size).map_err(|error| Error::Generic {
                store: "disk",
                source: error.into(),
            })?,
            None => 0..meta.size,
        };
        Ok(GetResult {
            payload,
            meta,
            range,
            attributes: Default::default(),
        })
    }

    async fn get_ranges(&self, location: &Path, ranges: &[Range<u64>]) -> Result<Vec<Bytes>> {
        self.local.get_ranges(location, ranges).await
    }

    fn delete_stream(
        &self,
        locations: BoxStream<'static, Result<Path>>,
    ) -> BoxStream<'static, Result<Path>> {
        self.local.delete_stream(locations)
    }

    fn list(&self, prefix: Option<&Path>) -> BoxStream<'static, Result<ObjectMeta>> {
        let prefix = prefix.cloned().unwrap_or_default();
        let files = on_disk(self.file(&prefix), move |folder| {
            listing::list(&folder, &prefix)
        });
        stream::once(files)
            .map_ok(|files| stream::iter(listing::handed_over(files)).map(Ok))
            .try_flatten()
            .boxed()
    }

    async fn list_with_delimiter(&self, prefix: Option<&Path>) -> Result<ListResult> {
        self.local.list_with_delimiter(prefix).await
    }

    async fn copy_opts(&self, from: &Path, to: &Path, options: CopyOptions) -> Result<()> {
        self.local.copy_opts(from, to, options).await
    }
}

#[derive(Debug)]
struct Upload {
    target: PathBuf,
    staged: Arc<StagedFile>,
    length: u64,
}

#[async_trait]
impl MultipartUpload for Upload {
    fn put_part(&mut self, part: PutPayload) -> object_store::UploadPart {
        let (staged, offset) = (self.staged.clone(), self.length);
        self.length += part.content_length() as u64;
        Box::pin(on_disk(self.target.clone(), move |_| {
            staged.write_at(offset, &part)?;
            // The disk then works while the next part is encoded, and not all at the end.
            staged.sync()
        }))
    }

    async fn complete(&mut self) -> Result<PutResult> {
        let staged = self.staged.clone();
        on_disk(self.target.clone(), move |_| staged.publish(true)).await?;
        Ok(STORED)
    }

    /// The staged file removes itself when the upload is dropped.
    async fn abort(&mut self) -> Result<()> {
        Ok(())
    }
}
