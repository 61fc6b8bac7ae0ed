use std::{fs, time::Duration};

use chrono::{DateTime, Utc};
use lakewright_project::{
    ChartKind, Error, Location, OnChange, OnInvalid, Otherwise, Project, Value,
};
use lakewright_values::{ColumnType, DateOrder};

/// Paths and contents, variables of the environment, or `--var` options.
type Pairs<'a> = &'a [(&'a str, &'a str)];

fn load_with(settings: &str, files: Pairs, env: Pairs, vars: Pairs) -> Result<Project, Error> {
    let dir = tempfile::tempdir().unwrap();
    for (path, content) in [("lakewright.toml", settings)].iter().chain(files) {
        let path = dir.path().join(path);
        fs::create_dir_all(path.parent().unwrap()).unwrap();
        fs::write(path, content).unwrap();
    }
    let vars: Vec<_> = vars
        .iter()
        .map(|&(name, value)| (name.into(), value.into()))
        .collect();
    let env = |name: &str| {
        env.iter()
            .find(|pair| pair.0 == name)
            .map(|pair| pair.1.into())
    };
    Project::load_with_env(dir.path(), &vars, &env)
}

fn load(settings: &str) -> Result<Project, Error> {
    load_with(settings, &[], &[], &[])
}

#[track_caller]
fn assert_error(result: Result<Project, Error>, place: &str, remedy: &str) {
    let message = result.unwrap_err().to_string();
    assert!(
        message.starts_with(&format!("{place}: ")) && message.contains(remedy),
        "{message}"
    );
}

#[test]
fn every_key_is_optional() {
    let project = load("\u{feff}").unwrap();
    assert_eq!(
        project.landing,
        Location::Folder(project.root.join("landing"))
    );
    assert_eq!(project.lake, Location::Folder(project.root.join("lake")));
    assert_eq!(
        project.database,
        format!("sqlite:{}/runs.db", project.root.display())
    );
    assert_eq!(project.memory_limit, 2 << 30);
    assert!(project.schedule.is_none() && project.maintenance_schedule.is_some());
}

#[test]
fn a_folder_without_a_project_says_how_to_make_one() {
    let dir = tempfile::tempdir().unwrap();
    assert_error(
        Project::load(dir.path(), &[]),
        dir.path().to_str().unwrap(),
        "lakewright init",
    );
}

#[test]
fn a_source_keeps_its_columns_in_order_under_normalised_names() {
    let project = load(
        r#"
        [sources.t]
        on_change = "append"
        stale_after = "36h"
        date_order = "dmy"
        max_record_bytes = "1MiB"
        [sources.t.columns]
        zone = "text"
        "Teléfono 1" = { type = "int", aliases = ["Phone No."], required = true, on_invalid = "null" }
        "#,
    )
    .unwrap();
    let source = project.source("t").unwrap();
    assert_eq!(source.on_change, OnChange::Append);
    assert_eq!(source.stale_after, Some(Duration::from_secs(36 * 3600)));
    assert_eq!(source.conventions.date_order, Some(DateOrder::Dmy));
    assert_eq!(source.read.max_record_bytes, 1 << 20);
    assert_eq!(source.read.declared_columns, ["zone", "telefono_1"]);
    let phone = &source.columns[1];
    assert_eq!(phone.aliases, ["phone_no"]);
    assert_eq!(
        (phone.spec.column_type, phone.on_invalid),
        (ColumnType::Int, OnInvalid::Null)
    );
    assert!(phone.required);
}

#[test]
fn a_path_is_a_glob_or_a_folder() {
    for (setting, taken, left) in [
        ("", "t/2024/a.csv", "tt/a.csv"),
        ("path = 'in/*.csv'", "in/a.csv", "in/old/a.csv"),
        ("path = 'My Exports'", "My Exports/x/a.csv", "t/a.csv"),
        ("path = './v1.2/'", "v1.2/a.csv", "a.csv"),
        ("path = 'v1.2'", "v1.2/a.csv", "v1.2.csv"),
        ("path = 'a.csv'", "a.csv", "t/a.csv"),
    ] {
        let source = load(&format!("[sources.t]\n{setting}"))
            .unwrap()
            .sources
            .remove(0);
        assert!(source.matches(taken) && !source.matches(left), "{setting}");
    }
}

