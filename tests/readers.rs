//! DuckDB, Polars and Python's deltalake see what Lakewright sees, in every table.

use serde_json::{Value, json};

use crate::support::{Bucket, TestProject, assert_same_rows, files_under, test_data};

const SETTINGS: &str = r#"
retention = "0s"

[sources.orders.columns]
id = "int"
name = "text"
price = "decimal(12,2)"
weight = "double"
paid = "bool"
due = "date"
placed = "timestamp"
"#;

const ORDERS: &str = r#"/* lakewright
not_null = ["id", "label"]
checks = { has_price = "price > 0" }
*/
SELECT id, coalesce(name, 'none') AS label, price, weight, paid, due, placed,
       named_struct('at', placed, 'price', price, 'inner', named_struct('due', due)) AS receipt,
       make_array(name, NULL, 'é') AS tags,
       make_array(named_struct('at', placed)) AS events
FROM source.orders"#;

const TOTALS: &str = "SELECT paid, count(*) AS orders, sum(price) AS takings, avg(price) AS mean,
    max(placed) AS latest, approx_distinct(id) AS unsigned FROM common.orders GROUP BY paid";

const HEADER: &str = "id,name,price,weight,paid,due,placed";

fn orders() -> TestProject {
    let project = TestProject::new(SETTINGS);
    project
        .write("common/orders.sql", ORDERS)
        .write("business/totals.sql", TOTALS);
    project
}

/// One good row, and one each that a check, a type and the reader refuse.
fn file(day: u32) -> String {
    format!(
        "{HEADER}\n\
         90071992547409{day:02},\"Zoë\n\"\"{day}\"\"\",1234567890.{day:02},0.1,{},1969-12-{day:02},2024-03-{day:02}T01:02:03.000456+02:00\n\
         {day},,0.01,,,,\n\
         1,free,0,1,no,2024-01-01,2024-01-01 00:00\n\
         2,heavy,1,very,no,2024-01-01,2024-01-01 00:00\n\
         3,cut off\n",
        day.is_multiple_of(2),
    )
}

/// Gives the tables as the other readers saw them.
#[track_caller]
fn assert_readers_agree(project: &TestProject, tables: &[&str]) -> Value {
    let seen = project.read_with_other_readers(tables);
    for table in tables {
        assert_eq!(seen[table]["protocol"], json!([1, 2]), "{table}");
        let own = project.query(&format!("SELECT * FROM {table}"));
        for reader in ["duckdb", "deltalake", "polars"] {
            println!("{table} by {reader}");
            assert_same_rows(&seen[table][reader], &own);
        }
    }
    seen
}

const TABLES: [&str; 5] = [
    "staging.orders",
    "common.orders",
    "business.totals",
    "system.drops",
    "system.quarantine",
];

#[test]
#[ignore = "needs Python"]
fn tables_can_be_read_before_any_file_has_come() {
    let project = orders();
    project.run_ok();
    let seen = assert_readers_agree(&project, &TABLES);
    assert_eq!(seen["common.orders"]["duckdb"], json!([]));
}

#[test]
#[ignore = "needs Python"]
fn readers_agree_through_loads_changes_and_maintenance() {
    let project = orders();
    for day in 1..=3 {
        project.write(
            &format!(
                "landing/orders/partition_date=2024-01-0{}/{day}.csv",
                day / 2 + 1
            ),
            file(day),
        );
        project.run_ok();
    }
    let seen = assert_readers_agree(&project, &TABLES);
    assert_eq!(seen["common.orders"]["not_null"], json!(["id", "label"]));
    assert_eq!(
        seen["system.quarantine"]["duckdb"]
            .as_array()
            .unwrap()
            .len(),
        9
    );
    let rows = seen["common.orders"]["duckdb"].as_array().unwrap();
    let first = rows
        .iter()
        .find(|row| row["id"] == 9_007_199_254_740_901_i64)
        .unwrap();
    let receipt = json!({"at": "2024-02-29T23:02:03.000456Z", "price": 1_234_567_890.01, "inner": {"due": "1969-12-01"}});
    assert_eq!(first["receipt"], receipt);
    assert_eq!(first["tags"], json!(["Zoë\n\"1\"", null, "é"]));

    // A replacement, a file that widens staging, and a retraction.
    project.write("landing/orders/partition_date=2024-01-01/1.csv", file(4));
    project.write(
        "landing/orders/partition_date=2024-01-02/wide.csv",
        "id,price,Teléfono\n7,7,555\n",
    );
    project.write("landing/orders/partition_date=2024-01-02/5.csv", file(5));
    project.run_ok();
    project
        .cli(&["retract", "orders/partition_date=2024-01-02/2.csv"])
        .success();
    let before = assert_readers_agree(&project, &TABLES);

    let parquet_files = || {
        files_under(&project.path("lake"))
            .iter()
            .filter(|path| path.ends_with("snappy.parquet"))
            .count()
    };
    let files_before = parquet_files();
    project.cli(&["maintain"]).success();
    assert!(
        parquet_files() < files_before,
        "maintenance removed no file"
    );
    let after = assert_readers_agree(&project, &TABLES);
    for table in TABLES {
        assert_same_rows(&after[table]["duckdb"], &before[table]["duckdb"]);
    }

    // The log now starts from a checkpoint, which later commits must build on.
    project.write("landing/orders/6.csv", file(6)).run_ok();
    assert_readers_agree(&project, &TABLES);
}

