//! What becomes of a landing file, case by case.

use std::fs;

use serde_json::json;

use super::{SALES, assert_says, commits, lines, outcomes, sales, sales_project};
use crate::support::{TestProject, named};

const ORIGINS: &str = "SELECT id, _source_file FROM common.sales ORDER BY id";
const REFUSED: &str =
    "SELECT table_name, source_file, line, rule FROM system.quarantine ORDER BY source_file, line";

#[test]
fn every_table_exists_after_a_run_on_an_empty_landing_zone() {
    let project = sales_project();
    project.run_ok();
    for table in [
        "staging.sales",
        "source.sales",
        "common.sales",
        "business.totals",
        "system.drops",
        "system.quarantine",
    ] {
        assert_eq!(project.count(table), 0, "{table}");
    }
}

#[test]
fn every_record_is_kept_or_quarantined_and_a_correction_clears_its_refusals() {
    let project = sales_project();
    project.write(
        "landing/sales/a.csv",
        sales("1,ash,5\n2,ash,-1\n3,elm,lots\n4,elm,1,extra\n5,elm,7\n"),
    );
    let run = project.run_ok();
    assert_eq!(
        (&run["drops"][0]["rows"], &run["drops"][0]["malformed"]),
        (&json!(4), &json!(1))
    );
    let refused = lines(&project, REFUSED);
    assert_eq!(
        refused[..2],
        [
            "common.sales,sales/a.csv,3,positive",
            "source.sales,sales/a.csv,4,type:amount"
        ]
    );
    assert!(
        refused[2].starts_with("staging.sales,sales/a.csv,5,"),
        "{refused:?}"
    );
    assert_eq!(
        lines(
            &project,
            "SELECT record FROM system.quarantine ORDER BY line"
        ),
        [
            r#"{"id":2,"shop":"ash","amount":-1}"#,
            r#"{"amount":"lots","id":"3","shop":"elm"}"#,
            "4,elm,1,extra"
        ]
    );

    project.write("landing/sales/a.csv", sales("1,ash,5\n2,ash,1\n"));
    assert_eq!(outcomes(&project.run_ok()), ["sales/a.csv replaced"]);
    assert_eq!(project.count("system.quarantine"), 0);
    assert_eq!(
        lines(&project, "SELECT * FROM business.totals"),
        ["ash,2,6"]
    );
}

#[test]
fn touching_or_deleting_a_file_commits_nothing() {
    let project = sales_project();
    project
        .write("landing/sales/a.csv", sales("1,ash,5\n"))
        .run_ok();
    let before = commits(&project);

    project.write("landing/sales/a.csv", sales("1,ash,5\n"));
    assert!(outcomes(&project.run_ok()).is_empty());
    fs::remove_dir_all(project.path("landing/sales")).unwrap();
    assert!(outcomes(&project.run_ok()).is_empty());
    assert_eq!(commits(&project), before);
}

#[test]
fn new_bytes_are_noticed_under_the_same_size_and_time() {
    let project = sales_project();
    let path = project
        .write("landing/sales/a.csv", sales("1,ash,5\n"))
        .path("landing/sales/a.csv");
    let modified = fs::metadata(&path).unwrap().modified().unwrap();
    project.run(&["--partition-date", "2024-05-01"]);

    fs::write(&path, sales("1,ash,6\n")).unwrap();
    fs::File::options()
        .write(true)
        .open(&path)
        .unwrap()
        .set_modified(modified)
        .unwrap();
    assert_eq!(outcomes(&project.run_ok()), ["sales/a.csv replaced"]);
    assert_eq!(
        lines(&project, "SELECT amount, partition_date FROM common.sales"),
        ["6,2024-05-01"]
    );
}

