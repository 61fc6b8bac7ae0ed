//! Step 3: from landing files to a staging table. All that a run does to one source is one commit, ledger included.
//!
//! `discover` decides what to do about each file, `intake` reads those that it names, `record` enters the outcomes in an
//! [`Amendment`], and `finish` types the new rows and makes the table's next version, if `gates` lets it.
//! `withdraw`, `dates`, `rename` and `erase` are the amendments that need no landing file.

mod amendment;
mod dates;
mod discover;
pub(crate) mod erase;
mod finish;
mod gates;
mod history;
mod intake;
mod load;
mod overwritten;
mod record;
mod rename;
mod report;
mod spans;
mod survey;
mod typing;
mod withdraw;
mod write;

use std::collections::HashSet;
use std::sync::Arc;

use lakewright_lake::Snapshot;
use lakewright_project::{AfterLoad, Source};
use lakewright_runs::{Ingest, RunRequest, TableReport};

use amendment::Amendment;
use discover::Settings;
use finish::Finished;
use gates::Barred;
use intake::Intake;
use load::Depth;
pub(crate) use load::{Hash, Load};
pub(crate) use overwritten::overwrite_of;
pub(crate) use rename::renamed_path;
pub(crate) use spans::Mark;
pub(crate) use typing::Type;

use crate::error::Halt;
use crate::landing::{Departure, Listing};
use crate::tables::Readers;
use crate::tables::ledger::{Entry, Ledger};
use crate::work::Site;
use crate::{Error, Result};

/// What is asked of every source alike.
#[derive(Clone, Copy)]
pub(crate) struct Staging<'a> {
    pub request: &'a RunRequest,
    pub listing: &'a Listing,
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
    /// For `after_load`.
    pub departures: Vec<Departure>,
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
        let may_undo = self
            .ingest_of(source)
            .is_some_and(|ingest| ingest.full_refresh);
        self.check_for_loss(source, &table, site, may_undo)?;
        table = overwritten::with_own_rows(table, site, may_undo).await?;
        // Only typing shows that a file must stay out. That is rare, so the work is then simply done again.
        let mut all_barred = Barred::new();
        let (next, tables, holds_a_file) = loop {
            let amend = self.amend(source, table.clone(), site, Depth::Rows, &all_barred);
            let mut next = site.control.unless_cancelled(amend).await?;
            let finish = next.finish(site, named, self.readers);
            let Finished {
                version,
                tables,
                holds_a_file,
                barred,
            } = site.control.unless_cancelled(finish).await?;
            if barred.is_empty() {
                if let Some(version) = version {
                    table = version.publish(&site.draft, &table).await?;
                }
                break (next, tables, holds_a_file);
            }
            if let Some(((path, _), cause)) = barred
                .iter()
                .find(|(file, _)| all_barred.contains_key(file))
            {
                return Err(Error::Failed(format!("{path} could not be kept out: {cause}")).into());
            }
            all_barred.extend(barred);
            site.draft.discard().await;
        };
        next.drifts
            .values()
            .chain(&next.notices)
            .for_each(|notice| site.control.notice(notice.clone()));
        site.control.report_drops(&source.name, next.reports());
        if let Some(known) = &next.known {
            let is_unseen = |path: &str| !self.listing.is_whole && self.listing.get(path).is_none();
            (known.save(
                site.draft.lake().store(),
                &table.name,
                &next.touches,
                is_unseen,
            ))
            .await;
        }
        Ok(Staged {
            departures: self.departures(&next),
            table,
            ledger: next.ledger,
            reports: tables,
            holds_a_file,
            leaves_a_file: next.leaves_a_file,
        })
    }

    /// The listed files whose very version is loaded, and has gone on past staging.
    fn departures(self, next: &Amendment) -> Vec<Departure> {
        if next.source.after_load == AfterLoad::Keep {
            return Vec::new();
        }
        let (ledger, settings) = (&next.ledger.files, Settings::of(&next.source));
        let seen = (self.listing.files.iter())
            .map(|file| (&file.path, discover::known_hash(ledger, file)));
        let touched = next
            .touches
            .iter()
            .filter(|file| self.listing.get(&file.path).is_some());
        let departure = |(path, hash): (&String, _)| {
            let drop = discover::loaded_as(ledger, path, hash, settings)?;
            (next.source.matches(path) && drop.held().is_none()).then(|| Departure {
                path: path.clone(),
                shelf: drop.shelf(),
            })
        };
        seen.chain(touched.map(|file| (&file.path, file.hash)))
            .filter_map(departure)
            .collect()
    }

    /// What a run would do, going by the files' headers alone. Writes nothing.
    pub async fn preview(
        self,
        source: &Source,
        table: Arc<Snapshot>,
        site: &Site,
    ) -> Result<Amendment> {
        self.amend(source, table, site, Depth::Headers, &Barred::new())
            .await
    }

    fn ingest_of(&self, source: &Source) -> Option<&Ingest> {
        let RunRequest::Ingest(ingest) = self.request else {
            return None;
        };
        (ingest.sources.is_empty() || ingest.sources.contains(&source.name)).then_some(ingest)
    }

    async fn amend(
        self,
        source: &Source,
        table: Arc<Snapshot>,
        site: &Site,
        depth: Depth,
        barred: &Barred,
    ) -> Result<Amendment> {
        let mut next = Amendment::new(source, table)?;
        let ingest = match self.request {
            RunRequest::Ingest(_) => self.ingest_of(source).cloned().inspect(|_| next.expire()),
            RunRequest::Redate { path, date } => {
                next.redate(site, path, *date).await?;
                None
            }
            RunRequest::Rename { old, new } if *new == source.name => {
                next.take_over(site, old).await?;
                None
            }
            RunRequest::Erase {
                source: name,
                column,
                value,
            } if *name == source.name => {
                next.erase(site, column, &value.0).await?;
                None
            }
            RunRequest::Retract { path } => {
                next.retract(site, path).await?;
                None
            }
            RunRequest::Restore { path } if next.ledger.files.entry(path).is_some() => {
                next.restore(site, path).await?;
                // A restored duplicate may have no twin left, and must then load. Newer bytes wait for the next run.
                let files = &next.ledger.files;
                let may_load = files.entry(path).is_some_and(Entry::is_duplicate)
                    && files.newest_of(path).is_none();
                may_load.then(|| Ingest {
                    paths: vec![path.clone()],
                    ..Ingest::default()
                })
            }
            RunRequest::Restore { .. }
            | RunRequest::Rename { .. }
            | RunRequest::Erase { .. }
            | RunRequest::Drop { .. } => None,
        };
        if let Some(ingest) = ingest {
            let intake = Intake::new(&mut next, site, depth, self.patient, barred);
            intake.ingest(self.listing, &ingest).await?;
        }
        Ok(next)
    }
}
