//! A cluster that is missing, wrong or dying.

use std::net::TcpListener;
use std::process::Stdio;
use std::sync::Arc;

use lakewright_cluster::Client;
use lakewright_engine::{Engine, RunControl};
use lakewright_project::Project;
use lakewright_runs::{Ingest, RunRequest, RunStatus, Trigger};
use serde_json::{Value, json};

use super::processes::{Cluster, executors_of};
use crate::support::{Bucket, TestProject, files_under, named, wait_until};

fn sales(cluster: &str) -> TestProject {
    let settings = format!("cluster = '{cluster}'\n[sources.sales.columns]\nid = 'int'");
    let project = TestProject::new(&settings);
    project
        .write("common/sales.sql", "SELECT id FROM source.sales")
        .write("landing/sales/a.csv", "id\n1\n");
    project
}

#[track_caller]
fn assert_refused(project: &TestProject, words: &str) {
    let run = project.run(&[]);
    assert_eq!(run["status"], "failed");
    assert!(run["error"].as_str().unwrap().contains(words), "{run:#}");
    assert_lake_is_empty(project);
}

#[track_caller]
fn assert_lake_is_empty(project: &TestProject) {
    let lake = project.path("lake");
    assert!(!lake.exists() || files_under(&lake).is_empty());
}

#[test]
fn a_scheduler_that_never_answers_changes_nothing() {
    let silent = TcpListener::bind("127.0.0.1:0").unwrap();
    let url = format!("df://{}", silent.local_addr().unwrap());
    assert_refused(&sales(&url), &format!("cannot reach the scheduler {url}"));
}

#[test]
#[ignore = "needs lakewright-cluster"]
fn a_scheduler_without_executors_changes_nothing() {
    let cluster = Cluster::start(0, None);
    assert_refused(&sales(cluster.url()), "has no executors");
}

#[test]
#[ignore = "needs lakewright-cluster"]
fn executors_of_another_build_change_nothing() {
    let cluster = Cluster::start(1, None);
    let project = sales(cluster.url());
    let definition = Project::load_with_env(project.root(), &[], &|_| None).unwrap();
    let version = concat!(env!("CARGO_PKG_VERSION"), "+0123456789abcdef");
    let other = Arc::new(Client { version });
    let engine = Engine::open(definition).unwrap().with_cluster(other);

    let request = RunRequest::Ingest(Ingest::default());
    let control = RunControl::new(uuid::Uuid::now_v7(), Trigger::Cli);
    let runtime = tokio::runtime::Runtime::new().unwrap();
    let (status, report) = runtime.block_on(engine.run(&request, &control));
    assert_eq!(status, RunStatus::Failed);
    let error = report.error.unwrap();
    let both = format!(
        "is Lakewright {}, but the service is {version}",
        lakewright_cluster::VERSION
    );
    assert!(error.contains(&both), "{error}");
    assert_lake_is_empty(&project);

    project.run_ok();
}

#[test]
#[ignore = "needs S3 and lakewright-cluster"]
fn the_services_credentials_do_not_reach_an_executor() {
    let (s3, cluster) = (Bucket::on_s3(), Cluster::start(1, None));
    s3.put("landing/sales/a.csv", "id\n1\n");
    let mut project = sales(cluster.url());
    project.set_envs(s3.env());
    assert_refused(&project, "there are no S3 credentials");
    assert_eq!(s3.list("lake"), [""; 0]);
}

/// `/proc/self/cwd` is one name for a different folder in each process.
#[cfg(target_os = "linux")]
#[test]
#[ignore = "needs lakewright-cluster"]
fn an_executor_that_sees_another_lake_changes_nothing() {
    let cluster = Cluster::start(1, None);
    let mut project = sales(cluster.url());
    project.set_env("LAKEWRIGHT_LAKE", "/proc/self/cwd/lake");
    let mut command = project.command(&["run", "--json"]);
    let run = crate::support::Outcome::of(command.current_dir(project.root())).json();
    assert!(run["error"].to_string().contains("sees another"), "{run:#}");
    assert_lake_is_empty(&project);
}

#[test]
#[ignore = "needs S3 and lakewright-cluster"]
fn a_killed_executor_costs_no_row_and_doubles_none() {
    const FILES: u64 = 200;
    const ROWS: u64 = 500;
    let s3 = Bucket::on_s3();
    let mut cluster = Cluster::start(2, Some(&s3));
    let mut project = sales(cluster.url());
    project.set_envs(s3.env());
    for file in 0..FILES {
        let ids = (file * ROWS..(file + 1) * ROWS).map(|id| format!("{id}\n"));
        let rows = format!("id\n{}", ids.collect::<String>());
        s3.put(&format!("landing/sales/{file}.csv"), rows);
    }
    let staged_files = || {
        let paths = s3.list("lake/staging/sales");
        let is_data = |path: &&String| path.ends_with(".snappy.parquet");
        paths.iter().filter(is_data).count() as u64
    };

    let mut command = project.command(&["run", "--json"]);
    let running = command.stdout(Stdio::piped()).spawn().unwrap();
    // No task has as many files as this, and a scheduler deals out one to each executor, so both have written some.
    wait_until("both executors to be at work", || staged_files() > 80);
    cluster.kill_oldest_executor();
    let run: Value = serde_json::from_slice(&running.wait_with_output().unwrap().stdout).unwrap();
    assert_eq!(run["status"], "succeeded", "{run:#}");
    assert_eq!(executors_of(named(&run["tables"], "common.sales")).len(), 1);

    let tally = "SELECT count(*) AS n, count(DISTINCT id) AS ids FROM common.sales";
    let every_row_once = json!([{"n": FILES * ROWS, "ids": FILES * ROWS}]);
    assert_eq!(project.query(tally), every_row_once);
    assert!(staged_files() > FILES, "the executor left nothing behind");

    // The store's clock counts whole seconds, so the newest files may need another look.
    wait_until("only the table's one merged file to be left", || {
        project.cli(&["maintain", "--retention", "0s"]).success();
        staged_files() == 1
    });
    assert_eq!(project.query(tally), every_row_once);
    project.cli(&["verify"]).success();
}

#[test]
#[ignore = "needs lakewright-cluster"]
fn a_shuffle_that_dies_with_its_executor_is_made_again() {
    const ROWS: u64 = 300_000;
    let mut cluster = Cluster::start(2, None);
    let project = sales(cluster.url());
    let model = "SELECT id, count(*) OVER (PARTITION BY id) AS copies FROM source.sales";
    project.write("common/sales.sql", model);
    for (name, first) in [("a", 0), ("b", 1)] {
        let ids = (first..ROWS).step_by(2).map(|id| format!("{id}\n"));
        let rows = format!("id\n{}", ids.collect::<String>());
        project.write(&format!("landing/sales/{name}.csv"), rows);
    }

    let mut command = project.command(&["run", "--json"]);
    let running = command.stdout(Stdio::piped()).spawn().unwrap();
    wait_until("a shuffle", || cluster.shuffles_held() == 2);
    cluster.kill_oldest_executor();
    let run: Value = serde_json::from_slice(&running.wait_with_output().unwrap().stdout).unwrap();
    assert_eq!(run["status"], "succeeded", "{run:#}");

    let tally =
        "SELECT count(*) AS n, count(DISTINCT id) AS ids, max(copies) AS most FROM common.sales";
    assert_eq!(
        project.query(tally),
        json!([{"n": ROWS, "ids": ROWS, "most": 1}])
    );
}
