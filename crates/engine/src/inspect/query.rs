//! Read-only SQL over the lake, for people and dashboards.

use std::sync::Arc;
use std::time::Duration;

use arrow::array::RecordBatch;
use arrow::datatypes::SchemaRef;
use datafusion::catalog::TableProvider;
use datafusion::execution::SendableRecordBatchStream;
use datafusion::prelude::{SQLOptions, SessionContext};
use datafusion::sql::parser::Statement;
use datafusion::sql::sqlparser::ast;
use futures::TryStreamExt;
use lakewright_lake::{Lake, Layer, TableName};
use lakewright_models::names::{SOURCE_SCHEMA, staging_table, typed_view, unasked};
use lakewright_project::{Project, Value};
use lakewright_sql::wording::suggest;
use lakewright_sql::{self as sql, Limits};
use tokio::time::Instant;

use crate::tables::ledger::Ledger;
use crate::tables::view::View;
use crate::tables::{self, StoredTable, TypedTable, staging};
use crate::{Error, Result};

#[derive(Clone, Copy, Debug, Default)]
pub struct QueryLimits {
    /// In bytes. The project's `memory_limit` by default.
    pub memory: Option<u64>,
    /// From the call to the last row. No limit by default.
    pub time: Option<Duration>,
}

/// A query's result, computed as it is read. Dropping it stops the query.
pub struct Rows {
    batches: SendableRecordBatchStream,
    deadline: Deadline,
}

impl Rows {
    pub fn schema(&self) -> SchemaRef {
        self.batches.schema()
    }

    pub async fn next(&mut self) -> Result<Option<RecordBatch>> {
        self.deadline
            .limit(async { self.batches.try_next().await.map_err(blame_the_sql) })
            .await
    }

    pub async fn collect(mut self) -> Result<Vec<RecordBatch>> {
        let mut batches = Vec::new();
        while let Some(batch) = self.next().await? {
            batches.push(batch);
        }
        Ok(batches)
    }
}

#[derive(Clone, Copy)]
struct Deadline {
    started: Instant,
    allowed: Option<Duration>,
}

impl Deadline {
    async fn limit<T>(self, work: impl Future<Output = Result<T>>) -> Result<T> {
        let Some(allowed) = self.allowed else {
            return work.await;
        };
        let too_slow = || {
            Error::Limit(format!(
                "the query took longer than its limit of {allowed:?}. Narrow it, or make it a model"
            ))
        };
        // A timeout never fires on work that is always ready.
        let left = allowed
            .checked_sub(self.started.elapsed())
            .ok_or_else(too_slow)?;
        tokio::time::timeout(left, work)
            .await
            .map_err(|_| too_slow())?
    }
}

fn blame_the_sql(error: impl Into<Error>) -> Error {
    match error.into() {
        Error::Failed(message) => Error::InvalidRequest(message),
        other => other,
    }
}

/// The tables that a query can name.
#[derive(Clone, Copy)]
pub(crate) struct Reader<'a> {
    pub project: &'a Project,
    pub lake: &'a Lake,
}

