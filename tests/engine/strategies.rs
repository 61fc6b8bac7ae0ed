//! Each shape of SQL gets the strategy it should, and ends up with what that SQL gives as a plain query.

use std::fs;

use serde_json::Value;

use super::{SALES, block_on, lines, open, rows_of, sales};
use crate::support::{TestProject, assert_matches_csv, named, test_data};

/// Name, strategy after a change to one file of `sales`, words of the reason, and SQL.
#[rustfmt::skip]
const SHAPES: &[(&str, &str, &str, &str)] = &[
    ("filtered", "per_drop", "", "SELECT id, amount * 2 AS twice FROM source.sales WHERE amount > 1 ORDER BY id"),
    ("stable_function", "per_drop", "", "SELECT concat_ws('-', id, shop) AS label, to_char(partition_date, '%Y') AS y FROM source.sales"),
    ("looked_up", "per_drop", "", "WITH s AS (SELECT * FROM source.sales) SELECT id, city FROM s LEFT JOIN source.shops USING (shop)"),
    ("right_join", "per_drop", "", "SELECT id, city FROM source.shops h RIGHT JOIN source.sales s ON h.shop = s.shop"),
    ("in_lookup", "per_drop", "", "SELECT id FROM source.sales WHERE shop NOT IN (SELECT shop FROM source.shops)"),
    ("unnested", "per_drop", "", "SELECT id, unnest(string_to_array(shop, 'l')) AS part FROM source.sales"),
    ("staged", "per_drop", "", "SELECT amount FROM staging.sales"),
    ("chained", "per_drop", "", "SELECT twice + 1 AS odd FROM common.filtered"),
    ("same_day_join", "per_drop", "", "SELECT s.id, d.middle FROM source.sales s LEFT JOIN common.medians d ON s.partition_date = d.partition_date"),
    ("sums", "partial_aggregates", "", "SELECT shop, count(*) AS n, count(amount) AS m, sum(amount) AS s, avg(amount) AS a, min(amount) AS lo, max(shop) AS hi FROM source.sales GROUP BY shop"),
    ("grand_total", "partial_aggregates", "", "SELECT count(*) FILTER (WHERE amount > 3) AS n, avg(CAST(amount AS DECIMAL(10, 2))) AS a FROM source.sales"),
    ("top_city", "partial_aggregates", "", "SELECT city, sum(amount) AS s FROM source.sales JOIN source.shops USING (shop) GROUP BY city HAVING count(*) > 0 ORDER BY s DESC LIMIT 1"),
    ("by_expression", "partial_aggregates", "", "SELECT amount % 2 AS parity, 1.0 * sum(amount) / sum(sum(amount)) OVER () AS share FROM source.sales WHERE amount > 0 GROUP BY amount % 2"),
    ("daily", "partial_aggregates", "", "SELECT partition_date, shop, sum(amount) AS s FROM source.sales GROUP BY ALL"),
    ("medians", "per_partition", "", "SELECT partition_date, median(amount) AS middle, count(DISTINCT shop) AS shops FROM source.sales GROUP BY partition_date"),
    ("ranked", "per_partition", "", "SELECT id, rank() OVER (PARTITION BY partition_date ORDER BY amount) AS place FROM source.sales"),
    ("daily_shops", "per_partition", "", "SELECT DISTINCT partition_date, shop FROM source.sales"),
    ("daily_first", "per_partition", "", "SELECT DISTINCT ON (partition_date, shop) id FROM source.sales ORDER BY partition_date, shop, id"),
    ("daily_pairs", "per_partition", "", "SELECT a.id, b.id AS other FROM source.sales a JOIN source.sales b USING (partition_date) WHERE a.id < b.id"),
    ("above_daily", "per_partition", "", "SELECT id FROM source.sales s WHERE amount >= (SELECT avg(amount) FROM source.sales d WHERE d.partition_date = s.partition_date)"),
    ("stacked", "per_partition", "", "SELECT id FROM source.sales UNION ALL SELECT twice FROM common.filtered"),
    ("over_dates", "per_partition", "", "SELECT partition_date, s + 1 AS more FROM common.daily"),
    ("median", "per_key", "changed", "SELECT shop, median(amount) AS middle FROM source.sales GROUP BY shop"),
    ("distinct_count", "full", "without GROUP BY", "SELECT count(DISTINCT shop) AS shops FROM source.sales"),
    ("distinct_rows", "per_key", "changed", "SELECT DISTINCT shop FROM source.sales"),
    ("limited", "full", "LIMIT", "SELECT id, partition_date FROM source.sales ORDER BY id DESC LIMIT 2"),
    ("sum_of_limited", "full", "LIMIT", "SELECT sum(id) AS s FROM (SELECT id FROM source.sales ORDER BY id LIMIT 3)"),
    ("running", "full", "window", "SELECT id, sum(amount) OVER (ORDER BY id) AS so_far FROM source.sales"),
    ("pairs", "per_key", "changed", "SELECT a.id, b.id AS other FROM source.sales a JOIN source.sales b ON a.shop = b.shop"),
    ("above_all", "full", "subquery", "SELECT id FROM source.sales WHERE amount > (SELECT avg(amount) FROM source.sales)"),
    ("day_before", "per_key", "changed", "SELECT a.id, b.id AS other FROM source.sales a JOIN source.sales b ON a.partition_date = b.partition_date + INTERVAL '1 day'"),
    ("shifted", "per_key", "changed", "SELECT CAST(date_trunc('month', partition_date) AS DATE) AS partition_date, median(amount) AS middle FROM source.sales GROUP BY 1"),
    ("rolled_up", "full", "grand total", "SELECT partition_date, sum(amount) AS s FROM source.sales GROUP BY ROLLUP (partition_date)"),
    ("unmatched", "per_key", "changed", "SELECT h.shop, s.id FROM source.shops h LEFT JOIN source.sales s USING (shop)"),
    ("both_sides", "per_key", "changed", "SELECT id, city FROM source.sales FULL JOIN source.shops USING (shop)"),
    ("merged", "per_key", "changed", "SELECT shop FROM source.sales UNION SELECT shop FROM source.shops"),
    ("excepted", "per_key", "changed", "SELECT shop FROM source.shops EXCEPT SELECT shop FROM source.sales"),
    ("over_keyed", "per_key", "changed", "SELECT middle FROM common.median"),
    ("recent", "per_drop", "", "SELECT id FROM source.sales WHERE partition_date < current_date"),
    ("sampled", "full", "random()", "SELECT id FROM source.sales WHERE random() < 2"),
    ("constant", "unchanged", "", "SELECT 1 AS one"),
];

