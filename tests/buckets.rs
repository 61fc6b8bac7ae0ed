//! The landing zone and the lake in buckets: on an S3 server, on Azurite, and on a mock of Google's store.

use std::io::{BufRead, BufReader};
use std::process::{Child, Stdio};

use serde_json::{Value, json};

use crate::support::{
    Bucket, Server, TestProject, assert_matches_csv, named, python, repository, test_data,
    wait_for, wait_until,
};

/// The history, newest first, once it holds `count` runs and they have ended.
fn finished_runs(server: &Server, count: usize) -> Vec<Value> {
    wait_for("a scheduled run", || {
        let runs = server.get("/runs").json()["runs"]
            .as_array()
            .unwrap()
            .clone();
        (runs.len() >= count && runs.iter().all(|run| !run["finished_at"].is_null()))
            .then_some(runs)
    })
}

/// Idle runs are not kept in the history, but they are counted.
fn scheduled_runs(server: &Server) -> u64 {
    let metrics = server.get("/metrics").body;
    let series = r#"lakewright_runs_total{status="succeeded",trigger="cron"} "#;
    metrics
        .lines()
        .find_map(|line| line.strip_prefix(series)?.parse().ok())
        .unwrap()
}

#[test]
#[ignore = "needs S3 and LAKEWRIGHT_TEST_DATA"]
fn the_schedule_alone_loads_the_taxi_files_on_s3() {
    the_schedule_alone_loads_the_taxi_files(&Bucket::on_s3());
}

#[test]
#[ignore = "needs Azurite and LAKEWRIGHT_TEST_DATA"]
fn the_schedule_alone_loads_the_taxi_files_on_azure() {
    the_schedule_alone_loads_the_taxi_files(&Bucket::on_azure());
}

fn the_schedule_alone_loads_the_taxi_files(bucket: &Bucket) {
    let mut project = TestProject::example("nyc-taxi");
    bucket.copy_in(&test_data("data/nyc-taxi"), "landing");
    project
        .set_envs(bucket.env())
        .set_env("LAKEWRIGHT_SCHEDULE", "*/2 * * * * *");
    let server = project.serve();

    let runs = finished_runs(&server, 1);
    assert_eq!(
        (&runs[0]["status"], &runs[0]["trigger"]),
        (&json!("succeeded"), &json!("cron")),
        "{runs:#?}"
    );
    assert_eq!(project.count("staging.trips"), 74_291);
    assert_eq!(project.count("common.trips"), 70_430);
    assert_eq!(
        project.count("system.quarantine WHERE table_name = 'common.trips'"),
        3_861
    );
    assert_eq!(
        project.count("system.quarantine WHERE table_name = 'staging.trips'"),
        1
    );
    for table in ["fares_by_hour", "trips_by_day", "fares_by_borough"] {
        let rows = project.query(&format!("SELECT * FROM business.{table}"));
        assert_matches_csv(&rows, &test_data(&format!("expected/nyc-taxi/{table}.csv")));
    }
    assert!(!project.path("lake").exists());

    let (objects, ticks) = (bucket.list("lake"), scheduled_runs(&server));
    wait_until("two more ticks", || scheduled_runs(&server) >= ticks + 2);
    assert_eq!(
        bucket.list("lake"),
        objects,
        "a run with nothing to do wrote to the lake"
    );
    assert_eq!(finished_runs(&server, 1).len(), 1);

    let header =
        "tpep_pickup_datetime,tpep_dropoff_datetime,passenger_count,trip_distance,fare_amount";
    bucket.put(
        "landing/trips/one more+.csv",
        format!("{header}\n2024-05-01 08:00:00,2024-05-01 08:20:00,2,3.5,18\n"),
    );
    let run = &finished_runs(&server, 2)[0];
    assert_eq!(
        named(&run["drops"], "trips/one more+.csv")["outcome"],
        "loaded"
    );
    let trips = named(&run["tables"], "common.trips");
    assert_eq!(
        (&trips["strategy"], &trips["rows_read"]),
        (&json!("per_drop"), &json!(1))
    );
    assert_eq!(project.count("common.trips"), 70_431);
}

#[test]
#[ignore = "needs an S3 server"]
fn an_event_loads_its_file_and_a_later_listing_those_without_one() {
    let (mut project, bucket) = (TestProject::new("[sources.trees]"), Bucket::on_s3());
    project
        .set_envs(bucket.env())
        .set_env("LAKEWRIGHT_LIST_AFTER_EVENTS", "3s");
    bucket.put("landing/trees/announced.csv", "kind\nash\n");
    bucket.put("landing/trees/missed.csv", "kind\nelm\n");
    let server = project.serve();
    let key = format!("{}/landing/trees/announced.csv", bucket.prefix);
    let entity = json!({"bucket": {"name": Bucket::NAME}, "object": {"key": key}});
    let run = server.post("/events/s3", json!({"Records": [{"s3": entity}]}));
    let run = server.finished_run(&run.json()["id"]);
    assert_eq!(run["drops"].as_array().unwrap().len(), 1, "{run:#}");
    wait_until("the missed file to load", || {
        project.count("staging.trees") == 2
    });
}

