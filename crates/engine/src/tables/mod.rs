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
mod skipping;
pub(crate) mod staging;
mod stored;
mod typed;
pub(crate) mod version;
pub(crate) mod view;

use std::collections::HashMap;

use lakewright_lake::{Descriptions, Layer, TableName};
use lakewright_models::names::{model_table, staging_table};
use lakewright_project::Project;

pub(crate) use inputs::Inputs;
pub(crate) use readers::Readers;
pub(crate) use session::session;
pub use session::store_url;
pub(crate) use skipping::Skipping;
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

/// The name of the table that has the rows of what SQL knows by this name.
pub(crate) fn stored_name(name: &str) -> String {
    name.strip_prefix("source.")
        .map_or_else(|| name.into(), |source| format!("staging.{source}"))
}

pub(crate) fn drops_table() -> TableName {
    TableName::new(Layer::System, "drops")
}

/// A model whose file cannot be read is left out, so that its table keeps those that it has.
pub(crate) fn descriptions(project: &Project) -> HashMap<TableName, Descriptions> {
    let of_table = |table: Option<&str>| Descriptions {
        table: table.map(String::from),
        ..Descriptions::default()
    };
    let staged = project.sources.iter().map(|source| {
        (
            staging_table(source),
            of_table(source.description.as_deref()),
        )
    });
    let models = project
        .models
        .iter()
        .filter(|model| model.fault.is_none())
        .map(|model| {
            (
                model_table(model),
                Descriptions {
                    table: model.description.clone(),
                    columns: model.columns.clone(),
                },
            )
        });
    let system = [
        (
            drops_table(),
            "What became of each landing file, and how it was read.",
        ),
        (
            quarantine::table(),
            "Each refused row, with its file, line and rule.",
        ),
    ];
    staged
        .chain(models)
        .chain(system.map(|(table, text)| (table, of_table(Some(text)))))
        .collect()
}
