//! `erase`.

use arrow::util::pretty::pretty_format_batches;
use parquet::arrow::arrow_reader::ParquetRecordBatchReaderBuilder;
use serde_json::json;

use super::*;
use crate::engine::{assert_says, lines};
use crate::support::postgres_database;

/// It sorts last, so that statistics have it.
const ZOE: &str = "zzoe@example.org";

const SETTINGS: &str = r#"
[sources.visits]
on_change = "append"

[sources.visits.columns]
id = "int"
mail = { aliases = ["e_mail"] }
spent = "int"
"#;

const MODELS: [(&str, &str); 7] = [
    (
        "common/visits",
        "/* lakewright\nchecks.paid = 'spent > 0'\n*/ SELECT id, mail, spent FROM source.visits",
    ),
    (
        "common/latest",
        "/* lakewright\nunique_key = ['mail']\n*/ SELECT mail, spent FROM common.visits",
    ),
    (
        "common/people",
        "/* lakewright\nunique_key = ['mail']\nsnapshots = true\nhistory = true\n*/ SELECT mail, spent FROM source.visits",
    ),
    (
        "business/by_mail",
        "SELECT mail, sum(spent) AS spent FROM common.visits GROUP BY mail",
    ),
    (
        "business/extremes",
        "SELECT max(mail) AS last, count(DISTINCT mail) AS people FROM common.visits",
    ),
    (
        "business/ranks",
        "SELECT mail, rank() OVER (ORDER BY spent) AS nth FROM common.latest",
    ),
    ("business/removed", "SELECT mail FROM common.latest"),
];

/// As text, whatever its format, and with its bytes as they are too.
fn decoded(name: &str, bytes: Vec<u8>) -> String {
    let mut text = String::from_utf8_lossy(&bytes).into_owned();
    if let Ok(plain) = zstd::decode_all(&bytes[..]) {
        text += &String::from_utf8_lossy(&plain);
    } else if name.ends_with(".parquet") {
        let reader = ParquetRecordBatchReaderBuilder::try_new(bytes::Bytes::from(bytes)).unwrap();
        text += &format!("{:?}", reader.metadata());
        let batches: Vec<_> = reader.build().unwrap().map(Result::unwrap).collect();
        text += &pretty_format_batches(&batches).unwrap().to_string();
    }
    text
}

/// Outside the landing zone.
fn files_with(project: &TestProject, value: &str) -> Vec<String> {
    let stored = all_files(project)
        .into_iter()
        .filter(|(name, _)| !name.starts_with("landing/"));
    stored
        .filter(|(name, bytes)| decoded(name, bytes.clone()).contains(value))
        .map(|(name, _)| name)
        .collect()
}

/// The value is in versions of an append source, a duplicate, a retracted file, a title, every kind of refusal, the
/// cause of a rejection, a failed check's message, and a removed model.
fn lived_in(project: &TestProject) {
    for (file, sql) in MODELS {
        project.write(&format!("{file}.sql"), sql);
    }
    let put = |day: u8, name: &str, text: &str| {
        project
            .write(
                &format!("landing/visits/partition_date=2024-01-0{day}/{name}.csv"),
                text.replace('Z', ZOE),
            )
            .run(&[])
    };
    put(1, "feed", "id,mail,spent\n1,Z,5\n2,ann@example.org,6\n");
    put(
        1,
        "feed",
        "id,mail,spent\n3,Z,0\n4, Z ,x\n5,Z\n6,bob@example.org,1\n7,bob@example.org\n",
    );
    let titled = "Visits that Z asked for\n\nid,e_mail,spent\n8,Z,2\n9,ann@example.org,3\n";
    put(2, "titled", titled);
    put(2, "twin", titled);
    put(
        3,
        "retracted",
        "id,mail,spent\n10,Z,4\n11,cy@example.org,4\n12,Z,1,1\n",
    );
    project
        .cli(&["retract", "visits/partition_date=2024-01-03/retracted.csv"])
        .success();
    // Enough for the ledger to have pages, and the logs checkpoints.
    for file in 0..80 {
        project.write(
            &format!("landing/visits/partition_date=2024-01-04/{file}.csv"),
            format!("id,mail,spent\n{},dee@example.org,1\n", 100 + file),
        );
    }
    put(
        4,
        "rejected",
        &format!("id,mail,spent\n{}", "Z,x,1\n".repeat(5)),
    );
    project.cli(&["maintain"]).success();
    put(5, "last", "id,mail,spent\n13,Z,9\n14,ann@example.org,9\n");
    project.write("business/strict.sql", "/* lakewright\nchecks.early = { expect = 'length(mail) < 16', else = 'fail' }\n*/ FROM common.latest");
    assert_says(project.run(&[]), &[ZOE]);
    std::fs::remove_file(project.path("business/removed.sql")).unwrap();
}

