//! A lake to try things on: it starts as another, and keeps all that is written in a folder of its own.

use std::collections::{BTreeMap, HashMap};
use std::fmt;
use std::ops::Range;
use std::path::PathBuf;
use std::sync::Arc;

use async_trait::async_trait;
use bytes::Bytes;
use futures::stream::{self, BoxStream};
use futures::{StreamExt, TryStreamExt};
use object_store::path::Path;
use object_store::{
    CopyOptions, Error, GetOptions, GetResult, ListResult, MultipartUpload, ObjectMeta,
    ObjectStore, PutMultipartOptions, PutOptions, PutPayload, PutResult, Result,
};

use crate::{Lake, Snapshot, Store};

impl Lake {
    /// `tables` stay at these versions in it, whatever is committed here meanwhile. Nothing is ever written here.
    pub fn scratch<'a>(
        &self,
        folder: PathBuf,
        tables: impl Iterator<Item = &'a Snapshot>,
    ) -> crate::Result<Self> {
        let versions = tables.map(|table| (table.name.log_folder().to_string(), table.version()));
        let (below, versions) = (self.store.objects().clone(), Arc::new(versions.collect()));
        let mut store = Store::folder(folder)?.wrapped(|above| {
            Arc::new(Overlay {
                above,
                below,
                versions,
            })
        });
        (store.location, store.remedy) = (self.store.location.clone(), self.store.remedy.clone());
        Ok(Self {
            store,
            snapshots: Arc::default(),
            ..self.clone()
        })
    }
}

#[derive(Clone, Debug)]
struct Overlay {
    above: Arc<dyn ObjectStore>,
    below: Arc<dyn ObjectStore>,
    /// By the folder of each log.
    versions: Arc<HashMap<String, Option<u64>>>,
}

impl Overlay {
    /// A later entry of a log below is not, since it would be mixed up with those written above.
    fn is_seen(&self, path: &Path) -> bool {
        let (folder, name) = path.as_ref().rsplit_once('/').unwrap_or_default();
        let version = name
            .split('.')
            .next()
            .and_then(|digits| digits.parse::<u64>().ok());
        self.versions
            .get(folder)
            .is_none_or(|last| version.is_some() && version <= *last)
    }
}

impl fmt::Display for Overlay {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} over {}", self.above, self.below)
    }
}

#[async_trait]
impl ObjectStore for Overlay {
    async fn put_opts(
        &self,
        path: &Path,
        payload: PutPayload,
        options: PutOptions,
    ) -> Result<PutResult> {
        self.above.put_opts(path, payload, options).await
    }

    async fn put_multipart_opts(
        &self,
        path: &Path,
        options: PutMultipartOptions,
    ) -> Result<Box<dyn MultipartUpload>> {
        self.above.put_multipart_opts(path, options).await
    }

    async fn get_opts(&self, path: &Path, options: GetOptions) -> Result<GetResult> {
        match self.above.get_opts(path, options.clone()).await {
            Err(Error::NotFound { .. }) if self.is_seen(path) => {
                self.below.get_opts(path, options).await
            }
            found => found,
        }
    }

    async fn get_ranges(&self, path: &Path, ranges: &[Range<u64>]) -> Result<Vec<Bytes>> {
        match self.above.get_ranges(path, ranges).await {
            Err(Error::NotFound { .. }) if self.is_seen(path) => {
                self.below.get_ranges(path, ranges).await
            }
            found => found,
        }
    }

    fn delete_stream(
        &self,
        paths: BoxStream<'static, Result<Path>>,
    ) -> BoxStream<'static, Result<Path>> {
        self.above.delete_stream(paths)
    }

    fn list(&self, prefix: Option<&Path>) -> BoxStream<'static, Result<ObjectMeta>> {
        let (this, below, above) = (
            self.clone(),
            self.below.list(prefix),
            self.above.list(prefix),
        );
        let seen = below.try_filter(move |file| std::future::ready(this.is_seen(&file.location)));
        let by_path = seen
            .chain(above)
            .map_ok(|file| (file.location.clone(), file))
            .try_collect::<BTreeMap<_, _>>();
        stream::once(by_path)
            .map_ok(|files| stream::iter(files.into_values().map(Ok)))
            .try_flatten()
            .boxed()
    }

    /// Only tables are found this way, and those that were written above are known without it.
    async fn list_with_delimiter(&self, prefix: Option<&Path>) -> Result<ListResult> {
        self.below.list_with_delimiter(prefix).await
    }

    async fn copy_opts(&self, from: &Path, to: &Path, options: CopyOptions) -> Result<()> {
        self.above.copy_opts(from, to, options).await
    }
}