fn assert_equal_to_their_sql(project: &TestProject) {
    let engine = open(project);
    block_on(async move {
        for (name, _, _, sql) in SHAPES {
            let columns = engine
                .query(sql, &[], Default::default())
                .await
                .unwrap()
                .schema();
            let columns: Vec<_> = columns
                .fields()
                .iter()
                .map(|field| field.name().as_str())
                .collect();
            let stored = rows_of(
                &engine,
                &format!("SELECT {} FROM common.{name}", columns.join(", ")),
            )
            .await;
            assert_eq!(stored, rows_of(&engine, sql).await, "{name}");
        }
    });
}

#[test]
fn every_shape_is_classified_safely() {
    let project = TestProject::new(&format!(
        "rebuild_when_cheaper = false\n{SALES}\n[sources.shops.columns]\nshop = \"text\"\ncity = \"text\"\n"
    ));
    for (name, _, _, sql) in SHAPES {
        project.write(&format!("common/{name}.sql"), sql);
    }
    let file = |day: u8, name: &str| format!("sales/partition_date=2024-01-0{day}/{name}.csv");
    let put = |path: String, rows: &str| project.write(&format!("landing/{path}"), sales(rows));
    project.write(
        "landing/shops/partition_date=2024-01-01/shops.csv",
        "shop,city\nash,Leeds\nelm,York\nyew,Hull\n",
    );
    put(file(1, "a"), "1,ash,5\n2,elm,2\n3,oak,\n");
    put(file(1, "b"), "4,ash,9\n");
    put(file(2, "a"), "5,elm,4\n6,yew,1\n");
    put(file(3, "a"), "7,ash,3\n").run_ok();

    // The shop `yew`, and then the third day, lose their last rows.
    let changes = [
        put(file(2, "a"), "5,elm,8\n8,ash,16\n").run_ok(),
        project.json(&["retract", &file(3, "a")]),
    ];
    for run in changes {
        let wrong = SHAPES.iter().filter_map(|(name, strategy, words, _)| {
            let table = named(&run["tables"], &format!("common.{name}"));
            let is_right = table["status"] == "succeeded"
                && table["strategy"] == *strategy
                && table["reason"].to_string().contains(words);
            (!is_right).then(|| table.to_string())
        });
        assert_eq!(wrong.collect::<Vec<_>>(), [""; 0]);
    }
    assert_equal_to_their_sql(&project);
}

fn strategies(run: &Value) -> Vec<String> {
    let changed = run["tables"]
        .as_array()
        .unwrap()
        .iter()
        .filter(|table| table["strategy"] != "unchanged");
    let mut found: Vec<_> = changed
        .map(|table| {
            format!(
                "{} {} {}",
                table["name"], table["strategy"], table["rows_read"]
            )
            .replace('"', "")
        })
        .collect();
    found.sort();
    found
}

#[test]
#[ignore = "needs LAKEWRIGHT_TEST_DATA"]
fn a_taxi_correction_costs_only_its_file() {
    const FILE: &str = "trips/yellow_tripdata_2020-04.csv";
    let project = TestProject::example("nyc-taxi");
    project.copy_in(&test_data("data/nyc-taxi"), "landing");
    let path = project.path(&format!("landing/{FILE}"));
    let whole = fs::read_to_string(&path).unwrap();
    fs::remove_file(&path).unwrap();
    project.run_ok();

    let assert_reads_only = |run: Value| {
        let (staged, clean) = (
            project.count(&format!("staging.trips WHERE _source_file = '{FILE}'")),
            project.count(&format!("common.trips WHERE _source_file = '{FILE}'")),
        );
        let mut expected = ["fares_by_borough", "fares_by_hour", "trips_by_day"]
            .map(|name| format!("business.{name} partial_aggregates {clean}"))
            .to_vec();
        expected.extend([
            format!("common.trips per_drop {staged}"),
            format!("staging.trips per_drop {staged}"),
        ]);
        assert_eq!(strategies(&run), expected);
    };
    fs::write(
        &path,
        whole.lines().take(100).collect::<Vec<_>>().join("\n"),
    )
    .unwrap();
    assert_reads_only(project.run_ok());
    fs::write(&path, whole).unwrap();
    assert_reads_only(project.run_ok());
    assert_reads_only(project.json(&["retract", FILE]));
    assert_reads_only(project.json(&["restore", FILE]));

    assert_eq!(
        lines(&project, "SELECT count(*) FROM common.trips"),
        ["70430"]
    );
    for table in ["fares_by_hour", "fares_by_borough", "trips_by_day"] {
        assert_matches_csv(
            &project.query(&format!("SELECT * FROM business.{table}")),
            &test_data(&format!("expected/nyc-taxi/{table}.csv")),
        );
    }
}
