//! A project that an earlier version left in mid-life goes on from where it was.
//!
//! `tests/fixtures/lake-v1-full` was written in format version 1 by the binary of commit 2baab33, and must never be
//! written again. It was made by these commands, with the project files as they stand:
//!
//! 1. `run`, with `a.csv`, `b.csv` and `gone.csv` in `sales`, and the reading 10 in `latest.csv` of the append source
//!    `feed`. `a.csv` has a malformed record, a value of the wrong type and a row that fails a check. `gone.csv` had
//!    `7,oak,2,2024-01-02` and `8,oak,-2,2024-01-02`.
//! 2. `run`, with the duplicate `copy.csv`, with `held.csv`, whose date can be read in two ways, and with the readings
//!    20 and 21 in `latest.csv`.
//! 3. `retract` of `gone.csv`, which was then deleted from the landing zone.
//! 4. `run`, with the reading 30 in `latest.csv`.
//! 5. `run`, with nothing to do.
//!
//! Only the empty `runs.db.lock` was removed afterwards.

use serde_json::Value;

use super::{lines, outcomes};
use crate::support::{TestProject, named, repository};

const GONE: &str = "sales/partition_date=2024-01-02/gone.csv";
const FEED: &str = "feed/partition_date=2024-01-01/latest.csv";

const TOTALS: &str = "SELECT shop, sales, total, mean FROM business.totals ORDER BY shop";
const DAILY: &str = "SELECT partition_date, middle FROM business.daily ORDER BY partition_date";
const SHOPS: &str = "SELECT shop FROM business.shops ORDER BY shop";
const READINGS: &str = "SELECT reading FROM common.feed ORDER BY _drop, _line";
const REFUSALS: &str =
    "SELECT table_name, line, rule FROM system.quarantine ORDER BY 1, 2, source_file";
const HELD: &str = "SELECT sold FROM common.sales WHERE id = 9";

fn copy() -> TestProject {
    let project = TestProject::empty();
    project.copy_in(&repository("tests/fixtures/lake-v1-full"), "");
    project
}

/// The first run of a new version may rebuild the models, but it loads no file again.
fn upgraded_copy() -> TestProject {
    let project = copy();
    assert_eq!(outcomes(&project.run_ok()), [""; 0]);
    project
}

#[track_caller]
fn assert_strategies(run: &Value, expected: &[(&str, &str)]) {
    for (table, strategy) in expected {
        assert_eq!(
            named(&run["tables"], table)["strategy"],
            *strategy,
            "{table}: {run:#}"
        );
    }
}

#[test]
fn the_old_runs_are_listed_behind_a_new_one() {
    let project = upgraded_copy();
    let history = project.json(&["runs"]);
    let runs = history["runs"].as_array().unwrap();
    let statuses: Vec<_> = runs.iter().map(|run| &run["status"]).collect();
    assert_eq!(
        statuses,
        [
            "succeeded",
            "succeeded",
            "succeeded",
            "succeeded",
            "partial",
            "succeeded"
        ]
    );

    let retraction = project.json(&["runs", runs[3]["id"].as_str().unwrap()]);
    assert_eq!(retraction["request"]["path"], GONE);
    assert_eq!(outcomes(&retraction), [format!("{GONE} retracted")]);
    assert_strategies(
        &retraction,
        &[
            ("common.sales", "per_drop"),
            ("business.totals", "partial_aggregates"),
            ("business.daily", "per_partition"),
            ("business.shops", "full"),
        ],
    );
}

#[test]
fn the_tables_have_their_rows_before_the_first_run_and_after_it() {
    for project in [copy(), upgraded_copy()] {
        assert_eq!(lines(&project, TOTALS), ["ash,2,12,6.0", "elm,1,3,3.0"]);
        assert_eq!(lines(&project, DAILY), ["2024-01-01,4.0", "2024-01-02,7.0"]);
        assert_eq!(lines(&project, SHOPS), ["ash", "elm"]);
        assert_eq!(lines(&project, READINGS), ["10", "20", "21", "30"]);
        assert_eq!(
            lines(&project, REFUSALS),
            [
                "common.sales,3,positive",
                "source.sales,4,type:amount",
                "staging.sales,5,too_many_fields"
            ]
        );
        assert_eq!(
            lines(
                &project,
                "SELECT outcome FROM system.drops WHERE path LIKE 'sales/%' ORDER BY path"
            ),
            ["loaded", "duplicate", "loaded", "retracted", "loaded"]
        );
    }
}

#[test]
fn a_retracted_file_is_restored_without_its_landing_copy() {
    let project = upgraded_copy();
    assert!(!project.path("landing").join(GONE).exists());
    project.cli(&["restore", GONE]).success();
    assert_eq!(
        lines(&project, TOTALS),
        ["ash,2,12,6.0", "elm,1,3,3.0", "oak,1,2,2.0"]
    );
    assert_eq!(
        project.count(&format!("system.quarantine WHERE source_file = '{GONE}'")),
        1
    );
    project.cli(&["verify"]).success();
}

#[test]
fn the_held_file_goes_on_once_the_setting_is_made() {
    let project = upgraded_copy();
    assert_eq!(lines(&project, HELD), [""; 0]);
    let settings = project.read("lakewright.toml");
    project
        .write(
            "lakewright.toml",
            format!("[sources.sales]\ndate_order = \"dmy\"\n\n{settings}"),
        )
        .run_ok();
    assert_eq!(lines(&project, HELD), ["2024-01-02"]);
    assert_eq!(
        lines(&project, TOTALS),
        ["ash,2,12,6.0", "elm,1,3,3.0", "yew,1,4,4.0"]
    );
    project.cli(&["verify"]).success();
}

#[test]
fn the_append_source_takes_another_version() {
    let project = upgraded_copy();
    let run = project
        .write(&format!("landing/{FEED}"), "reading\n40\n")
        .run_ok();
    assert_eq!(outcomes(&run), [format!("{FEED} loaded")]);
    assert_strategies(&run, &[("common.feed", "per_drop")]);
    assert_eq!(lines(&project, READINGS), ["10", "20", "21", "30", "40"]);
    project.cli(&["verify"]).success();
}

#[test]
fn each_strategy_takes_a_correction_as_it_did() {
    let project = upgraded_copy();
    project.cli(&["verify"]).success();
    let corrected = "id,shop,amount,sold\n6,ash,9,2024-01-02\n10,fir,1,2024-01-02\n";
    let run = project
        .write("landing/sales/partition_date=2024-01-02/b.csv", corrected)
        .run_ok();
    assert_strategies(
        &run,
        &[
            ("common.sales", "per_drop"),
            ("business.totals", "partial_aggregates"),
            ("business.daily", "per_partition"),
            ("business.shops", "per_key"),
            ("common.feed", "unchanged"),
        ],
    );
    for table in ["common.sales", "business.totals", "business.daily"] {
        assert_eq!(named(&run["tables"], table)["rows_read"], 2, "{table}");
    }
    assert_eq!(
        lines(&project, TOTALS),
        ["ash,2,14,7.0", "elm,1,3,3.0", "fir,1,1,1.0"]
    );
    assert_eq!(lines(&project, DAILY), ["2024-01-01,4.0", "2024-01-02,5.0"]);
    assert_eq!(lines(&project, SHOPS), ["ash", "elm", "fir"]);
    project.cli(&["verify"]).success();
}
