//! What a run deletes for good: the table of a `drop` or a `rename`, and all that still has the value of an `erase`.

use std::collections::BTreeSet;

use lakewright_lake::TableName;
use lakewright_models::names::staging_table;
use lakewright_runs::{RunRequest, TableStatus};

use super::Run;
use crate::pin::{Pinned, Settled};
use crate::tables::ledger::Ledger;
use crate::{Error, Result, upkeep};

/// Once the sources are staged.
pub(super) async fn remove_tables(
    run: Run<'_>,
    pinned: &Pinned,
    doomed: &[TableName],
) -> Result<()> {
    if let RunRequest::Rename { new, .. } = run.request {
        let table = run
            .project
            .source(new)
            .map(|source| pinned.table(&staging_table(source)));
        let has_failed = |name: String| {
            run.control
                .report()
                .tables
                .iter()
                .any(|own| own.name == name && own.status != TableStatus::Succeeded)
        };
        if table.is_none_or(|table| {
            has_failed(table.name.to_string())
                || !Ledger::of(&table).is_ok_and(|ledger| ledger.renamed_from.is_some())
        }) {
            return Ok(());
        }
    }
    let lake = &run.sites.lake;
    let present = if doomed.is_empty() {
        Vec::new()
    } else {
        lake.tables().await?
    };
    for table in doomed.iter().filter(|table| present.contains(table)) {
        lake.remove_table(table).await?;
        run.control.notice(format!("{table} was removed"));
    }
    Ok(())
}

/// Once every table is up to date, as far as it can be.
pub(super) async fn finish_erasure(run: Run<'_>, pinned: &Pinned) -> Result<()> {
    run.control.begin_step("old versions");
    Settled::forget(&run.sites.lake).await?;
    upkeep::forget_the_past(run.project, run.sites).await?;
    let failed = run
        .control
        .report()
        .tables
        .into_iter()
        .filter(|table| table.status != TableStatus::Succeeded);
    let disturbed = pinned
        .tables()
        .filter(|table| !table.is_undisturbed())
        .map(|table| table.name.to_string());
    match BTreeSet::from_iter(failed.map(|table| table.name).chain(disturbed)) {
        tables if tables.is_empty() => Ok(()),
        tables => Err(Error::Failed(format!(
            "the erasure is not complete, since the value may still be in {}. Mend what stops those, and erase again",
            Vec::from_iter(tables).join(", ")
        ))),
    }
}
