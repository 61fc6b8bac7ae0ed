//! `redate` and `keep`.

use chrono::{TimeDelta, Utc};
use serde_json::json;

use super::*;
use crate::engine::{assert_says, lines};

const DAILY: &str =
    "SELECT partition_date, sum(amount) AS total FROM common.sales GROUP BY partition_date";

fn daily() -> TestProject {
    let project = TestProject::new(SALES);
    project
        .write("common/sales.sql", CLEAN)
        .write("business/daily.sql", DAILY);
    project
}

fn days(project: &TestProject) -> Vec<String> {
    lines(project, "FROM business.daily ORDER BY 1")
}

#[test]
fn a_moved_file_stays_moved_through_copies_and_corrections() {
    let (project, path) = (daily(), "sales/partition_date=2024-01-01/a.csv");
    let rows = "1,ash,5\n2,ash,0\n3,ash,x\n4,cut\n";
    land(
        land(&project, path, rows),
        "sales/partition_date=2024-01-01/copy.csv",
        rows,
    );
    land(
        &project,
        "sales/partition_date=2024-01-01/b.csv",
        "5,elm,1\n",
    )
    .run_ok();
    project.cli(&["maintain"]).success();
    for _ in 0..2 {
        succeeds(&project, &["redate", path, "2024-02-02"]);
    }
    assert_eq!(project.run_ok()["drops"], json!([]));
    assert_eq!(days(&project), ["2024-01-01,1", "2024-02-02,5"]);
    assert_eq!(
        project.count("system.quarantine WHERE partition_date = '2024-02-02'"),
        3
    );

    // The copy then loads, under the date that it was moved to.
    succeeds(land(&project, path, "6,ash,50\n"), &["run"]);
    assert_eq!(days(&project), ["2024-01-01,1", "2024-02-02,55"]);

    let again = "sales/partition_date=2024-03-03/b.csv";
    let run = land(&project, again, "5,elm,1\n").run_ok();
    assert_says(
        &run["notices"],
        &["same bytes", "both 2024-01-01 and 2024-03-03"],
    );
    assert_says(
        project
            .cli(&["redate", again, "2024-01-01"])
            .expect_code(2)
            .stderr,
        &["Retract one"],
    );
    project
        .cli(&["redate", "sales/none.csv", "2024-01-01"])
        .expect_code(2);
}

#[test]
fn old_dates_leave_every_layer_and_do_not_load_again() {
    let project = daily();
    let ago = |days| {
        (Utc::now() - TimeDelta::days(days))
            .date_naive()
            .to_string()
    };
    let path = |days| format!("sales/partition_date={}/a.csv", ago(days));
    let old = "1,ash,5\n2,ash,0\n3,ash,x\n4,cut\n";
    land(
        land(land(&project, &path(50), old), &path(45), "5,fir,2\n"),
        &path(10),
        "6,elm,7\n",
    )
    .run_ok();
    land(&project, "sales/undated-copy.csv", old).run_ok();
    project.cli(&["retract", &path(45)]).success();

    project.write(
        "lakewright.toml",
        format!("[sources.sales]\nkeep = '30d'\n{SALES}"),
    );
    land(&project, &path(40), "7,yew,1\n");
    assert_eq!(project.json(&["plan"])["drops"][0]["outcome"], "expired");
    let run = succeeds(&project, &["run"]);
    assert_eq!(
        Vec::from_iter(
            run["drops"]
                .as_array()
                .unwrap()
                .iter()
                .map(|drop| &drop["outcome"])
        ),
        ["expired"; 3]
    );
    succeeds(&project, &["restore", &path(45)]);
    for args in [&[][..], &["--full-refresh"], &["--partition-date", &ago(0)]] {
        assert_eq!(project.run(args)["drops"], json!([]));
        assert_eq!(days(&project), [format!("{},7", ago(10))]);
    }
    assert_eq!(
        [
            project.count("staging.sales"),
            project.count("system.quarantine")
        ],
        [1, 0]
    );
    assert_eq!(project.count("system.drops WHERE outcome = 'expired'"), 4);

    // A mistaken setting costs nothing that the landing zone still has.
    succeeds(project.write("lakewright.toml", SALES), &["run"]);
    assert_eq!(days(&project).len(), 4);
}
