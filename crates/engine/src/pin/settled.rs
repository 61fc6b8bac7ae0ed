//! Lets a run with nothing to do say so after the listing, without reading a ledger or planning a model.
//!
//! A run that leaves nothing undone notes the project, the listing and the table versions that it ended with. While all
//! three are the same, another run would find nothing. Losing the note costs one run the long way round.

use chrono::{NaiveDate, Utc};
use futures::future::try_join_all;
use lakewright_lake::{Bookmark, Lake, Layer};
use lakewright_models::{Fingerprint, NO_INPUT_CHANGED};
use lakewright_project::Project;
use lakewright_runs::{Strategy, TableReport};
use object_store::path::Path;
use serde::{Deserialize, Serialize};

use super::Pinned;
use crate::Result;
use crate::landing::Listing;
use crate::work::{NO_FILE_CHANGED, StoppedFile, note, table_report};

const PATH: &str = "_lakewright/settled-v1.json";

#[derive(Serialize, Deserialize)]
pub(crate) struct Settled {
    project: Fingerprint,
    listing: Fingerprint,
    /// The only day on which it holds, if a model reads `current_date` or a source has `keep`.
    #[serde(default)]
    day: Option<NaiveDate>,
    /// Every table of the project, in the order of a run's report.
    tables: Vec<Bookmark>,
    #[serde(default)]
    pub stopped_files: Vec<StoppedFile>,
}

impl Settled {
    pub fn covers(&self, listing: &Listing) -> bool {
        self.listing == Fingerprint::of(&listing)
    }

    pub fn has_versions_of(&self, pinned: &Pinned) -> bool {
        let is_pinned = |bookmark: &Bookmark| pinned.tables().any(|table| bookmark.is_of(table));
        pinned.tables().count() == self.tables.len() && self.tables.iter().all(is_pinned)
    }

    /// What a run that went through every step would report.
    pub fn reports(&self) -> impl Iterator<Item = TableReport> {
        self.tables
            .iter()
            .filter_map(|Bookmark { table, version, .. }| {
                let reason = match table.layer {
                    Layer::Staging => NO_FILE_CHANGED,
                    Layer::Common | Layer::Business => NO_INPUT_CHANGED,
                    Layer::System => return None,
                };
                Some(TableReport {
                    version: Some(*version),
                    ..table_report(table.to_string(), Strategy::Unchanged, reason.into())
                })
            })
    }

    /// The note, if the project and every table are as it says. Any fault is left for the run itself to meet.
    pub async fn read(project: &Project, lake: &Lake) -> Option<Self> {
        let settled: Self = note::read(lake.store(), &Path::from(PATH)).await.ok()??;
        let is_outdated = settled
            .day
            .is_some_and(|day| day != Utc::now().date_naive());
        if is_outdated || settled.project != definition(project) {
            return None;
        }
        let checks = try_join_all(settled.tables.iter().map(|table| lake.is_at(table)));
        (!checks.await.ok()?.contains(&false)).then_some(settled)
    }

    /// For a run that has dealt with every file of `listing`, and brought all tables to `pinned`.
    pub async fn note(
        project: &Project,
        lake: &Lake,
        pinned: &Pinned,
        listing: &Listing,
        stopped_files: Vec<StoppedFile>,
    ) {
        if let Err(error) = Self::write(project, lake, pinned, listing, stopped_files).await {
            tracing::warn!(%error, "could not note that nothing is left to do; the next run looks for itself");
        }
    }

    /// Its messages can quote a file.
    pub async fn forget(lake: &Lake) -> Result<()> {
        note::write(lake.store(), &Path::from(PATH), &()).await
    }

    async fn write(
        project: &Project,
        lake: &Lake,
        pinned: &Pinned,
        listing: &Listing,
        stopped_files: Vec<StoppedFile>,
    ) -> Result<()> {
        let order = pinned.step_order(project);
        let mut tables: Vec<_> = pinned.tables().collect();
        tables.sort_by_cached_key(|table| {
            order
                .iter()
                .position(|step| *step == table.name.to_string())
        });
        let bookmarks = try_join_all(tables.into_iter().map(|table| lake.bookmark(table)));
        let Some(tables) = bookmarks.await?.into_iter().collect() else {
            return Ok(());
        };
        let settled = Self {
            project: definition(project),
            listing: Fingerprint::of(&listing),
            day: (pinned.models.0.iter().find_map(|parsed| parsed.today)).or(project
                .sources
                .iter()
                .any(|source| source.keep.is_some())
                .then_some(pinned.today)),
            tables,
            stopped_files,
        };
        note::write(lake.store(), &Path::from(PATH), &settled).await
    }
}

/// Goes by `Debug`, so that a setting added later cannot be left out. If that text ever varies, no harm is done.
fn definition(project: &Project) -> Fingerprint {
    let settings = format!(
        "{:?}",
        (
            &project.sources,
            &project.models,
            &project.vars,
            &project.unusable_models
        )
    );
    Fingerprint::of(&(
        env!("CARGO_PKG_VERSION"),
        [
            lakewright_decode::REVISION,
            lakewright_values::REVISION,
            lakewright_sql::REVISION,
        ],
        lakewright_lake::FORMAT_VERSION,
        settings,
    ))
}
