//! A model's SQL gives the right answer or a plain refusal. Single queries are tested in `crates/sql`; here is what takes
//! stored tables, several runs or another engine.

mod stored;
mod upgrade;

use crate::support::{Outcome, python, repository};

/// `differential/run.py --help` says how to try more seeds, and how to shrink a query that fails.
#[test]
#[ignore = "needs LAKEWRIGHT_TEST_PYTHON"]
fn generated_queries_are_stored_as_duckdb_answers_them() {
    let mut script = python();
    script.arg(repository("tests/sql/differential/run.py"));
    script.args([
        "--binary",
        env!("CARGO_BIN_EXE_lakewright"),
        "--seeds",
        "0..5",
    ]);
    let tally = Outcome::of(&mut script).success().stdout;
    let same = tally
        .lines()
        .find_map(|line| line.trim().strip_suffix(" same"));
    assert!(same.unwrap().parse::<u32>().unwrap() > 280, "{tally}");
}