#[test]
fn no_file_has_the_value_afterwards_and_it_stays_out() {
    let project = TestProject::new(SETTINGS);
    lived_in(&project);
    let before = files_with(&project, ZOE).join(" ");
    let places = [
        "runs.db",
        "/retracted/",
        "_delta_log",
        "checkpoint",
        "quarantine",
        "business/removed",
        "/partials/",
        ".zst",
    ];
    assert_says(&before, &places);
    let asked = project
        .cli(&["erase", "visits", "mail", ZOE])
        .expect_code(2)
        .stderr;
    assert_says(
        asked,
        &["feed.csv", "retracted.csv", "business.removed", "--yes"],
    );
    assert_eq!(files_with(&project, ZOE).join(" "), before);

    for _ in 0..2 {
        let run = succeeds(&project, &["erase", "visits", "mail", ZOE, "--yes"]);
        assert_says(
            &run["notices"],
            &[
                "feed.csv",
                "titled.csv",
                "twin.csv",
                "retracted.csv",
                "last.csv",
                "1 file of the source",
            ],
        );
        assert_eq!(
            run["request"],
            json!({"action": "erase", "source": "visits", "column": "mail"})
        );
        assert_eq!(files_with(&project, ZOE), [""; 0]);
    }
    let by_mail = || {
        lines(&project, "FROM business.by_mail ORDER BY 1")
            .join(" ")
            .replace("@example.org", "")
    };
    assert_eq!(by_mail(), "ann,18 bob,1 dee,80");
    assert_eq!(
        lines(&project, "SELECT sum(erased) FROM system.drops"),
        ["6"]
    );
    let malformed = "SELECT record FROM system.quarantine WHERE table_name = 'staging.visits' AND source_file LIKE '%feed%' ORDER BY line";
    assert_eq!(
        lines(&project, malformed),
        ["[erased]", "7,bob@example.org"]
    );

    // Restored, read again under other settings, and in a new file.
    succeeds(
        &project,
        &["restore", "visits/partition_date=2024-01-03/retracted.csv"],
    );
    project.write(
        "lakewright.toml",
        SETTINGS.replace("on_change", "delimiter = ','\non_change"),
    );
    project.write(
        "landing/visits/new.csv",
        format!("id,mail,spent\n20,{ZOE},1\n21,bob@example.org,1\n22,{ZOE}\n"),
    );
    assert_says(&project.run(&[])["drops"], &["read again", "1 row erased"]);
    project.cli(&["verify"]).success();
    assert_eq!(by_mail(), "ann,18 bob,2 cy,4 dee,80");
    assert_eq!(files_with(&project, ZOE), [""; 0]);
}

#[test]
fn a_number_is_erased_however_it_is_spelt_and_its_file_keeps_its_notation() {
    let project = TestProject::new("[sources.t.columns]\nid = 'int'\nday = 'date'");
    project.write("common/t.sql", "SELECT id, day FROM source.t");
    project
        .write(
            "landing/t/a.csv",
            "id,day\n0987654321,25/03/2024\n\"987,654,321\",25/03/2024\n1,04/03/2024\n",
        )
        .run_ok();
    succeeds(&project, &["erase", "t", "id", "987654321", "--yes"]);
    assert_eq!(
        lines(&project, "SELECT id, day FROM common.t"),
        ["1,2024-03-04"]
    );
    assert_eq!(files_with(&project, "987654321"), [""; 0]);
    assert_says(
        project
            .cli(&["erase", "t", "idd", "1", "--yes"])
            .expect_code(2)
            .stderr,
        &["no column `idd`"],
    );
    project
        .cli(&["erase", "t", "id", " ", "--yes"])
        .expect_code(2);
}

