//! The HTTP API, route by route.

mod access;
mod landing;
mod query;
mod runs;

use serde_json::json;

use crate::service::orchard::*;
use crate::support::{
    Outcome, Response, TestProject, assert_matches_csv, files_under, named, python, test_data,
};

/// The answer is a problem document with this status, and its detail has these words.
#[track_caller]
fn assert_problem(response: Response, status: u16, words: &[&str]) {
    let response = response.expect_status(status);
    assert_eq!(
        response.header("content-type"),
        Some("application/problem+json")
    );
    let problem = response.json();
    assert_eq!(problem["status"], status);
    assert_mentions(problem["detail"].as_str().unwrap(), words);
}

#[test]
fn tables_and_files_are_described() {
    let project = orchard("");
    project.write("landing/trees/b & c.csv", "id;name\n4;elm\n");
    project.write("landing/trees/empty.csv", "");
    let server = project.serve();
    server.ingest();

    let table = server.get("/tables/common/trees").expect_status(200).json();
    assert_eq!(
        (&table["rows"], &table["inputs"]),
        (&json!(4), &json!(["staging.trees"]))
    );
    assert_eq!(
        named(&server.get("/tables").json()["tables"], "common.trees"),
        &table
    );
    let versions = server.get("/tables/common/trees/versions").json();
    assert_eq!(versions["versions"][0]["version"], table["version"]);
    assert_eq!(server.get("/tables/common/trees/profile").json()["rows"], 4);
    for path in ["common/shrubs", "other/trees", "common/trees%22%20--/rows"] {
        assert_problem(server.get(&format!("/tables/{path}")), 404, &["no table"]);
    }

    let first = server.get("/drops?limit=2").json();
    assert_eq!(first["drops"][1]["path"], "trees/b & c.csv");
    assert_eq!(first["drops"][1]["delimiter"], ";");
    let rest = server.get(&format!(
        "/drops?cursor={}",
        first["next_cursor"].as_str().unwrap()
    ));
    assert_eq!(rest.json(), server.get("/drops?outcome=rejected").json());
    assert_eq!(rest.json()["drops"][0]["path"], "trees/empty.csv");
}

#[test]
fn the_description_lists_every_route_and_resolves() {
    let project = orchard("");
    let server = project.serve();
    let description = server.get("/openapi.json").expect_status(200);
    let api = description.json();
    let mut paths: Vec<_> = api["paths"].as_object().unwrap().keys().collect();
    paths.sort();
    let documented = std::fs::read_to_string(crate::support::repository("docs/api.md")).unwrap();
    assert_eq!(paths.len(), 20, "{paths:?}");
    for path in paths {
        assert!(
            documented.contains(&format!(" {path}`")),
            "docs/api.md lacks {path}"
        );
    }
    for reference in description.body.split("\"$ref\":\"#").skip(1) {
        let pointer = reference.split('"').next().unwrap();
        assert!(api.pointer(pointer).is_some(), "{pointer} is not defined");
    }

    assert_problem(server.get("/nowhere"), 404, &["/openapi.json"]);
    let wrong_method = server.get("/ingest");
    assert_eq!(wrong_method.header("allow"), Some("POST"));
    assert_problem(wrong_method, 405, &["GET"]);
}

#[test]
#[ignore = "needs Python"]
fn schemathesis_finds_no_failure_and_no_mismatch() {
    let mut project = orchard("");
    project.set_env("LAKEWRIGHT_TOKEN", "secret");
    let server = project.serve();
    server.ingest();

    let scratch = TestProject::empty();
    let mut schemathesis = python();
    schemathesis
        .current_dir(scratch.root())
        .args([
            "-m",
            "schemathesis.cli",
            "run",
            &format!("{}/openapi.json", server.url),
        ])
        .args(["--header", "Authorization: Bearer secret"])
        .args([
            "--max-examples",
            "30",
            "--seed",
            "1",
            "--request-timeout",
            "300",
            "--no-color",
        ])
        // No schema can say which strings are valid SQL, or which sources a project has.
        .args([
            "--checks",
            "all",
            "--exclude-checks",
            "positive_data_acceptance",
        ])
        .args(["--suppress-health-check", "all"]);
    Outcome::of(&mut schemathesis).success();
    assert!(!server.log().contains("panicked"));
}

#[test]
#[ignore = "needs LAKEWRIGHT_TEST_DATA"]
fn real_taxi_files_give_the_expected_tables_and_later_runs_cost_only_the_change() {
    let project = TestProject::example("nyc-taxi");
    project.copy_in(&test_data("data/nyc-taxi"), "landing");
    let server = project.serve();
    assert_eq!(server.ingest()["status"], "succeeded");

    let counts = json!({"sql": "SELECT (SELECT count(*) FROM staging.trips) AS staged,
        (SELECT count(*) FROM common.trips) AS clean,
        count(*) FILTER (WHERE table_name = 'common.trips') AS refused,
        count(*) FILTER (WHERE table_name <> 'common.trips') AS cut_off FROM system.quarantine"});
    let expected = json!([{"staged": 74_291, "clean": 70_430, "refused": 3_861, "cut_off": 1}]);
    assert_eq!(server.post("/query", counts).json()["rows"], expected);
    for table in ["fares_by_hour", "trips_by_day", "fares_by_borough"] {
        let rows = server.get(&format!("/tables/business/{table}/rows")).json();
        assert_matches_csv(
            &rows["rows"],
            &test_data(&format!("expected/nyc-taxi/{table}.csv")),
        );
    }

    let lake = files_under(&project.path("lake"));
    assert_eq!(server.ingest()["drops"], json!([]));
    assert_eq!(files_under(&project.path("lake")), lake);

    let month = project.read("landing/trips/yellow_tripdata_2024-01.csv");
    let hundred_trips: String = month.split_inclusive('\n').take(101).collect();
    server
        .put("/landing/trips/more.csv", hundred_trips)
        .expect_status(201);
    let run = server.ingest();
    let trips = named(&run["tables"], "common.trips");
    assert_eq!(
        (&trips["strategy"], &trips["rows_read"]),
        (&json!("per_drop"), &json!(100))
    );
}
