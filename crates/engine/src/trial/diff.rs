//! What a run would change. It is a real run, on a lake that keeps its writes in a temporary folder.

use std::collections::BTreeMap;
use std::sync::Arc;

use arrow::array::AsArray;
use arrow::datatypes::{DataType, Field, FieldRef, Schema};
use datafusion::logical_expr::type_coercion::binary::comparison_coercion;
use futures::TryStreamExt;
use lakewright_lake::{Lake, Layer, PARTITION_DATE, Snapshot, is_lineage};
use lakewright_project::{AfterLoad, Project};
use lakewright_runs::{DropReport, Ingest, RunRequest, RunStatus, TableStatus};
use serde::Serialize;

use crate::inspect::catalog::type_name;
use crate::inspect::difference::{RowChanges, Terms, compare, scan};
use crate::pin::Pinned;
use crate::run::Run;
use crate::tables::version::missing_from;
use crate::tables::{self, StoredTable, quarantine};
use crate::work::{RunControl, Sites};
use crate::{Error, Result};

const EXAMPLES: u64 = 3;
/// Fine enough for a cent in a billion.
const TOLERANCE: f64 = 1e-12;

#[derive(Debug, Serialize)]
pub struct Diff {
    /// Whether the run would succeed.
    pub ok: bool,
    /// Only those that would change, fail or be skipped.
    pub tables: Vec<TableDiff>,
    /// The files that the run would act on, whose rows are part of the difference.
    pub drops: Vec<DropReport>,
    pub notices: Vec<String>,
}

#[derive(Debug, Serialize)]
pub struct TableDiff {
    pub name: String,
    pub is_new: bool,
    /// Why the table would stay as it is, though it should change.
    pub error: Option<String>,
    pub columns: Vec<ColumnDiff>,
    pub rows_before: u64,
    pub rows_after: u64,
    /// What rows are matched by. With none, by all their values.
    pub key: Vec<String>,
    /// In the columns that it has both before and after.
    #[serde(flatten)]
    pub rows: RowChanges,
    /// For the rules that would refuse another number of rows.
    pub refusals: Vec<RefusalDiff>,
}

/// A type is None where there is no such column.
#[derive(Debug, Serialize)]
pub struct ColumnDiff {
    pub name: String,
    pub before: Option<String>,
    pub after: Option<String>,
}

#[derive(Debug, Serialize)]
pub struct RefusalDiff {
    pub rule: String,
    pub before: u64,
    pub after: u64,
}

pub(crate) async fn diff(
    project: &Project,
    sites: &Sites,
    ingest: &Ingest,
    control: &RunControl,
) -> Result<Diff> {
    let mut project = Project {
        cluster: None,
        ..project.clone()
    };
    project
        .sources
        .iter_mut()
        .for_each(|source| source.after_load = AfterLoad::Keep);
    let (project, folder) = (&Arc::new(project), super::scratch_folder()?);
    let before = Pinned::take(project, &sites.lake).await?;
    let lake = &sites
        .lake
        .scratch(folder.path().into(), before.tables().map(Arc::as_ref))?;
    let (sites, request) = (
        &Sites {
            lake: lake.clone(),
            ..sites.clone()
        },
        &RunRequest::Ingest(ingest.clone()),
    );
    let (status, report) = Run {
        project,
        sites,
        request,
        control,
    }
    .carry_out()
    .await;
    match status {
        RunStatus::Cancelled => return Err(Error::Cancelled),
        _ if let Some(error) = report.error => {
            return Err(Error::Failed(format!("a run would fail: {error}")));
        }
        _ => {}
    }

    let (after, mut tables) = (Pinned::take(project, lake).await?, Vec::new());
    for name in tables::names(project)
        .into_iter()
        .filter(|name| name.layer != Layer::System)
    {
        let model = before
            .models
            .0
            .iter()
            .find(|parsed| parsed.table == name)
            .map(|parsed| &parsed.model);
        let mut key = model
            .map(|model| model.unique_key.clone())
            .unwrap_or_default();
        key.extend(
            model
                .filter(|model| model.versioning.history)
                .map(|_| "valid_from".to_owned()),
        );
        let (old, new) = (before.table(&name), after.table(&name));
        let mut table = control
            .unless_cancelled(table_diff(&after, lake, [&old, &new], key))
            .await?;
        let trouble = report
            .tables
            .iter()
            .find(|own| own.name == table.name && own.status != TableStatus::Succeeded);
        table.error = trouble.map(|own| own.error.clone().unwrap_or_else(|| own.reason.clone()));
        let is_same =
            table.columns.is_empty() && table.refusals.is_empty() && table.rows.examples.is_empty();
        if table.error.is_some() || !is_same || table.rows_before != table.rows_after {
            tables.push(table);
        }
    }
    let order = after.step_order(project);
    tables.sort_by_key(|table| order.iter().position(|step| *step == table.name));
    Ok(Diff {
        ok: status == RunStatus::Succeeded,
        tables,
        drops: report.drops,
        notices: report.notices,
    })
}