#[test]
fn an_erasure_that_a_model_holds_up_fails_until_it_is_repeated() {
    let project = shop();
    project.write(
        "business/totals.sql",
        format!("/* lakewright\nmin_rows = 2\n*/ {TOTALS}"),
    );
    let erase = ["erase", "sales", "shop", "elm", "--yes"];
    assert_says(
        &project.json(&erase)["error"],
        &["not complete", "business.totals"],
    );
    succeeds(project.write("business/totals.sql", TOTALS), &erase);
    assert_eq!(files_with(&project, "elm"), [""; 0]);
}

#[test]
#[ignore = "needs PostgreSQL"]
fn the_history_in_postgres_loses_the_value_too() {
    let mut project = TestProject::new(SETTINGS);
    lived_in(project.set_env("LAKEWRIGHT_DATABASE", postgres_database()));
    assert_says(project.json(&["runs"]), &[ZOE]);
    succeeds(&project, &["erase", "visits", "mail", ZOE, "--yes"]);
    assert!(!project.json(&["runs"]).to_string().contains(ZOE));
}

#[test]
fn the_other_rows_read_as_they_did_beside_the_erased_one() {
    let settings = "[sources.t.columns]\nname = 'text'\nsum = 'double'\nday = 'date'\n";
    let project = TestProject::new(settings);
    let file = |other: &str| {
        format!("name,sum,day\nann,\"1.234,5\",25/04/2020\n{other},1.234,03/04/2020\n")
    };
    project.write("landing/t/a.csv", file("bob")).run_ok();
    succeeds(&project, &["erase", "t", "name", "ann", "--yes"]);
    project.write("landing/t/b.csv", file("cy")).run_ok();
    project.write("lakewright.toml", format!("{settings}more = 'int'"));
    for command in [
        &["run"][..],
        &["retract", "t/a.csv"],
        &["restore", "t/a.csv"],
    ] {
        succeeds(&project, command);
    }
    let rows = lines(
        &project,
        "SELECT name, sum, day FROM source.t ORDER BY name",
    );
    assert_eq!(rows, ["bob,1234.0,2020-04-03", "cy,1234.0,2020-04-03"]);
}

#[test]
fn it_reaches_escapes_the_archive_and_old_models_after_a_rename() {
    let source =
        |name: &str| format!("[sources.{name}]\nafter_load = 'archive'\ncolumns.name = 'text'");
    let project = TestProject::new(&source("old"));
    project.write("common/old.sql", "SELECT name FROM source.old");
    project.write(
        "business/loud.sql",
        "SELECT upper(name) AS name FROM common.old",
    );
    project.write(
        "landing/old/a.csv",
        "name,n\n\"Zoë \"\"Q\"\" Quist\",1\n\"Zoë \"\"Q\"\" Quist\",2,3\nbob,4\n",
    );
    project
        .write(
            "landing/old/b.jsonl",
            "{\"name\": \"cy\"}\n{\"name\": \"Zo\\u00eb \\\"Q\\\" Quist\",\n{\"name\": \"dee\"}\n",
        )
        .run_ok();
    for file in ["common/old.sql", "business/loud.sql"] {
        std::fs::remove_file(project.path(file)).unwrap();
    }
    project.write("lakewright.toml", source("new"));
    let erase = ["erase", "new", "name", "Zoë \"Q\" Quist", "--yes"];
    assert_says(
        project.cli(&erase).expect_code(2).stderr,
        &["Rename or drop"],
    );
    succeeds(&project, &["rename", "old", "new"]);
    succeeds(&project, &["drop", "common.old", "--yes"]);
    assert_says(
        &succeeds(&project, &erase)["notices"],
        &["business.loud was removed", "/old/a.csv", "/old/b.jsonl"],
    );
    assert_eq!(
        [files_with(&project, "Quist"), files_with(&project, "QUIST")].concat(),
        [""; 0]
    );
}
