//! The tables that there are, as the rows from which the catalog's views are made.

use std::hash::{BuildHasher, BuildHasherDefault, DefaultHasher};
use std::sync::Arc;

use arrow::array::{ArrayRef, Int32Array, RecordBatch, StringArray};
use arrow::datatypes::SchemaRef;
use arrow::error::ArrowError;
use serde::{Deserialize, Serialize};

use crate::Settings;
use crate::types::{modifier, sent_as};

/// Those below are of PostgreSQL's own objects.
pub(super) const FIRST_FREE_OID: i32 = 16_384;

/// The key in a field's metadata that has its description.
pub const DESCRIPTION: &str = "description";

#[derive(Clone, Serialize, Deserialize)]
pub struct Table {
    pub schema: String,
    pub name: String,
    pub is_view: bool,
    pub description: Option<String>,
    pub columns: SchemaRef,
}

impl Table {
    pub(super) fn oid(&self) -> i32 {
        oid(&format!("{}.{}", self.schema, self.name))
    }
}

/// As a cast to `regclass` gives it.
pub(super) fn oid_named(name: &str, tables: &[Table], search_path: &[String]) -> i32 {
    let name = name.replace('"', "");
    let is_meant = |table: &&Table| table.name == name && search_path.contains(&table.schema);
    let number = name
        .parse()
        .ok()
        .or(tables.iter().find(is_meant).map(Table::oid));
    number.unwrap_or_else(|| oid(&name))
}

/// Follows from the name, since a client takes it from one answer to its next question.
fn oid(name: &str) -> i32 {
    match name.trim_start_matches("pg_catalog.") {
        "pg_catalog" => 11,
        "pg_class" => 1259,
        name => {
            (FIRST_FREE_OID as u64
                + BuildHasherDefault::<DefaultHasher>::new().hash_one(name) % 2_000_000_000)
                as i32
        }
    }
}

pub(super) fn rows(
    tables: &[Table],
    settings: &Settings,
) -> Result<[(&'static str, RecordBatch); 4], ArrowError> {
    let mut schemas = Vec::from_iter(
        tables
            .iter()
            .map(|table| &*table.schema)
            .chain(["pg_catalog", "information_schema"]),
    );
    schemas.sort_unstable();
    schemas.dedup();
    let columns = tables.iter().flat_map(|table| {
        (1..)
            .zip(table.columns.fields())
            .map(move |(number, field)| (table, number, field))
    });
    let (columns, settings) = (Vec::from_iter(columns), Vec::from_iter(settings.all()));
    let batch = |columns: Vec<(&str, ArrayRef)>| {
        RecordBatch::try_from_iter_with_nullable(
            columns
                .into_iter()
                .map(|(name, values)| (name, values, true)),
        )
    };
    let schemas = batch(vec![
        ("oid", numbers(&schemas, |name| oid(name))),
        ("name", texts(&schemas, |name| Some(name.to_string()))),
    ]);
    let tables = batch(vec![
        ("oid", numbers(tables, Table::oid)),
        ("schema_oid", numbers(tables, |table| oid(&table.schema))),
        ("schema", texts(tables, |table| Some(table.schema.clone()))),
        ("name", texts(tables, |table| Some(table.name.clone()))),
        (
            "kind",
            texts(tables, |table| {
                Some(if table.is_view { "v" } else { "r" }.into())
            }),
        ),
        (
            "width",
            numbers(tables, |table| table.columns.fields().len() as i32),
        ),
        (
            "description",
            texts(tables, |table| table.description.clone()),
        ),
    ]);
    let columns = batch(vec![
        ("table_oid", numbers(&columns, |(table, ..)| table.oid())),
        ("number", numbers(&columns, |(_, number, _)| *number)),
        (
            "name",
            texts(&columns, |(.., field)| Some(field.name().clone())),
        ),
        (
            "type_oid",
            numbers(&columns, |(.., field)| {
                sent_as(field.data_type()).0.oid() as i32
            }),
        ),
        (
            "type_name",
            texts(&columns, |(.., field)| {
                Some(sent_as(field.data_type()).0.name().into())
            }),
        ),
        (
            "modifier",
            numbers(&columns, |(.., field)| modifier(field.data_type())),
        ),
        (
            "is_nullable",
            texts(&columns, |(.., field)| {
                Some(if field.is_nullable() { "YES" } else { "NO" }.into())
            }),
        ),
        (
            "description",
            texts(&columns, |(.., field)| {
                field.metadata().get(DESCRIPTION).cloned()
            }),
        ),
    ]);
    let settings = batch(vec![
        ("name", texts(&settings, |(name, _)| Some(name.clone()))),
        (
            "setting",
            texts(&settings, |(_, value)| Some(value.to_string())),
        ),
    ]);
    Ok([
        ("_schemas", schemas?),
        ("_tables", tables?),
        ("_columns", columns?),
        ("_settings", settings?),
    ])
}

fn numbers<T>(rows: &[T], value: impl Fn(&T) -> i32) -> ArrayRef {
    Arc::new(Int32Array::from_iter_values(rows.iter().map(value)))
}

fn texts<T>(rows: &[T], value: impl Fn(&T) -> Option<String>) -> ArrayRef {
    Arc::new(StringArray::from_iter(rows.iter().map(value)))
}
