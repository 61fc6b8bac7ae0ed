//! One table that models read: its rows, whole or in part, and the rows that lately left it and came to it.

use std::sync::Arc;

use arrow::array::{ArrayRef, Date32Array, Int64Array, RecordBatch};
use arrow::datatypes::{Date32Type, Field, SchemaRef};
use chrono::NaiveDate;
use datafusion::catalog::TableProvider;
use futures::stream::{self, BoxStream};
use futures::{StreamExt, TryStreamExt};
use lakewright_lake::{Bounds, DROP, DataFile, Lake, PARTITION_DATE, Snapshot, conform};
use lakewright_models::changes::{Sieve, Size};
use lakewright_models::{Content, Fingerprint, History, ModelState, OnlyDrops, Part};
use object_store::ObjectStoreExt;

use super::ledger::{Ledger, StagedDrop};
use super::rewrite::{files_of, holds_only, of_drops};
use super::stored::StoredTable;
use super::typed::TypedTable;
use super::view::View;
use crate::{Error, Result};

pub(crate) struct Input {
    pub content: Content,
    /// See [`lakewright_models::Input`].
    pub incomplete: Vec<NaiveDate>,
    edition: Fingerprint,
    /// The editions that its history reaches back to.
    earlier: Vec<Fingerprint>,
    /// For a typed view, that of its staging table.
    pub snapshot: Arc<Snapshot>,
    pub size: Size,
    pub kind: Kind,
}

pub(crate) enum Kind {
    Stored(History),
    Typed(Arc<View>, Box<Ledger>),
}

impl Input {
    pub(super) fn model(snapshot: Arc<Snapshot>, state: &ModelState) -> Self {
        Self::stored(snapshot, state.content(), state.edition(), &state.history)
    }

    pub(super) fn staged(snapshot: Arc<Snapshot>, ledger: &Ledger) -> Self {
        let content = ledger.staged_content();
        let edition = content.fingerprint();
        Self::stored(snapshot, content, edition, &ledger.staged_history)
    }

    pub(super) fn stored(
        snapshot: Arc<Snapshot>,
        content: Content,
        edition: Fingerprint,
        history: &History,
    ) -> Self {
        Self {
            content,
            edition,
            incomplete: Vec::new(),
            earlier: history.starts(),
            size: Size::of(&snapshot.files),
            snapshot,
            kind: Kind::Stored(history.clone()),
        }
    }

    pub(super) fn typed(snapshot: Arc<Snapshot>, view: Arc<View>, ledger: Ledger) -> Self {
        let content = ledger.typed_content();
        Self {
            edition: content.fingerprint(),
            content,
            incomplete: ledger.files.incomplete_dates(),
            earlier: ledger.typed_history.starts(),
            size: Size::of(&snapshot.files),
            snapshot,
            kind: Kind::Typed(view, Box::new(ledger)),
        }
    }

