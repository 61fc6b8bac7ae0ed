//! The store fails at its Nth operation, for every N of a run.

use std::collections::BTreeMap;
use std::ops::Range;
use std::sync::Arc;
use std::sync::atomic::Ordering::SeqCst;

use futures::{StreamExt, TryStreamExt, stream};
use lakewright_project::Project;
use lakewright_runs::RunStatus;
use object_store::ObjectStoreExt;
use object_store::memory::InMemory;

use super::store::{Fault, Faulty, engine};
use super::{block_on, contents, ingest, rows_of, sales, sales_project};
use crate::support::{files_under, repository};

struct Scene {
    project: Project,
    bucket: InMemory,
    before: BTreeMap<String, Vec<String>>,
    after: BTreeMap<String, Vec<String>>,
}

impl Scene {
    /// A built lake, and a landing zone in which one file has since been replaced and one added. A `crowd` of further
    /// files makes the run merge the ledger's pages and the tables' files.
    async fn with_new_files(project: Project, crowd: bool) -> Self {
        let bucket = Arc::new(InMemory::new());
        let put = async |name: &str, rows: &str| {
            let path = format!("landing/sales/partition_date=2024-01-01/{name}.csv");
            bucket.put(&path.into(), sales(rows).into()).await.unwrap();
        };
        let put_crowd = async |ids: Range<u32>| {
            for id in ids.filter(|_| crowd) {
                put(&id.to_string(), &format!("{id},fir,1\n")).await;
            }
        };
        put("a", "1,ash,5\n2,yew,3\n3,ash,-1\n").await;
        put("b", "4,elm,7\n5,elm,0\n").await;
        put_crowd(10..23).await;
        ingest(&engine(&project, bucket.clone())).await;

        put("a", "1,ash,6\n2,ash,x\n").await;
        put("c", "6,oak,1\n7,oak,-2\n8,oak,1,extra\n").await;
        put_crowd(23..29).await;
        let scene = Self::new(project, bucket.fork()).await;
        let mut totals = vec![
            "sales=1 shop=ash total=6",
            "sales=1 shop=elm total=7",
            "sales=1 shop=oak total=1",
        ];
        totals.extend(crowd.then_some("sales=19 shop=fir total=19"));
        assert_eq!(scene.after["business.totals"], totals);
        scene
    }

    async fn with_version_1_lake(project: Project) -> Self {
        let bucket = InMemory::new();
        for file in files_under(&project.root) {
            let bytes = std::fs::read(project.root.join(&file)).unwrap();
            bucket.put(&file.into(), bytes.into()).await.unwrap();
        }
        let scene = Self::new(project, bucket).await;
        assert_eq!(scene.before, scene.after);
        scene
    }

    async fn new(project: Project, bucket: InMemory) -> Self {
        let undisturbed = engine(&project, Arc::new(bucket.fork()));
        let before = contents(&undisturbed).await;
        ingest(&undisturbed).await;
        let after = contents(&undisturbed).await;
        Self {
            project,
            bucket,
            before,
            after,
        }
    }

    /// Returns the store, which knows how many operations there were and what kind the fault hit.
    async fn suffer(&self, fault: Fault) -> Faulty {
        let bucket = Arc::new(self.bucket.fork());
        let faulty = Faulty::new(bucket.clone(), fault);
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
        let mirrored = rows_of(&healthy, "SELECT path FROM system.drops").await;
        assert_eq!(
            mirrored.len(),
            healthy.drops().await.unwrap().len(),
            "{fault:?}"
        );
        faulty
    }
}

const PASSING: Fault = Fault {
    at: usize::MAX,
    among_writes: false,
    after_effect: false,
    lasting: false,
};
const DEATH: Fault = Fault {
    lasting: true,
    ..PASSING
};
/// Between two writes, it leaves the same wherever it comes.
const DEATH_AT_A_WRITE: Fault = Fault {
    among_writes: true,
    ..DEATH
};

fn fail_every_operation(scene: impl Future<Output = Scene> + Send + 'static, kind: Fault) {
    block_on(async move {
        let scene = Arc::new(scene.await);
        let operations = scene.suffer(kind).await.operations.load(SeqCst);
        let try_both_ways = |at| {
            let (scene, fault) = (scene.clone(), Fault { at, ..kind });
            tokio::spawn(async move {
                let is_write = scene.suffer(fault).await.hit_a_write.load(SeqCst);
                // To its caller, a read that fails late is the same as one that fails early. And to die after one write
                // is to die before the next.
                if is_write && !kind.among_writes {
                    scene
                        .suffer(Fault {
                            after_effect: true,
                            ..fault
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

fn project() -> Project {
    Project::load(sales_project().root(), &[]).unwrap()
}

#[test]
fn a_run_gets_over_any_one_fault() {
    fail_every_operation(Scene::with_new_files(project(), false), PASSING);
}

#[test]
fn the_next_run_finishes_one_that_was_cut_off_anywhere() {
    fail_every_operation(Scene::with_new_files(project(), false), DEATH);
}

#[test]
fn so_it_does_while_pages_and_files_are_merged() {
    fail_every_operation(Scene::with_new_files(project(), true), DEATH_AT_A_WRITE);
}

#[test]
fn an_upgrade_that_is_cut_off_anywhere_loses_nothing() {
    let project = Project::load(&repository("tests/fixtures/lake-v1"), &[]).unwrap();
    fail_every_operation(Scene::with_version_1_lake(project), DEATH_AT_A_WRITE);
}

#[test]
fn no_passing_fault_costs_the_known_hashes() {
    let project = sales_project();
    let project = Project::load(project.root(), &[]).unwrap();
    block_on(async move {
        let (bucket, file) = (Arc::new(InMemory::new()), "landing/sales/a.csv".into());
        for _ in ["loaded", "touched"] {
            bucket.put(&file, sales("1,ash,5\n").into()).await.unwrap();
            ingest(&engine(&project, bucket.clone())).await;
        }
        bucket
            .delete(&"lake/_lakewright/settled-v1.json".into())
            .await
            .unwrap();
        for at in 0.. {
            let fault = Fault {
                at,
                among_writes: false,
                after_effect: false,
                lasting: false,
            };
            let store = Arc::new(Faulty::new(Arc::new(bucket.fork()), fault));
            assert_eq!(
                ingest(&engine(&project, store.clone())).await.0,
                RunStatus::Succeeded
            );
            let reads = store.log.lock().unwrap().reads.clone();
            assert!(reads.iter().any(|path| path.contains("hashes-v1")));
            assert!(!reads.contains(&file.to_string()), "after a fault at {at}");
            if store.operations.load(SeqCst) <= at {
                break;
            }
        }
    });
}
