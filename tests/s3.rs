//! The landing zone and the lake in a real S3 server, with nothing but the schedule to start a run.

use serde_json::{Value, json};

use crate::support::{
    S3, Server, TestProject, assert_matches_csv, named, test_data, wait_for, wait_until,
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
fn the_schedule_alone_loads_the_taxi_files() {
    let (mut project, s3) = (TestProject::example("nyc-taxi"), S3::fresh());
    s3.copy_in(&test_data("data/nyc-taxi"), "landing");
    project
        .set_envs(s3.env())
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

    let (objects, ticks) = (s3.list("lake"), scheduled_runs(&server));
    wait_until("two more ticks", || scheduled_runs(&server) >= ticks + 2);
    assert_eq!(
        s3.list("lake"),
        objects,
        "a run with nothing to do wrote to the lake"
    );
    assert_eq!(finished_runs(&server, 1).len(), 1);

    let header =
        "tpep_pickup_datetime,tpep_dropoff_datetime,passenger_count,trip_distance,fare_amount";
    s3.put(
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
    let (mut project, s3) = (TestProject::new("[sources.trees]"), S3::fresh());
    project
        .set_envs(s3.env())
        .set_env("LAKEWRIGHT_LIST_AFTER_EVENTS", "3s");
    s3.put("landing/trees/announced.csv", "kind\nash\n");
    s3.put("landing/trees/missed.csv", "kind\nelm\n");
    let server = project.serve();
    let key = format!("{}/landing/trees/announced.csv", s3.prefix);
    let entity = json!({"bucket": {"name": S3::BUCKET}, "object": {"key": key}});
    let run = server.post("/events/s3", json!({"Records": [{"s3": entity}]}));
    let run = server.finished_run(&run.json()["id"]);
    assert_eq!(run["drops"].as_array().unwrap().len(), 1, "{run:#}");
    wait_until("the missed file to load", || {
        project.count("staging.trees") == 2
    });
}
