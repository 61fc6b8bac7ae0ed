//! The PostgreSQL port, as real clients use it.

use std::process::Command;

use crate::support::{Outcome, Server, TestProject, clean_command, python, repository};

const SETTINGS: &str = r#"
[sources.orders]
description = "As the till exports them."

[sources.orders.columns]
id = "int"
name = "text"
price = "decimal(38,2)"
weight = "double"
paid = "bool"
due = "date"
placed = "timestamp"
"#;

const ORDERS: &str = r#"/* lakewright
description = "One row for each order."
not_null = ["id"]

[columns]
price = "In euros, with tax."
*/
SELECT id, name, price, weight, paid, due, placed, (id % 100)::smallint AS small, (id % 1000)::int AS medium,
       weight::real AS light, name::bytea AS bytes, make_array(name, NULL) AS tags, named_struct('due', due) AS terms
FROM source.orders"#;

const FILE: &str = "id,name,price,weight,paid,due,placed
9007199254740993,\"Zoë \"\"Z\"\", \\ {x}\",-123456789012345678901234567890123456.78,0.1,true,1969-12-31,2024-03-01T01:02:03.000456+02:00
2,,,,,,
";

const READ_TOKEN: &str = "for-reading";

fn serve(flags: &[&str]) -> (TestProject, Server) {
    let mut project = TestProject::new(SETTINGS);
    project.write("common/orders.sql", ORDERS).write(
        "business/totals.sql",
        "SELECT count(*) AS orders FROM common.orders",
    );
    project
        .write("landing/orders/partition_date=2024-01-01/a.csv", FILE)
        .run_ok();
    project
        .set_env("LAKEWRIGHT_TOKEN", "for-writing")
        .set_env("LAKEWRIGHT_READ_TOKEN", READ_TOKEN);
    let addresses = [
        "serve",
        "--listen",
        "127.0.0.1:0",
        "--sql-listen",
        "127.0.0.1:0",
    ];
    let server = Server::start(&mut project.command(&[&addresses, flags].concat()));
    (project, server)
}

fn psql(url: &str, password: &str, command: &str) -> Outcome {
    let mut psql = clean_command("psql");
    psql.env("PGPASSWORD", password).env("PGUSER", "anyone");
    Outcome::of(psql.args([
        "--no-psqlrc",
        "--no-align",
        "--tuples-only",
        "--command",
        command,
        url,
    ]))
}

#[track_caller]
fn assert_has(text: &str, part: &str) {
    assert!(text.contains(part), "no {part:?} in:\n{text}");
}

#[test]
fn without_a_token_it_listens_on_loopback_only() {
    let project = TestProject::new(SETTINGS);
    // Reserved for documentation, so no machine could bind it.
    let refusal = project.cli(&[
        "serve",
        "--listen",
        "127.0.0.1:0",
        "--sql-listen",
        "192.0.2.1:5433",
    ]);
    assert_has(&refusal.expect_code(2).stderr, "Set LAKEWRIGHT_TOKEN");
}

#[test]
#[ignore = "needs psql"]
fn psql_lists_and_reads_and_can_do_no_more() {
    let (project, server) = serve(&[]);
    let url = server.sql_url();
    let ask = |command: &str| psql(&url, READ_TOKEN, command).success().stdout;
    assert_eq!(
        ask(r"\dn").replace("|anyone\n", " "),
        "business common source staging system "
    );
    assert_eq!(ask(r"\dt common.*"), "common|orders|table|anyone\n");
    assert_has(&ask(r"\dt+ common.*"), "One row for each order.");
    assert_has(&ask(r"\dv source.*"), "source|orders|view");
    assert_has(&ask(r"\l"), "lake|");
    assert_has(&ask(r"\du"), "anyone|");
    assert_has(
        &ask(r"\d common.orders"),
        "id|bigint||not null|\nname|text|||\nprice|numeric(38,2)|||\n",
    );
    assert_has(&ask(r"\d+ orders"), "In euros, with tax.");
    assert_eq!(
        ask(
            "SELECT id, name, price, weight, paid, due, placed, small, medium, light, bytes, tags, terms FROM orders ORDER BY id"
        ),
        concat!(
            "2|||||||2|2|||{NULL,NULL}|{\"due\":null}\n",
            r#"9007199254740993|Zoë "Z", \ {x}|-123456789012345678901234567890123456.78|0.1|t|1969-12-31|"#,
            r#"2024-02-29 23:02:03.000456+00|93|993|0.1|\x5a6fc3ab20225a222c205c207b787d|"#,
            r#"{"Zoë \"Z\", \\ {x}",NULL}|{"due":"1969-12-31"}"#,
            "\n"
        )
    );

    assert_has(
        &psql(&url, "wrong", "SELECT 1").expect_code(2).stderr,
        "password authentication failed",
    );
    let secret = project.write("secret.csv", "a\n1\n").path("secret.csv");
    let secret = secret.display();
    for (command, refusal) in [
        ("DELETE FROM common.orders".into(), "only reads"),
        (
            "SELECT * INTO common.other FROM common.orders".into(),
            "read",
        ),
        ("SELECT * INTO other FROM pg_class".into(), "not supported"),
        (format!("COPY common.orders TO '{secret}'"), "only reads"),
        (format!("SELECT * FROM '{secret}'"), "there is no table"),
        (format!("SELECT * FROM pg_class, '{secret}'"), "not found"),
        (format!("SELECT pg_read_file('{secret}')"), "pg_read_file"),
    ] {
        assert_has(
            &psql(&url, "for-writing", &command).expect_code(1).stderr,
            refusal,
        );
    }
    assert_eq!(ask("SELECT orders FROM totals"), "2\n");
}

