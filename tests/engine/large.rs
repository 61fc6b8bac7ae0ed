//! Files large enough to take the paths that only speed calls for.

use std::fmt::Write;

use super::{SALES, lines, sales_project};
use crate::support::TestProject;

#[test]
fn a_file_that_is_encoded_on_several_cores_has_each_record_once() {
    const RECORDS: usize = 40_000;
    let (mut file, padding) = (String::from("id,shop,amount,note\n"), "x".repeat(900));
    for id in 0..RECORDS {
        match id % 10_000 {
            1 => writeln!(file, "{id},cut off"),
            2 => writeln!(file, "{id},ash,free,"),
            _ => writeln!(file, "{id},ash,1,{padding}"),
        }
        .unwrap();
    }
    let project = sales_project();
    project.write("landing/sales/a.csv", file).run_ok();
    let kept = RECORDS - 8;
    assert_eq!(
        lines(
            &project,
            "SELECT count(*), count(DISTINCT id), sum(amount), max(abs(_line - id - 2)) FROM common.sales"
        ),
        [format!("{kept},{kept},{kept},0")]
    );
    assert_eq!(
        lines(
            &project,
            "SELECT rule, count(*), min(line), max(line) FROM system.quarantine GROUP BY rule ORDER BY rule"
        ),
        ["too_few_fields,4,3,30003", "type:amount,4,4,30004"]
    );
    project.cli(&["verify"]).success();
}

#[test]
fn rows_and_not_distinct_values_decide_a_notation() {
    let project = TestProject::new(&SALES.replace(r#"amount = "int""#, r#"amount = "double""#));
    let rows = "1;1,5\n".repeat(50) + "2;2.5\n3;3.5\n";
    project
        .write("landing/sales/a.csv", format!("id;amount\n{rows}"))
        .run_ok();
    assert_eq!(
        lines(&project, "SELECT count(*), sum(amount) FROM source.sales"),
        ["50,75.0"]
    );
}

#[test]
fn a_value_that_an_alias_hides_has_no_say() {
    let project = TestProject::new(
        "[sources.sales.columns]\namount = { type = \"double\", aliases = [\"sum\"] }",
    );
    project
        .write(
            "landing/sales/a.csv",
            "id;amount;sum\n1;1,5;1.234\n2;2,5;7.5\n3;;3,5\n",
        )
        .run_ok();
    assert_eq!(
        lines(&project, "SELECT sum(amount) FROM source.sales"),
        ["7.5"]
    );
}
