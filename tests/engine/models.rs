//! Editing models, and getting them wrong.

use std::fs;

use serde_json::{Value, json};

use super::{CLEAN_SALES, SALES, TOTALS, assert_says, commits, lines, sales, sales_project};
use crate::support::{TestProject, named};

fn loaded_project() -> TestProject {
    let project = sales_project();
    project
        .write("landing/sales/a.csv", sales("1,ash,5\n2,ash,-1\n3,elm,7\n"))
        .run_ok();
    project
}

fn why(run: &Value, table: &str) -> String {
    let table = named(&run["tables"], table);
    format!(
        "{}: {}",
        table["strategy"].as_str().unwrap(),
        table["reason"].as_str().unwrap()
    )
}

#[test]
fn a_mistake_in_a_model_names_its_file_and_touches_no_data() {
    let mistakes = [
        ("SELECT amont FROM source.sales", "amont"),
        ("SELECT * FROM source.sale", "Did you mean `source.sales`"),
        (
            "SELECT * FROM business.totals",
            "cannot read business.totals",
        ),
        ("SELECT * FROM common.wrong", "cycle"),
        ("SELECT * FROM system.drops", "cannot read system.drops"),
        ("SELECT id\nFROM source.sales WHERE (", "Expected"),
        ("DROP TABLE common.sales", "one SELECT"),
        ("SELECT count(*) FROM source.sales", "Name it with AS"),
        ("SELECT id FROM source.sales WHERE id > $least", "[vars]"),
        (
            "SELECT 'x' AS partition_date, id FROM source.sales",
            "must be a date",
        ),
        (
            "/* lakewright\nunique_key = [\"key\"]\n*/ SELECT id FROM source.sales",
            "unique_key names `key`",
        ),
        (
            "/* lakewright\n[checks]\nbig = \"amount > 1\"\n*/ SELECT id FROM source.sales",
            "check `big`",
        ),
        (
            "/* lakewright\n[checks]\nbig = \"id + 1\"\n*/ SELECT id FROM source.sales",
            "true or false",
        ),
    ];
    let project = sales_project();
    project.write("landing/sales/a.csv", sales("1,ash,5\n"));
    for (sql, words) in mistakes {
        let refusal = project
            .write("common/wrong.sql", sql)
            .cli(&["run"])
            .expect_code(2);
        assert_says(refusal.stderr, &["common/wrong.sql", words]);
        assert!(!project.path("lake").exists(), "{sql}");
    }
}

#[test]
fn a_change_of_meaning_rebuilds_from_staging_and_a_comment_does_not() {
    let project = loaded_project();
    fs::remove_dir_all(project.path("landing/sales")).unwrap();
    let before = commits(&project);
    project
        .write(
            "business/totals.sql",
            format!("-- By shop.\n{}", TOTALS.replace(" FROM", "\nfrom")),
        )
        .run_ok();
    assert_eq!(commits(&project), before);

    let run = project
        .write(
            "common/sales.sql",
            CLEAN_SALES.replace("amount > 0", "amount > 5"),
        )
        .run_ok();
    assert_eq!(why(&run, "common.sales"), "full: its checks changed");
    assert_eq!(
        why(&run, "business.totals"),
        "partial_aggregates: common.sales changed"
    );
    assert_eq!(
        lines(&project, "SELECT line FROM system.quarantine ORDER BY line"),
        ["2", "3"]
    );

    let run = project
        .write(
            "lakewright.toml",
            SALES.replace(r#"amount = "int""#, r#"amount = "decimal(6,2)""#),
        )
        .run_ok();
    assert_eq!(
        why(&run, "common.sales"),
        "full: the types of source.sales changed"
    );
    assert_eq!(
        lines(&project, "SELECT CAST(total AS TEXT) FROM business.totals"),
        ["7.00"]
    );

    assert_eq!(
        why(&project.run(&["--full-refresh"]), "business.totals"),
        "full: a full refresh was asked for"
    );
    assert_eq!(
        why(&project.run_ok(), "business.totals"),
        "unchanged: no input changed"
    );
}

#[test]
fn a_variable_is_a_value_and_rebuilds_only_the_models_that_use_it() {
    let project = loaded_project();
    project.write(
        "lakewright.toml",
        format!("[vars]\nshop = \"ash\"\n{SALES}"),
    );
    project
        .write(
            "business/one.sql",
            "SELECT id FROM common.sales WHERE shop = $shop",
        )
        .run_ok();
    assert_eq!(project.count("business.one"), 1);

    let run = project.run(&["--var", "shop=x' OR '1' = '1"]);
    assert_eq!(why(&run, "business.one"), "full: the variable shop changed");
    assert_eq!(why(&run, "business.totals"), "unchanged: no input changed");
    assert_eq!(project.count("business.one"), 0);
}

#[test]
fn new_columns_and_partitioning_take_one_commit() {
    let project = loaded_project();
    let run = project
        .write(
            "business/totals.sql",
            "SELECT partition_date, max(shop) AS total FROM common.sales GROUP BY 1",
        )
        .run_ok();
    assert_eq!(named(&run["tables"], "business.totals")["version"], 1);
    assert_eq!(
        lines(&project, "SELECT total FROM business.totals"),
        ["elm"]
    );
}

#[test]
fn a_removed_models_table_is_left_alone_and_reported() {
    let project = loaded_project();
    fs::remove_file(project.path("business/totals.sql")).unwrap();
    let run = project
        .write("landing/sales/b.csv", sales("4,oak,1\n"))
        .run_ok();
    assert_says(&run["notices"], &["business.totals", "left alone"]);
    project.cli(&["maintain", "--retention", "0s"]).success();
    assert_eq!(project.count("business.totals"), 2);

    assert_eq!(
        why(
            &project.write("business/totals.sql", TOTALS).run_ok(),
            "business.totals"
        ),
        "partial_aggregates: 1 new drop"
    );
    assert_eq!(project.count("business.totals"), 3);
}

#[test]
fn a_star_over_a_join_has_the_first_tables_lineage() {
    let project = TestProject::new("[sources.a]\n[sources.b]\n");
    project
        .write("landing/a/a.csv", "key,left_name\nk,ash\n")
        .write("landing/b/b.csv", "key,right_name\nj,elm\nk,oak\n");
    project
        .write(
            "common/joined.sql",
            "SELECT * FROM source.a JOIN source.b USING (key)",
        )
        .run_ok();
    assert_eq!(
        project.query("SELECT * EXCLUDE (partition_date, _drop) FROM common.joined"),
        json!([{"key": "k", "left_name": "ash", "_source_file": "a/a.csv", "_line": 2, "right_name": "oak"}])
    );
}
