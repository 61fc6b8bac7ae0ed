//! The examples: on rows small enough to work out by hand, on the demo's data, and on real data.

mod demo;
mod paris;
mod profile;
mod real_data;
mod santiago;
mod shop;
mod taxi;
mod turismo;

use serde_json::Value;

use crate::support::{TestProject, assert_same_rows, files_under};

/// `expected` is an array of rows, each an array of the values of `columns`.
#[track_caller]
fn assert_rows(project: &TestProject, columns: &str, from: &str, expected: Value) {
    let keyed = |row: &Value| {
        let names = columns.split(", ");
        Value::from_iter(names.zip(row.as_array().unwrap().iter().cloned()))
    };
    let expected = expected.as_array().unwrap().iter().map(keyed).collect();
    assert_same_rows(
        &project.query(&format!("SELECT {columns} FROM {from}")),
        &expected,
    );
}

#[track_caller]
fn assert_quarantined(project: &TestProject, expected: Value) {
    assert_rows(
        project,
        "table_name, line, rule",
        "system.quarantine",
        expected,
    );
}

/// Runs, lands a later snapshot, and runs again. That must rebuild nothing, and must leave both the
/// figures and the files of the snapshot of `date` as they were.
#[track_caller]
fn assert_snapshots_are_apart(project: &TestProject, date: &str, land: impl FnOnce()) {
    let first = project.run_ok();
    let figures = || -> Vec<Value> {
        let names = first["tables"]
            .as_array()
            .unwrap()
            .iter()
            .map(|t| t["name"].as_str().unwrap());
        names
            .filter(|name| name.starts_with("business."))
            .map(|name| {
                project.query(&format!(
                    "SELECT * FROM {name} WHERE partition_date = '{date}'"
                ))
            })
            .collect()
    };
    let files = || {
        let mut files = files_under(&project.path("lake"));
        files.retain(|file| file.contains(&format!("partition_date={date}/")));
        files
    };
    let (old_figures, old_files) = (figures(), files());
    assert!(!old_figures.is_empty() && !old_files.is_empty());

    land();
    for table in project.run_ok()["tables"].as_array().unwrap() {
        assert_ne!(table["strategy"], "full", "{table:#}");
    }
    assert_eq!(files(), old_files);
    for (new, old) in figures().iter().zip(&old_figures) {
        assert_same_rows(new, old);
    }
    project.cli(&["verify"]).success();
}
