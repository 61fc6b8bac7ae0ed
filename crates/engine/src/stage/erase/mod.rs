//! Erases a value from one source, and keeps it out of all that is staged later.
//!
//! `erase` notes the value and stages the drops that have it again. They then lose it as any newly read file does.

mod search;

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use arrow::array::{AsArray, RecordBatch, StringArray};
use indexmap::IndexSet;
use lakewright_lake::{ARCHIVE, Lake, Snapshot};
use lakewright_project::Source;
use lakewright_runs::DropOutcome;
use lakewright_sql::wording::{count, suggest};
use lakewright_values::Notations;
use object_store::path::Path;

use super::amendment::Amendment;
use super::survey::{self, Finding};
use crate::tables::ledger::{Erased, Ledger, StagedDrop, Status};
use crate::tables::rewrite::{Destination, files_of};
use crate::tables::view::View;
use crate::tables::{quarantine, staging};
use crate::work::Site;
use crate::{Error, Result};
use search::{Counts, Kind, Search, as_typed};

/// What an erasure finds in one drop.
pub(crate) struct Found {
    pub path: String,
    pub rows: u64,
    pub malformed: u64,
    drop: StagedDrop,
}

fn whole_view(source: &Source, ledger: &Ledger) -> View {
    View::new(
        source,
        &Vec::from_iter(IndexSet::<String>::from_iter(ledger.headers.concat())),
    )
}

/// Adds the value as it was given, and as its column's type spells it.
pub(crate) fn note_value(
    erased: &mut Erased,
    source: &Source,
    ledger: &Ledger,
    column: &str,
    value: &str,
) -> Result<()> {
    let (view, value) = (whole_view(source, ledger), value.trim());
    let Some(own) = view
        .columns()
        .iter()
        .find(|own| own.staged.iter().any(|name| name == column))
    else {
        let known = view.columns().iter().map(|own| own.name.clone());
        return Err(Error::InvalidRequest(format!(
            "{} has no column `{column}`. {}",
            view.name,
            suggest(column, known)
        )));
    };
    if value.is_empty() {
        return Err(Error::InvalidRequest(
            "there is no value to erase. The history keeps none, so if an erasure was cut off, give its command again".into(),
        ));
    }
    let row =
        RecordBatch::try_from_iter([(column, Arc::new(StringArray::from(vec![value])) as _)])?;
    let typed = as_typed(&view, own, &row, &Default::default())?;
    let typed = typed
        .iter()
        .flat_map(|texts| texts.as_string::<i32>())
        .flatten();
    erased.add(
        &own.staged,
        &Vec::from_iter(typed.chain([value]).map(String::from)),
    );
    Ok(())
}

/// In the live drops and the retracted ones.
pub(crate) async fn find(
    lake: &Lake,
    source: &Source,
    table: &Snapshot,
    column: &str,
    value: &str,
) -> Result<Vec<Found>> {
    let (ledger, mut erased) = (Ledger::of(table)?, Erased::default());
    note_value(&mut erased, source, &ledger, column, value)?;
    let retracted = ledger
        .files
        .unusual()
        .flat_map(|(path, entry)| entry.withdrawn_drops().iter().map(move |drop| (path, drop)));
    let retracted = Vec::from_iter(retracted);
    let drop_of = |id| {
        ledger
            .files
            .drop(id)
            .or_else(|| retracted.iter().copied().find(|(_, drop)| drop.id == id))
    };
    let notation_of = |id| Some(drop_of(id)?.1.typing.clone()?.notation);
    let search = Search {
        erased,
        view: whole_view(source, &ledger),
        notation_of: &notation_of,
    };

    let (mut rows, mut malformed) = (table.files.clone(), ledger.malformed.clone());
    for kept in ledger
        .files
        .unusual()
        .flat_map(|(_, entry)| &entry.withdrawn)
    {
        rows.extend(kept.rows.clone());
        malformed.extend(kept.malformed.clone());
    }
    let (rows, malformed) = (
        search.count(lake, &rows, Kind::Rows).await?,
        search.count(lake, &malformed, Kind::Malformed).await?,
    );
    let found = |id: &i64| {
        let (path, drop) = drop_of(*id)?;
        let of = |counts: &Counts| counts.get(id).copied().unwrap_or_default();
        Some(Found {
            path: path.into(),
            rows: of(&rows),
            malformed: of(&malformed),
            drop: drop.clone(),
        })
    };
    Ok(BTreeSet::from_iter(rows.keys().chain(malformed.keys()))
        .into_iter()
        .filter_map(found)
        .collect())
}

fn take_off(drop: &mut StagedDrop, rows: u64) {
    (drop.rows, drop.erased) = (drop.rows.saturating_sub(rows), drop.erased + rows);
}