#[test]
fn a_fault_gives_its_line_and_a_remedy() {
    let top = [
        ("shedule = ''", "did you mean `schedule`?"),
        ("[source.t]", "did you mean `sources`?"),
        ("zzz = 1", "use one of: landing, lake"),
        ("lake = ", "invalid TOML"),
        ("lake = true", "text in quotes"),
        ("lake = 'ftp://b'", "s3://bucket/prefix"),
        ("lake = 's3://b/a/../c'", "remove the empty"),
        ("database = 'runs.db'", "sqlite:runs.db"),
        ("schedule = 'hourly'", "*/15 * * * *"),
        ("schedule = '0 0 30 2 *'", "never comes"),
        ("schedule_timezone = 'Europe/Lisboa'", "Europe/Lisbon"),
        ("memory_limit = 2", "2GiB"),
        ("retention = 7", "7d"),
        ("webhook = 'hooks'", "https://"),
        ("vars.a = [1]", "a number"),
        ("[sources.My-Trips]", "lower-case"),
    ];
    for (line, remedy) in top {
        assert_error(
            load(&format!("\n{line}")),
            "lakewright.toml, line 2",
            remedy,
        );
    }
    for (line, remedy) in [
        ("delimeter = ';'", "did you mean `delimiter`?"),
        ("encoding = 'klingon'", "windows-1252"),
        ("date_order = 'us'", "mdy"),
        ("on_change = 'merge'", r#""replace" or "append""#),
        ("header = false", "`columns`"),
        ("skip_lines = -1", "0 or more"),
        ("max_malformed = 10", "from 0 to 1"),
        ("path = '../x'", "relative to the landing zone"),
        ("path = 'a[b'", "glob"),
        ("quote = ';'\ndelimiter = ';'", "another sign"),
        ("columns.a = 'integer'", "use text, int"),
        ("columns.a = { typ = 'int' }", "did you mean `type`?"),
        (
            "columns.a = { type = 'date', format = 'dd/MM/yyyy' }",
            "%d/%m/%Y",
        ),
        ("columns.header = false", "above its columns"),
        ("columns.partition_date = 'date'", "already has"),
        (
            "columns = { a = 'int', b = { aliases = ['A'] } }",
            "already belongs to the column `a`",
        ),
    ] {
        assert_error(
            load(&format!("[sources.t]\n{line}")),
            "lakewright.toml, line 2",
            remedy,
        );
    }
}

#[test]
fn the_environment_overrides_the_file_unless_it_is_empty() {
    let env = [
        ("LAKEWRIGHT_LAKE", "s3://bucket/a/b/"),
        ("LAKEWRIGHT_LANDING", ""),
        ("LAKEWRIGHT_SCHEDULE", "off"),
        ("LAKEWRIGHT_MEMORY_LIMIT", "64MiB"),
    ];
    let project = load_with(
        "landing = './x/../in'\nschedule = '* * * * *'",
        &[],
        &env,
        &[],
    )
    .unwrap();
    assert_eq!(project.lake.to_string(), "s3://bucket/a/b");
    assert_eq!(project.landing, Location::Folder(project.root.join("in")));
    assert_eq!((project.schedule, project.memory_limit), (None, 64 << 20));

    let wrong = load_with("", &[], &[("LAKEWRIGHT_MEMORY_LIMIT", "lots")], &[]);
    assert_error(wrong, "LAKEWRIGHT_MEMORY_LIMIT", "2GiB");
}

#[test]
fn secrets_are_never_shown() {
    for settings in [
        "database = 'postgres://u:hunter2@db/x'\nwebhook = 'https://hooks.example/hunter2'",
        "database = 'mysql://u:hunter2@db/x'",
        "database = 'postgres://u:hunter2@db/x",
        "lake = 's3://key:hunter2@bucket'",
    ] {
        assert!(
            !format!("{:?}", load(settings)).contains("hunter2"),
            "{settings}"
        );
    }
}

#[test]
fn a_schedule_follows_its_zone() {
    let next = |settings, time: &str| {
        let time: DateTime<Utc> = time.parse().unwrap();
        load(settings)
            .unwrap()
            .schedule
            .unwrap()
            .next_after(time)
            .unwrap()
            .to_string()
    };
    let mondays = "schedule = '0 9 * * 1'\nschedule_timezone = 'Europe/Madrid'";
    assert_eq!(
        next(mondays, "2024-03-25T08:00:00Z"),
        "2024-04-01 07:00:00 UTC"
    );
    assert_eq!(
        next("schedule = '*/2 * * * * *'", "2024-01-01T00:00:02.5Z"),
        "2024-01-01 00:00:04 UTC"
    );
}

#[test]
fn an_override_keeps_the_kind_of_its_variable() {
    let settings =
        "[vars]\nmin_fare = 0\ncode = '1'\nsince = 2024-01-31\nstrict = true\nshare = 1_0.5";
    let with = |vars| load_with(settings, &[], &[], vars);
    let vars = with(&[
        ("min_fare", "2.5"),
        ("code", "007"),
        ("since", "2025-02-01"),
    ])
    .unwrap()
    .vars;
    assert_eq!(vars["min_fare"], Value::Double(2.5));
    assert_eq!(vars["code"], Value::Text("007".into()));
    assert_eq!(vars["since"], Value::Date("2025-02-01".parse().unwrap()));
    assert_eq!(
        (&vars["strict"], &vars["share"]),
        (&Value::Bool(true), &Value::Double(10.5))
    );
    assert_error(
        with(&[("minfare", "1")]),
        "--var minfare",
        "did you mean `min_fare`?",
    );
    assert_error(
        with(&[("min_fare", "0 OR true")]),
        "--var min_fare",
        "must be a number",
    );
}

#[test]
fn no_source_may_take_the_files_of_the_lake() {
    for (landing, lake, source, is_allowed) in [
        (".", "lake", "t]", true),
        (".", "lake", "t]\npath = '**/*.csv'", true),
        (".", "lake", "t]\npath = '*'", true),
        (".", "lake", "t]\npath = '**'", false),
        (".", "lake", "t]\npath = 'l*/*/**'", false),
        ("landing", "landing/t/lake", "t]", false),
        ("s3://b", "s3://b/lake", "t]", true),
        ("s3://b/x", "s3://b/x", "common]", false),
        ("s3://b/t", "s3://b/tt", "t]\npath = '**'", true),
        ("lake/in", "lake", "t]", true),
        ("lake/staging/t", "lake", "t]", false),
    ] {
        let settings = format!("landing = '{landing}'\nlake = '{lake}'\n[sources.{source}");
        match load(&settings) {
            result if is_allowed => assert!(result.is_ok(), "{settings}"),
            result => assert_error(result, "lakewright.toml", "move `la"),
        }
    }
}

#[test]
fn a_model_has_settings_in_its_leading_comment() {
    let sql = r#"-- A licence.
        /* lakewright
        unique_key = ["id"]
        not_null = "id"
        [checks]
        positive = "id > 0"
        modest = { expect = "id < 9", else = "warn" }
        [[charts]]
        kind = "bar"
        x = "id"
        y = "n"
        */ SELECT 1 AS id, 2 AS n"#;
    let files = [
        ("business/by_id.sql", sql),
        ("common/plain.sql", "/* Lakewright reads this. */ SELECT 1"),
        ("common/_draft.sql", ""),
        ("common/notes.md", ""),
    ];
    let models = load_with("", &files, &[], &[]).unwrap().models;
    let [plain, model] = &models[..] else {
        panic!("{models:?}")
    };
    assert_eq!((&*plain.file, &*model.sql), ("common/plain.sql", sql));
    assert_eq!([&model.unique_key, &model.not_null], [&["id"]; 2]);
    let checks: Vec<_> = model
        .checks
        .iter()
        .map(|check| (&*check.name, check.otherwise))
        .collect();
    assert_eq!(
        checks,
        [
            ("positive", Otherwise::Quarantine),
            ("modest", Otherwise::Warn)
        ]
    );
    assert_eq!(
        model.charts[0].kind,
        ChartKind::Bar {
            x: "id".into(),
            y: "n".into()
        }
    );
}

#[test]
fn settings_are_never_passed_over() {
    for (sql, remedy) in [
        (
            "/* lakewright\nuniquekey = ['a']\n*/ SELECT 1",
            "did you mean `unique_key`?",
        ),
        (
            "/* lakewright [checks]\nunique_key = ['a'] */ SELECT 1",
            "above [checks]",
        ),
        (
            "/* lakewright\nchecks.a = { expect = 'x', else = 'drop' } */ SELECT 1",
            "\"warn\"",
        ),
        (
            "/* lakewright\nchecks.a = { else = 'warn' } */ SELECT 1",
            "a condition",
        ),
        (
            "/* lakewright\ncharts = [{ kind = 'line', x = 'a' }] */ SELECT 1",
            "needs `y`",
        ),
        (
            "/* lakewright\ndescription = 'in/*.csv' */ SELECT 1",
            "another comment",
        ),
        ("\n/* lakewright\nSELECT 1", "close it"),
        (
            "\n/* Lakewrite\nunique_key = ['a'] */ SELECT 1",
            "must start with",
        ),
        (
            "SELECT 1\n/* lakewright\nunique_key = ['a'] */",
            "above the SQL",
        ),
    ] {
        let result = load_with("", &[("common/m.sql", sql)], &[], &[]);
        assert_error(result, "common/m.sql, line 2", remedy);
    }
}

#[test]
fn a_model_is_never_passed_over() {
    for (path, sql, place, remedy) in [
        (
            "common/My Model.sql",
            "SELECT 1",
            "common/My Model.sql",
            "lower-case",
        ),
        ("common/m.sql", "-- later", "common/m.sql", "no SQL"),
        (
            "common/sales/m.sql",
            "SELECT 1",
            "common/sales",
            "move them up",
        ),
    ] {
        assert_error(load_with("", &[(path, sql)], &[], &[]), place, remedy);
    }
}
