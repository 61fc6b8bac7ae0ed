//! What the log says of a table, beside its files: bounds that readers skip files by, and descriptions.

use serde_json::{Value, json};

use crate::support::{Outcome, TestProject, files_under, python, repository};

const SETTINGS: &str = r#"
[sources.orders]
description = "From the till."

[sources.orders.columns]
id = "int"
name = "text"
price = "decimal(12,2)"
vast = "decimal(38,4)"
ratio = "text"
paid = "bool"
due = "date"
placed = "timestamp"
"#;

const ORDERS: &str = "SELECT id, name, price, vast, ratio::double AS weight, ratio::real AS light, id::smallint AS small,
    paid, due, placed FROM source.orders";
const COLUMNS: &str = "id name price vast weight light small paid due placed partition_date";

/// A file for each date.
const FILES: [&str; 3] = [
    "1,ash,-0.01,1234567890123456789012345678901234.0001,-1.5,false,1969-12-31,1969-12-31 23:59:59.999999
2,elm,9.99,1234567890123456789012345678901234.0002,0.25,false,2024-01-01,2024-01-01 00:00:00.000001",
    "3,Zoë,10.01,1234567890123456789012345678901234.0003,inf,true,2024-02-29,2024-02-29 12:00:00.000456
4,,,,,,,",
    "5,,,,,,,",
];

fn orders() -> TestProject {
    let project = TestProject::new(SETTINGS);
    project.write("common/orders.sql", ORDERS);
    for (day, rows) in (1..).zip(FILES) {
        let path = format!("landing/orders/partition_date=2024-01-0{day}/a.csv");
        project.write(
            &path,
            format!("id,name,price,vast,ratio,paid,due,placed\n{rows}\n"),
        );
    }
    project.run_ok();
    project
}

#[track_caller]
fn assert_other_readers_filter_right(project: &TestProject) {
    let mut script = python();
    script
        .arg(repository("tests/support/filter_delta.py"))
        .arg(project.path("lake/common/orders"));
    Outcome::of(script.args(COLUMNS.split(' '))).success();
}

/// The actions of one kind in a table's log, oldest first.
fn actions(project: &TestProject, table: &str, kind: &str) -> Vec<Value> {
    let log = format!("lake/{table}/_delta_log");
    let commits = files_under(&project.path(&log))
        .into_iter()
        .filter(|name| name.ends_with(".json"));
    let lines =
        Vec::from_iter(commits.map(|name| project.read(&format!("{log}/{name}")))).join("\n");
    let all = serde_json::Deserializer::from_str(&lines).into_iter::<Value>();
    all.filter_map(|action| action.unwrap().get(kind).cloned())
        .collect()
}

/// Leaves the log as release 1 wrote it.
fn take_bounds_away(project: &TestProject) {
    let path = "lake/common/orders/_delta_log/00000000000000000000.json";
    let without = |line: &str| {
        let mut action: Value = serde_json::from_str(line).unwrap();
        if let Some(text) = action.pointer_mut("/add/stats") {
            let mut stats: Value = serde_json::from_str(text.as_str().unwrap()).unwrap();
            for side in ["minValues", "maxValues"] {
                stats[side]
                    .as_object_mut()
                    .unwrap()
                    .retain(|name, _| !["price", "vast", "paid"].contains(&&**name));
            }
            *text = stats.to_string().into();
        }
        format!("{action}\n")
    };
    project.write(
        path,
        String::from_iter(project.read(path).lines().map(without)),
    );
}

#[test]
#[ignore = "needs Python"]
fn other_readers_filter_on_every_type() {
    let project = orders();
    assert_other_readers_filter_right(&project);
    // They now read the bounds from a checkpoint, and `maintain` has had to add some.
    take_bounds_away(&project);
    project.cli(&["maintain"]).success();
    assert_other_readers_filter_right(&project);
}

#[test]
fn maintain_adds_missing_bounds_once_and_changes_no_row() {
    let project = orders();
    let written = actions(&project, "common/orders", "add");
    take_bounds_away(&project);
    for _ in 0..2 {
        project.cli(&["maintain", "--retention", "1h"]).success();
    }
    let added = actions(&project, "common/orders", "add");
    assert_eq!(added.len(), 5, "the third file has only nulls");
    for again in &added[3..] {
        let first = written
            .iter()
            .find(|first| first["path"] == again["path"])
            .unwrap();
        assert_eq!(
            (&again["dataChange"], &again["stats"]),
            (&json!(false), &first["stats"])
        );
    }
    assert_eq!(project.count("common.orders"), 5);
    assert_eq!(project.run_ok()["tables"][1]["strategy"], "unchanged");
    project.cli(&["verify"]).success();
}