impl Amendment {
    pub(super) async fn erase(&mut self, site: &Site, column: &str, value: &str) -> Result<()> {
        let found = find(site.draft.lake(), &self.source, &self.base, column, value).await?;
        note_value(
            &mut self.ledger.erased,
            &self.source,
            &self.before,
            column,
            value,
        )?;
        let (live, retracted): (Vec<_>, Vec<_>) = found
            .iter()
            .partition(|found| self.ledger.files.drop(found.drop.id).is_some());
        self.restage(site, &live.iter().map(|found| found.drop.id).collect(), Ok)
            .await?;
        for path in BTreeSet::from_iter(retracted.iter().map(|found| &found.path)) {
            self.erase_retracted(site, path).await?;
        }
        let paths = Vec::from_iter(self.ledger.files.entries().map(|(path, _)| path.to_owned()));
        self.hide_erased_in(&paths);

        let (rows, records) = found.iter().fold((0, 0), |(rows, records), found| {
            (rows + found.rows, records + found.malformed)
        });
        self.reason = Some(format!(
            "{} and {} erased",
            count(rows, "row"),
            count(records, "malformed record")
        ));
        self.name_landing_files(site, &found).await
    }

    async fn erase_retracted(&mut self, site: &Site, path: &str) -> Result<()> {
        let Some(mut kept) = self
            .ledger
            .files
            .entry(path)
            .and_then(|entry| entry.withdrawn.clone())
        else {
            return Ok(());
        };
        let ([rows, records], drops) = (self.aside(&kept.drops), kept.drops.clone());
        let notation_of = |id| {
            Some(
                drops
                    .iter()
                    .find(|drop| drop.id == id)?
                    .typing
                    .clone()?
                    .notation,
            )
        };
        let search = self.search(&notation_of);
        search
            .clear(&site.draft, &mut kept.malformed, &records, Kind::Malformed)
            .await?;
        let counts = search
            .clear(&site.draft, &mut kept.rows, &rows, Kind::Rows)
            .await?;
        for drop in &mut kept.drops {
            take_off(drop, counts.get(&drop.id).copied().unwrap_or_default());
            if let Some(typing) = drop
                .typing
                .as_mut()
                .filter(|_| counts.contains_key(&drop.id))
            {
                typing.bounds = Box::default();
                self.ledger
                    .notation_when_whole
                    .insert(drop.id, typing.notation.clone());
            }
        }
        self.ledger
            .files
            .edit_entry(path, |entry| entry.withdrawn = Some(kept));
        Ok(())
    }

