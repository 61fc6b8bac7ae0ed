//! Stores that have odd keys, fail for a while, fill up or vanish.

use std::time::Duration;

use serde_json::{Value, json};

use super::{alarms, trees};
use crate::service::orchard::*;
use crate::support::{Bucket, Outcome, Relay, TestProject, files_under, wait_until};

fn orchard_behind_a_relay() -> (TestProject, Bucket, Relay) {
    let (mut project, s3) = (orchard(""), Bucket::on_s3());
    let (relay, endpoint) = Relay::before(&s3.endpoint);
    project
        .set_envs(s3.env())
        .set_env("AWS_ENDPOINT_URL", endpoint);
    s3.put("landing/trees/a.csv", TREES);
    (project, s3, relay)
}

#[test]
#[ignore = "needs S3"]
fn an_odd_key_fails_only_itself_and_a_folder_marker_is_no_file() {
    let (project, s3, relay) = orchard_behind_a_relay();
    for key in [
        "landing/trees/empty/",
        "landing/trees/Icon%0D",
        "landing/else/a%09b.csv",
        "lake/common/trees/Icon%0D",
    ] {
        s3.put_raw(key, if key.ends_with('/') { "" } else { "x" });
    }
    let run = project.run_ok();
    assert_eq!(run["drops"].as_array().unwrap().len(), 1, "{run:#}");
    assert_eq!(run["unmatched"], json!(["else/a\u{fffd}b.csv"]));

    // SeaweedFS would take the second slash out.
    s3.put("landing/trees/_double.csv", "id,name\n4,elm\n");
    relay.swap("trees/_double", "trees//double");
    s3.put_raw("landing/trees/t%09ab.csv", "id,name\n5,fir\n");
    s3.put("landing/trees/z.csv", "id,name\n6,yew\n");
    let run = project.run(&[]);
    let drops = run["drops"].as_array().unwrap();
    assert_eq!(
        Vec::from_iter(drops.iter().map(|drop| &drop["outcome"])),
        ["loaded", "failed", "failed"],
        "{run:#}"
    );
    drops[1..]
        .iter()
        .for_each(|drop| assert_mentions(&drop["message"].to_string(), &["Rename it"]));
    assert_eq!(trees(&project), 4);
    project.cli(&["maintain"]).success();
}

#[test]
#[ignore = "needs S3"]
fn a_run_outlasts_a_short_outage_and_is_repeated_after_a_long_one() {
    let (project, s3, relay) = orchard_behind_a_relay();
    let server = project.serve();
    relay.refuse_for(Duration::from_millis(1500));
    assert_eq!(server.ingest()["status"], "succeeded");

    s3.put("landing/trees/b.csv", "id,name\n4,elm\n");
    relay.refuse_for(Duration::from_secs(3600));
    let ingest = || {
        server
            .request(
                "POST",
                "/ingest?wait=true",
                &[("idempotency-key", "k")],
                b"",
            )
            .json()
    };
    assert_eq!(ingest()["status"], "failed");
    assert_eq!(alarms(&server), ["store_failed"]);
    relay.refuse_for(Duration::ZERO);
    wait_until("the repeat", || {
        history(&server, "status")[0] == "succeeded"
    });
    assert_eq!((trees(&project), alarms(&server)), (json!(4), vec![]));
    assert_eq!(ingest()["id"], history(&server, "id")[0]);
}

#[test]
#[ignore = "needs S3"]
fn empty_settings_are_unset_and_line_breaks_are_trimmed() {
    let (mut project, s3) = (orchard(""), Bucket::on_s3());
    s3.put("landing/trees/a.csv", TREES);
    for (name, value) in s3.env() {
        project.set_env(
            name,
            if name.starts_with("AWS_") {
                value + "\r\n"
            } else {
                value
            },
        );
    }
    for name in [
        "AWS_SESSION_TOKEN",
        "AWS_DEFAULT_REGION",
        "AWS_ENDPOINT",
        "AWS_ENDPOINT_URL_S3",
    ] {
        project.set_env(name, "");
    }
    project.run_ok();
    for name in [
        "AWS_ACCESS_KEY_ID",
        "AWS_SESSION_TOKEN",
        "AWS_REGION",
        "AWS_ENDPOINT_URL",
    ] {
        let refusal = Outcome::of(
            project
                .command(&["run"])
                .env(name, format!("{}\nhunter2", s3.endpoint)),
        );
        let said = refusal.expect_code(2).stderr;
        assert!(said.contains(name) && !said.contains("hunter2"), "{said}");
    }
}

#[test]
fn maintenance_deletes_before_it_writes() {
    let project = orchard("");
    for name in ["b", "a"] {
        project.run_ok();
        project.write(
            &format!("landing/trees/{name}.csv"),
            format!("id,name\n4,{name}\n"),
        );
    }
    project.run_ok();
    let data_files = || {
        files_under(&project.path("lake"))
            .iter()
            .filter(|file| file.ends_with(".parquet"))
            .count()
    };
    let before = data_files();
    // No file can grow, as on a disk that stays full.
    let maintain = ["maintain", "--retention", "0s"];
    Outcome::of(&mut project.command_after("trap '' XFSZ; ulimit -f 0", &maintain)).expect_code(1);
    assert!(data_files() < before);
    project.cli(&maintain).success();
    project.cli(&["verify"]).success();
}

#[test]
fn a_landing_zone_or_a_lake_that_is_gone_is_no_fresh_start() {
    let project = orchard("");
    project.run_ok();
    let error_of = |run: Value| run["error"].as_str().unwrap().to_owned();
    for place in ["landing", "lake"] {
        std::fs::rename(project.path(place), project.path("away")).unwrap();
        assert_mentions(&error_of(project.run(&[])), &[place, "is gone"]);
        assert!(!project.path(place).exists());
        std::fs::rename(project.path("away"), project.path(place)).unwrap();
        project.run_ok();
    }

    // What an unmounted volume leaves is an empty folder.
    std::fs::remove_dir_all(project.path("lake")).unwrap();
    std::fs::create_dir(project.path("lake")).unwrap();
    assert_mentions(&error_of(project.run(&[])), &["--full-refresh"]);
    assert_eq!(project.run(&["--full-refresh"])["status"], "succeeded");
    assert_eq!(trees(&project), 3);
}

#[test]
fn a_loss_is_not_hidden_by_an_upload_or_by_the_other_tables() {
    let project = orchard("[sources.trees]\nafter_load = 'delete'");
    let server = project.serve();
    server.ingest();
    std::fs::remove_dir_all(project.path("lake/staging")).unwrap();
    assert_eq!(super::troubled(&server.ingest())[0], "staging.trees failed");
    assert_eq!(trees(&project), 3);

    for place in ["landing", "lake"] {
        std::fs::remove_dir_all(project.path(place)).unwrap();
    }
    server.put("/landing/trees/b.csv", TREES).expect_status(503);
    assert_eq!(crate::service::metric(&server, "lake_up"), Some(0.0));
}
