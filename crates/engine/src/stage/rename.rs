//! Carries the rows and the ledger of a source over to its new name.

use std::sync::Arc;

use arrow::array::{AsArray, RecordBatch, StringArray};
use lakewright_lake::{Layer, SOURCE_FILE, TableName};
use lakewright_project::Source;
use lakewright_sql::wording::count;

use super::amendment::Amendment;
use crate::landing::checked_path;
use crate::tables::ledger::{FormerSelf, Ledger, Status};
use crate::tables::quarantine;
use crate::tables::rewrite::{Destination, with_column};
use crate::work::Site;
use crate::{Error, Result};

/// What a file of the source `old` is known as in `new`. Unless that takes its path, the file has moved with the source.
pub(crate) fn renamed_path(path: &str, old: &str, new: &Source) -> String {
    let literal = new
        .path()
        .split(['*', '?', '[', '{'])
        .next()
        .unwrap_or_default();
    let within = path
        .strip_prefix(old)
        .filter(|rest| rest.starts_with('/') && !new.matches(path));
    let moved = within.map(|rest| {
        format!(
            "{}{rest}",
            literal
                .rsplit_once('/')
                .map_or(literal, |(folder, _)| folder)
        )
    });
    let whole = within.map(|rest| format!("{literal}{rest}"));
    [whole, moved]
        .into_iter()
        .flatten()
        .find(|moved| !moved.contains("//") && new.matches(moved))
        .unwrap_or_else(|| path.to_owned())
}

impl Amendment {
    /// The old table is left for the run to remove, once this is committed.
    pub(super) async fn take_over(&mut self, site: &Site, old: &str) -> Result<()> {
        let table = site
            .draft
            .lake()
            .snapshot(&TableName::new(Layer::Staging, old))
            .await;
        let found = table.map_err(Error::from).and_then(|table| {
            let ledger = Ledger::of(&table)?;
            let id = table.id().map(String::from);
            Ok((
                FormerSelf {
                    name: old.into(),
                    table_id: id,
                    revision: ledger.revision,
                },
                table,
                ledger,
            ))
        });
        if let Some(done) = self
            .ledger
            .renamed_from
            .as_ref()
            .filter(|done| done.name == old)
        {
            match &found {
                Ok((now, ..)) if now.table_id.is_some() && now != done => {}
                // One that cannot be read has been partly removed.
                _ => return Ok(()),
            }
        }
        let (former, table, ledger) = found?;
        if !table.is_undisturbed() {
            return Err(Error::Failed(format!(
                "another tool has changed {}. Give the source its old name for one `lakewright run --full-refresh`",
                table.name
            )));
        }
        if self.ledger.last_drop > 0 || !self.ledger.erased.is_empty() {
            return Err(Error::Failed(format!(
                "it has files or erasures of its own, so it cannot take those of {}. To start it over, take the source out of \
                 the project, `lakewright drop {}`, and put it back",
                table.name, self.base.name
            )));
        }

        let (source, name) = (self.source.clone(), self.base.name.to_string());
        let renamed = |path: &str| renamed_path(path, old, &source);
        let in_column = |rows: RecordBatch, column: &str| {
            let paths = StringArray::from_iter(
                rows[column]
                    .as_string::<i32>()
                    .iter()
                    .map(|path| path.map(renamed)),
            );
            with_column(&rows, column, Arc::new(paths))
        };
        let of_rows = |rows| in_column(rows, SOURCE_FILE);
        let of_records = |rows: RecordBatch| {
            let names = StringArray::new_repeated(&name, rows.num_rows());
            with_column(
                &in_column(rows, "source_file")?,
                "table_name",
                Arc::new(names),
            )
        };
        self.ledger = Ledger {
            last_drop: ledger.last_drop,
            headers: ledger.headers.clone(),
            types: ledger.types,
            typed_by: ledger.typed_by,
            erased: ledger.erased.clone(),
            notation_when_whole: ledger.notation_when_whole.clone(),
            renamed_from: Some(former),
            ..Ledger::default()
        };
        let draft = &site.draft;
        self.staged = Destination::of(&self.base.name, table.schema.clone())
            .edited(draft, &table.files, &of_rows)
            .await?;
        self.malformed = quarantine::destination()
            .edited(draft, &ledger.malformed, &of_records)
            .await?;
        for (path, entry) in ledger.files.entries() {
            let mut entry = entry.clone();
            rename_twin(&mut entry.status, &renamed);
            if let Some(kept) = &mut entry.withdrawn {
                let [rows, records] = self.aside(&kept.drops);
                kept.rows = rows.edited(draft, &kept.rows, &of_rows).await?;
                kept.malformed = records.edited(draft, &kept.malformed, &of_records).await?;
            }
            self.ledger.files.set_entry(&renamed(path), entry);
        }
        for (path, drop) in ledger.files.live() {
            self.ledger.files.set_drop(&renamed(path), drop.clone());
            self.retype(drop.id);
        }
        if let Some((path, _)) = ledger.files.live().next_back() {
            if !source.matches(&renamed(path)) {
                self.notices.push(format!(
                    "The source's `path` does not take files such as {path}. If they were moved, a correction will add to their rows and not replace them, so retract each before it is corrected"
                ));
            } else if renamed(path) != path
                && let Ok(file) = checked_path(path)
                && site.landing.find(&file).await?.is_some()
            {
                self.notices.push(format!(
                    "{path} is now known as {}. Move the files of the landing zone likewise",
                    renamed(path)
                ));
            }
        }
        self.reason = Some(format!(
            "{} carried over from {}",
            count(ledger.files.live().count(), "drop"),
            table.name
        ));
        Ok(())
    }
}

fn rename_twin(status: &mut Status, renamed: &impl Fn(&str) -> String) {
    match status {
        Status::Duplicate { of } => *of = renamed(of),
        Status::Retracted { with, before } => {
            *with = with.as_deref().map(renamed);
            rename_twin(before, renamed);
        }
        Status::Loaded | Status::Rejected { .. } | Status::Expired => {}
    }
}