    fn search<'a>(&self, notation_of: &'a (dyn Fn(i64) -> Option<Notations> + Sync)) -> Search<'a> {
        Search {
            erased: self.ledger.erased.clone(),
            view: whole_view(&self.source, &self.ledger),
            notation_of,
        }
    }

    /// Out of the files that this amendment adds.
    pub(super) async fn keep_erased_out(&mut self, site: &Site, to: &Destination) -> Result<()> {
        if self.ledger.erased.is_empty() {
            return Ok(());
        }
        self.settle_notations(site.draft.lake(), &staging::columns(&to.schema))
            .await?;
        let findings = self.findings.clone();
        let notation_of = |id| match findings.get(&id)? {
            Finding::Settled { notation, .. } => Some(notation.clone()),
            Finding::Ambiguous(_) => None,
        };
        let search = self.search(&notation_of);
        search
            .clear(
                &site.draft,
                &mut self.malformed,
                &quarantine::destination(),
                Kind::Malformed,
            )
            .await?;
        for (id, rows) in search
            .clear(&site.draft, &mut self.staged, to, Kind::Rows)
            .await?
        {
            self.ledger
                .files
                .edit_drop(id, |_, drop| take_off(drop, rows));
            // Its least or greatest number may be the value.
            if let Some(Finding::Settled {
                spans, notation, ..
            }) = self.findings.get_mut(&id)
            {
                spans.clear();
                self.ledger.notation_when_whole.insert(id, notation.clone());
            }
        }
        Ok(())
    }

    /// Before any row is taken out, and for a drop that has lost some already, by what it showed when it was whole.
    async fn settle_notations(&mut self, lake: &Lake, columns: &[String]) -> Result<()> {
        let (view, ledger) = (View::new(&self.source, columns), &self.ledger);
        let open = ledger
            .files
            .untyped()
            .filter(|drop| !self.findings.contains_key(&drop.id));
        let (reduced, whole): (Vec<_>, Vec<_>) = open.partition(|drop| drop.erased > 0);
        let assuming = |drop: &StagedDrop| {
            view.clone().assuming(
                &ledger
                    .notation_when_whole
                    .get(&drop.id)
                    .cloned()
                    .unwrap_or_default(),
            )
        };
        let groups = Vec::from_iter(reduced.into_iter().map(|drop| (assuming(drop), vec![drop])));
        // A drop that leaves the table and is staged again must not be counted twice.
        let (again, others) = whole
            .into_iter()
            .partition(|drop| self.gone.contains(&drop.id));
        for (view, drops) in groups
            .into_iter()
            .chain([(view.clone(), again), (view.clone(), others)])
        {
            let drops = BTreeMap::from_iter(
                drops
                    .into_iter()
                    .map(|drop| (drop.id, (*drop.detected).clone())),
            );
            let ids = BTreeSet::from_iter(drops.keys().copied());
            let files = [
                files_of(&self.staged, &ids),
                files_of(&self.base.files, &(&ids - &self.gone)),
            ]
            .concat();
            if view.typed_columns().next().is_some() {
                self.findings
                    .extend(survey::read_back(lake, &Arc::new(view), files, &drops).await?);
            }
        }
        Ok(())
    }

    /// In all that the ledger quotes from these files.
    pub(super) fn hide_erased_in(&mut self, paths: &[String]) {
        let (erased, files) = (&self.ledger.erased, &mut self.ledger.files);
        let hide = |text: &mut String| {
            erased
                .hide(text)
                .into_iter()
                .for_each(|hidden| *text = hidden)
        };
        let in_drop = |drop: &mut StagedDrop| {
            let mut detected = (*drop.detected).clone();
            // A title that has the value is about that person.
            detected
                .skipped_text
                .take_if(|text| erased.hide(text).is_some());
            detected.notes.iter_mut().for_each(hide);
            drop.detected = detected.into();
            drop.typing
                .iter_mut()
                .flat_map(|typing| &mut typing.held)
                .for_each(hide);
        };
        for path in paths.iter().take_while(|_| !erased.is_empty()) {
            for id in Vec::from_iter(files.live_of(path).map(|drop| drop.id)) {
                files.edit_drop(id, |_, drop| in_drop(drop));
            }
            files.edit_entry(path, |entry| {
                entry
                    .withdrawn
                    .iter_mut()
                    .flat_map(|kept| &mut kept.drops)
                    .for_each(in_drop);
                let mut status = &mut entry.status;
                while let Status::Retracted { before, .. } = status {
                    status = before;
                }
                if let Status::Rejected { cause, .. } = status {
                    hide(cause);
                }
            });
        }
    }

    /// With nothing `found`, as when the command is repeated, those of any erasure.
    async fn name_landing_files(&mut self, site: &Site, found: &[Found]) -> Result<()> {
        let files = &self.before.files;
        let mut drops = Vec::from_iter(found.iter().map(|found| (&*found.path, &found.drop)));
        if drops.is_empty() {
            let retracted = files.unusual().flat_map(|(path, entry)| {
                entry.withdrawn_drops().iter().map(move |drop| (path, drop))
            });
            drops.extend(
                files
                    .live()
                    .chain(retracted)
                    .filter(|(_, drop)| drop.erased > 0),
            );
        }
        let (mut places, mut shelves) = (BTreeSet::new(), BTreeMap::<_, Vec<_>>::new());
        for (path, drop) in drops {
            // Under `append`, the path may have later bytes.
            let same_bytes = files
                .unusual()
                .chain(files.entry(path).map(|entry| (path, entry)));
            places.extend(
                same_bytes
                    .filter(|(_, entry)| entry.latest.hash == drop.file.hash)
                    .map(|(path, _)| path.to_owned()),
            );
            shelves
                .entry(drop.shelf())
                .or_default()
                .push((path.rsplit('/').next(), drop.file.bytes));
        }
        let mut present = Vec::new();
        for place in places {
            if let Ok(file) = Path::parse(&place)
                && site.landing.find(&file).await?.is_some()
            {
                present.push(place);
            }
        }
        // By name and size, since the source's folder may have had another name then.
        for (shelf, wanted) in shelves {
            let archived = site
                .landing
                .list(Some(&Path::from(format!("{ARCHIVE}/{shelf}"))))
                .await?
                .into_iter();
            let archived =
                archived.filter(|file| wanted.contains(&(file.location.filename(), file.size)));
            present.extend(archived.map(|file| file.location.to_string()));
        }
        if !present.is_empty() {
            self.notices.push(format!(
                "These files of the landing zone still have erased rows, which will not load again: {}",
                present.join(", ")
            ));
        }
        let unread = files.unusual().filter(|(_, entry)| {
            matches!(
                entry.outcome(),
                DropOutcome::Rejected | DropOutcome::Expired
            )
        });
        if let unread @ 1.. = unread.count() {
            self.notices.push(format!(
                "{} of the source, rejected or expired, could not be searched. `lakewright drops` lists them",
                count(unread, "file")
            ));
        }
        Ok(())
    }
}
