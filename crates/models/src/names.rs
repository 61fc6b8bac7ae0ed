//! What a project's sources and models are called in SQL and in the lake.

use lakewright_lake::{LINE, LINEAGE, Layer, TableName};
use lakewright_project::{Layer as ModelLayer, Model, Source};

/// The schema of the typed views, which are not stored.
pub const SOURCE_SCHEMA: &str = "source";

pub fn schemas() -> impl Iterator<Item = &'static str> {
    let stored = Layer::ALL.map(Layer::as_str);
    stored.into_iter().chain([SOURCE_SCHEMA])
}

pub fn staging_table(source: &Source) -> TableName {
    TableName::new(Layer::Staging, &source.name)
}

pub fn typed_view(source: &Source) -> String {
    format!("{SOURCE_SCHEMA}.{}", source.name)
}

pub fn model_table(model: &Model) -> TableName {
    let layer = match model.layer {
        ModelLayer::Common => Layer::Common,
        ModelLayer::Business => Layer::Business,
    };
    TableName::new(layer, &model.name)
}

/// The lineage among a table's columns. Without a line beside it, `partition_date` is a key that someone chose.
pub fn unasked(columns: &[&str]) -> Vec<&'static str> {
    let lineage = LINEAGE.map(|(name, _)| name).into_iter();
    lineage.filter(|_| columns.contains(&LINE)).collect()
}
