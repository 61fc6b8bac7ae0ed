//! Python's deltalake writes to the lake's tables.

use super::{trees, troubled};
use crate::service::orchard::*;
use crate::support::{Outcome, TestProject, named, python};

/// Two files of trees, loaded by two runs, and a second source.
fn grown_orchard() -> TestProject {
    let project = orchard("[sources.birds]");
    project
        .write("landing/birds/a.csv", "kind\nwren\n")
        .run_ok();
    project
        .write("landing/trees/b.csv", "id,name\n4,elm\nx,fir\n")
        .run_ok();
    project
}

fn meddle(project: &TestProject, table: &str, call: &str) {
    // It can abort while its threads wind up.
    let script =
        format!("import os, sys, deltalake; deltalake.DeltaTable(sys.argv[1]).{call}; os._exit(0)");
    let folder = project.path("lake").join(table.replace('.', "/"));
    Outcome::of(python().args(["-c", &script]).arg(folder)).success();
}

#[track_caller]
fn assert_only_trees_stop(project: &TestProject, words: &[&str]) {
    let birds = project.count("staging.birds");
    project.write(
        &format!("landing/birds/{birds}.csv"),
        format!("kind\nowl{birds}\n"),
    );
    let run = project.run(&[]);
    assert_eq!(
        troubled(&run),
        [
            "staging.trees failed",
            "common.trees skipped",
            "business.total skipped"
        ],
        "{run:#}"
    );
    assert_mentions(
        &named(&run["tables"], "staging.trees")["error"].to_string(),
        words,
    );
    assert_eq!(project.count("staging.birds"), birds + 1);
    assert_eq!(trees(project), 4);
    assert_eq!(project.count("system.drops WHERE source = 'trees'"), 2);
    project.cli(&["maintain", "--retention", "0s"]).success();
    assert_eq!(project.count("system.quarantine WHERE line = 3"), 1);
}

#[test]
#[ignore = "needs Python"]
fn a_change_to_staging_stops_its_source_until_a_full_refresh_undoes_it() {
    for (call, operation) in [
        ("restore(0)", "RESTORE"),
        ("update({'name': \"'oak'\"})", "UPDATE"),
        ("delete(\"name = 'ash'\")", "DELETE"),
    ] {
        let project = grown_orchard();
        std::fs::remove_dir_all(project.path("landing/trees")).unwrap();
        meddle(&project, "staging.trees", call);
        assert_only_trees_stop(&project, &[operation, "--full-refresh"]);
        project.cli(&["verify"]).expect_code(1);
        assert_eq!(project.run(&["--full-refresh"])["status"], "succeeded");
        assert_eq!(project.count("common.trees WHERE name <> 'oak'"), 4);
        project.cli(&["verify"]).success();
    }
}

#[test]
#[ignore = "needs Python"]
fn once_the_old_files_are_deleted_the_landing_zone_is_the_remedy() {
    let project = grown_orchard();
    meddle(&project, "staging.trees", "restore(0)");
    meddle(
        &project,
        "staging.trees",
        "vacuum(0, dry_run=False, enforce_retention_duration=False)",
    );
    let run = project.run(&["--full-refresh"]);
    assert_mentions(
        &named(&run["tables"], "staging.trees")["error"].to_string(),
        &["delete the folder"],
    );
    assert_eq!(trees(&project), 4);
    std::fs::remove_dir_all(project.path("lake/staging/trees")).unwrap();
    project.run_ok();
    assert_eq!(trees(&project), 4);
    project.cli(&["verify"]).success();
}

#[test]
#[ignore = "needs Python"]
fn other_tables_are_mended_and_harmless_commits_pass() {
    let project = grown_orchard();
    meddle(&project, "staging.trees", "optimize.compact()");
    meddle(
        &project,
        "staging.trees",
        "alter.set_table_properties({'delta.checkpointInterval': '50'})",
    );
    meddle(&project, "staging.birds", "delete()");
    meddle(&project, "staging.birds", "restore(0)");
    meddle(&project, "common.trees", "update({'name': \"'oak'\"})");
    meddle(&project, "system.drops", "update({'rows': '99'})");
    meddle(&project, "system.quarantine", "update({'line': '99'})");
    project.cli(&["maintain"]).success();
    let run = project.run_ok();
    assert_eq!(
        named(&run["tables"], "common.trees")["reason"],
        "another tool changed the table"
    );
    assert_eq!(project.count("common.trees WHERE name = 'oak'"), 0);
    project.cli(&["verify"]).success();
}

#[test]
#[ignore = "needs Python"]
fn a_raised_protocol_stops_one_table() {
    let project = grown_orchard();
    meddle(
        &project,
        "staging.trees",
        "alter.add_constraint({'lined': '_line > 0'})",
    );
    assert_only_trees_stop(&project, &["protocol"]);
}

#[test]
#[ignore = "needs Python"]
fn append_only_is_honoured() {
    let project = grown_orchard();
    let set = |table, value| {
        meddle(
            &project,
            table,
            &format!("alter.set_table_properties({{'delta.appendOnly': '{value}'}})"),
        )
    };
    for table in ["common.trees", "system.drops"] {
        set(table, true);
    }
    project
        .write("landing/trees/c.csv", "id,name\n5,yew\n")
        .run_ok();
    let run = project.write("landing/trees/c.csv", "id,name\n").run(&[]);
    assert_eq!(
        troubled(&run),
        [
            "common.trees failed",
            "business.total skipped",
            "system.drops failed"
        ]
    );
    assert_mentions(
        &named(&run["tables"], "common.trees")["error"].to_string(),
        &["delta.appendOnly"],
    );
    for table in ["common.trees", "system.drops"] {
        set(table, false);
    }
    project.run_ok();
    assert_eq!(trees(&project), 4);
    project.cli(&["verify"]).success();
}
