//! `test`: the project's own tests, with each failure as a difference of rows.

use std::process::ExitCode;

use lakewright_engine::{Mismatch, TestOutcome};
use lakewright_project::{ModelTest, Project};
use serde_json::json;

use super::context::Context;
use super::exit::exit_code;
use super::grid::Form;
use super::terminal::{self, count, sections};
use crate::process::WrongCall;

pub async fn test(
    context: &Context,
    names: &[String],
    vars: &[(String, String)],
) -> anyhow::Result<ExitCode> {
    let project = Project::load_leniently(&context.project, vars)?;
    let mut tests = ModelTest::read_all(&project.root)?;
    let is_named = |test: &ModelTest| {
        names
            .iter()
            .any(|name| test.file.contains(name) || test.model.contains(name))
    };
    tests.retain(|test| names.is_empty() || is_named(test));
    if tests.is_empty() {
        let which = if names.is_empty() {
            "no tests/*.toml"
        } else {
            "no test of that name"
        };
        return Err(WrongCall(format!(
            "the project has {which}. docs/changing.md shows how to write one"
        ))
        .into());
    }
    let outcomes = lakewright_engine::test(&project, &tests).await?;
    let failed = outcomes.iter().filter(|outcome| !outcome.ok).count() as u64;
    context.print(&json!({"ok": failed == 0, "tests": outcomes}), |_| {
        let line = |test: &TestOutcome| {
            format!(
                "{}  {}",
                if test.ok { "ok    " } else { "FAILED" },
                terminal::line(&test.file)
            )
        };
        let verdict = match failed {
            0 => format!("{} passed.", count(outcomes.len() as u64, "test")),
            _ => format!(
                "{failed} of {} failed.",
                count(outcomes.len() as u64, "test")
            ),
        };
        let failures = outcomes.iter().filter(|test| !test.ok).map(failure);
        sections(
            [Vec::from_iter(outcomes.iter().map(line)).join("\n")]
                .into_iter()
                .chain(failures)
                .chain([verdict]),
        )
    })?;
    Ok(exit_code(failed == 0))
}

fn failure(test: &TestOutcome) -> String {
    let rows = |rows: &Mismatch, [missing, unexpected]: [&str; 2]| {
        let marked = rows
            .missing
            .iter()
            .map(|row| (missing, row))
            .chain(rows.unexpected.iter().map(|row| (unexpected, row)));
        Form::Plain.marked_rows(&Vec::from_iter(marked), |_| true)
    };
    let parts = [
        terminal::line(&format!(
            "{}: {}",
            test.file,
            test.description.as_ref().unwrap_or(&test.model)
        )),
        test.error
            .as_deref()
            .map(terminal::paragraph)
            .unwrap_or_default(),
        rows(&test.rows, ["missing", "unexpected"]),
        rows(&test.refused, ["not refused", "refused"]),
    ];
    Vec::from_iter(parts.into_iter().filter(|part| !part.is_empty())).join("\n")
}
