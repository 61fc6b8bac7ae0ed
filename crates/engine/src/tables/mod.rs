//! The lake's tables as every step sees them: their names and state, reading their rows, and changing their files.

pub(crate) mod input;
mod inputs;
pub(crate) mod ledger;
pub(crate) mod merge;
pub(crate) mod patch;
pub(crate) mod quarantine;
mod readers;
pub(crate) mod rewrite;
mod session;
pub(crate) mod staging;
mod stored;
mod typed;
pub(crate) mod version;
pub(crate) mod view;

use lakewright_lake::{Layer, TableName};
use lakewright_models::names::{model_table, staging_table};
use lakewright_project::Project;

pub(crate) use inputs::Inputs;
pub(crate) use readers::Readers;
pub(crate) use session::session;
pub use session::store_url;
pub(crate) use stored::StoredTable;
pub(crate) use typed::{TypedScan, TypedTable};

/// Every table of the project, sources first.
pub(crate) fn names(project: &Project) -> Vec<TableName> {
    let staged = project.sources.iter().map(staging_table);
    staged
        .chain(project.models.iter().map(model_table))
        .chain([drops_table(), quarantine::table()])
        .collect()
}

pub(crate) fn drops_table() -> TableName {
    TableName::new(Layer::System, "drops")
}
