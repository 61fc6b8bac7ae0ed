//! The start of a pass: everything that can refuse the run as a whole, or show that it has nothing to do. It writes nothing.

use lakewright_project::Location;
use lakewright_runs::{Ingest, RunRequest};

use crate::landing::{self, LandingFile};
use crate::model::Compiled;
use crate::pinned::Pinned;
use crate::{Engine, Result, RunControl};

pub(crate) struct Prepared {
    pub pinned: Pinned,
    pub listing: Vec<LandingFile>,
    /// One for each of `pinned.models`.
    pub compiled: Vec<Result<Compiled>>,
}

impl Engine {
    /// None if there is nothing to do. The report is then complete.
    pub(crate) async fn prepare(
        &self,
        request: &RunRequest,
        control: &RunControl,
    ) -> Result<Option<Prepared>> {
        self.check_request(request).await?;
        self.site(control)?.check_cluster().await?;

        let mut listed = None;
        if let RunRequest::Ingest(ingest) = request
            && ingest.paths.is_empty()
            && !ingest.full_refresh
            && let Some(settled) = self.settled().await
        {
            let listing = landing::list(&self.landing).await?;
            if settled.covers(&listing) {
                self.report_notices(request, &listing, control).await?;
                settled
                    .reports()
                    .for_each(|table| control.report_table(table));
                return Ok(None);
            }
            listed = Some((settled, listing));
        }

        let pinned = self.pin().await?;
        // The listing must be newer than the ledgers, so that no file is seen in an older version than they record.
        let listing = match (request, listed) {
            (RunRequest::Retract { .. }, _) => Vec::new(),
            (_, Some((settled, listing))) if settled.has_versions_of(&pinned) => listing,
            _ => landing::list(&self.landing).await?,
        };
        let compiled = self.compile(&pinned, &self.staged_columns(&pinned)).await?;
        // A retraction goes ahead regardless, since the file may be what broke a model.
        if let RunRequest::Ingest(ingest) = request
            && compiled.iter().any(Result::is_err)
        {
            self.preview(&pinned, &listing, ingest).await?;
        }
        self.report_notices(request, &listing, control).await?;
        Ok(Some(Prepared {
            pinned,
            listing,
            compiled,
        }))
    }

    async fn report_notices(
        &self,
        request: &RunRequest,
        listing: &[LandingFile],
        control: &RunControl,
    ) -> Result<()> {
        let mut notices = Vec::new();
        if let RunRequest::Ingest(ingest) = request {
            control.status().report.unmatched = landing::unmatched(&self.project, listing);
            notices = self.landing_notices(listing, ingest);
        }
        notices.extend(self.leftover_notices().await?);
        notices
            .into_iter()
            .for_each(|notice| control.notice(notice));
        Ok(())
    }

    pub(crate) fn landing_notices(&self, listing: &[LandingFile], request: &Ingest) -> Vec<String> {
        let missing = request.paths.iter().filter(|path| {
            listing
                .binary_search_by(|file| file.path.cmp(path))
                .is_err()
        });
        let mut notices: Vec<_> = missing
            .map(|path| format!("{path} is not in the landing zone"))
            .collect();
        if matches!(&self.project.landing, Location::Folder(folder) if !folder.exists()) {
            notices.push(format!(
                "the landing zone, {}, does not exist. Make it, or correct `landing`",
                self.landing
            ));
        }
        notices
    }
}
