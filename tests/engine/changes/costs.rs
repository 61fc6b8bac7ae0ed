//! What a change reads, writes and hands on.

use std::ops::Range;

use serde_json::Value;

use crate::engine::{SALES, assert_says, commits, lines, sales};
use crate::support::{TestProject, files_under, named};

const LATEST: &str =
    "/* lakewright\nunique_key = ['id']\n*/ SELECT id, shop, amount FROM source.sales";

fn project(settings: &str, models: &[(&str, &str)]) -> TestProject {
    let project = TestProject::new(&format!(
        "{settings}\n{SALES}\n[sources.shops.columns]\nshop = 'text'\ncity = 'text'"
    ));
    for (name, sql) in models {
        project.write(&format!("{name}.sql"), sql);
    }
    project
}

fn path(day: u32) -> String {
    format!("sales/partition_date=2024-01-{day:02}/a.csv")
}

/// Each ten ids are of one shop.
fn put(project: &TestProject, day: u32, ids: Range<u32>, amount: u32) {
    let rows: String = ids
        .map(|id| format!("{id},s{},{amount}\n", id / 10))
        .collect();
    project.write(&format!("landing/{}", path(day)), sales(&rows));
}

/// The strategy, and the rows read, written and quarantined.
fn work(run: &Value, table: &str) -> String {
    let table = named(&run["tables"], table);
    let fields = ["strategy", "rows_read", "rows_written", "rows_quarantined"];
    fields
        .map(|field| table[field].to_string())
        .join(" ")
        .replace('"', "")
}

#[test]
fn an_update_reads_the_files_that_can_have_its_keys_and_a_retraction_undoes_it() {
    let by_shop = "SELECT shop, median(amount) AS middle FROM common.latest GROUP BY shop";
    let project = project(
        "",
        &[("common/latest", LATEST), ("business/by_shop", by_shop)],
    );
    (1..=5).for_each(|day| put(&project, day, day * 100..day * 100 + 100, 1));
    project.run_ok();

    put(&project, 6, 510..520, 7);
    let plan = project.json(&["plan"]);
    for table in ["common.latest", "business.by_shop"] {
        assert_eq!(named(&plan["tables"], table)["strategy"], "per_key");
    }
    let run = project.run_ok();
    assert_eq!(work(&run, "common.latest"), "per_key 110 10 10");
    assert_eq!(work(&run, "business.by_shop"), "per_key 100 1 0");
    let middle = "SELECT middle FROM business.by_shop WHERE shop = 's51'";
    assert_eq!(lines(&project, middle), ["7.0"]);

    let run = project.json(&["retract", &path(6)]);
    assert_eq!(work(&run, "common.latest"), "per_key 100 10 0");
    assert_eq!(lines(&project, middle), ["1.0"]);
    assert_eq!(project.count("system.quarantine"), 0);
    project.cli(&["verify"]).success();
}

#[test]
fn a_result_that_stays_the_same_makes_no_work_downstream() {
    let project = project(
        "",
        &[
            ("common/shops", "SELECT DISTINCT shop FROM source.sales"),
            (
                "common/first",
                "SELECT shop FROM source.sales ORDER BY id LIMIT 1",
            ),
            (
                "business/both",
                "SELECT count(*) AS n FROM common.shops, common.first",
            ),
        ],
    );
    put(&project, 1, 0..25, 1);
    project.run_ok();
    let of_both = || {
        Vec::from_iter(
            commits(&project)
                .into_iter()
                .filter(|file| file.contains("both")),
        )
    };
    let before = of_both();

    put(&project, 2, 25..30, 1);
    let run = project.run_ok();
    assert_eq!(work(&run, "common.shops"), "per_key 30 0 0");
    assert_says(work(&run, "common.first"), &["full"]);
    assert_eq!(work(&run, "business.both"), "unchanged 0 0 0");
    assert_eq!(of_both(), before);
    project.cli(&["verify"]).success();

    put(&project, 3, 30..31, 1);
    project.run_ok();
    assert_eq!(lines(&project, "SELECT n FROM business.both"), ["4"]);
}

#[test]
fn a_rebuilt_lookup_touches_only_its_matches() {
    let cities = "SELECT shop, city FROM source.shops ORDER BY shop LIMIT 100";
    let located = "SELECT id, city FROM source.sales LEFT JOIN common.cities USING (shop)";
    let project = project(
        "",
        &[("common/cities", cities), ("common/located", located)],
    );
    (1..=3).for_each(|day| put(&project, day, day * 100..day * 100 + 100, 1));
    project
        .write("landing/shops/a.csv", "shop,city\ns10,Leeds\ns25,York\n")
        .run_ok();
    let data_files = || {
        files_under(&project.path("lake/common/located"))
            .into_iter()
            .filter(|file| file.starts_with("partition_date"))
    };
    let before: Vec<_> = data_files().collect();

    project.write(
        "common/cities.sql",
        cities.replace("city FROM", "replace(city, 'York', 'Hull') AS city FROM"),
    );
    let run = project.run_ok();
    assert_says(work(&run, "common.cities"), &["full"]);
    assert_eq!(work(&run, "common.located"), "per_key 102 10 0");
    assert_eq!(project.count("common.located WHERE city = 'Hull'"), 10);
    let written: Vec<_> = data_files().filter(|file| !before.contains(file)).collect();
    assert!(
        written.iter().all(|file| file.contains("2024-01-02")),
        "{written:?}"
    );
}