#[test]
#[ignore = "needs Python"]
fn readers_agree_on_columns_that_hardly_repeat_with_and_without_delta_encoding() {
    let mut rng = fastrand::Rng::with_seed(1);
    let mut file = format!("{HEADER}\n");
    for row in 0..5000 {
        let (id, second) = (rng.i64(-1 << 52..1 << 52), rng.u32(..60));
        let placed = format!(
            "1969-12-31 {:02}:{:02}:{second:02}.{row:06}",
            row / 250,
            row % 60
        );
        let placed = if row % 7 == 0 { "" } else { &placed };
        file += &format!("{id},n{row},{},1,t,2024-01-01,{placed}\n", row % 50);
    }
    for is_plain in [false, true] {
        let project = orders();
        project.write(
            "lakewright.toml",
            format!("plain_encoding = {is_plain}\n{SETTINGS}"),
        );
        project.write("landing/orders/a.csv", &file).run_ok();
        let seen = assert_readers_agree(&project, &["staging.orders", "common.orders"]);
        let expected = match is_plain {
            true => json!([]),
            false => json!(["_line", "id", "placed"]),
        };
        assert_eq!(seen["common.orders"]["delta_encoded"], expected);
    }
}

#[test]
#[ignore = "needs Python and S3"]
fn readers_agree_on_s3() {
    let (mut project, s3) = (orders(), Bucket::on_s3());
    project.set_envs(s3.env());
    for day in 1..=2 {
        s3.put(&format!("landing/orders/{day}.csv"), file(day));
        project.run_ok();
    }
    project.cli(&["maintain"]).success();
    let seen = assert_readers_agree(&project, &TABLES);
    assert_eq!(seen["common.orders"]["duckdb"].as_array().unwrap().len(), 4);
}

#[test]
#[ignore = "needs Python and LAKEWRIGHT_TEST_DATA"]
fn readers_agree_on_every_table_of_the_real_taxi_files() {
    let project = TestProject::example("nyc-taxi");
    project.copy_in(&test_data("data/nyc-taxi"), "landing");
    let run = project.run_ok();
    let built = run["tables"]
        .as_array()
        .unwrap()
        .iter()
        .map(|table| table["name"].as_str().unwrap());
    let mut tables: Vec<&str> = built
        .filter(|name| !name.starts_with("system.") && !name.starts_with("source."))
        .collect();
    tables.extend(["system.drops", "system.quarantine"]);
    let seen = assert_readers_agree(&project, &tables);
    assert_eq!(
        seen["common.trips"]["duckdb"].as_array().unwrap().len(),
        70_430
    );
}

/// Only thousands of values that hardly repeat are stored as deltas.
#[test]
#[ignore = "needs Python"]
fn readers_agree_on_decimals_that_are_stored_as_deltas() {
    let row = |id: u32| {
        let (cents, minute, second) = (id * 7919 % 100_000 + 1, id / 60 % 60, id % 60);
        format!(
            "{id},n{id:06},{}.{:02},1,no,,2024-01-01 0{}:{minute:02}:{second:02}\n",
            cents / 100,
            cents % 100,
            id / 3600
        )
    };
    let project = orders();
    let rows = String::from_iter((0..5000).map(row));
    project
        .write("landing/orders/a.csv", format!("{HEADER}\n{rows}"))
        .run_ok();
    let seen = assert_readers_agree(&project, &["staging.orders", "common.orders"]);
    assert_eq!(
        seen["common.orders"]["delta_encoded"],
        json!(["_line", "id", "placed", "price"])
    );
}
