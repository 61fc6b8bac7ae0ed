//! The real binary, killed, raced against itself and run out of disk.

use std::process::{Child, Command, Stdio};
use std::time::Instant;

use serde_json::json;

use super::{assert_says, lines, sales, sales_project};
use crate::support::{Bucket, Outcome, TestProject};

const ROWS: u64 = 300;

/// A file of one shop whose good rows all have the same amount, with one row for each kind of refusal.
fn file(shop: &str, amount: u64) -> String {
    let good: String = (0..ROWS)
        .map(|id| format!("{id},{shop},{amount}\n"))
        .collect();
    sales(&format!(
        "{good}0,{shop},-1\n0,{shop},x\n0,{shop},1,extra\n"
    ))
}

/// A run with a database of its own, so that nothing but the lake can keep it and another apart.
fn start(project: &TestProject, database: &str) -> Child {
    let mut run = project.command(&["run"]);
    run.env("LAKEWRIGHT_DATABASE", format!("sqlite:{database}.db"))
        .stdout(Stdio::null())
        .stderr(Stdio::null())
        .spawn()
        .unwrap()
}

fn kill_and_race(project: &TestProject, put: impl Fn(&str, String)) {
    let mut rng = fastrand::Rng::with_seed(5);
    let mut expected = std::collections::BTreeMap::new();
    let mut change = |shop: String, amount: u64| {
        put(&format!("landing/sales/{shop}.csv"), file(&shop, amount));
        expected.insert(shop.clone(), format!("{shop},{ROWS},{}", ROWS * amount));
        expected.values().cloned().collect::<Vec<_>>()
    };

    // The first race is to create the tables. Its length only sets the range of the moments to kill at.
    change("ash".into(), 1);
    let started = Instant::now();
    for mut run in [start(project, "one"), start(project, "two")] {
        assert!(run.wait().unwrap().success());
    }
    let length = started.elapsed();

    for round in 1..=6 {
        change(format!("shop{round}"), round);
        let totals = change("ash".into(), round + 1);
        let mut victim = start(project, "one");
        let rival =
            (round % 2 == 0).then(|| start(project, if round % 4 == 0 { "one" } else { "two" }));
        std::thread::sleep(length.mul_f64(rng.f64()));
        victim.kill().unwrap();
        victim.wait().unwrap();
        assert_eq!(
            project.count("business.totals WHERE sales <> 300"),
            0,
            "a reader saw half a change"
        );

        assert!(
            rival
                .unwrap_or_else(|| start(project, "one"))
                .wait()
                .unwrap()
                .success()
        );
        assert_eq!(
            lines(project, "SELECT * FROM business.totals ORDER BY shop"),
            totals,
            "round {round}"
        );
        assert_eq!(project.count("system.quarantine"), 3 * (round + 1));
    }
    project.cli(&["maintain", "--retention", "0s"]).success();
    project.cli(&["verify"]).success();
}

#[test]
fn kills_and_races_on_a_folder_neither_lose_nor_double_a_row() {
    let project = sales_project();
    kill_and_race(&project, |path, content| _ = project.write(path, content));
}

#[test]
#[ignore = "needs an S3 server"]
fn kills_and_races_on_s3_neither_lose_nor_double_a_row() {
    kill_and_race_in(&Bucket::on_s3());
}

#[test]
#[ignore = "needs Azurite"]
fn kills_and_races_on_azure_neither_lose_nor_double_a_row() {
    kill_and_race_in(&Bucket::on_azure());
}

fn kill_and_race_in(bucket: &Bucket) {
    let mut project = sales_project();
    project.set_envs(bucket.env());
    kill_and_race(&project, |path, content| bucket.put(path, content));
}

/// A small file system in place of the project's lake folder.
struct Disk(String);

impl Disk {
    fn mount(&self, options: &str) {
        Outcome::of(Command::new("mount").args(["-t", "tmpfs", "-o", options, "tmpfs", &self.0]))
            .success();
    }
}

impl Drop for Disk {
    fn drop(&mut self) {
        let _ = Command::new("umount").arg(&self.0).status();
    }
}

#[test]
#[ignore = "needs root, to mount a small file system"]
fn a_full_disk_is_a_clear_error_and_loses_nothing() {
    let project = sales_project();
    std::fs::create_dir(project.path("lake")).unwrap();
    let disk = Disk(project.path("lake").display().to_string());
    disk.mount("size=256k");
    project
        .write("landing/sales/ash.csv", file("ash", 1))
        .run_ok();

    let mut rng = fastrand::Rng::with_seed(1);
    let large: String = (0..20_000)
        .map(|_| format!("{},elm,2\n", rng.u64(..1 << 60)))
        .collect();
    let run = project
        .write("landing/sales/elm.csv", sales(&large))
        .cli(&["run", "--json"])
        .expect_code(1)
        .json();
    assert_eq!(run["status"], "failed");
    assert_says(&run["error"], &["No space left", &disk.0]);
    assert_eq!(
        project.query("SELECT sum(total) AS total FROM business.totals"),
        json!([{"total": ROWS}])
    );

    disk.mount("remount,size=16m");
    project.run_ok();
    assert_eq!(
        lines(&project, "SELECT * FROM business.totals ORDER BY shop"),
        ["ash,300,300", "elm,20000,40000"]
    );
    project.cli(&["verify"]).success();
}
