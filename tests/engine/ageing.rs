//! A run's bookkeeping does not grow with the files before it, and stays right over many runs.

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex};

use futures::TryStreamExt;
use lakewright_engine::Engine;
use lakewright_project::Project;
use lakewright_runs::{Ingest, Report, RunRequest, RunStatus};
use object_store::memory::InMemory;
use object_store::{ObjectStore, ObjectStoreExt};

use super::store::{Log, dying_at, engine, logging};
use super::{SALES, block_on, carry_out, ingest, lines, outcomes, rows_of, sales, sales_project};
use crate::support::TestProject;

/// A service's engine over a bucket in memory.
struct Service {
    project: Project,
    bucket: Arc<InMemory>,
    engine: Engine,
    log: Arc<Mutex<Log>>,
}

impl Service {
    fn new(folder: &TestProject) -> Self {
        let project = Project::load(folder.root(), &[]).unwrap();
        let (bucket, log) = (Arc::new(InMemory::new()), Arc::new(Mutex::default()));
        Self {
            engine: engine(&project, logging(bucket.clone(), log.clone())),
            project,
            bucket,
            log,
        }
    }

    async fn put(&self, path: &str, rows: &str) {
        let path = format!("landing/{path}").into();
        self.bucket.put(&path, sales(rows).into()).await.unwrap();
    }

    async fn run(&self, request: RunRequest) -> Report {
        let (status, report) = carry_out(&self.engine, request).await;
        assert_eq!(status, RunStatus::Succeeded, "{report:#?}");
        report
    }

    fn take_log(&self) -> Log {
        std::mem::take(&mut self.log.lock().unwrap())
    }

    async fn count_stored(&self, word: &str) -> usize {
        let files: Vec<_> = self.bucket.list(None).try_collect().await.unwrap();
        files
            .iter()
            .filter(|file| file.location.as_ref().contains(word))
            .count()
    }
}

fn named(path: &str) -> RunRequest {
    RunRequest::Ingest(Ingest {
        paths: vec![path.into()],
        ..Ingest::default()
    })
}

/// Of the same size for any number, with a refused row.
fn rows(number: usize) -> String {
    format!("{number:05},ash,1\n{number:05},elm,2\n{number:05},elm,0\n")
}

#[test]
fn a_named_file_is_read_once_with_no_listing_and_costs_the_same_after_many() {
    let folder = sales_project();
    let [few, many] = [20, 600].map(|earlier| {
        let service = Service::new(&folder);
        block_on(async move {
            for number in 0..earlier {
                service
                    .put(&format!("sales/{number}.csv"), &rows(number))
                    .await;
            }
            ingest(&service.engine).await;
            let mut reads = service.take_log().reads;
            reads.retain(|path| path.starts_with("landing"));
            assert_eq!(reads.len(), earlier);

            for number in earlier..earlier + 12 {
                let path = format!("sales/{number}.csv");
                service.put(&path, &rows(number)).await;
                assert_eq!(service.run(named(&path)).await.drops.len(), 1);
            }
            let log = service.take_log();
            assert!(!log.listings.iter().any(|path| path.starts_with("landing")));
            log.bytes_written
        })
    });
    assert!(many < few * 3 / 2, "{many} bytes against {few}");
}

#[test]
fn a_path_that_is_appended_to_costs_the_same_after_many_versions() {
    let folder = TestProject::new(&format!("[sources.sales]\non_change = \"append\"\n{SALES}"));
    let service = Service::new(&folder);
    block_on(async move {
        let mut written = Vec::new();
        for number in 0..120 {
            service.put("sales/latest.csv", &rows(number)).await;
            service.run(named("sales/latest.csv")).await;
            written.push(service.take_log().bytes_written);
        }
        let [early, late] =
            [&written[20..60], &written[80..]].map(|runs| runs.iter().sum::<usize>());
        assert!(late < early * 5 / 4, "{written:?}");
        assert!(service.engine.verify().await.unwrap().ok);
        assert_eq!(service.engine.drops().await.unwrap().len(), 120);
    });
}

/// Each file has a row for each shop, so that the partial states soon need subtotals.
const SHOPS: usize = 100;

