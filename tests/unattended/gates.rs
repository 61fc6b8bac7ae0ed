//! A bad file or a mistaken edit leaves the tables with their last good rows.

use serde_json::Value;

use super::{trees, troubled};
use crate::service::orchard::*;
use crate::support::{TestProject, named};

#[track_caller]
fn assert_rejects(project: &TestProject, path: &str, words: &[&str]) {
    let run = project.run(&[]);
    let drop = named(&run["drops"], path);
    assert_eq!(
        [&run["status"], &drop["outcome"]],
        ["partial", "rejected"],
        "{run:#}"
    );
    assert_mentions(drop["message"].as_str().unwrap(), words);
    project.cli(&["verify"]).success();
}

fn set(project: &TestProject, source: &str) {
    project.write(
        "lakewright.toml",
        format!("[sources.trees]\n{source}\n{SOURCES}"),
    );
}

#[test]
fn a_correction_in_which_no_row_fits_is_rejected_and_its_neighbours_load() {
    let project = orchard("");
    project.run_ok();
    project.write("landing/trees/a.csv", "id,name\n1 kg,ash\n2 kg,birch\n");
    project.write(
        "landing/trees/b.csv",
        "id,name\n4,elm\nx,fir\ny,oak\nz,yew\n",
    );
    assert_rejects(
        &project,
        "trees/a.csv",
        &["no row fits", "line 2", "1 kg", "earlier version stay"],
    );
    assert_eq!(trees(&project), 4);
    assert_eq!(project.count("system.quarantine"), 3);
    project.run_ok();

    set(&project, "max_invalid = 1");
    project.run_ok();
    assert_eq!(trees(&project), 1);
}

#[test]
fn a_new_file_is_rejected_by_default_only_beyond_doubt() {
    let project = orchard("");
    project
        .write("landing/trees/one.csv", "id,name\nx,elm\n")
        .run_ok();
    project.write(
        "landing/trees/many.csv",
        "id,name\nt1,a\nt2,b\nt3,c\nt4,d\nt5,e\n",
    );
    assert_rejects(&project, "trees/many.csv", &["no row fits"]);
    project
        .write("lakewright.toml", SOURCES.replace("int", "text"))
        .run_ok();
    assert_eq!(trees(&project), 9);
}

#[test]
fn a_mistaken_type_is_not_applied() {
    let project = orchard("");
    project.run_ok();
    project.write("lakewright.toml", SOURCES.replace("text", "date"));
    let run = project.run(&[]);
    assert_eq!(
        troubled(&run),
        [
            "staging.trees failed",
            "common.trees skipped",
            "business.total skipped"
        ]
    );
    assert_mentions(
        &named(&run["tables"], "staging.trees")["error"].to_string(),
        &["trees/a.csv, line 2", "`name`"],
    );
    assert_eq!(trees(&project), 3);
    project.write("lakewright.toml", SOURCES).run_ok();
    project.cli(&["verify"]).success();
}

#[test]
fn a_source_sets_its_own_share_and_least_size() {
    let project = orchard("");
    set(&project, "max_invalid = '25%'\nmin_rows = 3");
    project
        .write(
            "landing/trees/b.csv",
            "id,name\n4,elm\n5,fir\n6,oak\nx,yew\n",
        )
        .run_ok();
    project.write(
        "landing/trees/b.csv",
        "id,name\n4,elm\n5,fir\n6,oak\nx,yew\ny,yew\n",
    );
    assert_rejects(&project, "trees/b.csv", &["2 of 5 rows", "max_invalid"]);
    project.write("landing/trees/a.csv", "id,name\n");
    assert_rejects(&project, "trees/a.csv", &["0 rows", "min_rows"]);
    assert_eq!(trees(&project), 6);
}

#[test]
fn a_model_publishes_nothing_past_its_gates() {
    for (gate, rows, words) in [
        ("min_rows = 3", "1,ash\n2,elm\n", "would have 2 rows"),
        (
            "max_refused = 1",
            "1,ash\n-2,elm\n-3,fir\n",
            "refuse 2 of 3 rows",
        ),
        (
            "max_refused = 0.3",
            "1,ash\n2,elm\n-3,fir\n",
            "refuse 1 of 3 rows",
        ),
    ] {
        let project = orchard("");
        let model = |gate| {
            format!(
                "/* lakewright\n{gate}\n[checks]\npositive = 'id > 0'\n*/ SELECT id, name FROM source.trees"
            )
        };
        project.write("common/trees.sql", model(gate)).run_ok();
        let run = project
            .write("landing/trees/a.csv", format!("id,name\n{rows}"))
            .run(&[]);
        assert_eq!(
            troubled(&run),
            ["common.trees failed", "business.total skipped"]
        );
        assert_mentions(
            &named(&run["tables"], "common.trees")["error"].to_string(),
            &[words],
        );
        assert_eq!(
            (
                project.count("common.trees"),
                project.count("system.quarantine")
            ),
            (3, 0)
        );
        project.write("common/trees.sql", model("")).run_ok();
        project.cli(&["verify"]).success();
    }
}

#[test]
fn a_column_that_comes_or_goes_is_a_notice() {
    let project = orchard("");
    project.write(
        "lakewright.toml",
        "[sources.trees.columns]\nid = { type = 'int', aliases = ['no'] }\nname = 'text'",
    );
    let notices = |path: &str, text: &str| project.write(path, text).run_ok()["notices"].clone();
    assert_eq!(
        notices("landing/trees/b.csv", "name,no\nelm,4\n"),
        Value::Array(Vec::new())
    );
    let said = notices("landing/trees/c.csv", "id,height\n5,20\n").to_string();
    assert_mentions(
        &said,
        &["trees/c.csv has `height` and lacks `name`, unlike trees/b.csv"],
    );
    assert_eq!(
        notices("landing/trees/d.csv", "id,height\n6,30\n"),
        Value::Array(Vec::new())
    );
}

#[test]
fn neither_malformed_records_nor_a_copy_of_a_bad_file_replace_good_rows() {
    let project = orchard("");
    let bad = "id,name\nx,elm\n";
    project.write("landing/trees/b.csv", bad).run_ok();
    for (text, words) in [
        ("id,name\n1,ash,9\n2,elm,9\n", "every record is malformed"),
        (bad, "no row fits"),
    ] {
        project.write("landing/trees/a.csv", text);
        assert_rejects(&project, "trees/a.csv", &[words]);
        assert_eq!(trees(&project), 3);
    }
}

#[test]
fn holding_a_file_is_no_way_round_the_gates() {
    let project = orchard("");
    project
        .write("landing/trees/a.csv", "id,name,seen\n1,ash,01/02/2024\n")
        .run_ok();
    let refuses = |words| {
        let run = project.run(&[]);
        assert_mentions(
            &named(&run["tables"], "staging.trees")["error"].to_string(),
            &[words],
        );
    };
    let settings = format!("{SOURCES}seen = 'date'");
    project.write("lakewright.toml", &settings);
    refuses("date_order");
    assert_eq!(trees(&project), 1);

    project
        .write("landing/trees/a.csv", "id,name,seen\nx,ash,01/02/2024\n")
        .run(&[]);
    project.write(
        "lakewright.toml",
        format!("[sources.trees]\ndate_order = 'dmy'\n{settings}"),
    );
    refuses("no row fits");
    project
        .write("landing/trees/a.csv", "id,name,seen\n2,ash,01/02/2024\n")
        .run_ok();
    assert_eq!(trees(&project), 1);
}