impl Reader<'_> {
    pub async fn query(&self, sql: &str, params: &[Value], limits: QueryLimits) -> Result<Rows> {
        let deadline = Deadline {
            started: Instant::now(),
            allowed: limits.time,
        };
        let mut statement = sql::parse_statement(sql, Limits::QUERY)?;
        if !is_reading(&statement) {
            return Err(Error::InvalidRequest(READ_ONLY.into()));
        }
        let value_of = |name: &str| match name.parse::<usize>() {
            Ok(position) => params.get(position.checked_sub(1)?),
            Err(_) => self.project.vars.get(name),
        };
        sql::bind_values(&mut statement, value_of).map_err(|name| {
            Error::InvalidRequest(format!(
                "`${name}` has no value. Write the value, or declare it under [vars]"
            ))
        })?;

        let context = tables::session(
            self.lake,
            limits.memory.unwrap_or(self.project.memory_limit),
        )?;
        let batches = deadline.limit(self.start(&context, statement)).await?;
        Ok(Rows { batches, deadline })
    }

    async fn start(
        &self,
        context: &SessionContext,
        statement: ast::Statement,
    ) -> Result<SendableRecordBatchStream> {
        let references = context
            .state()
            .resolve_table_references(&Statement::Statement(Box::new(statement.clone())))
            .map_err(blame_the_sql)?;
        if references
            .iter()
            .any(|table| table.schema() == Some("information_schema"))
        {
            for name in self.sql_names() {
                match self.readable(&name).await {
                    Err(Error::InvalidRequest(_)) => {}
                    table => sql::register(context, &name, table?)?,
                }
            }
        }
        for table in references
            .iter()
            .filter(|table| table.schema() != Some("information_schema"))
        {
            let name = sql::table_name(table);
            if !context.state().table_functions().contains_key(&name) {
                sql::register(context, &name, self.readable(&name).await?)?;
            }
        }

        let plan = sql::plan(&context.state(), statement, unasked).await?;
        let read_only = SQLOptions::new()
            .with_allow_ddl(false)
            .with_allow_dml(false)
            .with_allow_statements(false);
        read_only
            .verify_plan(&plan)
            .map_err(|_| Error::InvalidRequest(READ_ONLY.into()))?;
        let rows = async {
            context
                .execute_logical_plan(plan)
                .await?
                .execute_stream()
                .await
        };
        rows.await.map_err(|error| match Error::from(&error) {
            Error::Failed(_) => sql::Refusal::from(error).into(),
            other => other,
        })
    }

    fn sql_names(&self) -> Vec<String> {
        let views = self.project.sources.iter().map(typed_view);
        tables::names(self.project)
            .iter()
            .map(TableName::to_string)
            .chain(views)
            .collect()
    }

    async fn readable(&self, name: &str) -> Result<Arc<dyn TableProvider>> {
        let unknown = || match self.sql_names() {
            known if known.iter().any(|known| known == name) => {
                format!("{name} does not exist yet. A run makes it: `lakewright run`")
            }
            known => format!("there is no table `{name}`. {}", suggest(name, known)),
        };
        let unknown = || Error::InvalidRequest(unknown());
        let (schema, table) = name
            .split_once('.')
            .filter(|(_, table)| lakewright_project::is_valid_name(table))
            .ok_or_else(unknown)?;

        if schema == SOURCE_SCHEMA {
            let source = self.project.source(table).ok_or_else(unknown)?;
            let staged = self.lake.snapshot(&staging_table(source)).await?;
            let ledger = Ledger::of(&staged)?;
            if ledger.types != View::fingerprint(source) && ledger.files.live().next().is_some() {
                return Err(Error::InvalidRequest(format!(
                    "the types of {name} changed since the last run. Apply them with `lakewright run`"
                )));
            }
            let view = Arc::new(View::new(source, &staging::columns(&staged.schema)));
            return Ok(Arc::new(TypedTable::new(
                self.lake,
                view,
                &staged.files,
                ledger.files.all_readings(),
            )));
        }

        // Not only the project's tables: one whose model was removed can still be read.
        let layer = Layer::ALL
            .into_iter()
            .find(|layer| layer.as_str() == schema)
            .ok_or_else(unknown)?;
        let stored = self.lake.snapshot(&TableName::new(layer, table)).await?;
        stored.version().ok_or_else(unknown)?;
        Ok(Arc::new(StoredTable::whole(&stored)))
    }
}

const READ_ONLY: &str =
    "queries only read: use SELECT. To change a table, change its model or its files";

fn is_reading(statement: &ast::Statement) -> bool {
    use ast::Statement::{Explain, ExplainTable, Query, ShowColumns, ShowFunctions, ShowTables};
    match statement {
        Explain { statement, .. } => is_reading(statement),
        other => matches!(
            other,
            Query(_)
                | ExplainTable { .. }
                | ShowTables { .. }
                | ShowColumns { .. }
                | ShowFunctions { .. }
        ),
    }
}
