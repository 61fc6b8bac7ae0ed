//! Step 3: from landing files to a staging table. All that a run does to one source is one commit, ledger included.
//!
//! `discover` decides what to do about each file, `intake` reads those that it names, `record` enters the outcomes in an
//! [`Amendment`], and `finish` types the new rows and makes the table's next version.

mod amendment;
mod discover;
mod finish;
mod history;
mod intake;
mod load;
mod record;
mod report;
mod survey;
mod typing;
mod withdraw;
mod write;

use std::collections::HashSet;
use std::sync::Arc;

use lakewright_lake::Snapshot;
use lakewright_project::Source;
use lakewright_runs::{Ingest, RunRequest, TableReport};

use amendment::Amendment;
use finish::Finished;
use intake::Intake;
use load::Depth;
pub(crate) use load::{Hash, Load};
pub(crate) use typing::Type;

use crate::Result;
use crate::error::Halt;
use crate::landing::LandingFile;
use crate::tables::Readers;
use crate::tables::ledger::{Ledger, Status};
use crate::work::Site;

/// What is asked of every source alike.
#[derive(Clone, Copy)]
pub(crate) struct Staging<'a> {
    pub request: &'a RunRequest,
    pub listing: &'a [LandingFile],
    /// Whether files that are still being written are left for the next run, without a word.
    pub patient: bool,
    pub readers: &'a Readers,
}

/// A staging table that is up to date.
pub(crate) struct Staged {
    pub table: Arc<Snapshot>,
    pub ledger: Ledger,
    /// The staging table's, and the typed view's if typing refused anything.
    pub reports: Vec<TableReport>,
    pub holds_a_file: bool,
    /// Whether a file of the source was not looked at, or could not be read.
    pub leaves_a_file: bool,
}

impl Staging<'_> {
    /// Does the source's share of the request, and commits it. `named` has the columns that models may name.
    pub async fn run(
        self,
        source: &Source,
        mut table: Arc<Snapshot>,
        named: &HashSet<String>,
        site: &Site,
    ) -> Result<Staged, Halt> {
        let amend = self.amend(source, table.clone(), site, Depth::Rows);
        let mut next = site.control.unless_cancelled(amend).await?;
        let Finished {
            version,
            tables,
            holds_a_file,
        } = site
            .control
            .unless_cancelled(next.finish(site, named, self.readers))
            .await?;
        if let Some(version) = version {
            table = version.publish(&site.draft, &table).await?;
        }
        site.control.report_drops(&source.name, next.reports());
        Ok(Staged {
            table,
            ledger: next.ledger,
            reports: tables,
            holds_a_file,
            leaves_a_file: next.leaves_a_file,
        })
    }

    /// What a run would do, going by the files' headers alone. Writes nothing.
    pub async fn preview(
        self,
        source: &Source,
        table: Arc<Snapshot>,
        site: &Site,
    ) -> Result<Amendment> {
        self.amend(source, table, site, Depth::Headers).await
    }

    async fn amend(
        self,
        source: &Source,
        table: Arc<Snapshot>,
        site: &Site,
        depth: Depth,
    ) -> Result<Amendment> {
        let mut next = Amendment::new(source, table)?;
        let ingest = match self.request {
            RunRequest::Ingest(ingest) => {
                let is_asked = ingest.sources.is_empty() || ingest.sources.contains(&source.name);
                is_asked.then(|| ingest.clone())
            }
            RunRequest::Retract { path } => {
                next.retract(site, path).await?;
                None
            }
            RunRequest::Restore { path } if next.ledger.paths.contains_key(path) => {
                next.restore(site, path).await?;
                // A restored duplicate may have no twin left, and must then load. Newer bytes wait for the next run.
                let entry = &next.ledger.paths[path];
                let may_load =
                    matches!(entry.status, Status::Duplicate { .. }) && entry.live.is_empty();
                may_load.then(|| Ingest {
                    paths: vec![path.clone()],
                    ..Ingest::default()
                })
            }
            RunRequest::Restore { .. } => None,
        };
        if let Some(ingest) = ingest {
            let intake = Intake::new(&mut next, site, depth, self.patient);
            intake.ingest(self.listing, &ingest).await?;
        }
        Ok(next)
    }
}