#[test]
fn a_duplicate_loads_once_its_twin_is_replaced() {
    let project = sales_project();
    project
        .write("landing/sales/a.csv", sales("1,ash,5\n"))
        .write("landing/sales/b.csv", sales("1,ash,5\n"));
    assert_eq!(
        outcomes(&project.run_ok()),
        ["sales/a.csv loaded", "sales/b.csv duplicate"]
    );
    assert!(outcomes(&project.run(&["--partition-date", "2020-01-01"])).is_empty());

    project.write("landing/sales/a.csv", sales("2,ash,5\n"));
    assert_eq!(
        outcomes(&project.run_ok()),
        ["sales/a.csv replaced", "sales/b.csv loaded"]
    );
    assert_eq!(lines(&project, ORIGINS), ["1,sales/b.csv", "2,sales/a.csv"]);

    project
        .write("landing/sales/a.csv", sales("1,ash,5\n"))
        .write("landing/sales/b.csv", sales("2,ash,5\n"))
        .run_ok();
    assert_eq!(lines(&project, ORIGINS), ["1,sales/a.csv", "2,sales/b.csv"]);
}

#[test]
fn the_same_bytes_load_again_under_another_date() {
    let project = sales_project();
    for path in [
        "partition_date=2024-01-01/a",
        "partition_date=2024-01-01/b",
        "partition_date=2024-02-01/a",
        "partition_date=2024-13-01/a",
    ] {
        project.write(&format!("landing/sales/{path}.csv"), sales("1,ash,5\n"));
    }
    let run = project.run(&[]);
    let outcomes: Vec<_> = run["drops"]
        .as_array()
        .unwrap()
        .iter()
        .map(|drop| &drop["outcome"])
        .collect();
    assert_eq!(outcomes, ["loaded", "duplicate", "loaded", "rejected"]);
    assert_eq!(
        lines(
            &project,
            "SELECT partition_date FROM common.sales ORDER BY 1"
        ),
        ["2024-01-01", "2024-02-01"]
    );
}

#[test]
fn a_rejected_version_keeps_the_earlier_rows_and_is_reported_once() {
    let project = sales_project();
    project
        .write("landing/sales/a.csv", sales("1,ash,5\n"))
        .run_ok();
    project.write("landing/sales/a.csv", "number,shop,amount\n2,elm,3\n");
    let run = project.run(&[]);
    assert_eq!(run["status"], "partial");
    assert_says(
        &run["drops"][0]["message"],
        &["sales/a.csv", "required column `id`", "aliases"],
    );
    assert_eq!(lines(&project, ORIGINS), ["1,sales/a.csv"]);
    assert!(outcomes(&project.run_ok()).is_empty());

    project.write(
        "lakewright.toml",
        SALES.replace(
            "required = true",
            r#"required = true, aliases = ["number"]"#,
        ),
    );
    assert_eq!(outcomes(&project.run_ok()), ["sales/a.csv replaced"]);
    assert_eq!(lines(&project, ORIGINS), ["2,sales/a.csv"]);
}

#[test]
fn retracting_withdraws_duplicates_too_and_restoring_needs_no_landing_file() {
    let project = sales_project();
    let rows = sales("1,ash,5\n2,ash,-1\n3,ash,x\n4,ash,1,extra\n");
    project
        .write("landing/sales/a.csv", &rows)
        .write("landing/sales/b.csv", &rows);
    project
        .write("landing/sales/c.csv", sales("9,elm,1\n"))
        .run_ok();
    let refused = lines(&project, REFUSED);

    assert_eq!(
        outcomes(&project.json(&["retract", "sales/a.csv"])),
        ["sales/a.csv retracted", "sales/b.csv retracted"]
    );
    assert!(outcomes(&project.run_ok()).is_empty());
    assert_eq!(
        lines(&project, "SELECT * FROM business.totals"),
        ["elm,1,1"]
    );
    assert_eq!(
        (
            project.count("staging.sales"),
            project.count("system.quarantine")
        ),
        (1, 0)
    );

    fs::remove_file(project.path("landing/sales/a.csv")).unwrap();
    project.cli(&["maintain", "--retention", "0s"]).success();
    assert_eq!(
        outcomes(&project.json(&["restore", "sales/a.csv"])),
        ["sales/a.csv loaded", "sales/b.csv duplicate"]
    );
    assert_eq!(lines(&project, ORIGINS), ["1,sales/a.csv", "9,sales/c.csv"]);
    assert_eq!(lines(&project, REFUSED), refused);
}

