//! `diff` and `test`.

use serde_json::json;

use super::*;
use crate::engine::{assert_says, lines};
use crate::support::{Bucket, named};

#[test]
fn diff_foretells_a_run_and_writes_nothing() {
    let project = shop();
    assert_eq!(project.json(&["diff"])["tables"], json!([]));
    let edit = CLEAN.replace("> 0", "> $least").replace(
        "shop, amount",
        "shop, amount + id // 3 AS amount, 1.5 AS rate",
    );
    project.write("common/sales.sql", edit);
    project.write(
        "lakewright.toml",
        format!("vars = {{ least = 0 }}\n[sources.sales]\nafter_load = 'delete'\n{SALES}"),
    );
    land(&project, "sales/b.csv", "7,fir|*x*,2\n");
    let before = all_files(&project);

    let diff = project.json(&["diff", "--var", "least=1"]);
    let sales = named(&diff["tables"], "common.sales");
    let counts = [
        "rows_before",
        "rows_after",
        "rows_added",
        "rows_removed",
        "rows_changed",
    ]
    .map(|name| &sales[name]);
    assert_eq!(counts, [3, 3, 1, 1, 1], "{sales:#}");
    assert_eq!(sales["changed_by_column"], json!({"amount": 1}));
    assert_eq!(
        sales["columns"],
        json!([{"name": "rate", "before": null, "after": "double"}])
    );
    assert_eq!(
        sales["refusals"],
        json!([{"rule": "positive", "before": 1, "after": 2}])
    );
    let changed = &sales["examples"][1];
    assert_eq!(
        [&changed["before"]["amount"], &changed["after"]["amount"]],
        [7, 8]
    );
    let totals = named(&diff["tables"], "business.totals");
    assert_eq!([&totals["rows_added"], &totals["rows_removed"]], [3, 2]);
    assert_eq!(diff["drops"][0]["path"], "sales/b.csv");

    let markdown = project.cli(&["diff", "--markdown"]).success().stdout;
    assert_says(
        markdown,
        &[
            "| TABLE |",
            "### common.sales",
            "- rate is added, as double",
            r"fir\|\*x\*",
        ],
    );
    let only_models = project.json(&["diff", "sales"]);
    assert_eq!(
        (
            &only_models["drops"],
            only_models["tables"].as_array().unwrap().len()
        ),
        (&json!([]), 2)
    );
    assert!(
        before == all_files(&project),
        "a file was written or removed"
    );

    project.run(&["--var", "least=1"]);
    assert_eq!(lines(&project, ALL_TOTALS), ["ash,5", "elm,8", "fir|*x*,4"]);
}

#[test]
fn diff_shows_new_types_new_tables_and_failures_but_no_rounding() {
    let project = shop();
    project
        .write(
            "business/thirds.sql",
            "SELECT shop, sum(amount / 3.0) AS third FROM common.sales GROUP BY shop",
        )
        .run_ok();
    project.write(
        "business/thirds.sql",
        "SELECT shop, sum(amount / 3.0) + 1e-13 AS third FROM common.sales GROUP BY shop",
    );
    project.write(
        "business/totals.sql",
        TOTALS.replace("sum(amount)", "sum(amount)::decimal(9,2)"),
    );
    project.write(
        "business/few.sql",
        "/* lakewright\nmin_rows = 9\n*/ SELECT shop FROM common.sales",
    );
    project.write("business/ids.sql", "SELECT id FROM common.sales");
    let diff = project.cli(&["diff", "--json"]).expect_code(1).json();
    let tables = &diff["tables"];
    assert_eq!(tables.as_array().unwrap().len(), 3, "{diff:#}");
    assert_says(&named(tables, "business.few")["error"], &["min_rows"]);
    assert_eq!(
        [
            &named(tables, "business.ids")["is_new"],
            &named(tables, "business.ids")["rows_added"]
        ],
        [&json!(true), &json!(3)]
    );
    let totals = named(tables, "business.totals");
    assert_eq!(
        (&totals["columns"][0]["after"], &totals["examples"]),
        (&json!("decimal(9,2)"), &json!([]))
    );
    assert_says(
        project
            .write("business/ids.sql", "SELECT idd FROM common.sales")
            .cli(&["diff"])
            .expect_code(2)
            .stderr,
        &["idd"],
    );
}

