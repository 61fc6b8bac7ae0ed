//! The start of a pass: everything that can refuse the run as a whole, or show that it has nothing to do. It writes nothing.

use std::slice::from_ref;

use lakewright_models::Compiled;
use lakewright_runs::RunRequest;

use super::Run;
use crate::Result;
use crate::compile::{compile, staged_columns};
use crate::inspect::request::check_request;
use crate::landing::{self, Listing};
use crate::pin::{Pinned, Settled, leftover_notices};

pub(super) struct Start {
    pub pinned: Pinned,
    pub listing: Listing,
    /// One for each of `pinned.models`.
    pub compiled: Vec<Result<Compiled>>,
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
        && !ingest.full_refresh
        && let Some(settled) = Settled::read(project, &sites.lake).await
    {
        let listing = Listing::take(&sites.landing, &[]).await?;
        if settled.covers(&listing) {
            report_notices(run, &listing).await?;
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
        (RunRequest::Retract { .. }, _) => Listing::default(),
        (RunRequest::Restore { path }, _) => Listing::take(&sites.landing, from_ref(path)).await?,
        (_, Some((settled, listing))) if settled.has_versions_of(&pinned) => listing,
        (RunRequest::Ingest(ingest), _) => Listing::take(&sites.landing, &ingest.paths).await?,
    };
    let compiled = compile(project, &pinned, &staged_columns(project, &pinned)).await?;
    report_notices(run, &listing).await?;
    Ok(Some(Start {
        pinned,
        listing,
        compiled,
    }))
}

async fn report_notices(run: Run<'_>, listing: &Listing) -> Result<()> {
    let mut notices = Vec::new();
    if let RunRequest::Ingest(ingest) = run.request {
        run.control.status().report.unmatched = landing::unmatched(run.project, listing);
        notices = landing::notices(run.project, &run.sites.landing, listing, &ingest.paths);
    }
    notices.extend(leftover_notices(run.project, &run.sites.lake).await?);
    notices
        .into_iter()
        .for_each(|notice| run.control.notice(notice));
    Ok(())
}
