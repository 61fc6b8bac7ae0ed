//! A run with nothing to do stops after the listing, and only such a run does.

use std::fs;
use std::sync::{Arc, Mutex};

use lakewright_engine::Engine;
use lakewright_lake::Store;
use lakewright_project::Project;
use serde_json::Value;

use super::store::logging;
use super::{SALES, TOTALS, block_on, ingest, lines, outcomes, sales, sales_project};
use crate::support::{TestProject, files_under};

const NOTE: &str = "lake/_lakewright/settled-v1.json";

fn settled_project() -> TestProject {
    let project = sales_project();
    project.write("landing/sales/a.csv", sales("1,ash,5\n2,yew,-3\n"));
    project.write("landing/sales/copy.csv", sales("1,ash,5\n2,yew,-3\n"));
    project.write("landing/stray.csv", "a\n1\n").run_ok();
    project
}

fn changed_tables(run: &Value) -> Vec<&str> {
    let tables = run["tables"].as_array().unwrap().iter();
    let changed = tables.filter(|table| table["strategy"] != "unchanged");
    changed
        .map(|table| table["name"].as_str().unwrap())
        .collect()
}

#[test]
fn it_reads_one_small_file_and_reports_what_the_long_way_does() {
    let project = settled_project();
    let run = || {
        let log = Arc::new(Mutex::default());
        let [landing, lake] = ["landing", "lake"].map(|name| {
            let folder = Store::folder(project.path(name)).unwrap();
            folder.wrapped(|store| logging(store, log.clone()))
        });
        let engine =
            Engine::with_stores(Project::load(project.root(), &[]).unwrap(), landing, lake);
        let (status, mut report) = block_on(async move { ingest(&engine).await });
        report
            .tables
            .iter_mut()
            .for_each(|table| table.seconds = 0.0);
        ((status, report), log.lock().unwrap().reads.clone())
    };
    let (quick, reads) = run();
    assert_eq!(reads, ["_lakewright/settled-v1.json"]);
    assert_eq!(quick.1.unmatched, ["stray.csv"]);

    project.write(NOTE, "{ damaged");
    let (long, reads) = run();
    assert_eq!(quick, long);
    assert!(
        reads.len() > 1 && !reads.iter().any(|path| path.ends_with(".csv")),
        "{reads:?}"
    );
    assert_eq!(run().1.len(), 1);
}

#[test]
fn every_kind_of_change_is_noticed() {
    let project = settled_project();
    project.write(
        "business/totals.sql",
        format!("{TOTALS} HAVING count(*) > 0"),
    );
    assert_eq!(changed_tables(&project.run_ok()), ["business.totals"]);

    project.write(
        "lakewright.toml",
        SALES.replace(r#"amount = "int""#, r#"amount = "double""#),
    );
    assert_eq!(changed_tables(&project.run_ok()).len(), 3);

    project.write("landing/sales/a.csv", sales("1,ash,6\n2,yew,-3\n"));
    assert_eq!(
        outcomes(&project.run_ok()),
        ["sales/a.csv replaced", "sales/copy.csv loaded"]
    );

    let run = project.run(&["--full-refresh"]);
    assert_eq!(changed_tables(&run), ["common.sales", "business.totals"]);

    // As when a table is restored from an older backup.
    let log = project.path("lake/business/totals/_delta_log");
    fs::remove_dir_all(log).unwrap();
    assert_eq!(changed_tables(&project.run_ok()), ["business.totals"]);

    // Another process committed, and died before it could note anything.
    let note = project.read(NOTE);
    project.write("business/totals.sql", TOTALS).run_ok();
    project.write(
        "business/totals.sql",
        format!("{TOTALS} HAVING count(*) > 0"),
    );
    assert_eq!(
        changed_tables(&project.write(NOTE, note).run_ok()),
        ["business.totals"]
    );

    assert_eq!(lines(&project, "SELECT sales FROM business.totals"), ["2"]);
    let states = files_under(project.root());
    for state in states
        .iter()
        .filter(|file| file.contains("common/sales/_lakewright/state-"))
    {
        project.write(state, r#"{"format_version": 99}"#);
    }
    assert_ne!(project.cli(&["run"]).code, Some(0));
}

#[test]
fn a_run_that_leaves_work_does_not_hide_it_from_the_next() {
    let project = settled_project();
    project.write("lakewright.toml", format!("{SALES}\n[sources.shops]"));
    project.write("landing/sales/b.csv", sales("3,elm,1\n"));
    assert!(outcomes(&project.run(&["--source", "shops"])).is_empty());
    assert_eq!(outcomes(&project.run_ok()), ["sales/b.csv loaded"]);

    project.write(
        "business/rate.sql",
        "SELECT 1 / (amount - 1) AS rate FROM common.sales",
    );
    for _ in 0..2 {
        assert_eq!(project.run(&[])["status"], "partial");
    }
    project.write("business/rate.sql", "SELECT random() AS rate");
    for _ in 0..2 {
        assert_eq!(changed_tables(&project.run_ok()), ["business.rate"]);
    }
}
