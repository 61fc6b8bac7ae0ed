//! SQL that once stored a wrong table, and reported success.

use chrono::Utc;

use crate::engine::{assert_says, lines};
use crate::support::{TestProject, named, wait_until};

/// A project whose source `s` has these columns, and one file.
fn project(columns: &str, file: &str, models: &[(&str, &str)]) -> TestProject {
    let project = TestProject::new(&format!(
        "[sources.s]\ncolumns = {{ {columns} }}\n[sources.t]\ncolumns = {{ id = \"int\" }}\n"
    ));
    project
        .write("landing/s/a.csv", file)
        .write("landing/t/a.csv", "id,name\n1,Ann\n3,Cy\n,Di\n");
    for (table, sql) in models {
        project.write(&format!("{}.sql", table.replace('.', "/")), sql);
    }
    project.run_ok();
    project.cli(&["verify"]).success();
    project
}

#[test]
fn a_grouping_key_may_stand_twice() {
    let project = project(
        r#"id = "int", x = "int""#,
        "r,id,x\nn,7,100\nn,7,50\n",
        &[
            (
                "business.a",
                "SELECT r, 0 AS fees, 0 AS returns, sum(x) AS total, count(*) AS n FROM source.s GROUP BY 1, 2, 3",
            ),
            (
                "business.b",
                "SELECT id, r, sum(x) AS total FROM source.s GROUP BY id, r, id",
            ),
            (
                "business.c",
                "SELECT partition_date, median(x) AS middle FROM source.s GROUP BY id, id, partition_date",
            ),
        ],
    );
    let run = project.write("landing/s/b.csv", "r,id,x\nn,7,1\n").run_ok();
    assert_eq!(
        named(&run["tables"], "business.a")["strategy"],
        "partial_aggregates"
    );
    assert_eq!(lines(&project, "FROM business.a"), ["n,0,0,151,3"]);
    assert_eq!(lines(&project, "FROM business.b"), ["7,n,151"]);
    assert_eq!(
        lines(&project, "SELECT CAST(middle AS INT) FROM business.c"),
        ["50"]
    );
}

