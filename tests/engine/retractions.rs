//! Retracted rows can be restored whatever arrives under their path meanwhile, and live ones can always be retracted.

use super::{assert_says, lines, outcomes};
use crate::support::TestProject;

const IDS: &str = "SELECT id FROM common.m ORDER BY _drop";
const LEDGER: &str = "SELECT outcome, live, rows FROM system.drops ORDER BY live, outcome";

fn project(on_change: &str) -> TestProject {
    let project = TestProject::new(&format!("[sources.s]\non_change = \"{on_change}\"\n"));
    project.write("common/m.sql", "SELECT id FROM source.s");
    project
}

fn land(project: &TestProject, name: &str, id: u32) -> serde_json::Value {
    project
        .write(&format!("landing/s/{name}"), format!("id,x\n{id},0\n"))
        .run_ok()
}

#[test]
fn a_feeds_retracted_versions_outlast_its_next_files() {
    let project = project("append");
    (1..=3).for_each(|id| drop(land(&project, "latest.csv", id)));
    project.cli(&["retract", "s/latest.csv"]).success();
    let run = land(&project, "latest.csv", 4);
    assert_eq!(run["drops"][0]["rows"], 1);
    assert_says(&run["drops"][0]["message"], &["3 versions", "restored"]);
    assert_eq!(
        lines(&project, LEDGER),
        ["retracted,false,3", "loaded,true,1"]
    );

    project.cli(&["retract", "s/latest.csv"]).success();
    land(&project, "latest.csv", 5);
    project.cli(&["maintain", "--retention", "0s"]).success();
    assert_eq!(lines(&project, IDS), ["5"]);
    project.cli(&["restore", "s/latest.csv"]).success();
    assert_eq!(lines(&project, IDS), ["1", "2", "3", "4", "5"]);
    assert!(outcomes(&project.run_ok()).is_empty());
    project.cli(&["verify"]).success();
}

#[test]
fn only_a_version_that_loads_takes_the_place_of_a_retracted_one() {
    let project = project("replace");
    land(&project, "a.csv", 1);
    project.cli(&["retract", "s/a.csv"]).success();
    let run = project.write("landing/s/a.csv", "").run(&[]);
    assert_eq!(outcomes(&run), ["s/a.csv rejected"]);
    assert_eq!(
        lines(&project, LEDGER),
        ["rejected,false,0", "retracted,false,1"]
    );
    project.cli(&["restore", "s/a.csv"]).success();
    assert_eq!(lines(&project, IDS), ["1"]);

    project.cli(&["retract", "s/a.csv"]).success();
    land(&project, "a.csv", 2);
    assert_says(
        &project.json(&["restore", "s/a.csv"])["notices"],
        &["nothing to restore"],
    );
    assert_eq!(lines(&project, IDS), ["2"]);
    project.cli(&["verify"]).success();
}

#[test]
fn a_feed_whose_latest_version_went_with_its_twin_can_be_retracted() {
    let project = project("append");
    land(&project, "a.csv", 1);
    land(&project, "b.csv", 2);
    land(&project, "b.csv", 1);
    let run = project.json(&["retract", "s/a.csv"]);
    assert_says(&run["drops"][1]["message"], &["earlier version stay"]);
    assert_eq!(lines(&project, IDS), ["2"]);

    project.cli(&["retract", "s/b.csv"]).success();
    project.run_ok();
    assert_eq!(project.count("common.m"), 0);
    project.cli(&["restore", "s/a.csv"]).success();
    assert_eq!(lines(&project, IDS), ["1"]);
    project.cli(&["restore", "s/b.csv"]).success();
    project.run_ok();
    assert_eq!(lines(&project, IDS), ["1", "2"]);
    project.cli(&["verify"]).success();
}
