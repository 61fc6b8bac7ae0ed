//! A staging table whose rows another tool has changed. A model would be rebuilt, but these rows may be the only copy.

use std::sync::Arc;

use lakewright_lake::Snapshot;
use lakewright_models::names::typed_view;
use lakewright_project::Source;
use lakewright_sql::wording::count;

use super::Staging;
use crate::Error;
use crate::error::Halt;
use crate::tables::ledger::Ledger;
use crate::tables::version::Version;
use crate::work::Site;

const LOAD_AGAIN: &str = "Put its folder back from a backup, or delete the folder, and the next run loads the landing zone anew";

/// What happened and what to do, if the table's rows are not those that its ledger says.
pub(crate) fn overwrite_of(table: &Snapshot, ledger: &Ledger) -> Option<String> {
    match &table.overwrite {
        Some(other) => Some(format!(
            "another tool changed its rows, by {} in version {}. To undo that, run `lakewright run --full-refresh`. \
             To take rows out, retract or correct their file",
            other.operation, other.version
        )),
        // The log no longer shows who did it.
        None => (table.rows() != ledger.files.rows()).then(|| {
            format!(
                "another tool changed its rows: it has {}, and {} were loaded. {LOAD_AGAIN}",
                count(table.rows(), "row"),
                ledger.files.rows()
            )
        }),
    }
}

/// The table with the rows that its ledger says, if need be and `may_undo` by a commit that puts them back.
pub(super) async fn with_own_rows(
    table: Arc<Snapshot>,
    site: &Site,
    may_undo: bool,
) -> Result<Arc<Snapshot>, Halt> {
    table.check_is_ours()?;
    let ledger = Ledger::of(&table)?;
    let Some(other) = table.overwrite.as_ref().filter(|_| may_undo) else {
        return overwrite_of(&table, &ledger)
            .map_or(Ok(table), |why| Err(Error::Failed(why).into()));
    };
    let own = site
        .draft
        .lake()
        .whole_version(&table.name, other.own_version)
        .await?;
    let (schema, files) = own.ok_or_else(|| {
        Error::Failed(format!(
            "another tool changed its rows, and has deleted files of version {}. {LOAD_AGAIN}",
            other.own_version
        ))
    })?;
    let summary = format!(
        "put back the rows of version {}, undoing another tool's {}",
        other.own_version, other.operation
    );
    let notice = format!("{}: {summary}", table.name);
    let version = Version {
        schema,
        files,
        state: &*ledger,
        changes_rows: true,
        summary,
    };
    let table = version.publish(&site.draft, &table).await?;
    site.control.notice(notice);
    Ok(table)
}

impl Staging<'_> {
    /// For a table that is gone, though models were built from it. It is loaded anew, unless there is nothing to load it from.
    pub(super) fn check_for_loss(
        self,
        source: &Source,
        table: &Snapshot,
        site: &Site,
        is_asked_for: bool,
    ) -> Result<(), Error> {
        let was_read = [table.name.to_string(), typed_view(source)]
            .iter()
            .any(|name| !self.readers.of(name).is_empty());
        if table.version().is_some() || !was_read || is_asked_for {
            return Ok(());
        }
        if !(self.listing.is_whole
            && self
                .listing
                .files
                .iter()
                .any(|file| source.matches(&file.path)))
        {
            return Err(Error::Failed(
                "the table was there in earlier runs, and is gone. Put its folder back, or run `lakewright run --full-refresh` to \
                 start over from what the landing zone has".into(),
            ));
        }
        site.control.notice(format!(
            "{} was gone, and now has only the files that are in the landing zone",
            table.name
        ));
        Ok(())
    }
}
