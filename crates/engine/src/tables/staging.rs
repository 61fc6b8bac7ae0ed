//! The columns of a staging table: those of its files, as text, and then the lineage.

use std::sync::Arc;

use arrow::datatypes::{DataType, Field, Schema, SchemaRef};
use lakewright_lake::{LINEAGE, is_lineage};

pub(crate) fn with_lineage(fields: impl IntoIterator<Item = Field>) -> SchemaRef {
    let lineage = LINEAGE.map(|(name, data_type)| Field::new(name, data_type, true));
    Arc::new(Schema::new(
        fields.into_iter().chain(lineage).collect::<Vec<_>>(),
    ))
}

/// The schema of a staging table whose files had these columns.
pub(crate) fn schema(columns: &[String]) -> SchemaRef {
    with_lineage(
        columns
            .iter()
            .map(|name| Field::new(name, DataType::Utf8, true)),
    )
}

/// The reverse of [`schema`].
pub(crate) fn columns(schema: &Schema) -> Vec<String> {
    schema
        .fields()
        .iter()
        .map(|field| field.name().clone())
        .filter(|name| !is_lineage(name))
        .collect()
}
