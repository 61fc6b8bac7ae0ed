//! The deployment files and the release archive, as far as they can be run without containers.

#![cfg(unix)]

use std::collections::BTreeMap;
use std::process::Command;

use serde_json::json;

use crate::support::{
    Bucket, Outcome, Server, TestProject, lakewright, postgres_database, python, repository,
    wait_for,
};

/// A service's variables in docker-compose.yml, with `replacements` for those that name a container.
fn compose_environment(service: &str, replacements: &[(&str, String)]) -> BTreeMap<String, String> {
    let to_json =
        "import json, sys, yaml; json.dump(yaml.safe_load(open(sys.argv[1])), sys.stdout)";
    let file = Outcome::of(
        python()
            .args(["-c", to_json])
            .arg(repository("docker-compose.yml")),
    )
    .success()
    .json();
    let mut variables: BTreeMap<String, String> =
        serde_json::from_value(file["services"][service]["environment"].clone()).unwrap();
    for (name, value) in replacements {
        let replaced = variables.insert(name.to_string(), value.clone());
        assert!(replaced.is_some(), "{service} does not set {name}");
    }
    variables
}

#[test]
#[ignore = "needs Python, S3 and PostgreSQL"]
fn the_compose_topology_loads_the_example_with_no_request() {
    let (project, programs, s3) = (TestProject::empty(), TestProject::empty(), Bucket::on_s3());
    std::os::unix::fs::symlink(lakewright().get_program(), programs.path("lakewright")).unwrap();
    // A bucket that does not exist yet, since making it is the seed's job.
    let mut replacements = s3.env();
    replacements.push(("LAKEWRIGHT_LANDING", format!("s3://{}/landing", s3.prefix)));
    replacements.push(("LAKEWRIGHT_LAKE", format!("s3://{}/lake", s3.prefix)));

    let mut seed = Command::new("sh");
    seed.arg(repository("infra/compose/seed.sh")).env_clear();
    seed.envs(compose_environment("seed", &replacements));
    seed.env(
        "PATH",
        format!("{}:/usr/bin:/bin", programs.root().display()),
    );
    Outcome::of(seed.env("LAKEWRIGHT_PROJECT", project.root())).success();
    let settings = project.read("lakewright.toml") + "# Edited.\n";
    project.write("lakewright.toml", &settings);
    Outcome::of(&mut seed).success();
    assert_eq!(
        project.read("lakewright.toml"),
        settings,
        "a second start seeded again"
    );

    replacements.push(("LAKEWRIGHT_DATABASE", postgres_database()));
    replacements.push(("LAKEWRIGHT_TOKEN", "trial".into()));
    replacements.push(("LAKEWRIGHT_CLUSTER", "off".into()));
    let mut serve = lakewright();
    serve
        .envs(compose_environment("lakewright", &replacements))
        .env("LAKEWRIGHT_PROJECT", project.root());
    let mut server = Server::start(serve.args(["serve", "--listen", "127.0.0.1:0"]));
    server.token = Some("trial".into());

    let id = wait_for("the schedule", || {
        server.get("/runs").json()["runs"]
            .get(0)
            .map(|run| run["id"].clone())
    });
    let run = server.finished_run(&id);
    assert_eq!(
        (&run["trigger"], &run["error"]),
        (&json!("cron"), &json!(null)),
        "{run:#}"
    );
    let hours = server
        .get("/tables/business/fares_by_hour/rows")
        .expect_status(200)
        .json();
    assert_eq!(hours["rows"].as_array().unwrap().len(), 24);
    server.get("/readyz").expect_status(200);
    // The container mounts the project read-only.
    assert_eq!(std::fs::read_dir(project.root()).unwrap().count(), 3);
}

#[test]
fn alert_rules_name_only_metrics_that_exist() {
    let project = TestProject::new("[sources.trips]\nstale_after = '1d'");
    let server = project.serve();
    server.ingest();
    let metrics = server.get("/metrics").expect_status(200).body;

    let rules = std::fs::read_to_string(repository("infra/prometheus/alerts.yml")).unwrap();
    let words = rules.split(|sign: char| !sign.is_alphanumeric() && sign != '_');
    let names: Vec<_> = words
        .filter(|word| word.starts_with("lakewright_"))
        .collect();
    assert!(!names.is_empty());
    for name in names {
        let is_sample = |line: &str| line.split(['{', ' ']).next() == Some(name);
        assert!(metrics.lines().any(is_sample), "no {name} in\n{metrics}");
    }
}

#[test]
#[ignore = "needs strip, tar and shasum, and packs the whole binary"]
fn the_release_archive_runs_the_demo_away_from_the_checkout() {
    let folder = TestProject::empty();
    let mut release = Command::new(repository("scripts/release"));
    release
        .arg("--binary")
        .arg(lakewright().get_program())
        .arg(folder.root());
    let archive = Outcome::of(&mut release).success().stdout;

    let script = r#"shasum -a 256 -c ./*.sha256 && tar -xzf "$0" --strip-components 1 &&
        env -i ./lakewright demo --example turismo-cyl --dir demo --no-serve"#;
    Outcome::of(
        Command::new("sh")
            .args(["-c", script, archive.trim()])
            .current_dir(folder.root()),
    )
    .success();
    assert!(
        folder
            .path("demo/lake/business/capacidad_por_provincia/_delta_log")
            .is_dir()
    );
    assert!(
        folder
            .read("completions/lakewright.bash")
            .contains("retract")
    );
    assert!(folder.read("LICENSE").contains("Apache License"));
}
