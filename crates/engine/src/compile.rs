//! Step 2: plans every model against the columns of its inputs.

use lakewright_models::names::staging_table;
use lakewright_models::{Compiled, Compiler};
use lakewright_project::Project;

use crate::Result;
use crate::pin::Pinned;
use crate::tables::staging;
use crate::tables::view::View;

/// The columns of each source's staging table, in the project's order.
pub(crate) type StagedColumns = Vec<Vec<String>>;

pub(crate) fn staged_columns(project: &Project, pinned: &Pinned) -> StagedColumns {
    let columns = |source| staging::columns(&pinned.table(&staging_table(source)).schema);
    project.sources.iter().map(columns).collect()
}

/// One outcome for each of `pinned.models`. Those that read a model that does not compile fail too.
pub(crate) async fn compile(
    project: &Project,
    pinned: &Pinned,
    columns: &StagedColumns,
) -> Result<Vec<Result<Compiled>>> {
    let mut compiler = Compiler::new(pinned.session.clone());
    for (source, columns) in project.sources.iter().zip(columns) {
        let view = View::new(source, columns);
        compiler.add_staged(staging_table(source).to_string(), view.staging)?;
        compiler.add_staged(view.name, view.schema)?;
    }
    let mut compiled = Vec::new();
    for parsed in &pinned.models.0 {
        compiled.push(compiler.compile(parsed).await.map_err(Into::into));
    }
    Ok(compiled)
}
