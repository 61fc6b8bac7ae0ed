//! The start of a pass: everything that can refuse the run as a whole, or show that it has nothing to do. It writes nothing.

use std::slice::from_ref;

use lakewright_lake::TableName;
use lakewright_models::Compiled;
use lakewright_runs::RunRequest;

use super::Run;
use crate::compile::{compile, staged_columns};
use crate::inspect::leftovers::Leftovers;
use crate::inspect::request::{check_request, leftover_named};
use crate::landing::{self, Listing};
use crate::pin::{Pinned, Selection, Settled};
use crate::{Error, Result};

pub(super) struct Start {
    pub pinned: Pinned,
    pub listing: Listing,
    /// One for each of `pinned.models`.
    pub compiled: Vec<Result<Compiled>>,
    pub selection: Selection,
    /// The tables that the request removes.
    pub doomed: Vec<TableName>,
    /// Whether refreshing the models would lose the rows of a removed source.
    pub spares_models: bool,
}

/// None if there is nothing to do. The report is then complete.
pub(super) async fn start(run: Run<'_>) -> Result<Option<Start>> {
    let Run {
        project,
        sites,
        request,
        control,
    } = run;
    check_request(project, &sites.lake, request).await?;
    run.site()?.check_cluster().await?;

    let mut listed = None;
    if let RunRequest::Ingest(ingest) = request
        && ingest.paths.is_empty()
        && request.selective().is_none()
        && !ingest.full_refresh
        && let Some(settled) = Settled::read(project, &sites.lake).await
    {
        let listing = Listing::take(&sites.landing, &[]).await?;
        if settled.covers(&listing) {
            report_notices(run, &listing, &Leftovers::list(project, &sites.lake).await?);
            settled
                .reports()
                .for_each(|table| control.report_table(table));
            control.status().stopped_files = Some(settled.stopped_files);
            return Ok(None);
        }
        listed = Some((settled, listing));
    }

    sites.lake.store().check_refuses_second_create().await?;
    let pinned = Pinned::take(project, &sites.lake).await?;
    // The listing must be newer than the ledgers, so that no file is seen in an older version than they record.
    let listing = match (request, listed) {
        (RunRequest::Restore { path }, _) => Listing::take(&sites.landing, from_ref(path)).await?,
        (_, Some((settled, listing))) if settled.has_versions_of(&pinned) => listing,
        (RunRequest::Ingest(ingest), _) => Listing::take(&sites.landing, &ingest.paths).await?,
        _ => Listing::default(),
    };
    let compiled = compile(project, &pinned, &staged_columns(project, &pinned)).await?;
    let selection = Selection::new(project, &pinned.models, request.selective())?;

    let mut leftovers = Leftovers::list(project, &sites.lake).await?;
    let doomed = match request {
        RunRequest::Drop { table } => vec![leftover_named(project, table)?],
        RunRequest::Rename { old, .. } => vec![leftover_named(project, &format!("staging.{old}"))?],
        RunRequest::Erase { source, value, .. } => {
            leftovers
                .tainted((source, &value.0), &sites.lake, &pinned)
                .await?
        }
        _ => Vec::new(),
    };
    for table in doomed.iter().filter(|table| !leftovers.0.contains(table)) {
        control.notice(format!(
            "the lake has no {table}, so there is nothing to remove"
        ));
    }
    leftovers.0.retain(|table| !doomed.contains(table));
    let threat = leftovers
        .threat(project, &sites.lake, &pinned, &listing)
        .await?;
    match (&threat, request) {
        (None, _) => {}
        // These are the remedies, and each source needs its own.
        (Some(threat), RunRequest::Drop { .. } | RunRequest::Rename { .. }) => {
            control.notice(format!("The models wait, since {threat}"));
        }
        (Some(threat), _) => {
            return Err(Error::Failed(format!(
                "nothing was changed, since {threat}"
            )));
        }
    }
    report_notices(run, &listing, &leftovers);
    Ok(Some(Start {
        pinned,
        listing,
        compiled,
        selection,
        doomed,
        spares_models: threat.is_some(),
    }))
}

fn report_notices(run: Run<'_>, listing: &Listing, leftovers: &Leftovers) {
    let mut notices = Vec::new();
    if let RunRequest::Ingest(ingest) = run.request {
        run.control.status().report.unmatched = landing::unmatched(run.project, listing);
        notices = landing::notices(run.project, &run.sites.landing, listing, &ingest.paths);
    }
    notices.extend(leftovers.notices());
    notices
        .into_iter()
        .for_each(|notice| run.control.notice(notice));
}