    pub(super) fn described(&self) -> lakewright_models::Input<'_> {
        lakewright_models::Input {
            version: self.snapshot.version(),
            content: &self.content,
            rows: self.size.rows,
            edition: self.edition,
            history: &self.earlier,
            incomplete: &self.incomplete,
        }
    }

    /// The highest drop that it has rows of.
    pub fn newest_drop(&self) -> Option<i64> {
        let ranges = self.snapshot.files.iter().filter_map(|file| file.drops);
        ranges.map(|range| range.last).max()
    }

    /// That part as a table, and the number of rows that reading it takes.
    pub fn rows(&self, lake: &Lake, part: &Part) -> (Arc<dyn TableProvider>, u64) {
        let slices = self.content.slices.drops();
        if let Kind::Typed(view, ledger) = &self.kind {
            let drops = match part {
                Part::All => ledger.files.all_readings(),
                Part::Drops(drops) => ledger.files.readings(drops.iter().copied()),
                Part::Dates(dates) => ledger.files.readings(slices.of_dates(dates)),
            };
            let table = TypedTable::new(lake, view.clone(), &self.snapshot.files, drops);
            let rows = table.size().rows;
            return (Arc::new(table), rows);
        }

        let mut table = StoredTable::whole(&self.snapshot);
        match part {
            Part::All => {}
            Part::Dates(dates) => table.files.retain(|file| {
                file.partition_date
                    .is_some_and(|date| dates.contains(&date))
            }),
            Part::Drops(drops) => {
                table.files = files_of(&table.files, drops);
                table.only_drops = table
                    .files
                    .iter()
                    .any(|file| !holds_only(file, drops, slices))
                    .then(|| drops.clone());
            }
        }
        let rows = table.rows();
        (Arc::new(table), rows)
    }

    /// The drops or the files that may have rows which pass the sieve, as a table.
    pub fn narrowed(&self, lake: &Lake, sieve: &Sieve) -> (Arc<dyn TableProvider>, Size) {
        if let Kind::Typed(view, ledger) = &self.kind {
            let mut drops: Vec<_> = ledger.files.live().map(|(_, drop)| drop).collect();
            sieve.retain(&mut drops, |drops, column| {
                bounds_in_drops(view, drops, column)
            });
            let drops = (drops.iter()).filter_map(|drop| Some((drop.id, drop.reading()?)));
            let table = TypedTable::new(lake, view.clone(), &self.snapshot.files, drops.collect());
            let size = table.size();
            return (Arc::new(table), size);
        }
        let mut table = StoredTable::whole(&self.snapshot);
        let schema = &self.snapshot.schema;
        sieve.retain(&mut table.files, |files, column| {
            Bounds::of(files, schema, column)
        });
        let size = Size::of(&table.files);
        (Arc::new(table), size)
    }

    /// How much it takes to read what left and came since an edition that its history has.
    pub fn size_of_change(&self, lake: &Lake, since: Fingerprint) -> Result<Size> {
        let sizes: Vec<_> = match &self.kind {
            Kind::Stored(history) => (history.since(since).ok_or_else(forgotten)?.iter())
                .map(|step| Size::of(&step.files))
                .collect(),
            Kind::Typed(view, ledger) => (typed_steps(lake, view, ledger, since)?.iter())
                .map(TypedTable::size)
                .collect(),
        };
        Ok(sizes
            .into_iter()
            .fold(Size::default(), |all, size| all + size))
    }

    /// Whether a file of its history is gone, as after another tool's `VACUUM`.
    pub async fn has_lost_history(&self, lake: &Lake) -> bool {
        let files: Vec<_> = match &self.kind {
            Kind::Stored(history) => history.files().collect(),
            Kind::Typed(_, ledger) => ledger.typed_history.files().collect(),
        };
        for file in files {
            let found = lake.store().objects().head(&file.location()).await;
            if let Err(object_store::Error::NotFound { .. }) = found {
                return true;
            }
        }
        false
    }

    /// Some columns of the rows that left and came.
    pub fn change(
        &self,
        lake: &Lake,
        since: Fingerprint,
        columns: SchemaRef,
    ) -> Result<BoxStream<'static, Result<RecordBatch>>> {
        let parts: Vec<_> = match &self.kind {
            Kind::Stored(history) => (history.since(since).ok_or_else(forgotten)?.iter())
                .flat_map(|step| step.files.iter().map(|file| (file, &step.drops)))
                .map(|(file, drops)| {
                    stored_rows(lake.clone(), file.clone(), drops.clone(), columns.clone())
                })
                .collect(),
            Kind::Typed(view, ledger) => (typed_steps(lake, view, ledger, since)?.iter())
                .map(|step| step.read(columns.clone()))
                .collect(),
        };
        Ok(stream::iter(parts).flatten().boxed())
    }
}

fn forgotten() -> Error {
    Error::Failed("an input's history does not reach back that far".into())
}

fn typed_steps(
    lake: &Lake,
    view: &Arc<View>,
    ledger: &Ledger,
    since: Fingerprint,
) -> Result<Vec<TypedTable>> {
    let steps = ledger.typed_history.since(since).ok_or_else(forgotten)?;
    let steps = steps.iter();
    Ok(
        (steps.map(|step| TypedTable::new(lake, view.clone(), &step.files, step.drops.clone())))
            .collect(),
    )
}

fn stored_rows(
    lake: Lake,
    file: DataFile,
    drops: OnlyDrops,
    columns: SchemaRef,
) -> BoxStream<'static, Result<RecordBatch>> {
    let names = columns.fields().iter().map(|field| field.name().clone());
    let names = names.chain([DROP.to_owned()]).collect();
    let rows = async move {
        Ok::<_, Error>(
            lake.open(&file)
                .await?
                .columns(names, (0, 1))
                .err_into::<Error>(),
        )
    };
    let wanted = move |rows: Result<RecordBatch>| {
        let rows = of_drops(rows?, |drop| {
            drops.as_ref().is_none_or(|drops| drops.contains(&drop))
        })?;
        let rows = conform(&rows, &columns)?;
        let values = rows.columns().iter().map(lakewright_sql::canonical);
        Ok(RecordBatch::try_new(columns.clone(), values.collect())?)
    };
    stream::once(rows).try_flatten().map(wanted).boxed()
}

pub(super) fn bounds_in_drops(
    view: &View,
    drops: &[&StagedDrop],
    column: &Field,
) -> Option<Bounds> {
    let integers = |value: &dyn Fn(&StagedDrop) -> Option<i64>| -> ArrayRef {
        Arc::new(Int64Array::from_iter(drops.iter().map(|drop| value(drop))))
    };
    let place = view
        .integer_columns()
        .position(|name| name == column.name());
    let span = |drop: &StagedDrop| drop.typing.as_ref()?.bounds.get(place?).copied();
    match column.name().as_str() {
        DROP => Some(Bounds::exact(integers(&|drop| Some(drop.id)))),
        PARTITION_DATE => {
            let day = |drop: &&StagedDrop| Date32Type::from_naive_date(drop.file.partition_date);
            Some(Bounds::exact(Arc::new(Date32Array::from_iter_values(
                drops.iter().map(day),
            ))))
        }
        _ => column.data_type().is_integer().then(|| Bounds {
            least: integers(&|drop| Some(span(drop)?[0])),
            greatest: integers(&|drop| Some(span(drop)?[1])),
            may_have_null: vec![true; drops.len()],
        }),
    }
}