#[test]
#[ignore = "needs Azurite"]
fn a_file_on_azure_is_the_same_file_however_it_is_found() {
    let (mut project, bucket) = (TestProject::new("[sources.trees]"), Bucket::on_azure());
    let lake = bucket.url("lake").replace(
        "az://lakewright",
        "abfss://lakewright@test.dfs.core.windows.net",
    );
    project
        .set_envs(bucket.env())
        .set_env("LAKEWRIGHT_LAKE", lake);
    // Over a read's 4 MiB, and a part of an upload.
    let mut rng = fastrand::Rng::with_seed(1);
    let rows = String::from_iter((0..400_000).map(|_| format!("k{:x}\n", rng.u128(..))));
    bucket.put("landing/trees/a b&c.csv", format!("kind\n{rows}"));
    assert_eq!(
        project.run(&["--path", "trees/a b&c.csv"])["drops"][0]["outcome"],
        "loaded"
    );
    let ledger_version =
        || named(&project.json(&["tables"])["tables"], "staging.trees")["version"].clone();
    let before = ledger_version();
    assert_eq!(project.run_ok()["drops"], json!([]));
    assert_eq!(ledger_version(), before);

    bucket.put("landing/trees/a b&c.csv", "kind\nash\n");
    assert_eq!(
        project.count("(SELECT DISTINCT kind FROM staging.trees)"),
        400_000
    );
    project.run_ok();
    project.cli(&["maintain", "--retention", "0s"]).success();
    assert_eq!(
        project.query("SELECT kind FROM staging.trees"),
        json!([{"kind": "ash"}])
    );
    let data = bucket
        .list("lake/staging")
        .into_iter()
        .filter(|path| path.ends_with("snappy.parquet"));
    assert_eq!(data.count(), 1);
}

#[test]
fn no_cloud_is_asked_for_the_machines_role_unless_the_project_allows_it() {
    for (lake, remedy) in [
        ("s3://bucket/lake", "Profiles and SSO are not read"),
        ("az://container/lake", "AZURE_STORAGE_ACCOUNT_KEY"),
        ("gs://bucket/lake", "GOOGLE_APPLICATION_CREDENTIALS"),
    ] {
        let mut project = TestProject::new("[sources.trees]");
        project.set_env("LAKEWRIGHT_LAKE", lake);
        // Should the rule ever fail, nothing leaves this machine.
        for family in ["AWS", "AZURE", "GOOGLE"] {
            project.set_env(&format!("{family}_PROXY_URL"), "http://127.0.0.1:1");
        }
        let refusal = project.cli(&["run"]).expect_code(2).stderr;
        assert!(
            refusal.contains(remedy) && refusal.contains("instance_credentials"),
            "{refusal}"
        );
    }
}

struct MockOfGoogle(Child);

impl MockOfGoogle {
    fn behind(project: &mut TestProject, flags: &[&str]) -> Self {
        let mut script = python();
        script
            .arg(repository("tests/support/google_store.py"))
            .args(flags)
            .stdout(Stdio::piped());
        let mut mock = Self(script.spawn().unwrap());
        let url = BufReader::new(mock.0.stdout.take().unwrap())
            .lines()
            .next()
            .unwrap()
            .unwrap();
        let key = json!({"disable_oauth": true, "client_email": "", "private_key": "", "private_key_id": ""});
        project.set_envs(vec![
            ("LAKEWRIGHT_LANDING", "gs://bucket/landing".into()),
            ("LAKEWRIGHT_LAKE", "gs://bucket/lake".into()),
            ("GOOGLE_SERVICE_ACCOUNT_KEY", key.to_string()),
            ("GOOGLE_BASE_URL", url),
            ("GOOGLE_ALLOW_HTTP", "true".into()),
        ]);
        mock
    }
}

impl Drop for MockOfGoogle {
    fn drop(&mut self) {
        let _ = (self.0.kill(), self.0.wait());
    }
}

#[test]
#[ignore = "needs Python"]
fn a_lake_on_googles_protocol_takes_a_correction() {
    let mut project = TestProject::new("[sources.trees]");
    project.write("common/trees.sql", "SELECT * FROM source.trees");
    let _mock = MockOfGoogle::behind(&mut project, &[]);
    let server = project.serve();
    for kind in ["ash", "elm"] {
        server
            .put("/landing/trees/a.csv", format!("kind\n{kind}\n"))
            .expect_status(201);
        assert_eq!(server.ingest()["status"], "succeeded");
        assert_eq!(
            project.query("SELECT kind FROM common.trees"),
            json!([{"kind": kind}])
        );
    }
    project.cli(&["maintain", "--retention", "0s"]).success();
    project.cli(&["verify"]).success();
}

#[test]
#[ignore = "needs Python"]
fn a_store_that_takes_a_second_create_gets_no_table() {
    let mut project = TestProject::new("[sources.trees]");
    let _mock = MockOfGoogle::behind(&mut project, &["--ignore-conditions"]);
    for command in [
        &["run"][..],
        &["maintain"],
        &["serve", "--listen", "127.0.0.1:0"],
    ] {
        let ended = project.cli(command);
        let said = ended.stdout + &ended.stderr;
        assert!(
            ended.code != Some(0) && said.contains("does not refuse to create a file that exists"),
            "{said}"
        );
    }
    assert_eq!(
        named(&project.json(&["tables"])["tables"], "staging.trees")["version"],
        Value::Null
    );
}
