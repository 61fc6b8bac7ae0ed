//! What there is to know about each table without reading its rows.

use std::collections::BTreeSet;

use arrow::datatypes::{DataType, SchemaRef};
use chrono::{DateTime, NaiveDate, Utc};
use futures::future::try_join_all;
use lakewright_lake::{Descriptions, Lake, Snapshot, TableName};
use lakewright_models::Compiled;
use lakewright_models::names::{staging_table, typed_view};
use lakewright_project::Project;
use lakewright_sql::wording::suggest;
use serde::Serialize;
use utoipa::ToSchema;

use super::freshness::{Freshness, freshness};
use super::standing::{Compilations, out_of_date};
use crate::mirror::Ledgers;
use crate::pin::Pinned;
use crate::tables::view::View;
use crate::tables::{self, drops_table, quarantine, staging};
use crate::{Error, Result};

#[derive(Clone, Debug, Serialize, ToSchema)]
pub struct TableInfo {
    pub name: String,
    pub layer: String,
    pub description: Option<String>,
    /// Where a Delta reader finds it.
    pub location: String,
    /// Null until a run has made the table.
    pub version: Option<u64>,
    pub rows: u64,
    pub bytes: u64,
    pub files: u64,
    /// For a staging table, malformed records and rows refused for their types.
    pub rows_quarantined: u64,
    /// When a commit last changed it, compaction aside.
    pub refreshed_at: Option<DateTime<Utc>>,
    /// For a staging table, when its newest live drop was loaded.
    pub last_drop_at: Option<DateTime<Utc>>,
    /// Whether its source, or one that it is built from, has gone longer than `stale_after` without a drop, or missed its `due`.
    pub stale: bool,
    /// Whether an edit of the project, or a change to its inputs, has yet to reach it.
    pub out_of_date: bool,
    /// The stored tables that it is built from.
    pub inputs: Vec<String>,
    pub columns: Vec<ColumnInfo>,
    pub partition_dates: Vec<NaiveDate>,
    pub sql: Option<String>,
}

#[derive(Clone, Debug, Serialize, ToSchema)]
pub struct ColumnInfo {
    pub name: String,
    #[serde(rename = "type")]
    pub data_type: String,
    pub nullable: bool,
    pub description: Option<String>,
    /// In a model, the columns that its values are computed from, as `layer.table.column`.
    pub inputs: Vec<String>,
}

/// A table or a typed view that a query can read.
#[derive(Clone, Debug)]
pub struct Relation {
    /// Such as `common.trips`.
    pub name: String,
    pub is_view: bool,
    pub columns: SchemaRef,
    pub descriptions: Descriptions,
}

#[derive(Clone, Debug, Serialize, ToSchema)]
pub struct TableVersion {
    pub version: u64,
    pub committed_at: DateTime<Utc>,
    pub summary: String,
}

pub(crate) async fn tables(
    project: &Project,
    lake: &Lake,
    compilations: &Compilations,
) -> Result<Vec<TableInfo>> {
    let pinned = Pinned::take(project, lake).await?;
    let models = compilations.of(project, &pinned).await?;
    let mut tables = Vec::new();
    for source in &project.sources {
        let table = pinned.table(&staging_table(source));
        let Freshness {
            last_drop_at,
            lapse,
        } = freshness(source, &table)?;
        tables.push(TableInfo {
            last_drop_at,
            stale: lapse.is_some(),
            ..describe(lake, &table)?
        });
    }
    for (parsed, model) in pinned.models.0.iter().zip(models.iter()) {
        let mut table = describe(lake, &pinned.table(&parsed.table))?;
        let mut sources = model
            .as_ref()
            .map(Compiled::column_sources)
            .unwrap_or_default();
        for column in &mut table.columns {
            column
                .inputs
                .extend(sources.remove(&column.name).into_iter().flatten());
        }
        let inputs: BTreeSet<_> = parsed
            .inputs
            .iter()
            .map(|input| tables::stored_name(input))
            .collect();
        tables.push(TableInfo {
            stale: tables
                .iter()
                .any(|table| table.stale && inputs.contains(&table.name)),
            inputs: inputs.into_iter().collect(),
            sql: Some(parsed.model.sql.clone()),
            ..table
        });
    }
    let behind = out_of_date(project, &pinned, &models);
    tables.iter_mut().for_each(|table| {
        table.out_of_date = table.version.is_some() && behind.contains(&table.name)
    });
    for table in [drops_table(), quarantine::table()] {
        tables.push(describe(lake, &pinned.table(&table))?);
    }
    Ok(tables)
}