#[test]
fn an_appending_source_keeps_every_version_once() {
    let project = sales_project();
    project.write(
        "lakewright.toml",
        format!("[sources.sales]\non_change = \"append\"\n{SALES}"),
    );
    for (rows, outcome) in [
        ("1,ash,5\n", "loaded"),
        ("2,ash,5\n", "loaded"),
        ("1,ash,5\n", "duplicate"),
    ] {
        project.write("landing/sales/feed.csv", sales(rows));
        assert_eq!(
            outcomes(&project.run_ok()),
            [format!("sales/feed.csv {outcome}")]
        );
    }
    project.cli(&["retract", "sales/feed.csv"]).success();
    assert_eq!(project.count("common.sales"), 0);
    project.cli(&["restore", "sales/feed.csv"]).success();
    assert_eq!(
        lines(&project, "SELECT id FROM common.sales ORDER BY id"),
        ["1", "2"]
    );
}

#[test]
fn a_held_file_goes_on_once_its_notation_is_set_even_if_landing_has_lost_it() {
    let settings = "[sources.t.columns]\nsold = \"date\"\n";
    let project = TestProject::new(settings);
    project
        .write("common/t.sql", "SELECT sold FROM source.t")
        .write("landing/t/a.csv", "id,sold\n1,03/04/2024\n");
    assert_eq!(project.run(&[])["status"], "partial");
    assert_eq!(
        (
            project.count("common.t"),
            project.count("system.drops WHERE held")
        ),
        (0, 1)
    );

    fs::remove_file(project.path("landing/t/a.csv")).unwrap();
    project
        .write(
            "lakewright.toml",
            format!("[sources.t]\ndate_order = \"dmy\"\n{settings}"),
        )
        .run_ok();
    assert_eq!(lines(&project, "SELECT sold FROM common.t"), ["2024-04-03"]);
}

#[test]
fn a_new_reading_setting_reads_loaded_files_again() {
    let project = TestProject::new("[sources.t]\nencoding = \"windows-1252\"\n");
    project
        .write("common/t.sql", "SELECT name FROM source.t")
        .write("landing/t/a.csv", b"id,name\n1,\xe8aj\n")
        .run_ok();
    assert_eq!(lines(&project, "SELECT name FROM common.t"), ["èaj"]);

    project.write(
        "lakewright.toml",
        "[sources.t]\nencoding = \"windows-1250\"\n",
    );
    assert_eq!(outcomes(&project.run_ok()), ["t/a.csv replaced"]);
    assert_eq!(lines(&project, "SELECT name FROM common.t"), ["čaj"]);
}

#[test]
fn a_wrong_files_columns_leave_with_it_unless_a_model_names_them() {
    let project = TestProject::new("[sources.t]\n");
    project
        .write("common/t.sql", "SELECT name FROM source.t")
        .write("landing/t/a.csv", "name,junk\nash,x\n")
        .run_ok();
    assert_eq!(project.json(&["retract", "t/a.csv"])["status"], "succeeded");
    assert_eq!(project.count("common.t"), 0);
    let columns =
        "SELECT column_name FROM information_schema.columns WHERE table_schema = 'staging'";
    assert_eq!(
        lines(&project, columns),
        ["name", "_source_file", "_line", "_drop", "partition_date"]
    );
}

#[test]
fn odd_names_load_and_strays_are_listed() {
    let project = sales_project();
    project
        .write("landing/sales/año 100% o'k #1", sales("1,ash,5\n"))
        .write("landing/other/a.csv", "x\n");
    project
        .write("landing/sales/~$a.csv", "x")
        .write("landing/sales/b.csv.part", "x");
    let run = project.run_ok();
    assert_eq!(run["unmatched"], json!(["other/a.csv"]));
    assert_eq!(lines(&project, ORIGINS), ["1,sales/año 100% o'k #1"]);
    assert_eq!(named(&run["tables"], "staging.sales")["rows_written"], 1);
}