#[test]
#[ignore = "needs an S3 server"]
fn diff_leaves_a_bucket_as_it_is() {
    let (mut project, s3) = (shop(), Bucket::on_s3());
    s3.copy_in(&project.path("landing"), "landing");
    project.set_envs(s3.env()).run(&["--full-refresh"]);
    let before = s3.list("lake");
    let diff = project
        .write("business/totals.sql", TOTALS.replace("sum", "max"))
        .json(&["diff"]);
    assert_eq!(named(&diff["tables"], "business.totals")["rows_added"], 1);
    assert_eq!(s3.list("lake"), before);
}

#[test]
fn a_test_needs_no_lake_and_shows_how_the_rows_differ() {
    let mut project = TestProject::new(SALES);
    project.set_env("LAKEWRIGHT_LAKE", "s3://no-keys/lake");
    project
        .write("common/sales.sql", CLEAN)
        .write("business/totals.sql", TOTALS);
    let given = "[given]\nsource.sales = [{ id = 1, shop = 'ash', amount = 5 }, { id = 1, shop = 'ash', amount = 6 }, { id = 2, amount = 0 }]";
    let write = |model: &str, expect: &str| {
        project.write(
            "tests/one.toml",
            format!("model = '{model}'\n{given}\n[expect]\n{expect}"),
        )
    };
    let refused = "refused = [{ rule = 'positive', id = 2, shop = {} }, { rule = 'unique_key', id = 1, shop = 'ash' }]";
    write(
        "common.sales",
        &format!("rows = [{{ id = 1, amount = 6 }}]\n{refused}"),
    )
    .cli(&["test"])
    .success();
    write("business.totals", "rows = [{ shop = 'ash', total = 6 }]")
        .cli(&["test", "totals"])
        .success();

    let wrong = write("common.sales", "rows = [{ id = 1, amount = 5 }]")
        .cli(&["test", "--json"])
        .expect_code(1)
        .json();
    let test = &wrong["tests"][0];
    assert_eq!(
        test["rows"],
        json!({"missing": [{"id": 1, "amount": 5}], "unexpected": [{"id": 1, "amount": 6}]})
    );
    assert_eq!(test["refused"]["unexpected"].as_array().unwrap().len(), 2);
    assert_says(
        project.cli(&["test"]).stdout,
        &[
            "FAILED  tests/one.toml",
            "missing     1   5",
            "1 of 1 test failed",
        ],
    );

    for (model, expect, code, words) in [
        ("common.sale", "", 1, "no model `common.sale`"),
        (
            "common.sales",
            "rows = [{ amont = 1 }]",
            1,
            "no column `amont`",
        ),
        (
            "common.sales",
            "rows = [{ amount = 'many' }]",
            1,
            "does not fit",
        ),
        (
            "common.sales",
            "rows = [{ amount = 6.4 }]",
            1,
            "cannot hold",
        ),
        ("common.sales", "row = []", 2, "tests/one.toml"),
        ("common.sales", "refused = [{ id = 2 }]", 2, "its rule"),
    ] {
        let outcome = write(model, expect).cli(&["test"]).expect_code(code);
        assert_says(outcome.stdout + &outcome.stderr, &[words]);
    }
    assert!(!project.path("runs.db").exists());
}

#[test]
fn every_example_passes_tests_of_its_own() {
    for name in [
        "nyc-taxi",
        "airbnb-santiago",
        "airbnb-paris",
        "turismo-cyl",
        "shop",
    ] {
        assert_says(
            TestProject::example(name).cli(&["test"]).success().stdout,
            &["passed"],
        );
    }
}
