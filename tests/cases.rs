//! Small projects with one input fault each in `cases/`, and with a file like a real export in `exports/`.
//! A case's `expected.json`, which is model-labelled, says what a run must give.

use std::path::Path;

use serde_json::{Value, json};

use crate::support::{Outcome, TestProject, files_under, lakewright, repository};

fn expected(folder: &Path) -> Value {
    serde_json::from_slice(&std::fs::read(folder.join("expected.json")).unwrap()).unwrap()
}

fn as_a_project(folder: &Path) {
    let expected = expected(folder);
    let project = expected["example"]
        .as_str()
        .map_or_else(TestProject::empty, TestProject::example);
    check(project.copy_in(folder, ""), &expected);
}

/// An export must also hold from its file alone.
fn both_ways(folder: &Path) {
    as_a_project(folder);
    let (project, landing) = (TestProject::empty(), folder.join("landing"));
    Outcome::of(lakewright().arg("init").arg(project.root())).success();
    let file = landing.join(&files_under(&landing)[0]);
    project
        .cli(&["add", file.to_str().unwrap(), "--name", "t"])
        .success();
    check(&project, &expected(folder));
}

fn check(project: &TestProject, expected: &Value) {
    let run = project.run(&[]);
    // Where a file is open to two readings, it is as right to ask for the setting.
    if expected["or_stops"]
        .as_str()
        .is_some_and(|stop| stop.contains("decimal_mark"))
        && run["status"] == "partial"
    {
        assert!(messages(&run)[0].contains("decimal_mark"), "{run:#}");
        assert_eq!(project.count("common.t"), 0);
        return check(with_setting(project, r#"decimal_mark = ",""#), expected);
    }
    assert_eq!(run["status"], expected["status"], "{run:#}");
    let messages = messages(&run).join("\n");
    for words in expected["message_mentions"].as_array().unwrap() {
        assert!(
            messages.contains(words.as_str().unwrap()),
            "no {words} in: {messages}"
        );
    }
    assert_eq!(
        values(project, expected["query"].as_str().unwrap()),
        expected["rows"]
    );
    if let Some(quarantined) = expected.get("quarantined") {
        let sql = "SELECT source_file, line FROM system.quarantine ORDER BY 1, 2";
        assert_eq!(&values(project, sql), quarantined);
    }
    if let Some(rows) = expected.get("rows_once_dmy_is_set") {
        with_setting(project, r#"date_order = "dmy""#).run_ok();
        assert_eq!(&values(project, expected["query"].as_str().unwrap()), rows);
    }
}

fn with_setting<'a>(project: &'a TestProject, setting: &str) -> &'a TestProject {
    let settings = project.read("lakewright.toml");
    project.write(
        "lakewright.toml",
        settings.replace("[sources.t]\n", &format!("[sources.t]\n{setting}\n")),
    )
}

fn messages(run: &Value) -> Vec<&str> {
    let drops = run["drops"]
        .as_array()
        .unwrap()
        .iter()
        .map(|drop| &drop["message"]);
    drops
        .chain([&run["error"]])
        .filter_map(Value::as_str)
        .collect()
}

/// The rows as arrays, in the order of the query's columns.
fn values(project: &TestProject, sql: &str) -> Value {
    let rows = project.query(sql);
    let rows = rows.as_array().unwrap().iter();
    rows.map(|row| Value::from_iter(row.as_object().unwrap().values().cloned()))
        .collect()
}

macro_rules! cases {
    ($folder:ident, $check:ident: $($case:ident),* $(,)?) => {
        mod $check {
            use super::*;

            fn folder() -> std::path::PathBuf {
                repository(concat!("tests/", stringify!($folder)))
            }

            #[test]
            fn every_case_is_a_test() {
                let files = files_under(&folder());
                let names = files.iter().filter_map(|path| path.strip_suffix("/expected.json"));
                let names = Vec::from_iter(names.map(|name| name.replace('-', "_")));
                assert_eq!(names, [$(stringify!($case)),*]);
            }

            $(
                #[test]
                fn $case() {
                    $check(&folder().join(stringify!($case).replace('_', "-")));
                }
            )*
        }
    };
}

cases!(
    cases, as_a_project:
    ambiguous_dates,
    column_order,
    daylight_saving,
    gzip_members,
    inch_mark,
    integers,
    new_column,
    not_a_table,
    notation_per_file,
    ragged,
    spanish_excel,
    turismo_rules,
    unclosed_quote,
    utf16_tabs,
);

cases!(
    exports, both_ways:
    accounting_dash,
    ads_total_rows,
    analytics_sections,
    decimal_mark_per_column,
    dot_thousands_beside_small_counts,
    dot_thousands_comma_file,
    every_row_wrapped,
    formula_quoted_codes,
    ip_addresses_beside_decimals,
    long_decimals,
    long_disclaimer,
    missing_value_marks,
    mixed_currencies,
    oracle_timestamps,
    percent,
    r_row_names,
    sort_code_decides_date_order,
    sort_codes,
    spreadsheet_shortened_ids,
    survey_label_rows,
    title_with_comma,
    two_digit_year_dmy,
);

#[test]
fn the_ledger_says_how_a_file_was_read() {
    let project = TestProject::empty();
    project
        .copy_in(&repository("tests/cases/spanish-excel"), "")
        .run_ok();
    let sql =
        "SELECT encoding, delimiter, skipped_lines, decimal_mark, date_order FROM system.drops";
    assert_eq!(
        values(&project, sql),
        json!([["windows-1252", ";", 2, ",", "dmy"]])
    );
    let shown = project.cli(&["drops"]).success().stdout;
    assert!(
        shown.contains("windows-1252") && shown.contains("dmy"),
        "{shown}"
    );
}

#[test]
fn totals_and_units_stay_out_of_a_typed_table() {
    let project = TestProject::new("[sources.t.columns]\nname = \"text\"\nweight = \"double\"\n");
    project
        .write(
            "landing/t/a.csv",
            "name,weight\n,kg\nash,1.5\nelm,2\nTotal,3.5\n",
        )
        .run_ok();
    assert_eq!(
        values(&project, "SELECT sum(weight) FROM source.t"),
        json!([[3.5]])
    );
    assert_eq!(
        values(
            &project,
            "SELECT line, rule FROM system.quarantine ORDER BY 1"
        ),
        json!([[2, "units_row"], [5, "totals_row"]])
    );
}

#[test]
fn a_file_that_fails_at_its_very_end_loads_none_of_its_rows() {
    let mut encoder = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::fast());
    let rows: String = (0..50_000).map(|id| format!("{id},ash\n")).collect();
    std::io::Write::write_all(&mut encoder, format!("id,name\n{rows}").as_bytes()).unwrap();
    let bytes = encoder.finish().unwrap();

    let project = TestProject::new("[sources.t]\n");
    let run = project
        .write("landing/t/a.csv.gz", &bytes[..bytes.len() - 1])
        .run(&[]);
    assert_eq!(run["drops"][0]["outcome"], "rejected", "{run:#}");
    assert!(messages(&run)[0].contains("truncated"), "{run:#}");
    assert_eq!(project.count("staging.t"), 0);
}

