//! `verify` fails on a lake that was tampered with, and says where.

use std::fs;

use serde_json::json;

use super::{assert_says, sales, sales_project};
use crate::support::{TestProject, files_under, named};

fn built(rows: &str) -> TestProject {
    let project = sales_project();
    project.write("landing/sales/a.csv", sales(rows)).run_ok();
    project
}

/// Relative to the table's folder.
fn data_file(project: &TestProject, table: &str) -> String {
    let files = files_under(&project.path(&format!("lake/{table}")));
    files
        .into_iter()
        .find(|file| file.ends_with(".parquet") && !file.starts_with('_'))
        .unwrap()
}

/// Commits, as another Delta writer would, the removal of the table's file and the addition of `donor`'s.
/// It passes for a compaction, so that only the rows can show the change.
fn swap_rows(project: &TestProject, table: &str, donor: Option<(&TestProject, u64)>) {
    let mut commit = json!({"remove": {"path": data_file(project, table), "dataChange": false, "deletionTimestamp": 0}}).to_string();
    if let Some((donor, rows)) = donor {
        let path = data_file(donor, table);
        let bytes = fs::read(donor.path(&format!("lake/{table}/{path}"))).unwrap();
        let stats = json!({"numRecords": rows}).to_string();
        let add = json!({"path": path, "size": bytes.len(), "partitionValues": {}, "modificationTime": 0, "dataChange": false, "stats": stats});
        commit = format!("{commit}\n{}", json!({"add": add}));
        project.write(&format!("lake/{table}/{path}"), bytes);
    }
    project.write(
        &format!("lake/{table}/_delta_log/00000000000000000001.json"),
        commit,
    );
}

#[track_caller]
fn assert_blames(project: &TestProject, table: &str, words: &[&str]) {
    let before = files_under(&project.path("lake"));
    let verification = project.cli(&["verify", "--json"]).expect_code(1).json();
    assert_says(&named(&verification["tables"], table)["problems"], words);
    assert_eq!(files_under(&project.path("lake")), before);
}

#[test]
fn a_changed_value_is_found_and_a_full_refresh_mends_it() {
    let project = built("1,ash,5\n");
    project.cli(&["verify"]).success();
    swap_rows(&project, "business/totals", Some((&built("1,ash,6\n"), 1)));
    assert_blames(
        &project,
        "business.totals",
        &["differs from its SQL", "6", "--full-refresh"],
    );
    project.run(&["--full-refresh"]);
    project.cli(&["verify"]).success();
}

#[test]
fn deleted_rows_are_found_in_any_table() {
    for table in [
        "staging.sales",
        "common.sales",
        "system.quarantine",
        "system.drops",
    ] {
        let project = built("1,ash,5\n2,ash,0\n");
        swap_rows(&project, &table.replace('.', "/"), None);
        if table == "staging.sales" {
            assert_blames(&project, table, &["sales/a.csv was loaded with 2 rows"]);
            continue;
        }
        // All but staging can be made again, and the next run does.
        assert_blames(&project, table, &["lakewright run"]);
        project.run_ok();
        project.cli(&["verify"]).success();
    }
}

#[test]
fn a_missing_data_file_is_found() {
    let project = built("1,ash,5\n");
    fs::remove_file(project.path(&format!(
        "lake/common/sales/{}",
        data_file(&project, "common/sales")
    )))
    .unwrap();
    assert_blames(
        &project,
        "common.sales",
        &["could not be checked", ".parquet"],
    );
}

#[test]
fn sums_of_doubles_may_differ_by_rounding() {
    let project = built("1,ash,1\n");
    project
        .write(
            "business/tenths.sql",
            "SELECT sum(amount / 10.0) AS total FROM common.sales",
        )
        .run_ok();
    project
        .write(
            "landing/sales/b.csv",
            sales("2,ash,2\n3,ash,3\n4,ash,7\n5,ash,11\n"),
        )
        .run_ok();
    project.cli(&["verify"]).success();
}
