//! A store that fails on cue, and keeps a log of what it is asked.

use std::fmt;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::SeqCst};
use std::sync::{Arc, Mutex};

use async_trait::async_trait;
use futures::stream::{self, BoxStream};
use futures::{StreamExt, TryStreamExt};
use lakewright_engine::Engine;
use lakewright_lake::Store;
use lakewright_project::Project;
use object_store::path::Path;
use object_store::prefix::PrefixStore;
use object_store::{
    CopyOptions, Error, GetOptions, GetResult, ListResult, MultipartUpload, ObjectMeta,
    ObjectStore, ObjectStoreExt, PutMultipartOptions, PutOptions, PutPayload, PutResult, Result,
};

#[derive(Clone, Copy, Debug)]
pub(super) struct Fault {
    /// The number of the operation, from 0.
    pub at: usize,
    /// Whether reads go uncounted.
    pub among_writes: bool,
    /// The operation takes effect, and only its reply is lost.
    pub after_effect: bool,
    /// Every later operation fails too, as if the process had died.
    pub lasting: bool,
}

#[derive(Clone, Debug)]
pub(super) struct Faulty {
    inner: Arc<dyn ObjectStore>,
    fault: Fault,
    pub operations: Arc<AtomicUsize>,
    pub hit_a_write: Arc<AtomicBool>,
    pub log: Arc<Mutex<Log>>,
}

#[derive(Debug, Default)]
pub(super) struct Log {
    /// The files whose content was asked for.
    pub reads: Vec<String>,
    pub listings: Vec<String>,
    pub bytes_written: usize,
}

/// A store that never fails.
pub(super) fn logging(inner: Arc<dyn ObjectStore>, log: Arc<Mutex<Log>>) -> Arc<dyn ObjectStore> {
    Arc::new(Faulty {
        log,
        ..Faulty::dying_at(inner, usize::MAX)
    })
}

/// A store that fails from that operation on.
pub(super) fn dying_at(inner: Arc<dyn ObjectStore>, at: usize) -> Arc<dyn ObjectStore> {
    Arc::new(Faulty::dying_at(inner, at))
}

impl Faulty {
    pub fn new(inner: Arc<dyn ObjectStore>, fault: Fault) -> Self {
        Self {
            inner,
            fault,
            operations: Arc::default(),
            hit_a_write: Arc::default(),
            log: Arc::default(),
        }
    }

    fn dying_at(inner: Arc<dyn ObjectStore>, at: usize) -> Self {
        Self::new(
            inner,
            Fault {
                at,
                among_writes: false,
                after_effect: false,
                lasting: true,
            },
        )
    }

    async fn attempt<T>(
        &self,
        writes: bool,
        operation: impl Future<Output = Result<T>>,
    ) -> Result<T> {
        if self.fault.among_writes && !writes && self.operations.load(SeqCst) <= self.fault.at {
            return operation.await;
        }
        let number = self.operations.fetch_add(1, SeqCst);
        if number < self.fault.at || (number > self.fault.at && !self.fault.lasting) {
            return operation.await;
        }
        if number == self.fault.at {
            self.hit_a_write.store(writes, SeqCst);
            if self.fault.after_effect {
                let _lost = operation.await;
            }
        }
        Err(Error::Generic {
            store: "faulty",
            source: "injected".into(),
        })
    }
}

impl fmt::Display for Faulty {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("faulty")
    }
}

#[async_trait]
impl ObjectStore for Faulty {
    async fn put_opts(
        &self,
        path: &Path,
        payload: PutPayload,
        options: PutOptions,
    ) -> Result<PutResult> {
        self.log.lock().unwrap().bytes_written += payload.content_length();
        self.attempt(true, self.inner.put_opts(path, payload, options))
            .await
    }

    async fn put_multipart_opts(
        &self,
        path: &Path,
        options: PutMultipartOptions,
    ) -> Result<Box<dyn MultipartUpload>> {
        self.attempt(true, self.inner.put_multipart_opts(path, options))
            .await
    }

    async fn get_opts(&self, path: &Path, options: GetOptions) -> Result<GetResult> {
        if !options.head {
            self.log.lock().unwrap().reads.push(path.to_string());
        }
        self.attempt(false, self.inner.get_opts(path, options))
            .await
    }

    fn delete_stream(
        &self,
        paths: BoxStream<'static, Result<Path>>,
    ) -> BoxStream<'static, Result<Path>> {
        let store = self.clone();
        let delete = move |path: Path| {
            let store = store.clone();
            async move {
                store
                    .attempt(true, store.inner.delete(&path))
                    .await
                    .map(|()| path)
            }
        };
        paths.and_then(delete).boxed()
    }

    fn list(&self, prefix: Option<&Path>) -> BoxStream<'static, Result<ObjectMeta>> {
        self.log
            .lock()
            .unwrap()
            .listings
            .push(prefix.cloned().unwrap_or_default().into());
        let (store, listing) = (self.clone(), self.inner.list(prefix));
        stream::once(async move { store.attempt(false, async { Ok(listing) }).await })
            .try_flatten()
            .boxed()
    }

    async fn list_with_delimiter(&self, prefix: Option<&Path>) -> Result<ListResult> {
        self.attempt(false, self.inner.list_with_delimiter(prefix))
            .await
    }

    async fn copy_opts(&self, from: &Path, to: &Path, options: CopyOptions) -> Result<()> {
        self.attempt(true, self.inner.copy_opts(from, to, options))
            .await
    }
}

/// Over `landing/` and `lake/` in the bucket.
pub(super) fn engine(project: &Project, bucket: Arc<dyn ObjectStore>) -> Engine {
    let store = |name: &str| {
        Store::folder(project.root.join(name))
            .unwrap()
            .wrapped(|_| Arc::new(PrefixStore::new(bucket.clone(), name)))
    };
    Engine::with_stores(project.clone(), store("landing"), store("lake"))
}
