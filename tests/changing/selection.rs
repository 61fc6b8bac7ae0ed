//! `--select` and `--exclude`, and what a model says of its columns and of other tables.

use serde_json::{Value, json};

use super::*;
use crate::engine::{assert_says, lines};
use crate::support::named;

fn names(tables: &Value, is_wanted: impl Fn(&Value) -> bool) -> String {
    let wanted = tables["tables"]
        .as_array()
        .unwrap()
        .iter()
        .filter(|table| is_wanted(table));
    Vec::from_iter(wanted.map(|table| table["name"].as_str().unwrap())).join(" ")
}

#[test]
fn selectors_reach_up_and_down() {
    let project = shop();
    project.write("business/ids.sql", "SELECT id FROM source.sales");
    for (args, expected) in [
        ("--select sales", "common.sales"),
        ("--select sales+", "common.sales business.totals"),
        (
            "--select +totals",
            "staging.sales common.sales business.totals",
        ),
        (
            "--select source.sales+ --exclude common.sales+",
            "staging.sales business.ids",
        ),
        ("--select business.*", "business.ids business.totals"),
        ("--exclude ids totals", "staging.sales common.sales"),
    ] {
        let plan = project.json(&Vec::from_iter(["plan"].into_iter().chain(args.split(' '))));
        assert_eq!(names(&plan, |_| true), expected, "{args}");
    }
    assert_says(
        project
            .cli(&["run", "--select", "+totls"])
            .expect_code(2)
            .stderr,
        &["`+totls` names no model"],
    );
}

#[test]
fn what_is_left_behind_shows_as_out_of_date_until_a_run_takes_it() {
    let project = shop();
    let behind = || {
        names(&project.json(&["tables"]), |table| {
            table["out_of_date"] == true
        })
    };
    assert_eq!(behind(), "");
    let server = land(&project, "sales/b.csv", "7,ash,10\n").serve();
    let run = server
        .post("/ingest?wait=true", json!({"select": ["+sales"]}))
        .expect_status(200)
        .json();
    assert_eq!(run["status"], "succeeded");
    assert_says(&run["notices"], &["Left out of date: business.totals"]);
    assert_eq!(behind(), "business.totals");
    assert_says(
        server.get("/ui/tables/business.totals").body,
        &["out of date"],
    );
    server
        .post("/ingest", json!({"exclude": ["nothing"]}))
        .expect_status(400);
    project.cli(&["verify", "--exclude", "totals"]).success();
    project.cli(&["verify"]).expect_code(1);

    // On a table that is itself behind, as long as its columns are the same.
    land(&project, "sales/c.csv", "8,ash,100\n")
        .write("common/sales.sql", CLEAN.replace("> 0", "> 1"));
    assert_eq!(project.run(&["--select", "totals"])["status"], "succeeded");
    assert_eq!(lines(&project, ALL_TOTALS), ["ash,16", "elm,7"]);
    assert_eq!(behind(), "common.sales business.totals");
    let run = project
        .write("common/sales.sql", CLEAN.replace("id,", "id, 1 AS one,"))
        .run(&["--select", "totals"]);
    assert_says(
        &named(&run["tables"], "business.totals")["reason"],
        &["common.sales is not selected"],
    );

    succeeds(&project, &["run"]);
    assert_eq!(
        (lines(&project, ALL_TOTALS)[0].as_str(), behind().as_str()),
        ("ash,116", "")
    );
}

#[test]
fn a_reference_check_follows_changes_to_either_table() {
    let project = shop();
    let check =
        "/* lakewright\nchecks.known = { column = 'shop', exists_in = 'common.shops.name' }\n*/";
    project.write(
        "lakewright.toml",
        format!("{SALES}\n[sources.shops.columns]\nname = 'text'"),
    );
    project.write("common/shops.sql", "SELECT name FROM source.shops");
    project.write(
        "common/known.sql",
        format!("{check} SELECT id, shop FROM source.sales"),
    );
    project.write("business/totals.sql", format!("{check} {TOTALS}"));
    project.write(
        "business/counts.sql",
        "SELECT shop, count(*) AS n FROM common.known GROUP BY shop",
    );
    let refused = "SELECT table_name, record::text LIKE '%elm%' FROM system.quarantine WHERE rule = 'known' ORDER BY ALL";
    for (file, content, ids, totals, refusals) in [
        ("shops/a.csv", "name\nash\nash\n", "1 2", "ash,6", 3),
        (
            "sales/b.csv",
            "id,shop,amount\n7,,1\n8,fir,1\n9,ash,1\n",
            "1 2 7 9",
            "ash,7 null,1",
            5,
        ),
        (
            "shops/b.csv",
            "name\nelm\n",
            "1 2 3 4 7 9",
            "ash,7 elm,7 null,1",
            2,
        ),
        (
            "shops/a.csv",
            "name\nfir\n",
            "3 4 7 8",
            "elm,7 fir,1 null,1",
            4,
        ),
    ] {
        succeeds(project.write(&format!("landing/{file}"), content), &["run"]);
        assert_eq!(
            lines(&project, "SELECT id FROM common.known ORDER BY id").join(" "),
            ids
        );
        assert_eq!(lines(&project, ALL_TOTALS).join(" "), totals);
        assert_eq!(lines(&project, refused).len(), refusals);
    }
    for (from, to, words) in [
        ("shops.name", "shops.nme", "nme"),
        ("common.shops", "common.shop", "no table"),
        ("'shop'", "'id'", "Cast one"),
    ] {
        project.write(
            "common/known.sql",
            format!(
                "{} SELECT id, shop FROM source.sales",
                check.replace(from, to)
            ),
        );
        assert_says(
            project.cli(&["plan"]).expect_code(2).stderr,
            &["common/known.sql", words],
        );
    }
}

#[test]
fn each_column_names_those_that_it_is_computed_from() {
    let project = shop();
    let sql = "WITH both_ AS (SELECT shop AS place, amount FROM common.sales UNION ALL SELECT 'x', id FROM source.sales)
        SELECT upper(place) AS place, sum(b.amount) / max(t.total) AS share, count(*) AS n,
               rank() OVER (ORDER BY place) AS nth, (SELECT max(id) FROM common.sales) AS last
        FROM both_ b JOIN business.totals t ON t.shop = b.place WHERE t.total > 0 GROUP BY b.place";
    project.write("business/shares.sql", sql).run_ok();
    let server = project.serve();
    let table = server
        .get("/tables/business/shares")
        .expect_status(200)
        .json();
    let inputs = Vec::from_iter(
        table["columns"]
            .as_array()
            .unwrap()
            .iter()
            .map(|column| &column["inputs"]),
    );
    let share = [
        "business.totals.total",
        "common.sales.amount",
        "source.sales.id",
    ];
    assert_eq!(
        json!(inputs),
        json!([
            ["common.sales.shop"],
            share,
            [],
            ["common.sales.shop"],
            ["common.sales.id"]
        ])
    );
    let sales = server.get("/tables/common/sales").json();
    assert_eq!(
        named(&sales["columns"], "amount")["inputs"],
        json!(["source.sales.amount"])
    );
    assert_says(
        server.get("/ui/tables/business.shares").body,
        &[&share.join(", ")],
    );
}