#[test]
fn a_join_by_name_keeps_its_key_and_does_not_match_on_lineage() {
    let joins = [
        "LEFT JOIN source.t USING (id)",
        "RIGHT JOIN source.t USING (id)",
        "FULL JOIN source.t USING (id)",
        "NATURAL JOIN source.t",
    ];
    let [left, right, full, natural] = joins.map(|join| format!("SELECT * FROM source.s {join}"));
    let models = [
        ("common.l", &*left),
        ("common.r", &*right),
        ("common.f", &*full),
        ("common.n", &*natural),
    ];
    let project = project(r#"id = "int""#, "id,amount\n1,10\n2,20\n", &models);
    let rows = |table| {
        lines(
            &project,
            &format!("SELECT id, amount, name FROM common.{table} ORDER BY id"),
        )
    };
    assert_eq!(rows("l"), ["1,10,Ann", "2,20,null"]);
    assert_eq!(rows("r"), ["1,10,Ann", "3,null,Cy", "null,null,Di"]);
    assert_eq!(
        rows("f"),
        ["1,10,Ann", "2,20,null", "3,null,Cy", "null,null,Di"]
    );
    assert_eq!(rows("n"), ["1,10,Ann"]);
}

#[test]
fn rewritten_sql_is_stored_right() {
    let cases = [
        (
            "SELECT id FROM source.s EXCEPT ALL SELECT id FROM source.t",
            "1 2",
        ),
        (
            "SELECT id FROM source.s INTERSECT ALL SELECT id FROM source.t",
            "1",
        ),
        (
            "SELECT id FROM source.s WHERE paid IS DISTINCT FROM true AND id > 5",
            "",
        ),
        (
            "SELECT id FROM source.s WHERE id = 9 OR id NOT IN (SELECT id FROM source.t)",
            "",
        ),
        ("SELECT id FROM source.s WHERE r SIMILAR TO 's%'", "2"),
        ("FROM source.s", "1 1 2"),
        (
            "SELECT north AS id FROM source.s PIVOT (sum(id) FOR r IN ('north')) WHERE paid",
            "2",
        ),
    ];
    let names = Vec::from_iter((0..cases.len()).map(|index| format!("business.m{index}")));
    let models = Vec::from_iter(
        names
            .iter()
            .zip(cases)
            .map(|(name, (sql, _))| (name.as_str(), sql)),
    );
    let project = project(
        r#"id = "int", paid = "bool""#,
        "id,paid,r\n1,true,north\n1,true,north\n2,false,south\n",
        &models,
    );
    for (name, (sql, ids)) in names.iter().zip(cases) {
        assert_eq!(
            lines(&project, &format!("SELECT id FROM {name} ORDER BY id")).join(" "),
            ids,
            "{sql}"
        );
    }
}

#[test]
fn unnested_and_unpivoted_rows_keep_their_line_and_cost_only_their_file() {
    let project = project(
        r#"a = "int", b = "int""#,
        "tags,a,b\nx|y,1,2\n",
        &[
            (
                "common.tags",
                "/* lakewright\n[checks]\nshort = \"len(tag) < 2\"\n*/ SELECT tag FROM source.s CROSS JOIN unnest(split(tags, '|')) AS u(tag)",
            ),
            (
                "common.long",
                "SELECT name, value FROM source.s UNPIVOT (value FOR name IN (a, b))",
            ),
        ],
    );
    let run = project
        .write("landing/s/b.csv", "tags,a,b\nz,3,\nlong,4,5\n")
        .run_ok();
    for table in ["common.tags", "common.long"] {
        assert_eq!(named(&run["tables"], table)["strategy"], "per_drop");
    }
    assert_eq!(
        lines(
            &project,
            "SELECT tag, _source_file FROM common.tags ORDER BY 1"
        ),
        ["x,s/a.csv", "y,s/a.csv", "z,s/b.csv"]
    );
    assert_eq!(
        lines(
            &project,
            "SELECT source_file, line, rule FROM system.quarantine"
        ),
        ["s/b.csv,3,short"]
    );
    assert_eq!(
        lines(&project, "SELECT count(*), sum(value) FROM common.long"),
        ["5,15"]
    );
}

#[test]
fn nan_is_the_greatest_number_however_the_files_are_laid_out() {
    let project = project(
        r#"id = "int", x = "int""#,
        "g,id,x\na,1,100\na,1,1\na,0,0\na,1,50\n",
        &[
            (
                "common.m",
                "SELECT g, CAST(x AS DOUBLE) / id AS rate FROM source.s",
            ),
            (
                "business.range",
                "SELECT g, max(rate) AS hi, min(rate) AS lo FROM common.m GROUP BY g",
            ),
            ("business.low", "SELECT rate FROM common.m WHERE rate < 0.5"),
            ("business.high", "SELECT g FROM common.m WHERE rate > 1000"),
        ],
    );
    project.write("landing/s/b.csv", "g,id,x\nb,4,1\n");
    for command in [&["run"][..], &["maintain"], &["run", "--full-refresh"]] {
        project.cli(command).success();
        project.cli(&["verify"]).success();
        assert_eq!(
            lines(
                &project,
                "SELECT lo, isnan(hi) FROM business.range ORDER BY g"
            ),
            ["1.0,true", "0.25,false"]
        );
        assert_eq!(lines(&project, "SELECT rate FROM business.low"), ["0.25"]);
        assert_eq!(lines(&project, "SELECT g FROM business.high"), ["a"]);
        assert_eq!(
            lines(
                &project,
                "SELECT isnan(rate) FROM common.m ORDER BY rate DESC LIMIT 1"
            ),
            ["true"]
        );
    }
}

#[test]
fn a_series_up_to_now_moves_on() {
    const LAST: &str = "SELECT last FROM business.seconds";
    let start = Utc::now();
    let seconds = format!(
        "SELECT max(value) AS last FROM generate_series(TIMESTAMP '{}', now(), INTERVAL '1 second')",
        start.format("%F %T")
    );
    let days = "SELECT value AS day FROM generate_series(DATE '2024-01-01', current_date, INTERVAL '1 day')";
    let project = project(
        "",
        "id\n1\n",
        &[("business.seconds", &seconds), ("business.days", days)],
    );
    let (before, then) = (lines(&project, LAST), Utc::now().timestamp());
    wait_until("the next second", || Utc::now().timestamp() > then);
    let run = project.run_ok();
    assert_says(
        &named(&run["tables"], "business.seconds")["reason"],
        &["now()"],
    );
    assert!(lines(&project, LAST) > before);
    let last_day = lines(&project, "SELECT max(day)::DATE FROM business.days");
    assert!(last_day >= vec![start.date_naive().to_string()]);
}

#[test]
fn an_edit_within_a_literal_rebuilds() {
    let model =
        |quotes: &str| format!("SELECT replace(name, {quotes}, '''') AS name FROM source.s");
    let project = project("", "id,name\n1,O''Brien\n", &[("common.m", &model("''''"))]);
    project.write("common/m.sql", model("''''''")).run_ok();
    assert_eq!(lines(&project, "SELECT name FROM common.m"), ["O'Brien"]);
}

#[test]
fn the_date_for_no_end_goes_through_truncation_and_comparisons() {
    let project = project(
        r#"d = "date", ts = "timestamp""#,
        "d,ts\n9999-12-31,9999-12-31 01:00\n",
        &[(
            "common.m",
            "SELECT date_trunc('month', d) AS of_date, date_trunc('month', ts) AS of_time, ts > d AS later FROM source.s",
        )],
    );
    assert_eq!(
        lines(
            &project,
            "SELECT date(of_date), date(of_time), later FROM common.m"
        ),
        ["9999-12-01,9999-12-01,true"]
    );
}

#[test]
fn a_local_time_has_the_same_hour_stored_as_inline() {
    let project = project(
        r#"ts = "timestamp""#,
        "id,ts\n1,2024-03-01 02:30\n",
        &[
            (
                "common.m",
                "SELECT ts AT TIME ZONE 'America/New_York' AS local, hour(local) AS inline FROM source.s",
            ),
            (
                "business.later",
                "SELECT inline, hour(local) AS stored FROM common.m",
            ),
        ],
    );
    assert_eq!(
        lines(&project, "SELECT inline, stored FROM business.later"),
        ["21,21"]
    );
}

#[test]
fn an_overflow_fails_the_model_also_when_partial_sums_are_merged() {
    let project = project(
        r#"x = "int""#,
        "id,x\n1,9223372036854775807\n",
        &[("business.total", "SELECT sum(x) AS total FROM source.s")],
    );
    let run = project.write("landing/s/b.csv", "id,x\n2,1\n").run(&[]);
    assert_says(
        &named(&run["tables"], "business.total")["error"],
        &["overflow", "DECIMAL"],
    );
    assert_eq!(
        lines(&project, "FROM business.total"),
        ["9223372036854775807"]
    );
}

#[test]
fn plan_refuses_with_the_file_the_line_and_a_way_to_write_it() {
    let project = project(r#"id = "int""#, "id\n1\n", &[]);
    for (sql, words) in [
        (
            "SELECT id\nFROM source.s TABLESAMPLE (10 PERCENT)",
            &["line 3:", "ORDER BY random()"][..],
        ),
        (
            "SELECT id,\n(SELECT name FROM source.t WHERE t.id < s.id ORDER BY name LIMIT 1) AS name FROM source.s",
            &["line 3:", "JOIN"],
        ),
        ("SELECT FROM source.s", &["line 2:", "no column"]),
    ] {
        let refusal = project
            .write("common/m.sql", format!("-- A comment.\n{sql}"))
            .cli(&["plan"])
            .expect_code(2);
        assert_says(&refusal.stderr, &[&["common/m.sql, line"], words].concat());
        assert!(refusal.stderr.lines().count() <= 3, "{}", refusal.stderr);
    }
}

#[test]
fn a_filter_over_a_grouping_of_stored_rows_splits_no_group() {
    let rows = "kind,shop,x\na,ash,1\nb,elm,1\n";
    let grouped = "SELECT * FROM (SELECT CAST(kind AS TEXT) AS kind, shop, median(x) AS middle, count(*) AS n FROM common.s GROUP BY 1, 2) WHERE kind = 'a'";
    let project = project(
        r#"x = "int""#,
        rows,
        &[("common.s", "SELECT kind, shop, x FROM source.s")],
    );
    let daily =
        "SELECT partition_date, shop, sum(x) AS total FROM source.s WHERE kind = 'a' GROUP BY 1, 2";
    project.write("business/daily.sql", daily);
    for (name, x) in [
        ("1/a", 2),
        ("2/a", 3),
        ("3/a", 4),
        ("1/b", 5),
        ("2/b", 6),
        ("3/b", 7),
        ("1/c", 8),
    ] {
        let path = format!("landing/s/partition_date=2024-01-0{name}.csv");
        project
            .write(&path, format!("kind,shop,x\na,ash,{x}\nb,elm,{x}\n"))
            .run_ok();
    }
    assert_eq!(
        lines(
            &project,
            "SELECT total FROM business.daily ORDER BY partition_date"
        ),
        ["15", "9", "11", "1"]
    );
    assert_eq!(
        lines(&project, &format!("SELECT shop, n FROM ({grouped})")),
        ["ash,8"]
    );
}