/// The kinds of SQL that Metabase, Grafana and Power BI send.
#[test]
#[ignore = "needs psql"]
fn what_tools_ask_is_answered() {
    let (_project, server) = serve(&[]);
    for (sql, answer) in [
        ("SELECT pg_catalog.upper('a'), count(*) FROM orders", "A|2"),
        (r#"SELECT "common"."orders"."id" FROM "other"."common"."orders" WHERE "small" = 2"#, "2"),
        ("SELECT id FROM orders WHERE placed > TO_TIMESTAMP('2024-02-29 23:02:03.000000', 'YYYY-MM-DD HH24:MI:SS.US')", "9007199254740993"),
        ("SELECT to_char(max(due), 'YYYY-MM'), current_setting FROM orders, (SELECT 1 AS current_setting) GROUP BY 2", "1969-12|1"),
        ("SELECT current_setting('server_version_num')::int / 10000, current_database(), current_user", "16|other|anyone"),
        ("SELECT character_set_name FROM INFORMATION_SCHEMA.character_sets", "UTF8"),
        ("SELECT proname FROM pg_type t JOIN pg_proc p ON p.oid = t.typreceive WHERE typname = '_text'", "array_recv"),
        ("SELECT (SELECT nspname FROM pg_namespace WHERE oid = relnamespace) FROM pg_class WHERE relname = 'totals'", "business"),
        (
            "SELECT col_description(CAST(CAST(format('%I.%I', table_schema, table_name) AS regclass) AS oid), ordinal_position)
             FROM information_schema.columns WHERE table_schema = 'common' AND column_name = 'price'",
            "In euros, with tax.",
        ),
        (
            "SELECT has_table_privilege(current_user, tablename, 'select'), has_table_privilege(tablename, 'UPDATE')
             FROM pg_catalog.pg_tables WHERE schemaname = 'business'",
            "t|f",
        ),
        ("SELECT conname, unknown_here(conkey) FROM pg_constraint", ""),
    ] {
        let url = server.sql_url().replace("/lake", "/other");
        assert_eq!(psql(&url, READ_TOKEN, sql).success().stdout.trim_end(), answer, "{sql}");
    }
}

#[test]
#[ignore = "needs Python"]
fn psycopg_and_sqlalchemy() {
    let (_project, server) = serve(&["--sql-connections", "3", "--query-memory", "64MiB"]);
    let script = repository("tests/sql_port/clients.py");
    Outcome::of(python().arg(script).args([&server.sql_url(), &server.url])).success();
}

#[test]
#[ignore = "needs Java and PostgreSQL's JDBC driver"]
fn jdbc() {
    let (_project, server) = serve(&[]);
    let mut java = clean_command("java");
    java.args([
        "-Dfile.encoding=UTF-8",
        "--class-path",
        "/usr/share/java/postgresql.jar",
    ]);
    Outcome::of(
        java.arg(repository("tests/sql_port/Jdbc.java"))
            .arg(format!("jdbc:{}", server.sql_url())),
    )
    .success();
}

#[test]
#[ignore = "needs psql and openssl"]
fn with_a_certificate_it_takes_only_tls() {
    let folder = TestProject::empty();
    let request = "req -x509 -newkey rsa:2048 -nodes -keyout key.pem -out certificate.pem -subj /CN=127.0.0.1";
    Outcome::of(
        Command::new("openssl")
            .args(request.split(' '))
            .current_dir(folder.root()),
    )
    .success();
    let [certificate, key] =
        ["certificate.pem", "key.pem"].map(|name| folder.path(name).display().to_string());
    let (_project, server) = serve(&["--sql-certificate", &certificate, "--sql-key", &key]);
    let ask = |options: &str| {
        psql(
            &format!("{}?{options}", server.sql_url()),
            READ_TOKEN,
            "SELECT orders FROM totals",
        )
    };
    assert_eq!(
        ask(&format!("sslmode=verify-full&sslrootcert={certificate}"))
            .success()
            .stdout,
        "2\n"
    );
    assert_has(
        &ask("sslmode=disable").expect_code(2).stderr,
        "sslmode=require",
    );
}
