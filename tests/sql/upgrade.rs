//! Tables that the binary of commit 2baab33 stored wrongly. The fixtures must never be written again.

use lakewright_lake::{Lake, Store};
use serde_json::{Value, json};

use crate::engine::{assert_says, block_on, lines};
use crate::support::{TestProject, named, repository};

/// With the note that nothing is left to do brought up to date, since copying files changes their ETags.
fn copy_of(fixture: &str) -> TestProject {
    const NOTE: &str = "lake/_lakewright/settled-v1.json";
    let project = TestProject::empty();
    project.copy_in(&repository(&format!("tests/fixtures/{fixture}")), "");
    let mut note: Value = serde_json::from_str(&project.read(NOTE)).unwrap();
    let lake = Lake::new(Store::folder(project.path("lake")).unwrap());
    note["tables"] = block_on(async move {
        let mut bookmarks = Vec::new();
        for table in lake.tables().await.unwrap() {
            bookmarks.push(
                lake.bookmark(&lake.snapshot(&table).await.unwrap())
                    .await
                    .unwrap(),
            );
        }
        json!(bookmarks)
    });
    // That of no files.
    std::fs::remove_dir_all(project.path("landing")).unwrap();
    std::fs::create_dir(project.path("landing")).unwrap();
    note["listing"] = json!(blake3::hash(b"[]").to_hex()[..32]);
    project.write(NOTE, note.to_string());
    project
}

#[test]
fn the_first_run_rebuilds_what_was_stored_wrongly() {
    let project = copy_of("lake-v1-wrong");
    assert_eq!(
        lines(&project, "SELECT total, n FROM business.a"),
        ["0,150"]
    );
    assert_says(
        project.cli(&["verify"]).expect_code(1).stdout,
        &["another release"],
    );

    let run = project.run_ok();
    assert_says(
        &named(&run["tables"], "business.a")["reason"],
        &["another release"],
    );
    for (sql, rows) in [
        ("SELECT total, n FROM business.a", "150,2"),
        ("SELECT total FROM business.b", "150"),
        ("SELECT cust FROM common.l ORDER BY 1", "1 2"),
        ("SELECT cust FROM common.r ORDER BY 1", "1 3"),
        ("SELECT cust FROM common.f ORDER BY 1", "1 2 3"),
        ("SELECT id FROM business.except_all ORDER BY 1", "1 2"),
        ("SELECT known FROM business.downstream", "2"),
    ] {
        assert_eq!(lines(&project, sql).join(" "), rows, "{sql}");
    }
    project.cli(&["verify"]).success();
    assert_eq!(
        named(&project.run_ok()["tables"], "business.a")["strategy"],
        "unchanged"
    );
}

#[test]
fn a_lake_with_a_table_without_columns_recovers() {
    let project = copy_of("lake-v1-no-columns");
    for command in ["tables", "plan", "maintain", "run", "verify"] {
        project.cli(&[command]).success();
    }
    project.cli(&["maintain", "--retention", "0s"]).success();
    assert_eq!(lines(&project, "SELECT id, x FROM business.top"), ["7,100"]);
}
