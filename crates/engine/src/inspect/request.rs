//! Refuses a request that no run could carry out.

use std::sync::Arc;

use chrono::{NaiveDate, Utc};
use lakewright_lake::{Lake, Layer, TableName};
use lakewright_models::names::staging_table;
use lakewright_project::{Project, Source, is_valid_name};
use lakewright_runs::{Ingest, RunRequest};
use lakewright_sql::wording::suggest;

use super::leftovers::Leftovers;
use crate::pin::Selection;
use crate::stage::erase;
use crate::tables::ledger::{Erased, Ledger};
use crate::tables::{self, stored_name};
use crate::{Error, Result, landing};

pub(crate) async fn check_request(
    project: &Project,
    lake: &Lake,
    request: &RunRequest,
) -> Result<()> {
    match request {
        RunRequest::Ingest(ingest) => check_ingest(project, ingest),
        RunRequest::Retract { path } | RunRequest::Restore { path } => {
            check_in_ledger(project, lake, path).await
        }
        RunRequest::Redate { path, date } => check_redate(project, lake, path, *date).await,
        RunRequest::Rename { old, new } => {
            check_rename(project, lake, old, source_named(project, new)?).await
        }
        RunRequest::Drop { table } => {
            match lake.snapshot_of_any(&leftover_named(project, table)?).await {
                Ok(table) => table
                    .check_is_ours()
                    .map_err(|why| Error::InvalidRequest(why.to_string())),
                // One that was partly removed cannot be read.
                Err(_) => Ok(()),
            }
        }
        RunRequest::Erase {
            source,
            column,
            value,
        } => {
            let source = source_named(project, source)?;
            let (ledger, leftovers) = (
                ledger_of(lake, source).await?,
                Leftovers::list(project, lake).await?,
            );
            if let Some(old) = leftovers
                .0
                .iter()
                .find(|table| table.layer == Layer::Staging && ledger.last_drop == 0)
            {
                return Err(Error::InvalidRequest(format!(
                    "the source `{}` has loaded nothing, and {old} is not in the project. Rename or drop that one first",
                    source.name
                )));
            }
            erase::note_value(&mut Erased::default(), source, &ledger, column, &value.0)
        }
    }
}

async fn ledger_of(lake: &Lake, source: &Source) -> Result<Arc<Ledger>> {
    Ledger::of(&*lake.snapshot_of_any(&staging_table(source)).await?)
}

fn source_named<'a>(project: &'a Project, name: &str) -> Result<&'a Source> {
    project.source(name).ok_or_else(|| {
        let known = project.sources.iter().map(|source| source.name.clone());
        Error::InvalidRequest(format!(
            "there is no source `{name}` in lakewright.toml. {}",
            suggest(name, known)
        ))
    })
}

/// The table of this name, unless the project has it.
pub(crate) fn leftover_named(project: &Project, name: &str) -> Result<TableName> {
    let stored = stored_name(name);
    let (layer, own) = stored.split_once('.').unwrap_or_default();
    let layer = Layer::ALL
        .into_iter()
        .find(|known| known.as_str() == layer && is_valid_name(own));
    let table = layer.map(|layer| TableName::new(layer, own));
    let table = table.ok_or_else(|| {
        Error::InvalidRequest(format!(
            "`{name}` is no table's name. Give one such as business.totals"
        ))
    })?;
    match tables::names(project).contains(&table) {
        true => Err(Error::InvalidRequest(format!(
            "{table} is still in the project. Edit the project first"
        ))),
        false => Ok(table),
    }
}

async fn check_rename(project: &Project, lake: &Lake, old: &str, new: &Source) -> Result<()> {
    let table = leftover_named(project, &format!("staging.{old}"))?;
    let is_done = ledger_of(lake, new)
        .await?
        .renamed_from
        .as_ref()
        .is_some_and(|former| former.name == old);
    match is_done || lake.snapshot(&table).await?.version().is_some() {
        true => Ok(()),
        false => Err(Error::NotFound(format!(
            "the lake has no {table}. Give the name that the source had in the last run"
        ))),
    }
}

async fn check_redate(project: &Project, lake: &Lake, path: &str, date: NaiveDate) -> Result<()> {
    let refuse = |why: String| {
        Err(Error::InvalidRequest(format!(
            "{path} cannot be moved to {date}: {why}"
        )))
    };
    check_in_ledger(project, lake, path).await?;
    let mut is_loaded = false;
    for source in &project.sources {
        let ledger = ledger_of(lake, source).await?;
        let Some(drop) = ledger.files.newest_of(path) else {
            continue;
        };
        is_loaded = true;
        if drop.file.partition_date != date
            && let Some(twin) = ledger.files.twin(drop.file.hash, Some(date))
        {
            return refuse(format!(
                "{twin} has the same bytes under that date. Retract one of the two"
            ));
        }
        if !landing::is_storable_date(date) {
            return refuse("that is outside the years 1 to 9999".into());
        }
        if let Some(oldest) = source
            .oldest_date(Utc::now().date_naive())
            .filter(|oldest| date < *oldest)
        {
            return refuse(format!(
                "the source's `keep` lets nothing before {oldest} stay"
            ));
        }
    }
    if is_loaded {
        Ok(())
    } else {
        refuse("it has no rows in staging. `lakewright drops` says why".into())
    }
}

pub(crate) fn check_ingest(project: &Project, ingest: &Ingest) -> Result<()> {
    let refuse = |message| Err(Error::InvalidRequest(message));
    Selection::check(project, ingest)?;
    ingest
        .sources
        .iter()
        .try_for_each(|name| source_named(project, name).map(drop))?;
    for path in &ingest.paths {
        landing::checked_path(path)?;
        if !landing::has_source(project, path) {
            return refuse(format!(
                "{path} belongs to no source. Give a path relative to the landing zone, such as trips/2024-01.csv"
            ));
        }
    }
    match ingest
        .partition_date
        .filter(|date| !landing::is_storable_date(*date))
    {
        Some(date) => refuse(format!(
            "the partition_date {date} is outside the years 1 to 9999"
        )),
        None => Ok(()),
    }
}

async fn check_in_ledger(project: &Project, lake: &Lake, path: &str) -> Result<()> {
    for source in &project.sources {
        if ledger_of(lake, source).await?.files.entry(path).is_some() {
            return Ok(());
        }
    }
    Err(Error::NotFound(format!(
        "no run has seen a file {path:?}. Give its path relative to the landing zone, as `lakewright drops` lists it"
    )))
}
