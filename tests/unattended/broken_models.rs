//! A mistake in one model stops that model and those after it.

use serde_json::json;

use super::{alarms, trees, troubled};
use crate::service::metric;
use crate::service::orchard::*;
use crate::support::named;

const NAMES: &str = "SELECT name FROM common.trees";

#[test]
fn sources_and_other_models_go_on() {
    let project = orchard("");
    project
        .write("business/names.sql", NAMES)
        .write("business/after.sql", "SELECT * FROM business.names");
    let server = project.serve();
    server.ingest();
    let mistakes = [
        "SELECT nam FROM common.trees",
        "SELEC name FROM",
        "SELECT name FROM common.tres",
        "/* lakewright\nuniqe_key = ['name']\n*/ SELECT name FROM common.trees",
    ];
    for (more, sql) in (4..).zip(mistakes) {
        project.write("business/names.sql", sql);
        project.write(
            &format!("landing/trees/{more}.csv"),
            format!("id,name\n{more},elm\n"),
        );
        let run = server.ingest();
        assert_eq!(run["status"], "partial", "{sql}");
        assert_eq!(
            troubled(&run),
            ["business.names failed", "business.after skipped"]
        );
        assert_mentions(
            &named(&run["tables"], "business.names")["error"].to_string(),
            &["business/names.sql"],
        );
        assert_eq!(trees(&project), more);
        assert_eq!(project.count("business.after"), 3);

        assert_eq!(
            [metric(&server, "project_valid"), metric(&server, "lake_up")],
            [Some(0.0), Some(1.0)]
        );
        assert_eq!(alarms(&server), ["table_failed business.names"]);
        assert_mentions(
            &server.get("/").expect_status(200).body,
            &["business/names.sql", "business.total"],
        );
        for page in [
            "/tables",
            "/ui/sql",
            "/ui/quality",
            "/ui/insights",
            "/ui/tables/business.names",
        ] {
            server.get(page).expect_status(200);
        }
        project.cli(&["maintain"]).success();
        project.cli(&["run"]).expect_code(2);
    }
    assert_eq!(
        project.json(&["retract", "trees/a.csv"])["status"],
        "partial"
    );
    assert_eq!(trees(&project), 4);

    project.write("business/names.sql", NAMES);
    assert_eq!(server.ingest()["status"], "succeeded");
    assert_eq!(
        (metric(&server, "project_valid"), alarms(&server)),
        (Some(1.0), vec![])
    );
    assert_eq!(
        project.query("SELECT DISTINCT name FROM business.after"),
        json!([{"name": "elm"}])
    );
    project.cli(&["verify"]).success();
}

#[test]
fn a_cycle_or_a_bad_name_stops_only_its_own_models() {
    let project = orchard("");
    let server = project.serve();
    project
        .write("business/a.sql", "SELECT * FROM business.b")
        .write("business/b.sql", "SELECT * FROM business.a");
    project.write("business/total copy.sql", NAMES);
    assert_eq!(
        troubled(&server.ingest()),
        [
            "business/total copy.sql failed",
            "business.a failed",
            "business.b skipped"
        ]
    );
    assert_eq!(trees(&project), 3);
}