#[test]
fn many_runs_with_corrections_rivals_and_crashes_leave_right_tables_in_few_files() {
    let folder = sales_project();
    folder.write(
        "business/daily.sql",
        "SELECT partition_date, shop, sum(amount) AS total FROM common.sales GROUP BY 1, 2",
    );
    folder.write("common/middle.sql", "/* lakewright\nchecks.high = 'middle > 50'\n*/ SELECT partition_date, median(amount) AS middle FROM common.sales GROUP BY 1");
    let service = Service::new(&folder);
    block_on(async move {
        let mut rng = fastrand::Rng::with_seed(16);
        let (mut live, mut retracted) = (BTreeMap::<String, usize>::new(), BTreeMap::new());
        for amount in 1..=130 {
            let earlier = rng.choice(live.keys().cloned().collect::<Vec<_>>());
            let request = match (rng.u8(..12), earlier) {
                (0, Some(path)) => {
                    retracted.extend(live.remove_entry(&path));
                    RunRequest::Retract { path }
                }
                (1, _) if let Some((path, amount)) = retracted.pop_first() => {
                    live.insert(path.clone(), amount);
                    RunRequest::Restore { path }
                }
                (kind, earlier) => {
                    let new = format!(
                        "sales/partition_date=2024-01-{:02}/{amount}.csv",
                        1 + amount / 44
                    );
                    let path = earlier.filter(|_| kind == 2).unwrap_or(new);
                    let good = (0..SHOPS).map(|shop| format!("1,s{shop:03},{amount}\n"));
                    service
                        .put(&path, &(String::from_iter(good) + "2,ash,0\n3,ash,x\n"))
                        .await;
                    live.insert(path.clone(), amount);
                    named(&path)
                }
            };
            // Other processes, which read the state from the store, have a go at the same request.
            let rival = engine(
                &service.project,
                dying_at(service.bucket.clone(), rng.usize(..400)),
            );
            match rng.u8(..12) {
                0 => drop(carry_out(&rival, request.clone()).await),
                1 => drop(tokio::join!(
                    carry_out(&rival, request.clone()),
                    service.run(request.clone())
                )),
                _ => {}
            }
            service.run(request).await;

            let expected = format!(
                "sales={} total={}",
                live.len(),
                live.values().sum::<usize>()
            );
            let found = rows_of(
                &service.engine,
                "SELECT DISTINCT sales, total FROM business.totals",
            )
            .await;
            assert_eq!(
                found,
                Vec::from_iter((!live.is_empty()).then_some(expected)),
                "step {amount}"
            );
        }

        let anew = engine(&service.project, service.bucket.clone());
        let verification = anew.verify().await.unwrap();
        assert!(verification.ok, "{verification:#?}");
        for table in anew.tables().await.unwrap() {
            let most = if table.name == "system.drops" { 20 } else { 50 };
            assert!(
                table.files < most,
                "{} has {} files",
                table.name,
                table.files
            );
            let states = format!("{}/_lakewright/state-", table.name.replace('.', "/"));
            assert!(service.count_stored(&states).await <= 50, "{states}");
        }
        let reads = service.take_log().reads;
        assert!(
            reads
                .iter()
                .any(|path| path.contains("totals/_lakewright/page-"))
        );
    });
}

#[test]
fn the_system_tables_merge_across_dates() {
    let project = sales_project();
    for day in 1..=20 {
        project.write(
            &format!("landing/sales/partition_date=2024-01-{day:02}/a.csv"),
            sales(&rows(day)),
        );
    }
    project.run_ok();
    let tables = block_on({
        let engine = super::open(&project);
        async move { engine.tables().await.unwrap() }
    });
    for table in tables.iter().filter(|table| table.layer == "system") {
        assert!(table.files <= 4, "{table:#?}");
    }
    let of_one_day =
        "SELECT source_file FROM system.quarantine WHERE partition_date = '2024-01-07'";
    assert_eq!(
        lines(&project, of_one_day),
        ["sales/partition_date=2024-01-07/a.csv"]
    );
}

#[test]
fn a_duplicate_loads_unasked_when_a_named_file_stops_being_its_twin() {
    let project = sales_project();
    for name in ["a", "b", "c", "d"] {
        project.write(&format!("landing/sales/{name}.csv"), sales("1,ash,5\n"));
    }
    project.run_ok();
    std::fs::remove_file(project.path("landing/sales/b.csv")).unwrap();
    project
        .write("landing/sales/a.csv", sales("1,ash,6\n"))
        .write("landing/sales/unasked.csv", sales("2,elm,1\n"));
    let run = project.run(&["--path", "sales/a.csv", "--path", "sales/a.csv/none"]);
    assert_eq!(
        outcomes(&run),
        ["sales/a.csv replaced", "sales/c.csv loaded"]
    );
    assert_eq!(
        run["notices"][0],
        "sales/a.csv/none is not in the landing zone"
    );
    assert_eq!(
        lines(&project, "SELECT shop, total FROM business.totals"),
        ["ash,11"]
    );
    assert_eq!(outcomes(&project.run_ok()), ["sales/unasked.csv loaded"]);
    project.cli(&["verify"]).success();
}
