//! Two instances on one PostgreSQL database and one bucket.

use std::process::Command;

use serde_json::{Value, json};

use crate::service::metric;
use crate::service::orchard::*;
use crate::support::{Bucket, Outcome, Server, postgres_database, wait_until};

fn notify(server: &Server, s3: &Bucket, paths: &[&str]) -> Value {
    let record = |path: &&str| {
        let key = format!("{}/landing/{path}", s3.prefix).replace('/', "%2F");
        let entity = json!({"bucket": {"name": Bucket::NAME}, "object": {"key": key}});
        json!({"eventName": "s3:ObjectCreated:Put", "s3": entity})
    };
    let event = json!({"Records": Vec::from_iter(paths.iter().map(record))});
    server.post("/events/s3", event).expect_status(202).json()
}

#[test]
#[ignore = "needs PostgreSQL and S3"]
fn the_second_instance_finishes_what_the_killed_one_began() {
    let (mut project, s3) = (orchard(""), Bucket::on_s3());
    project
        .set_envs(s3.env())
        .set_env("LAKEWRIGHT_DATABASE", postgres_database());
    project.set_env("LAKEWRIGHT_TOKEN", "token");
    stall(&project);
    let mut servers = vec![project.serve(), project.serve()];
    for (server, path, rows) in [
        (0, "trees/a.csv", TREES),
        (1, "trees/b.csv", "id,name\n4,elm\n"),
    ] {
        servers[server]
            .put(&format!("/landing/{path}"), rows)
            .expect_status(201);
    }
    let run = notify(&servers[0], &s3, &["trees/a.csv", "trees/b.csv"]);
    assert_eq!(stalled_run(&servers[1])["id"], run["id"]);

    let is_running = |server: &Server| server.log().contains("run started");
    let mut victim = servers.remove(servers.iter().position(is_running).unwrap());
    let heir = &servers[0];
    assert!(!is_running(heir));
    heir.put("/landing/trees/c.csv", "id,name\n5,fir\n")
        .expect_status(201);
    notify(heir, &s3, &["trees/c.csv"]);
    unstall(&project);
    victim.kill();

    wait_until("the takeover", || {
        history(heir, "status") == ["succeeded", "succeeded", "failed"]
    });
    assert_eq!(heir.finished_run(&run["id"])["status"], "failed");
    let names = heir.post(
        "/query",
        json!({"sql": "SELECT string_agg(name, ' ' ORDER BY id) AS names FROM common.trees"}),
    );
    assert_eq!(
        names.json()["rows"],
        json!([{"names": "ash birch cedar elm fir"}])
    );
    assert_eq!(
        heir.get("/tables/business/total/rows").json()["rows"],
        json!([{"trees": 5}])
    );
    project.cli(&["verify"]).success();
}

#[test]
#[ignore = "needs PostgreSQL"]
fn a_tick_fires_once_between_two_instances() {
    let mut project = orchard("");
    project.set_env("LAKEWRIGHT_DATABASE", postgres_database());
    let servers = [project.serve(), project.serve()];
    let began = std::time::Instant::now();
    // Idle runs are not kept, so the model is one that fails every run.
    project.write(
        "lakewright.toml",
        format!("schedule = \"* * * * * *\"\n{SOURCES}"),
    );
    project.write("business/total.sql", "SELECT height FROM common.trees");
    wait_until("ten runs", || history(&servers[0], "id").len() >= 10);

    // However slow the machine, there cannot be more runs than there have been ticks, counting
    // from the second before the edit.
    let runs = history(&servers[1], "id").len() as u64;
    assert!(runs <= began.elapsed().as_secs() + 2, "{runs} runs");
}

#[test]
#[ignore = "needs PostgreSQL"]
fn the_service_outlives_an_outage_of_its_database() {
    let (mut project, database) = (orchard(""), postgres_database());
    let name = database
        .rsplit('/')
        .next()
        .unwrap()
        .split('?')
        .next()
        .unwrap();
    let admin = |sql: String| {
        let server = std::env::var("LAKEWRIGHT_TEST_POSTGRES").unwrap();
        Outcome::of(Command::new("psql").args(["--no-psqlrc", "--command", &sql, &server]))
            .success();
    };
    project.set_env("LAKEWRIGHT_DATABASE", &database);
    stall(&project);
    let server = project.serve();
    server.post("/ingest", Value::Null).expect_status(202);
    let run = stalled_run(&server);

    admin(format!("ALTER DATABASE {name} ALLOW_CONNECTIONS false"));
    admin(format!(
        "SELECT pg_terminate_backend(pid) FROM pg_stat_activity WHERE datname = '{name}'"
    ));
    wait_until("unreadiness", || server.get("/readyz").status == 503);
    server.get("/runs").expect_status(503);
    assert_eq!(metric(&server, "database_up"), Some(0.0));

    admin(format!("ALTER DATABASE {name} ALLOW_CONNECTIONS true"));
    wait_until("readiness", || server.get("/readyz").status == 200);
    unstall(&project);
    server.post(
        &format!("/runs/{}/cancel", run["id"].as_str().unwrap()),
        Value::Null,
    );
    assert_eq!(server.ingest()["status"], "succeeded");
}
