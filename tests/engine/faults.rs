//! The store fails at its Nth operation, for every N of a run.

use std::collections::BTreeMap;
use std::fmt;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::SeqCst};
use std::sync::{Arc, Mutex};

use async_trait::async_trait;
use futures::stream::{self, BoxStream};
use futures::{StreamExt, TryStreamExt};
use lakewright_engine::Engine;
use lakewright_lake::Store;
use lakewright_project::Project;
use lakewright_runs::RunStatus;
use object_store::memory::InMemory;
use object_store::path::Path;
use object_store::prefix::PrefixStore;
use object_store::{
    CopyOptions, Error, GetOptions, GetResult, ListResult, MultipartUpload, ObjectMeta,
    ObjectStore, ObjectStoreExt, PutMultipartOptions, PutOptions, PutPayload, PutResult, Result,
};

use super::{block_on, contents, ingest, sales, sales_project};

#[derive(Clone, Copy, Debug)]
struct Fault {
    /// The number of the operation, from 0.
    at: usize,
    /// The operation takes effect, and only its reply is lost.
    after_effect: bool,
    /// Every later operation fails too, as if the process had died.
    lasting: bool,
}

#[derive(Clone, Debug)]
struct Faulty {
    inner: Arc<dyn ObjectStore>,
    fault: Fault,
    operations: Arc<AtomicUsize>,
    hit_a_write: Arc<AtomicBool>,
    /// The files whose content was asked for.
    reads: Arc<Mutex<Vec<String>>>,
}

/// A store that never fails, and adds to `reads` each file whose content is asked for.
pub(super) fn recording_reads(
    inner: Arc<dyn ObjectStore>,
    reads: Arc<Mutex<Vec<String>>>,
) -> Arc<dyn ObjectStore> {
    Arc::new(Faulty {
        reads,
        ..Faulty::dying_at(inner, usize::MAX)
    })
}

/// A store that fails from that operation on.
pub(super) fn dying_at(inner: Arc<dyn ObjectStore>, at: usize) -> Arc<dyn ObjectStore> {
    Arc::new(Faulty::dying_at(inner, at))
}

impl Faulty {
    fn dying_at(inner: Arc<dyn ObjectStore>, at: usize) -> Self {
        Self {
            inner,
            fault: Fault {
                at,
                after_effect: false,
                lasting: true,
            },
            operations: Arc::default(),
            hit_a_write: Arc::default(),
            reads: Arc::default(),
        }
    }

    async fn attempt<T>(
        &self,
        writes: bool,
        operation: impl Future<Output = Result<T>>,
    ) -> Result<T> {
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
            self.reads.lock().unwrap().push(path.to_string());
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

fn engine(project: &Project, bucket: Arc<dyn ObjectStore>) -> Engine {
    let store = |name: &str| {
        Store::folder(project.root.join(name))
            .unwrap()
            .wrapped(|_| Arc::new(PrefixStore::new(bucket.clone(), name)))
    };
    Engine::with_stores(project.clone(), store("landing"), store("lake"))
}

struct Scene {
    project: Project,
    /// A built lake, and a landing zone in which one file has since been replaced and one added.
    bucket: InMemory,
    before: BTreeMap<String, Vec<String>>,
    after: BTreeMap<String, Vec<String>>,
}

impl Scene {
    async fn new(project: Project) -> Self {
        let bucket = Arc::new(InMemory::new());
        let put = async |name: &str, rows: &str| {
            bucket
                .put(
                    &format!("landing/sales/partition_date=2024-01-01/{name}.csv").into(),
                    sales(rows).into(),
                )
                .await
                .unwrap();
        };
        put("a", "1,ash,5\n2,yew,3\n3,ash,-1\n").await;
        put("b", "4,elm,7\n5,elm,0\n").await;
        let built = engine(&project, bucket.clone());
        ingest(&built).await;
        let before = contents(&built).await;

        put("a", "1,ash,6\n2,ash,x\n").await;
        put("c", "6,oak,1\n7,oak,-2\n8,oak,1,extra\n").await;
        let undisturbed = engine(&project, Arc::new(bucket.fork()));
        ingest(&undisturbed).await;
        let after = contents(&undisturbed).await;
        assert_eq!(
            after["business.totals"],
            [
                "sales=1 shop=ash total=6",
                "sales=1 shop=elm total=7",
                "sales=1 shop=oak total=1"
            ]
        );
        Self {
            project,
            bucket: bucket.fork(),
            before,
            after,
        }
    }

    /// Returns the store, which knows how many operations there were and what kind the fault hit.
    async fn suffer(&self, fault: Fault) -> Faulty {
        let bucket = Arc::new(self.bucket.fork());
        let faulty = Faulty {
            inner: bucket.clone(),
            fault,
            operations: Arc::default(),
            hit_a_write: Arc::default(),
            reads: Arc::default(),
        };
        let (status, report) = ingest(&engine(&self.project, Arc::new(faulty.clone()))).await;
        let healthy = engine(&self.project, bucket);

        // A passing fault is for the same run to get over.
        assert!(
            fault.lasting || status == RunStatus::Succeeded,
            "{fault:?}: {report:#?}"
        );
        if status != RunStatus::Succeeded {
            for (table, rows) in contents(&healthy).await {
                assert!(
                    rows == self.before[&table] || rows == self.after[&table],
                    "{fault:?} left half a change in {table}: {rows:#?}"
                );
            }
            let (status, report) = ingest(&healthy).await;
            assert_eq!(status, RunStatus::Succeeded, "{fault:?}: {report:#?}");
        }
        assert_eq!(contents(&healthy).await, self.after, "{fault:?}");
        faulty
    }
}

fn fail_every_operation(lasting: bool) {
    let folder = sales_project();
    let project = Project::load(folder.root(), &[]).unwrap();
    block_on(async move {
        let scene = Arc::new(Scene::new(project).await);
        let operations = scene
            .suffer(Fault {
                at: usize::MAX,
                after_effect: false,
                lasting,
            })
            .await
            .operations
            .load(SeqCst);
        let try_both_ways = |at| {
            let scene = scene.clone();
            tokio::spawn(async move {
                // To its caller, a read that fails late is the same as one that fails early.
                let is_write = scene
                    .suffer(Fault {
                        at,
                        after_effect: false,
                        lasting,
                    })
                    .await
                    .hit_a_write
                    .load(SeqCst);
                if is_write {
                    scene
                        .suffer(Fault {
                            at,
                            after_effect: true,
                            lasting,
                        })
                        .await;
                }
                usize::from(is_write)
            })
        };
        let writes: Vec<_> = stream::iter(0..operations)
            .map(try_both_ways)
            .buffer_unordered(3)
            .try_collect()
            .await
            .unwrap();
        // Five tables, each with a state file and a commit.
        assert!(writes.iter().sum::<usize>() >= 10, "{writes:?}");
    });
}

#[test]
fn a_run_gets_over_any_one_fault() {
    fail_every_operation(false);
}

#[test]
fn the_next_run_finishes_one_that_was_cut_off_anywhere() {
    fail_every_operation(true);
}
