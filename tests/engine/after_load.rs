//! `after_load` takes out what was loaded, and nothing else.

use std::fs;

use lakewright_lake::Store;

use super::{SALES, assert_says, block_on, lines, outcomes, sales, sales_project};
use crate::support::{Bucket, TestProject, files_under};

fn project(after_load: &str) -> TestProject {
    let project = sales_project();
    project.write(
        "lakewright.toml",
        format!("[sources.sales]\nafter_load = \"{after_load}\"\n{SALES}sold = \"date\""),
    );
    project
}

fn takes_only_loaded_files(
    project: &TestProject,
    archives: bool,
    put: impl Fn(&str, String),
    list: impl Fn() -> Vec<String>,
) {
    let left = || {
        let (archived, left): (Vec<_>, Vec<_>) = list()
            .into_iter()
            .partition(|path| path.starts_with("_archive/"));
        let own_path = |path: &String| path.splitn(4, '/').last().unwrap().to_owned();
        (left, Vec::from_iter(archived.iter().map(own_path)))
    };
    put("sales/a ñ+.csv", sales("1,ash,5\n2,ash,x\n"));
    put("sales/copy.csv", sales("1,ash,5\n2,ash,x\n"));
    put(
        "sales/held.csv",
        "id,shop,amount,sold\n3,elm,1,01/02/2024\n".into(),
    );
    put("sales/rejected.csv", "shop\nash\n".into());
    put("Stray.csv", sales("9,yew,9\n"));
    let notices = project.run(&[])["notices"].clone();
    assert_eq!(notices.as_array().unwrap().len(), 1, "{notices}");
    super::assert_says(notices, &["held.csv has `sold`"]);
    let staying = [
        "Stray.csv",
        "sales/copy.csv",
        "sales/held.csv",
        "sales/rejected.csv",
    ]
    .map(String::from)
    .to_vec();
    let archived =
        |versions| vec!["sales/a ñ+.csv".to_owned(); if archives { versions } else { 0 }];
    assert_eq!(left(), (staying.clone(), archived(1)));

    // The same bytes again load nothing, and leave too.
    put("sales/a ñ+.csv", sales("1,ash,5\n2,ash,x\n"));
    assert_eq!(outcomes(&project.run_ok()), [""; 0]);
    assert_eq!(left(), (staying.clone(), archived(1)));

    put("sales/a ñ+.csv", sales("1,ash,7\n"));
    assert_eq!(
        outcomes(&project.run_ok()),
        ["sales/a ñ+.csv replaced", "sales/copy.csv loaded"]
    );
    assert_eq!(
        left().0,
        ["Stray.csv", "sales/held.csv", "sales/rejected.csv"]
    );
    assert_eq!(left().1.len(), if archives { 3 } else { 0 });
    assert_eq!(
        lines(project, "SELECT shop, total FROM business.totals"),
        ["ash,12"]
    );
    project.cli(&["verify"]).success();
}

#[test]
fn in_a_folder() {
    for setting in ["archive", "delete"] {
        let project = project(setting);
        let put = |path: &str, content| _ = project.write(&format!("landing/{path}"), content);
        takes_only_loaded_files(&project, setting == "archive", put, || {
            files_under(&project.path("landing"))
        });
    }
}

#[test]
#[ignore = "needs an S3 server"]
fn on_s3() {
    in_a_bucket(Bucket::on_s3);
}

#[test]
#[ignore = "needs Azurite"]
fn on_azure() {
    in_a_bucket(Bucket::on_azure);
}

fn in_a_bucket(fresh: fn() -> Bucket) {
    for setting in ["archive", "delete"] {
        let (mut project, bucket) = (project(setting), fresh());
        project.set_envs(bucket.env());
        let put = |path: &str, content| bucket.put(&format!("landing/{path}"), content);
        let list = || {
            bucket
                .list("landing")
                .iter()
                .map(|path| path.replacen("landing/", "", 1))
                .collect()
        };
        takes_only_loaded_files(&project, setting == "archive", put, list);
    }
}

#[test]
fn a_later_run_finishes_what_a_crash_left() {
    let project = project("keep");
    project
        .write("landing/sales/a.csv", sales("1,ash,5\n"))
        .write("landing/sales/b.csv", sales("2,ash,6\n"))
        .run_ok();
    fs::rename(
        project.path("landing/sales/b.csv"),
        project.path("landing/sales/.b.csv.lakewright-leaving"),
    )
    .unwrap();
    project.write(
        "landing/sales/.c.csv.lakewright-leaving",
        sales("3,ash,7\n"),
    );
    let settings = project.read("lakewright.toml").replace("keep", "delete");

    assert_says(
        &project.write("lakewright.toml", settings).run_ok()["notices"],
        &["b.csv", "has its name back"],
    );
    assert_eq!(outcomes(&project.run_ok()), ["sales/c.csv loaded"]);
    assert_eq!(files_under(&project.path("landing")), [""; 0]);
    assert_eq!(lines(&project, "SELECT total FROM business.totals"), ["18"]);
}

#[test]
fn a_file_stays_while_another_source_wants_it() {
    let project = project("delete");
    let settings = project.read("lakewright.toml") + "\n[sources.also]\npath = \"sales\"\n";
    project
        .write("lakewright.toml", &settings)
        .write("landing/sales/a.csv", sales("1,ash,5\n"))
        .run_ok();
    assert_eq!(files_under(&project.path("landing")), ["sales/a.csv"]);

    project
        .write("lakewright.toml", settings + "after_load = \"archive\"")
        .write("landing/sales/b.csv", sales("2,ash,5\n"));
    project.run(&["--source", "sales"]);
    let left = files_under(&project.path("landing"));
    assert!(
        left.len() == 2 && left[0].starts_with("_archive/") && left[1] == "sales/b.csv",
        "{left:?}"
    );
}

#[test]
fn a_version_that_came_after_the_loaded_one_stays() {
    let project = TestProject::empty();
    let store = Store::folder(project.root().into()).unwrap();
    block_on(async move {
        project.write("a.csv", "old");
        let loaded = store.find(&"a.csv".into()).await.unwrap().unwrap();
        project.write("a.csv", "newer");
        for to in [None, Some("_archive/a.csv".into())] {
            let removal = store.remove(
                &loaded.location,
                loaded.e_tag.as_ref().unwrap(),
                to.as_ref(),
            );
            removal.await.unwrap();
            assert_eq!(files_under(project.root()), ["a.csv"]);
        }
    });
}