#[test]
fn plan_foretells_the_run_and_writes_nothing() {
    let project = sales_project();
    project.write("landing/sales/a.csv", sales("1,ash,5\n"));
    project.cli(&["plan"]).success();
    assert!(!project.path("lake").exists());

    project.run_ok();
    project
        .write("landing/sales/a.csv", sales("1,ash,60\n"))
        .write("landing/sales/b.csv", sales("1,ash,60\n"))
        .write("landing/sales/c.csv", "");
    let before = crate::support::files_under(project.root());
    let plan = project.json(&["plan"]);
    assert_eq!(crate::support::files_under(project.root()), before);

    let run = project.run(&[]);
    assert_eq!(
        outcomes(&plan),
        [
            "sales/a.csv replaced",
            "sales/b.csv duplicate",
            "sales/c.csv rejected"
        ]
    );
    assert_eq!(outcomes(&plan), outcomes(&run));
    for planned in plan["tables"].as_array().unwrap() {
        let done = named(&run["tables"], planned["name"].as_str().unwrap());
        assert_eq!(
            (&planned["strategy"], &planned["reason"]),
            (&done["strategy"], &done["reason"])
        );
    }
}

#[test]
fn a_notation_is_weighed_by_rows_however_few_distinct_values_they_have() {
    let project = TestProject::new("[sources.t.columns]\nprice = \"double\"\n");
    project
        .write(
            "landing/t/a.csv",
            format!("id;price\n{}2;1.5\n3;2.5\n", "1;0,5\n".repeat(20)),
        )
        .run_ok();
    assert_eq!(lines(&project, "SELECT sum(price) FROM source.t"), ["10.0"]);
    assert_eq!(project.count("system.quarantine"), 2);
}

#[test]
#[cfg(unix)]
fn links_in_a_landing_folder_are_followed() {
    let project = sales_project();
    project.write("elsewhere/file.csv", sales("1,ash,5\n"));
    project.write("elsewhere/folder/b.csv", sales("2,yew,3\n"));
    fs::create_dir_all(project.path("landing/sales")).unwrap();
    for (target, link) in [("file.csv", "a.csv"), ("folder", "more"), ("gone", "c.csv")] {
        let (target, link) = (
            format!("elsewhere/{target}"),
            format!("landing/sales/{link}"),
        );
        std::os::unix::fs::symlink(project.path(&target), project.path(&link)).unwrap();
    }
    let loaded = ["sales/a.csv loaded", "sales/more/b.csv loaded"];
    assert_eq!(outcomes(&project.run_ok()), loaded);

    project.write("elsewhere/file.csv", sales("1,ash,6\n"));
    assert_eq!(outcomes(&project.run_ok()), ["sales/a.csv replaced"]);
}

#[test]
fn a_header_that_differs_from_a_declared_name_only_in_its_spaces_is_pointed_out() {
    let settings = |aliases: &str| {
        format!(
            "[sources.sales.columns]\nid = \"int\"\nshopid = {{ type = \"int\", aliases = [{aliases}] }}"
        )
    };
    let project = TestProject::new(&settings(""));
    project.write("landing/sales/a.csv", "id,Shop Id\n1,7\n");
    project.write("landing/sales/b.csv", "id,shopid,shop_id\n2,8,9\n");
    let run = project.run_ok();
    assert_says(
        &run["drops"][0]["message"],
        &["`shop_id`", "`shopid`", "aliases"],
    );
    assert!(run["drops"][1]["message"].is_null(), "{run}");

    project
        .write("lakewright.toml", settings(r#""Shop Id""#))
        .run_ok();
    assert_eq!(
        lines(&project, "SELECT shopid FROM source.sales ORDER BY id"),
        ["7", "8"]
    );
}
