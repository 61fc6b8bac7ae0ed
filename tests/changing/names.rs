//! `rename` and `drop`.

use std::fs;

use serde_json::json;

use super::*;
use crate::engine::{assert_says, lines};

fn call_it_orders(project: &TestProject) {
    project.write("lakewright.toml", SALES.replace("sales", "orders"));
    project.write(
        "common/sales.sql",
        CLEAN.replace("source.sales", "source.orders"),
    );
}

#[test]
fn a_renamed_source_keeps_rows_that_the_landing_zone_no_longer_has() {
    let project = shop();
    land(
        land(&project, "sales/b.csv", "7,fir,2\n"),
        "sales/c.csv",
        "8,yew,3\n9,cut\n",
    )
    .run_ok();
    project.cli(&["retract", "sales/c.csv"]).success();
    fs::remove_file(project.path("landing/sales/a.csv")).unwrap();
    fs::rename(
        project.path("landing/sales"),
        project.path("landing/orders"),
    )
    .unwrap();
    call_it_orders(&project);

    let lake = || files_under(&project.path("lake"));
    let before = lake();
    let stopped = project.run(&[]);
    assert_says(
        &stopped["error"],
        &["would lose its 6 rows", "lakewright rename sales orders"],
    );
    assert_says(
        project.cli(&["plan"]).expect_code(2).stderr,
        &["lakewright rename"],
    );
    assert_eq!(lake(), before);

    // As if it were cut off after its commit, with the old table still there.
    let copy = TestProject::empty();
    copy.copy_in(&project.path("lake/staging/sales"), "");
    succeeds(&project, &["rename", "sales", "orders"]);
    project.copy_in(copy.root(), "lake/staging/sales");
    for _ in 0..2 {
        succeeds(&project, &["rename", "sales", "orders"]);
    }
    assert!(!project.path("lake/staging/sales").exists());
    assert_eq!(lines(&project, ALL_TOTALS), ["ash,6", "elm,7", "fir,2"]);
    let refusals = "SELECT DISTINCT table_name, source_file FROM system.quarantine ORDER BY 1";
    assert_eq!(
        lines(&project, refusals),
        [
            "common.sales,orders/a.csv",
            "source.orders,orders/a.csv",
            "staging.orders,orders/a.csv"
        ]
    );

    let run = project.run_ok();
    assert_eq!((&run["drops"], &run["notices"]), (&json!([]), &json!([])));
    succeeds(land(&project, "orders/b.csv", "7,fir,20\n"), &["run"]);
    project.cli(&["maintain", "--retention", "0s"]).success();
    succeeds(&project, &["restore", "orders/c.csv"]);
    assert_eq!(
        lines(&project, ALL_TOTALS),
        ["ash,6", "elm,7", "fir,20", "yew,3"]
    );
    assert_says(
        project
            .cli(&["rename", "orders", "orders"])
            .expect_code(2)
            .stderr,
        &["still in the project"],
    );
    assert_says(
        project
            .cli(&["rename", "sails", "orders"])
            .expect_code(2)
            .stderr,
        &["no staging.sails"],
    );
}

#[test]
fn two_sources_are_renamed_one_after_the_other_with_no_loss_between() {
    let project = TestProject::empty();
    let define = |[one, other]: [&str; 2]| {
        let source =
            |name, path| format!("[sources.{name}]\npath = '{path}'\ncolumns.id = 'int'\n");
        project.write("lakewright.toml", source(one, "x") + &source(other, "y"));
        project.write(
            "common/ids.sql",
            format!("SELECT id FROM source.{one} UNION ALL SELECT id FROM source.{other}"),
        );
    };
    define(["a", "b"]);
    project
        .write("landing/x/1.csv", "id\n1\n")
        .write("landing/y/2.csv", "id\n2\n")
        .run_ok();
    define(["c", "d"]);
    assert_says(
        &project.json(&["rename", "a", "c"])["notices"],
        &["The models wait", "rename b d"],
    );
    assert_eq!(project.count("common.ids"), 2);
    succeeds(&project, &["rename", "b", "d"]);
    assert_eq!(project.run_ok()["drops"], json!([]));
    assert_eq!(project.count("common.ids"), 2);
}

#[test]
fn drop_asks_first_and_takes_only_what_the_project_has_let_go() {
    let project = shop();
    assert_says(
        project
            .cli(&["drop", "business.totals", "--yes"])
            .expect_code(2)
            .stderr,
        &["still in the project"],
    );
    project
        .cli(&["drop", "business../..", "--yes"])
        .expect_code(2);
    fs::remove_file(project.path("business/totals.sql")).unwrap();
    assert_says(
        &project.run_ok()["notices"],
        &["lakewright drop business.totals"],
    );
    assert_says(
        project
            .cli(&["drop", "business.totals"])
            .expect_code(2)
            .stderr,
        &["business.totals     2", "--yes"],
    );
    assert_eq!(project.count("business.totals"), 2);

    // One that was cut off halfway.
    fs::remove_dir_all(project.path("lake/business/totals/_lakewright")).unwrap();
    for _ in 0..2 {
        succeeds(&project, &["drop", "business.totals", "--yes"]);
    }
    assert!(!project.path("lake/business/totals").exists());
    assert_eq!(project.run_ok()["notices"], json!([]));

    call_it_orders(&project);
    assert_eq!(project.run(&[])["status"], "failed");
    succeeds(&project, &["drop", "source.sales", "--yes"]);
    assert_eq!(
        [
            project.count("common.sales"),
            project.count("system.quarantine")
        ],
        [0, 0]
    );
    assert_eq!(
        project.json(&["runs"])["runs"][0]["request"],
        json!({"action": "drop", "table": "source.sales"})
    );
}

#[test]
fn files_are_followed_to_the_folder_that_the_new_source_has() {
    let project = shop();
    call_it_orders(&project);
    project.write(
        "lakewright.toml",
        format!(
            "[sources.orders]\npath = 'in/*.csv'\n{}",
            project.read("lakewright.toml")
        ),
    );
    assert_says(
        &succeeds(&project, &["rename", "sales", "orders"])["notices"],
        &["now known as in/a.csv"],
    );
    fs::rename(project.path("landing/sales"), project.path("landing/in")).unwrap();
    succeeds(land(&project, "in/a.csv", "9,fir,1\n"), &["run"]);
    assert_eq!(lines(&project, ALL_TOTALS), ["fir,1"]);
}