#[test]
fn a_column_has_settings_of_its_own() {
    let project = TestProject::new(
        r#"[sources.t]
        decimal_mark = "."
        date_order = "mdy"
        null_values = ["n.d."]
        [sources.t.columns]
        a = "double"
        b = { type = "double", decimal_mark = ",", null_values = ["-999"] }
        c = "date"
        d = { type = "date", date_order = "dmy" }
        e = { null_values = [] }"#,
    );
    let file =
        "a;b;c;d;e;f\n1.234;1.234;03/04/2024;03/04/2024;x;y\nn.d.;-999;n.d.;;n.d.;n.d.\nNA;1;;;;\n";
    let run = project.write("landing/t/a.csv", file).run_ok();
    assert!(
        messages(&run)[0].contains("unlike other columns, `b` has the decimal mark"),
        "{run:#}"
    );
    assert_eq!(
        values(
            &project,
            "SELECT a, b, c, d, e, f FROM source.t ORDER BY _line"
        ),
        json!([
            [1.234, 1234.0, "2024-03-04", "2024-04-03", "x", "y"],
            [null, null, null, null, "n.d.", null]
        ])
    );
    assert_eq!(
        values(&project, "SELECT line, rule FROM system.quarantine"),
        json!([[4, "type:a"]])
    );
}

