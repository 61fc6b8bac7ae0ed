//! No query ends the service, or holds up the next one.

use std::fmt::Write;

use serde_json::{Value, json};

use super::SERVE;
use crate::service::orchard::*;
use crate::support::{Response, Server, TestProject, wait_until};

/// Of data, thread stacks included, for the service and for each of its workers. What the queries ask for is far above it.
const MEMORY_CAP: &str = "ulimit -d 4000000";

fn capped(project: &TestProject) -> Server {
    Server::start(
        project
            .command_after(MEMORY_CAP, &SERVE)
            .env("LAKEWRIGHT_QUERY_MEMORY", "64MiB"),
    )
}

fn ask(server: &Server, sql: &str) -> Response {
    server.post("/query", json!({ "sql": sql }))
}

fn workers(server: &Server) -> Vec<String> {
    let processes = std::fs::read_dir("/proc").unwrap().flatten();
    let own = |stat: String| {
        let (id, rest) = stat.split_once(' ')?;
        let mut fields = rest.rsplit_once(") ")?.1.split(' ');
        (fields.next()? != "Z" && fields.next()? == server.id().to_string()).then(|| id.to_owned())
    };
    processes
        .filter_map(|process| own(std::fs::read_to_string(process.path().join("stat")).ok()?))
        .collect()
}

#[test]
fn a_query_that_outgrows_its_memory_costs_only_itself() {
    let project = TestProject::new("[sources.people.columns]\nid = 'int'");
    let mut rows = "id,mail,city\n".to_owned();
    (0..200_000).for_each(|id| writeln!(rows, "{id},person{id}@example.org,c{}", id % 7).unwrap());
    project.write("landing/people/a.csv", rows).run_ok();
    let server = capped(&project);
    for sql in [
        "SELECT string_agg(mail, ',') OVER (PARTITION BY city) FROM source.people",
        "SELECT repeat(mail, id) FROM source.people",
        "SELECT array_repeat(mail, 100000) FROM source.people",
        "SELECT repeat('x', 17000000 + id) FROM source.people WHERE id = 1",
        "SELECT arrow_cast(repeat('x', 1000000), 'Utf8View'), id FROM source.people",
    ] {
        let refusal = ask(&server, sql).expect_status(422);
        assert_mentions(&refusal.body, &["LAKEWRIGHT_QUERY_MEMORY"]);
        let count = ask(&server, "SELECT count(*) AS n FROM source.people");
        assert_eq!(count.json()["rows"], json!([{"n": 200_000}]), "after {sql}");
    }
}

#[test]
fn a_query_that_is_deep_in_one_function_is_ended_at_its_time_limit() {
    let mut project = orchard("");
    project.set_env("LAKEWRIGHT_QUERY_TIMEOUT", "2s").run_ok();
    let server = capped(&project);
    let slow = "SELECT levenshtein(repeat(name, 300000), repeat('xy', 500000)) FROM common.trees";
    std::thread::scope(|scope| {
        for _ in 0..4 {
            scope
                .spawn(|| assert_mentions(&ask(&server, slow).expect_status(422).body, &["limit"]));
        }
    });
    wait_until("the workers to end", || workers(&server).is_empty());
    wait_until("the next query", || ask(&server, "SELECT 1").status == 200);
}

#[test]
fn a_worker_serves_many_queries_and_ends_with_the_service() {
    let project = orchard("");
    project.run_ok();
    let mut server = capped(&project);
    wait_until("a worker to be kept", || {
        let before = workers(&server);
        ask(&server, "SELECT * FROM common.trees").expect_status(200);
        ask(&server, "SELECT height FROM common.trees").expect_status(400);
        before.len() == 1 && workers(&server) == before
    });
    let status = format!("/proc/{}/status", workers(&server)[0]);
    server.kill();
    wait_until("the worker to end", || {
        std::fs::read_to_string(&status).map_or(true, |text| text.contains("zombie"))
    });
}

#[test]
fn values_of_every_shape_come_through_a_worker_as_the_command_gives_them() {
    let project = orchard("[vars]\nrate = 0.9999999999999999\nday = 2024-02-29");
    project.run_ok();
    let server = capped(&project);
    let sql = "SELECT arrow_cast(name, 'Utf8View') AS view, arrow_cast(name, 'Dictionary(Int32, Utf8)') AS coded,
                      [arrow_cast(name, 'Utf8View'), NULL] AS list, named_struct('a', id, 'b', [name]) AS record,
                      map([name], [id]) AS pairs, NULL AS nothing, $rate AS rate, $day AS day,
                      1.50::decimal(5, 2) AS price, repeat(name, 600000) AS long
               FROM source.trees ORDER BY id";
    let answer: Value = ask(&server, sql).expect_status(200).json();
    assert!(answer["rows"] == project.query(sql), "the rows differ");
    assert_eq!(answer["columns"][0]["type"], "Utf8View");
}
