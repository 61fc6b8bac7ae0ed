//! The turn passes on when its holder freezes or its database fails over, and stays while it works.

use std::process::Command;

use serde_json::Value;

use super::trees;
use crate::service::orchard::*;
use crate::support::{
    Outcome, Relay, Server, TestProject, postgres_database, repository, wait_for, wait_until,
};

fn orchard_on(database: &str) -> TestProject {
    let mut project = orchard("");
    project.set_env("LAKEWRIGHT_DATABASE", format!("{database}?lease=3s"));
    project
}

fn psql(database: &str, sql: &str) -> String {
    let mut psql = Command::new("psql");
    Outcome::of(psql.args(["--no-psqlrc", "-At", "--command", sql, database]))
        .success()
        .stdout
}

fn has_turn(server: &Server, asked: &Server) -> bool {
    let turn = asked.get("/status").json()["turn"].to_string();
    turn.contains(&format!("process {} on ", server.id()))
}

/// A run that only the first takes, and the second waits behind.
fn holder_and_waiter(
    project: &TestProject,
    waiter: impl FnOnce() -> Server,
    database: &str,
) -> (Server, Server, Value) {
    stall(project);
    let holder = project.serve();
    holder.post("/ingest", Value::Null);
    let run = stalled_run(&holder);
    let waiter = waiter();
    let waiting = "SELECT count(*) FROM pg_locks JOIN pg_database d ON d.oid = database
                   WHERE locktype = 'advisory' AND NOT granted AND datname = current_database()";
    wait_until("the waiter", || psql(database, waiting).trim() == "1");
    assert!(has_turn(&holder, &waiter));
    unstall(project);
    (holder, waiter, run)
}

#[test]
#[ignore = "needs PostgreSQL"]
fn a_frozen_holder_loses_the_turn_and_does_no_harm_when_it_thaws() {
    let database = postgres_database();
    let project = orchard_on(&database);
    let (holder, heir, _) = holder_and_waiter(&project, || project.serve(), &database);
    holder.signal("STOP");
    wait_until("the takeover", || {
        let runs = heir.get("/runs").json();
        runs["runs"][0]["status"] == "succeeded" && runs["runs"][1]["status"] == "failed"
    });
    holder.signal("CONT");
    wait_until("its run to stop", || holder.log().contains("run ended"));
    project.write("landing/trees/b.csv", "id,name\n4,elm\n");
    wait_until("it to work again", || {
        holder.post("/ingest?wait=true", Value::Null).json()["status"] == "succeeded"
    });
    assert_eq!(trees(&project), 4);
    project.cli(&["verify"]).success();
}

#[test]
#[ignore = "needs PostgreSQL"]
fn a_frozen_waiter_does_not_keep_the_turn_that_falls_to_it() {
    let database = postgres_database();
    let project = orchard_on(&database);
    let (mut holder, waiter, _) = holder_and_waiter(&project, || project.serve(), &database);
    waiter.signal("STOP");
    holder.kill();
    project.run_ok();
}

#[test]
#[ignore = "needs PostgreSQL"]
fn a_waiter_gets_over_a_failover_that_closes_no_socket() {
    let database = postgres_database();
    let (project, (relay, relayed)) = (orchard_on(&database), Relay::before(&database));
    let behind_relay = || {
        Server::start(
            project
                .command(&super::SERVE)
                .env("LAKEWRIGHT_DATABASE", format!("{relayed}?lease=3s")),
        )
    };
    let (mut holder, waiter, _) = holder_and_waiter(&project, behind_relay, &database);
    relay.fail_over();
    holder.kill();
    wait_until("the takeover", || {
        waiter.get("/runs").json()["runs"][0]["status"] == "succeeded"
    });
    assert_eq!(trees(&project), 3);
}

#[test]
#[ignore = "needs PostgreSQL"]
fn a_run_outlasts_its_lease_and_the_servers_own_timeouts() {
    let database = postgres_database();
    let name = database.rsplit('/').next().unwrap();
    for setting in [
        "idle_session_timeout",
        "idle_in_transaction_session_timeout",
    ] {
        psql(
            &database,
            &format!("ALTER DATABASE {name} SET {setting} = '400ms'"),
        );
    }
    let project = orchard_on(&database);
    let (holder, waiter, run) = holder_and_waiter(&project, || project.serve(), &database);
    let age = "SELECT count(*) FROM pg_locks JOIN pg_stat_activity USING (pid) WHERE locktype = 'advisory'
               AND granted AND datname = current_database() AND xact_start < now() - interval '7 seconds'";
    wait_until("two leases", || psql(&database, age).trim() == "1");
    assert!(has_turn(&holder, &waiter));
    assert_eq!(stalled_run(&waiter)["id"], run["id"]);
}

#[test]
#[ignore = "needs PostgreSQL"]
fn the_readiness_probe_of_kubernetes_passes_while_only_the_database_is_down() {
    let manifest = std::fs::read_to_string(repository("infra/kubernetes/deployment.yaml")).unwrap();
    let probe = manifest
        .split_once("readinessProbe:")
        .unwrap()
        .1
        .split('"')
        .nth(1)
        .unwrap();
    let (database, server) = (
        postgres_database(),
        std::env::var("LAKEWRIGHT_TEST_POSTGRES").unwrap(),
    );
    let project = orchard_on(&database);
    project.run_ok();
    let service = project.serve();
    psql(
        &server,
        &format!(
            "DROP DATABASE {} WITH (FORCE)",
            database.rsplit('/').next().unwrap()
        ),
    );
    service.get("/readyz").expect_status(503);
    for path in [probe, "/tables/business/total/rows", "/"] {
        service.get(path).expect_status(200);
    }
}

#[test]
fn a_key_follows_its_request_through_a_shutdown() {
    let mut project = orchard("");
    project.set_env("LAKEWRIGHT_SHUTDOWN_GRACE", "0s");
    stall(&project);
    let mut server = project.serve();
    let ingest = |server: &Server| {
        server
            .request("POST", "/ingest", &[("idempotency-key", "k")], b"")
            .json()
    };
    let first = ingest(&server);
    stalled_run(&server);
    assert!(has_turn(&server, &server));
    assert_mentions(
        &server.get("/ui/activity").body,
        &[&format!("process {} on", server.id())],
    );
    server.stop();

    unstall(&project);
    let server = project.serve();
    let again = wait_for("the repeat", || {
        Some(ingest(&server)).filter(|run| run["status"] == "succeeded")
    });
    assert_eq!(
        history(&server, "id"),
        [again["id"].clone(), first["id"].clone()]
    );
}