#[test]
fn a_file_with_no_header_is_numbered_only_where_no_other_has_one() {
    let project = TestProject::new("[sources.bare]\n[sources.named]\n");
    let run = project
        .write("landing/bare/a.csv", "1,ash\n2,elm\n")
        .write("landing/named/a.csv", "3,oak\n4,yew\n")
        .write("landing/named/b.csv", "id,name\n5,fir\n")
        .run(&[]);
    let messages = messages(&run);
    assert!(
        messages[0].contains("column_1") && messages[1].contains("other files have a header"),
        "{run:#}"
    );
    assert_eq!(
        values(&project, "SELECT column_2 FROM source.bare ORDER BY 1"),
        json!([["ash"], ["elm"]])
    );
    assert_eq!(
        values(&project, "SELECT name FROM source.named"),
        json!([["fir"]])
    );
}

#[test]
fn a_workbook_is_added_and_typed_like_any_file() {
    for name in ["report.xlsx", "report.xls", "report.ods"] {
        let project = TestProject::new("");
        let file = repository("crates/decode/tests/workbooks").join(name);
        let said = project
            .cli(&["add", file.to_str().unwrap()])
            .success()
            .stdout;
        assert!(
            said.contains("`sheet` chooses") && said.contains("\"00501\" starts with a zero"),
            "{said}"
        );
        let settings = project.read("lakewright.toml");
        let settings = settings.replace(
            r#"ratio = "text""#,
            r#"ratio = { type = "double", on_invalid = "null" }"#,
        );
        let run = project.write("lakewright.toml", settings).run_ok();
        assert!(
            messages(&run)[0].contains("2 values made null by type:ratio"),
            "{run:#}"
        );
        let sql = "SELECT _line, zip, ean, planted, seen, unit_price, tall, ratio FROM common.report WHERE id <> 2 ORDER BY 1";
        assert_eq!(
            values(&project, sql),
            json!([
                [
                    4,
                    "00501",
                    4006381333931_i64,
                    "2024-03-04",
                    "2024-03-04T15:05:09Z",
                    0.3,
                    true,
                    0.25
                ],
                [
                    6,
                    "00007",
                    -5,
                    "2024-03-04",
                    "2024-03-04T15:05:09Z",
                    1.234,
                    true,
                    null
                ]
            ])
        );
        assert_eq!(
            values(&project, "SELECT skipped_text FROM system.drops"),
            json!([["Trees of 2024"]])
        );
        project.cli(&["verify"]).success();
    }
}

/// The binary of commit 2baab33 wrote the fixture, in one run. `prices.csv` then left the landing zone.
#[test]
fn an_upgrade_reads_again_what_an_earlier_release_misread() {
    let project = TestProject::empty();
    project.copy_in(&repository("tests/fixtures/lake-v1-misread"), "");
    let sums = || {
        let sql = "SELECT (SELECT sum(close) FROM common.prices) AS close, (SELECT count(*) FROM common.prices) AS days, sum(cost) AS cost FROM common.ads";
        values(&project, sql)
    };
    assert_eq!(project.count("source.ads"), 5);
    assert_eq!(sums(), json!([[200.5, 2, 123.5]]));

    let run = project.run_ok();
    assert!(run["tables"].to_string().contains("typed again"), "{run:#}");
    let said = messages(&run);
    assert!(
        said.len() == 1 && said[0].starts_with("ads/total.csv: read again, because this release"),
        "{run:#}"
    );
    assert_eq!(sums(), json!([[200500.0, 3, 63.25]]));
    project.cli(&["verify"]).success();
    assert!(!project.run_ok().to_string().contains("again"));
}
