//! Changing a live project: trying an edit before it is published, and renaming, expiring and erasing.

mod dates;
mod erase;
mod names;
mod selection;
mod trials;
mod tutorial;

use std::collections::BTreeMap;

use crate::support::{TestProject, files_under};

const SALES: &str = r#"
[sources.sales.columns]
id = "int"
shop = "text"
amount = "int"
"#;

const CLEAN: &str = r#"/* lakewright
unique_key = ["id"]
checks = { positive = "amount > 0" }
*/
SELECT id, shop, amount FROM source.sales"#;

const TOTALS: &str = "SELECT shop, sum(amount) AS total FROM common.sales GROUP BY shop";
const ALL_TOTALS: &str = "FROM business.totals ORDER BY shop";

fn shop() -> TestProject {
    let project = TestProject::new(SALES);
    project
        .write("common/sales.sql", CLEAN)
        .write("business/totals.sql", TOTALS);
    land(
        &project,
        "sales/a.csv",
        "1,ash,5\n2,ash,1\n3,elm,7\n4,elm,0\n5,oak,x\n6,cut\n",
    )
    .run_ok();
    project
}

fn land<'a>(project: &'a TestProject, path: &str, rows: &str) -> &'a TestProject {
    project.write(
        &format!("landing/{path}"),
        format!("id,shop,amount\n{rows}"),
    )
}

/// Every file of the project, with its bytes.
fn all_files(project: &TestProject) -> BTreeMap<String, Vec<u8>> {
    let read = |file: String| (file.clone(), std::fs::read(project.path(&file)).unwrap());
    files_under(project.root()).into_iter().map(read).collect()
}

#[track_caller]
fn succeeds(project: &TestProject, args: &[&str]) -> serde_json::Value {
    let run = project.json(args);
    assert_eq!(run["status"], "succeeded", "{run:#}");
    project.cli(&["verify"]).success();
    run
}
