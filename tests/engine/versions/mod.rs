//! Change feeds, snapshots and history.

mod histories;

use super::{assert_says, lines};
use crate::support::{TestProject, named};

const SOURCE: &str = r#"
[sources.rows.columns]
id = { type = "int", required = true }
at = "int"
op = "text"
region = "text"
score = "int"
"#;

fn model(settings: &str, sql: &str) -> String {
    format!("/* lakewright\nunique_key = [\"id\"]\n{settings}\n*/ {sql}")
}

fn project(settings: &str) -> TestProject {
    let project = TestProject::new(SOURCE);
    project.write(
        "common/m.sql",
        model(
            settings,
            "SELECT id, at, op, region, score FROM source.rows",
        ),
    );
    project
}

fn land(project: &TestProject, day: u8, name: &str, rows: &str) {
    let path = format!("landing/rows/partition_date=2024-01-{day:02}/{name}.csv");
    project.write(&path, format!("id,at,op,region,score\n{rows}"));
}

const VERSIONS: &str = "SELECT id, region, day(valid_from) AS since, day(valid_to) AS until FROM common.m ORDER BY 1, 3";

#[test]
fn older_versions_are_counted_and_a_version_with_no_time_is_refused() {
    let project =
        project("latest_by = [\"at\"]\ndelete_when = \"op = 'D'\"\nnot_null = [\"region\"]");
    land(
        &project,
        2,
        "a",
        "1,5,U,new,0\n1,4,I,old,0\n2,9,D,,\n3,,I,lost,0\n",
    );
    let run = project.run_ok();
    let report = named(&run["tables"], "common.m");
    assert_eq!(
        [&report["rows_superseded"], &report["rows_quarantined"]],
        [1, 1]
    );
    assert_eq!(
        lines(&project, "SELECT rule, line FROM system.quarantine"),
        ["latest_by:at,5"]
    );

    land(&project, 3, "late", "2,8,U,back,0\n1,3,I,older,0\n");
    assert_eq!(
        named(&project.run_ok()["tables"], "common.m")["strategy"],
        "per_key"
    );
    assert_eq!(
        lines(&project, "SELECT id, region FROM common.m"),
        ["1,new"]
    );
}

#[test]
fn the_file_name_keeps_a_correction_from_outranking_a_newer_file() {
    let project = project("latest_by = [\"_source_file\"]");
    for (name, region) in [("01", "first"), ("02", "second"), ("01", "corrected")] {
        land(&project, 1, name, &format!("1,0,U,{region},0\n"));
        project.run_ok();
    }
    assert_eq!(lines(&project, "SELECT region FROM common.m"), ["second"]);
}

#[test]
fn a_snapshot_that_may_lack_rows_deletes_nothing_and_says_so() {
    let project = project("snapshots = true\nhistory = true");
    land(&project, 1, "a", "1,0,,north,0\n2,0,,east,0\n");
    land(&project, 2, "a", "1,0,,south,0\n2x,0,,east,0\n");
    assert_says(
        &project.run_ok()["notices"],
        &["common.m", "2024-01-02", "whose key is not known"],
    );
    assert_eq!(
        lines(&project, VERSIONS),
        ["1,north,1,2", "1,south,2,null", "2,east,1,null"]
    );

    // A copy with no rows is whole.
    land(&project, 3, "a", "");
    land(&project, 2, "a", "1,0,,south,0\n");
    assert_eq!(
        named(&project.run_ok()["tables"], "common.m")["strategy"],
        "per_snapshot"
    );
    assert_eq!(
        lines(&project, VERSIONS),
        ["1,north,1,2", "1,south,2,3", "2,east,1,2"]
    );
    project.cli(&["verify"]).success();
}

#[test]
fn a_held_file_is_no_snapshot() {
    let project = project("snapshots = true\nhistory = true");
    project.write("lakewright.toml", format!("{SOURCE}seen = \"date\""));
    land(&project, 1, "a", "1,0,,north,0\n2,0,,east,0\n");
    land(&project, 2, "a", "1,0,,north,0\n");
    for day in [2, 3] {
        let path = format!("landing/rows/partition_date=2024-01-0{day}/held.csv");
        project.write(&path, "id,region,seen\n2,west,01/02/2024\n");
    }
    assert_eq!(project.run(&[])["status"], "partial");
    assert_eq!(
        lines(&project, VERSIONS),
        ["1,north,1,null", "2,east,1,null"]
    );
}

#[test]
fn a_new_snapshot_reads_itself_and_the_one_before_and_a_late_one_both_neighbours() {
    let project = project("snapshots = true\nhistory = true");
    let land_copy = |day| {
        land(
            &project,
            day,
            "a",
            &format!("1,0,,north,0\n2,0,,east,{day}\n"),
        )
    };
    (1..=9).filter(|day| *day != 4).for_each(land_copy);
    project.run_ok();
    for (day, copies) in [(10, 2), (4, 3)] {
        land_copy(day);
        assert_eq!(
            named(&project.run_ok()["tables"], "common.m")["rows_read"],
            2 * copies
        );
    }
    assert_eq!(project.count("common.m"), 11);
}

#[test]
fn verify_finds_a_version_that_was_changed_behind_its_back() {
    let [ours, other] = ["north", "south"].map(|region| {
        let project = project("snapshots = true\nhistory = true");
        land(&project, 1, "a", &format!("1,0,,{region},0\n"));
        project.run_ok();
        let files = crate::support::files_under(project.root());
        let file = files
            .into_iter()
            .find(|file| file.starts_with("lake/common/m/part-"));
        (project.path(&file.unwrap()), project)
    });
    std::fs::copy(&other.0, &ours.0).unwrap();
    assert_says(
        ours.1.cli(&["verify"]).expect_code(1).stdout,
        &["common.m", "differs from its SQL"],
    );
}

#[test]
fn settings_that_contradict_each_other_are_refused() {
    const ALL: &str = "SELECT id, at, region FROM source.rows";
    for (text, words) in [
        (
            format!("/* lakewright\nhistory = true\n*/ {ALL}"),
            "needs `unique_key`",
        ),
        (model("track = [\"region\"]", ALL), "history = true"),
        (
            model("history = true\ntrack = [\"id\"]", ALL),
            "is in `unique_key`",
        ),
        (model("history = true\ntrack = [\"regon\"]", ALL), "region"),
        (model("latest_by = [\"when\"]", ALL), "does not select"),
        (model("latest_by = []", ALL), "name a column"),
        (
            model("snapshots = true\nlatest_by = [\"at\"]", ALL),
            "follow each other by date",
        ),
        (
            model("snapshots = true", ALL).replace("\"id\"", "\"id\", \"partition_date\""),
            "out of `unique_key`",
        ),
        (
            model("snapshots = true", &format!("{ALL} LIMIT 5")),
            "their own `partition_date`",
        ),
        (
            model(
                "history = true",
                "SELECT id, max(at) AS at FROM source.rows GROUP BY 1",
            ),
            "needs `partition_date`",
        ),
        (
            model(
                "history = true",
                "SELECT id, at AS valid_to FROM source.rows",
            ),
            "Rename it",
        ),
        (model("delete_when = \"at\"", ALL), "true or false"),
        (model("[checks]\nhistory = true", ALL), "above [checks]"),
    ] {
        let project = TestProject::new(SOURCE);
        let refusal = project
            .write("common/m.sql", text)
            .cli(&["plan"])
            .expect_code(2);
        assert_says(refusal.stderr, &["common/m.sql", words]);
    }
}
