//! Refuses a request that no run could carry out.

use lakewright_lake::Lake;
use lakewright_models::names::staging_table;
use lakewright_project::Project;
use lakewright_runs::{Ingest, RunRequest};
use lakewright_sql::wording::suggest;

use crate::tables::ledger::Ledger;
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
    }
}

pub(crate) fn check_ingest(project: &Project, ingest: &Ingest) -> Result<()> {
    let refuse = |message| Err(Error::InvalidRequest(message));
    if let Some(name) = ingest
        .sources
        .iter()
        .find(|name| project.source(name).is_none())
    {
        let known = project.sources.iter().map(|source| source.name.clone());
        return refuse(format!(
            "there is no source `{name}` in lakewright.toml. {}",
            suggest(name, known)
        ));
    }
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
        if Ledger::of(&*lake.snapshot_of_any(&staging_table(source)).await?)?
            .files
            .entry(path)
            .is_some()
        {
            return Ok(());
        }
    }
    Err(Error::NotFound(format!(
        "no run has seen a file {path:?}. Give its path relative to the landing zone, as `lakewright drops` lists it"
    )))
}