#[test]
fn a_query_opens_no_file_that_its_filters_rule_out() {
    let project = orders();
    let first = "1234567890123456789012345678901234.0001";
    assert_eq!(
        project.count(&format!(
            "common.orders WHERE vast > '{first}'::decimal(38,4)"
        )),
        2
    );
    for file in files_under(&project.path("lake")) {
        if file.contains("partition_date=2024-01-02/") {
            std::fs::remove_file(project.path(&format!("lake/{file}"))).unwrap();
        }
    }
    for (filter, rows) in [
        ("id < 3", 2),
        ("id IN (1, 5)", 2),
        ("name = 'elm'", 1),
        ("name LIKE 'a%'", 1),
        ("price < 10", 2),
        ("weight < 1", 2),
        ("NOT paid", 2),
        ("due BETWEEN '2024-01-01' AND '2024-01-31'", 1),
        ("placed < '2024-02-01'", 2),
        ("partition_date <> '2024-01-02'", 3),
        ("id = 1 OR id > 4", 2),
    ] {
        assert_eq!(
            project.count(&format!("common.orders WHERE {filter}")),
            rows,
            "{filter}"
        );
    }
    assert_eq!(project.count("source.orders WHERE id < 3"), 2);
    assert_eq!(
        project.count("source.orders WHERE partition_date = '2024-01-03'"),
        1
    );
    let needs_the_file = project
        .cli(&["query", "SELECT * FROM common.orders WHERE id = 3"])
        .expect_code(1)
        .stderr;
    assert!(
        needs_the_file.contains("partition_date=2024-01-02"),
        "{needs_the_file}"
    );
}

#[test]
fn a_file_is_not_skipped_for_the_nan_that_its_bounds_leave_out() {
    let project = orders();
    project
        .write("landing/orders/b.csv", "id,ratio\n6,1\n7,NaN\n")
        .run_ok();
    for (filter, rows) in [
        ("weight > 5", 2),
        ("weight <> 1", 4),
        ("weight = 'NaN'::double", 1),
        ("weight IS NULL", 2),
    ] {
        assert_eq!(
            project.count(&format!("common.orders WHERE {filter}")),
            rows,
            "{filter}"
        );
    }
}

#[test]
fn descriptions_follow_the_project_and_outlast_a_change_of_schema() {
    let project = orders();
    let described = |table: &str| {
        let metadata = actions(&project, table, "metaData").pop().unwrap();
        let schema: Value =
            serde_json::from_str(metadata["schemaString"].as_str().unwrap()).unwrap();
        let comments = schema["fields"]
            .as_array()
            .unwrap()
            .iter()
            .take(2)
            .map(|field| &field["metadata"]["comment"]);
        json!([metadata["description"], Vec::from_iter(comments)])
    };
    let model = |settings: &str, sql: &str| {
        project.write(
            "common/orders.sql",
            format!("/* lakewright\n{settings}\n*/ {sql}"),
        )
    };
    assert_eq!(
        described("staging/orders"),
        json!(["From the till.", [null, null]])
    );

    let settings = "description = 'All orders'\n[columns]\nname = 'Who \"paid\"'";
    assert_eq!(
        model(settings, ORDERS).run_ok()["tables"][1]["strategy"],
        "unchanged"
    );
    assert_eq!(
        described("common/orders"),
        json!(["All orders", [null, "Who \"paid\""]])
    );

    let mut foreign = actions(&project, "common/orders", "metaData")
        .pop()
        .unwrap();
    let schema = foreign["schemaString"].as_str().unwrap();
    foreign["schemaString"] = schema
        .replacen(r#""metadata":{}"#, r#""metadata":{"comment":"Theirs"}"#, 1)
        .into();
    project.write(
        "lake/common/orders/_delta_log/00000000000000000002.json",
        json!({"metaData": foreign}).to_string(),
    );
    let narrower = "SELECT id, name FROM source.orders";
    model(settings, narrower).run_ok();
    assert_eq!(
        described("common/orders"),
        json!(["All orders", ["Theirs", "Who \"paid\""]])
    );
    model("", narrower).run_ok();
    assert_eq!(described("common/orders"), json!([null, ["Theirs", null]]));

    let typo = model("[columns]\nnmae = 'Who'", narrower)
        .cli(&["plan"])
        .expect_code(2)
        .stderr;
    assert!(typo.contains("[columns] names `nmae`"), "{typo}");
}

#[test]
fn compacting_the_quarantine_is_no_change_of_data() {
    let project = orders();
    for file in 0..3 {
        project
            .write(
                &format!("landing/orders/{file}.csv"),
                format!("id\n1\nbad{file}\n"),
            )
            .run_ok();
    }
    let before = actions(&project, "system/quarantine", "add").len();
    project.cli(&["maintain"]).success();
    let changes = |kind: &str, from: usize| {
        Vec::from_iter(
            actions(&project, "system/quarantine", kind)[from..]
                .iter()
                .map(|file| file["dataChange"] == true),
        )
    };
    assert_eq!(
        changes("add", 0),
        [vec![true; before], vec![false]].concat()
    );
    assert_eq!(changes("remove", 0), [false; 3]);
    assert_eq!(project.count("system.quarantine"), 3);
}
