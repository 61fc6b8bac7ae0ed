//! What `drop` or `erase` would remove.

use lakewright_lake::{Lake, Layer, TableName};
use lakewright_project::Project;
use lakewright_runs::RunRequest;
use serde::Serialize;

use super::leftovers::Leftovers;
use super::request::leftover_named;
use crate::Result;
use crate::pin::Pinned;
use crate::stage::erase;

#[derive(Debug, Default, Serialize)]
pub struct Removal {
    /// Those that go whole.
    pub tables: Vec<RemovedTable>,
    /// Those that lose some of their rows, in staging and in all that is built from it.
    pub files: Vec<ErasedFile>,
}

#[derive(Debug, Serialize)]
pub struct RemovedTable {
    pub name: String,
    /// None if it cannot be read.
    pub rows: Option<u64>,
}

#[derive(Debug, Serialize)]
pub struct ErasedFile {
    pub path: String,
    pub rows: u64,
    pub malformed: u64,
}

pub(crate) async fn removal(
    project: &Project,
    lake: &Lake,
    request: &RunRequest,
) -> Result<Removal> {
    let (mut removal, mut whole) = (Removal::default(), Vec::new());
    let leftovers = Leftovers::list(project, lake).await?;
    match request {
        RunRequest::Drop { table } => whole.extend(
            Some(leftover_named(project, table)?).filter(|table| leftovers.0.contains(table)),
        ),
        RunRequest::Erase {
            source: name,
            column,
            value,
        } if let Some(source) = project.source(name) => {
            let pinned = Pinned::take(project, lake).await?;
            let table = pinned.table(&TableName::new(Layer::Staging, name));
            let found = erase::find(lake, source, &table, column, &value.0)
                .await?
                .into_iter();
            removal.files.extend(found.map(|found| ErasedFile {
                path: found.path,
                rows: found.rows,
                malformed: found.malformed,
            }));
            whole = leftovers.tainted((name, &value.0), lake, &pinned).await?;
        }
        _ => {}
    }
    for table in whole {
        let rows = lake.snapshot(&table).await.ok().map(|table| table.rows());
        removal.tables.push(RemovedTable {
            name: table.to_string(),
            rows,
        });
    }
    Ok(removal)
}