pub(crate) async fn relations(project: &Project, lake: &Lake) -> Result<Vec<Relation>> {
    let names = tables::names(project);
    let mut stored = try_join_all(names.iter().map(|name| lake.snapshot_of_any(name))).await?;
    stored.retain(|table| table.has_columns() && table.check_is_ours().is_ok());
    let mut relations = Vec::new();
    for table in stored {
        let relation = Relation {
            name: table.name.to_string(),
            is_view: false,
            columns: table.schema.clone(),
            descriptions: lake.descriptions(&table),
        };
        if let Some(source) = project
            .sources
            .iter()
            .find(|source| staging_table(source) == table.name)
        {
            relations.push(Relation {
                name: typed_view(source),
                is_view: true,
                columns: View::new(source, &staging::columns(&table.schema)).schema,
                ..relation.clone()
            });
        }
        relations.push(relation);
    }
    Ok(relations)
}

pub(crate) async fn versions(
    project: &Project,
    lake: &Lake,
    table: &str,
    limit: usize,
) -> Result<Vec<TableVersion>> {
    let names = tables::names(project);
    let Some(name) = names.iter().find(|name| name.to_string() == table) else {
        return Err(Error::NotFound(format!(
            "there is no table `{table}`. {}",
            suggest(table, names.iter().map(TableName::to_string))
        )));
    };
    let history = lake.history(name, limit).await?.into_iter();
    Ok(history
        .map(|entry| TableVersion {
            version: entry.version,
            committed_at: entry.committed_at,
            summary: entry.summary,
        })
        .collect())
}

pub(crate) async fn ledgers(project: &Project, lake: &Lake) -> Result<Ledgers> {
    let mut tables = Vec::new();
    for source in &project.sources {
        tables.push(lake.snapshot_of_any(&staging_table(source)).await?);
    }
    Ledgers::of(tables)
}

pub(crate) async fn stale_sources(project: &Project, lake: &Lake) -> Result<Vec<(String, String)>> {
    let mut stale = Vec::new();
    for source in project
        .sources
        .iter()
        .filter(|source| source.stale_after.is_some() || source.due.is_some())
    {
        let staging = lake.snapshot_of_any(&staging_table(source)).await?;
        stale.extend(
            freshness(source, &staging)?
                .lapse
                .map(|why| (source.name.clone(), why)),
        );
    }
    Ok(stale)
}

fn describe(lake: &Lake, table: &Snapshot) -> Result<TableInfo> {
    let descriptions = lake.descriptions(table);
    let column = |field: &arrow::datatypes::FieldRef| ColumnInfo {
        name: field.name().clone(),
        data_type: type_name(field.data_type()),
        nullable: field.is_nullable(),
        description: descriptions.columns.get(field.name()).cloned(),
        inputs: Vec::new(),
    };
    Ok(TableInfo {
        name: table.name.to_string(),
        layer: table.name.layer.as_str().into(),
        description: descriptions.table.clone(),
        location: lake.location(&table.name),
        version: table.version(),
        rows: table.rows(),
        bytes: table.files.iter().map(|file| file.bytes).sum(),
        files: table.files.len() as u64,
        rows_quarantined: quarantine::files_of(table)?
            .iter()
            .map(|file| file.rows)
            .sum(),
        refreshed_at: table.changed_at(),
        last_drop_at: None,
        stale: false,
        out_of_date: false,
        inputs: Vec::new(),
        columns: table.schema.fields().iter().map(column).collect(),
        partition_dates: table
            .files
            .iter()
            .filter_map(|file| file.partition_date)
            .collect::<BTreeSet<_>>()
            .into_iter()
            .collect(),
        sql: None,
    })
}

/// In the words of `lakewright.toml`, as far as it has them.
pub(crate) fn type_name(data_type: &DataType) -> String {
    match data_type {
        DataType::Utf8 => "text".into(),
        DataType::Boolean => "bool".into(),
        DataType::Date32 => "date".into(),
        DataType::Timestamp(..) => "timestamp".into(),
        DataType::Decimal128(precision, scale) => format!("decimal({precision},{scale})"),
        DataType::List(item) => format!("array<{}>", type_name(item.data_type())),
        DataType::Struct(fields) => {
            let fields: Vec<_> = fields
                .iter()
                .map(|field| format!("{}: {}", field.name(), type_name(field.data_type())))
                .collect();
            format!("struct<{}>", fields.join(", "))
        }
        DataType::Map(..) => "map".into(),
        other if other.is_integer() => "int".into(),
        other if other.is_floating() => "double".into(),
        other => other.to_string().to_lowercase(),
    }
}