async fn table_diff(
    pinned: &Pinned,
    lake: &Lake,
    [old, new]: [&Snapshot; 2],
    mut key: Vec<String>,
) -> Result<TableDiff> {
    let type_in = |table: &Snapshot, name: &str| {
        table
            .schema
            .fields()
            .find(name)
            .map(|(_, field)| field.data_type().clone())
    };
    let dropped = old
        .schema
        .fields()
        .iter()
        .filter(|field| type_in(new, field.name()).is_none());
    let (mut columns, mut shared) = (Vec::new(), Vec::new());
    for name in new
        .schema
        .fields()
        .iter()
        .chain(dropped)
        .map(|field: &FieldRef| field.name())
    {
        let (before, after) = (type_in(old, name), type_in(new, name));
        if before != after {
            let [before, after] = [&before, &after].map(|known| known.as_ref().map(exact_name));
            columns.push(ColumnDiff {
                name: name.clone(),
                before,
                after,
            });
        }
        let common = before
            .or(after.clone().filter(|_| old.version().is_none()))
            .zip(after)
            .and_then(common_type);
        shared.extend(
            common
                .filter(|_| name == PARTITION_DATE || !is_lineage(name))
                .map(|common| Field::new(name, common, true)),
        );
    }
    let shared = Arc::new(Schema::new(shared));
    if key.iter().any(|name| shared.index_of(name).is_err()) {
        key.clear();
    }

    // A file that both have holds no difference.
    let [gone, come] =
        [(new, old), (old, new)].map(|(other, own)| missing_from(&other.files, &own.files));
    let mut rows = RowChanges::default();
    if shared.fields().is_empty() {
        [rows.rows_removed, rows.rows_added] =
            [gone, come].map(|files| files.iter().map(|file| file.rows).sum());
    } else if !(gone.is_empty() && come.is_empty()) {
        let schema = if old.version().is_some() {
            &old.schema
        } else {
            &new.schema
        };
        let sides = [
            scan(Arc::new(StoredTable::new(schema.clone(), gone)))?,
            scan(Arc::new(StoredTable::new(new.schema.clone(), come)))?,
        ];
        rows = compare(
            &pinned.session,
            sides,
            &shared,
            Terms {
                key: &key,
                examples: EXAMPLES,
                tolerance: TOLERANCE,
            },
        )
        .await?;
    }
    Ok(TableDiff {
        name: new.name.to_string(),
        is_new: old.version().is_none() && new.version().is_some(),
        error: None,
        columns,
        rows_before: old.rows(),
        rows_after: new.rows(),
        key,
        rows,
        refusals: refusals(lake, [old, new]).await?,
    })
}

/// So that a change from one kind of integer to another shows.
fn exact_name(data_type: &DataType) -> String {
    match data_type {
        DataType::Int8 | DataType::Int16 | DataType::Int32 | DataType::Float32 => {
            data_type.to_string().to_lowercase()
        }
        other => type_name(other),
    }
}

/// None if a column's values cannot be compared across its change of type.
fn common_type((before, after): (DataType, DataType)) -> Option<DataType> {
    match comparison_coercion(&before, &after) {
        _ if before == after => Some(after),
        _ if before.is_nested() || after.is_nested() => None,
        Some(common) if !before.is_string() && !after.is_string() => Some(common),
        _ => Some(DataType::Utf8),
    }
}

async fn refusals(lake: &Lake, tables: [&Snapshot; 2]) -> Result<Vec<RefusalDiff>> {
    let mut counts = BTreeMap::<String, [u64; 2]>::new();
    let rule = Arc::new(Schema::new(vec![Field::new("rule", DataType::Utf8, true)]));
    let unchanged = tables[0].version() == tables[1].version();
    for (side, table) in tables.into_iter().enumerate().filter(|_| !unchanged) {
        for file in quarantine::files_of(table)? {
            let mut batches = lake.open(&file).await?.rows(rule.clone());
            while let Some(rows) = batches.try_next().await? {
                for rule in rows.column(0).as_string::<i32>().iter().flatten() {
                    counts.entry(rule.into()).or_default()[side] += 1;
                }
            }
        }
    }
    let differing = counts
        .into_iter()
        .filter(|(_, [before, after])| before != after);
    Ok(differing
        .map(|(rule, [before, after])| RefusalDiff {
            rule,
            before,
            after,
        })
        .collect())
}