#[test]
fn a_change_to_most_keys_is_a_rebuild_unless_that_choice_is_off() {
    for (settings, words) in [
        ("", ["full", "cheaper"]),
        ("rebuild_when_cheaper = false", ["per_key", "changed"]),
    ] {
        let project = project(settings, &[("common/latest", LATEST)]);
        put(&project, 1, 0..40_000, 1);
        project.run_ok();
        put(&project, 2, 0..35_000, 2);
        assert_says(named(&project.run_ok()["tables"], "common.latest"), &words);
        assert_eq!(
            lines(&project, "SELECT sum(amount) FROM common.latest"),
            ["75000"]
        );
    }
}

#[test]
fn few_large_groups_over_an_upserted_table_keep_states_and_many_small_ones_do_not() {
    let project = project(
        "",
        &[
            ("common/latest", LATEST),
            (
                "business/joined",
                "SELECT id, n FROM common.latest JOIN (SELECT id, count(*) AS n FROM source.sales GROUP BY id) USING (id)",
            ),
            (
                "business/few",
                "SELECT id % 2 AS odd, sum(amount) AS total FROM common.latest GROUP BY 1",
            ),
            (
                "business/many",
                "SELECT id / 2 AS pair, sum(amount) AS total FROM common.latest GROUP BY 1",
            ),
        ],
    );
    (1..=6).for_each(|day| put(&project, day, day * 10_000..day * 10_000 + 10_000, 1));
    project.run_ok();
    put(&project, 7, 69_990..70_000, 2);
    let run = project.run_ok();
    assert_eq!(work(&run, "business.few"), "partial_aggregates 10000 2 0");
    for table in ["business.many", "business.joined"] {
        assert_says(work(&run, table), &["per_key"]);
    }
    assert_eq!(
        lines(&project, "SELECT total FROM business.few"),
        ["30005"; 2]
    );
    project.cli(&["verify"]).success();
}

#[test]
fn a_value_that_fails_only_in_the_search_for_keys_costs_a_rebuild() {
    let numbers = "SELECT CAST(shop AS INT) AS number, count(DISTINCT id) AS n FROM source.sales \
        WHERE id IN (SELECT id FROM source.sales GROUP BY id HAVING max(amount) > 0) GROUP BY 1";
    let project = project("", &[("business/numbers", numbers)]);
    project
        .write("landing/sales/a.csv", sales("1,7,1\n2,ash,0\n"))
        .run_ok();
    let run = project
        .write("landing/sales/b.csv", sales("3,7,1\n4,elm,0\n"))
        .run_ok();
    assert_says(
        named(&run["tables"], "business.numbers"),
        &["full", "could not be followed"],
    );
    assert_eq!(lines(&project, "SELECT * FROM business.numbers"), ["7,2"]);
}

#[test]
fn maintenance_erases_the_rows_that_were_kept_for_models_to_follow() {
    let by_shop = "SELECT shop, median(amount) AS middle FROM common.latest GROUP BY shop";
    let project = project(
        "",
        &[("common/latest", LATEST), ("business/by_shop", by_shop)],
    );
    project
        .write("landing/sales/a.csv", sales("1,secret,1\n2,ash,1\n"))
        .run_ok();
    project
        .write("landing/sales/a.csv", sales("2,ash,1\n"))
        .run_ok();
    let holders = || {
        let has_secret = |file: &String| {
            let bytes = std::fs::read(project.path(&format!("lake/{file}"))).unwrap();
            file.ends_with(".parquet") && bytes.windows(6).any(|word| word == b"secret")
        };
        Vec::from_iter(
            files_under(&project.path("lake"))
                .into_iter()
                .filter(has_secret),
        )
    };
    assert_says(holders().join(" "), &["_lakewright/changes"]);
    project.cli(&["maintain", "--retention", "0s"]).success();
    assert_eq!(holders(), [""; 0]);
}

#[test]
fn a_model_that_fell_behind_catches_up_by_key_or_without_the_history_by_a_rebuild() {
    let by_shop = "SELECT shop, median(100 / amount) AS middle FROM common.latest GROUP BY shop";
    for (loses_history, strategy) in [(false, "per_key"), (true, "full")] {
        let project = project(
            "",
            &[("common/latest", LATEST), ("business/by_shop", by_shop)],
        );
        put(&project, 1, 0..30, 1);
        project.run_ok();
        for (day, ids, amount) in [(2, 0..10, 0), (3, 10..20, 5)] {
            put(&project, day, ids, amount);
            assert_eq!(project.run(&[])["status"], "partial");
        }
        project.cli(&["maintain", "--retention", "0s"]).success();
        if loses_history {
            std::fs::remove_dir_all(project.path("lake/common/latest/_lakewright/changes"))
                .unwrap();
        }
        put(&project, 2, 0..10, 2);
        assert_says(work(&project.run_ok(), "business.by_shop"), &[strategy]);
        let middles = "SELECT middle::INT FROM business.by_shop ORDER BY shop";
        assert_eq!(lines(&project, middles), ["50", "20", "100"]);
    }
}
