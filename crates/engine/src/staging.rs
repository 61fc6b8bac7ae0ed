//! From landing files to a staging table. All that a run does to one source is one commit, ledger included.

mod discover;
mod intake;
mod ledger;
mod load;
mod publish;
mod store;
mod survey;
mod typing;
mod withdraw;

use std::sync::Arc;

use arrow::datatypes::{DataType, Field, Schema, SchemaRef};
use lakewright_lake::{DROP, LINE, Layer, PARTITION_DATE, SOURCE_FILE, TableName};
use lakewright_project::Source;

pub(crate) use intake::{Depth, Intake};
pub(crate) use ledger::{Entry, Ledger, StagedDrop, Status};
pub(crate) use load::{Hash, Load};
pub(crate) use publish::Staged;
pub(crate) use typing::Type;

/// The columns that say where a row came from, in the order in which tables end with them.
pub(crate) const LINEAGE: [(&str, DataType); 4] = [
    (SOURCE_FILE, DataType::Utf8),
    (LINE, DataType::Int64),
    (DROP, DataType::Int64),
    (PARTITION_DATE, DataType::Date32),
];

pub(crate) fn table(source: &Source) -> TableName {
    TableName::new(Layer::Staging, &source.name)
}

pub(crate) fn is_lineage(column: &str) -> bool {
    LINEAGE.iter().any(|(name, _)| *name == column)
}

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
