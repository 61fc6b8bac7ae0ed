//! Read-only SQL over the lake, for people and dashboards.

use std::collections::{BTreeMap, HashMap};
use std::fmt::Debug;
use std::sync::Arc;
use std::time::Duration;

use arrow::array::RecordBatch;
use arrow::datatypes::SchemaRef;
use datafusion::catalog::TableProvider;
use datafusion::execution::SendableRecordBatchStream;
use datafusion::prelude::{SQLOptions, SessionContext};
use datafusion::sql::parser::Statement;
use datafusion::sql::sqlparser::ast;
use futures::future::BoxFuture;
use futures::stream::BoxStream;
use futures::{StreamExt, TryStreamExt};
use lakewright_lake::{Lake, Layer, TableName};
use lakewright_models::Fingerprint;
use lakewright_models::names::{SOURCE_SCHEMA, typed_view, unasked};
use lakewright_project::{Location, Project, Value};
use lakewright_sql::wording::suggest;
use lakewright_sql::{self as sql, Argument, Limits};
use serde::{Deserialize, Serialize};
use tokio::time::Instant;

use crate::tables::ledger::Ledger;
use crate::tables::view::View;
use crate::tables::{self, Skipping, staging};
use crate::{Error, Result};

#[derive(Clone, Copy, Debug, Default)]
pub struct QueryLimits {
    /// In bytes. The project's `memory_limit` by default.
    pub memory: Option<u64>,
    /// From the call to the last row. No limit by default.
    pub time: Option<Duration>,
}

/// What a database client adds to a query's text.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct ClientOptions {
    /// For `$1`, `$2`.
    pub arguments: Vec<Argument>,
    /// The schemas in which a table is looked for that is named without one.
    pub search_path: Vec<String>,
    /// Then no rows come, and the schema's metadata has the type that each open argument should have, under its `$n`.
    pub describes_only: bool,
}

/// A query's result, computed as it is read. Dropping it stops the query.
pub struct Rows {
    answer: Answer,
    deadline: Deadline,
}

/// The same, with no time limit.
pub struct Answer {
    pub schema: SchemaRef,
    pub batches: BoxStream<'static, Result<RecordBatch>>,
}

impl From<SendableRecordBatchStream> for Answer {
    fn from(rows: SendableRecordBatchStream) -> Self {
        Self {
            schema: rows.schema(),
            batches: rows.map_err(blame_the_sql).boxed(),
        }
    }
}

impl Rows {
    pub fn schema(&self) -> SchemaRef {
        self.answer.schema.clone()
    }

    pub async fn next(&mut self) -> Result<Option<RecordBatch>> {
        self.deadline.limit(self.answer.batches.try_next()).await
    }

    /// Without the time limit.
    pub fn into_answer(self) -> Answer {
        self.answer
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

/// Computes queries somewhere else, such as in a process that can be ended. Dropping the stream stops the query.
pub trait QueryHost: Debug + Send + Sync {
    fn start(&self, query: Query) -> BoxFuture<'_, Result<Answer>>;
}

#[derive(Clone, Copy)]
pub(crate) struct Reader<'a> {
    pub project: &'a Project,
    pub lake: &'a Lake,
    pub host: Option<&'a dyn QueryHost>,
}

impl Reader<'_> {
    pub async fn query(&self, sql: &str, params: &[Value], limits: QueryLimits) -> Result<Rows> {
        self.start(sql, params, ClientOptions::default(), limits)
            .await
    }

    pub async fn start(
        &self,
        sql: &str,
        params: &[Value],
        client: ClientOptions,
        limits: QueryLimits,
    ) -> Result<Rows> {
        let deadline = Deadline {
            started: Instant::now(),
            allowed: limits.time,
        };
        let project = self.project;
        let view = |source| (View::new(source, &[]), View::fingerprint(source));
        let names = tables::names(project)
            .into_iter()
            .map(|table| table.to_string());
        let query = Query {
            sql: sql.into(),
            params: params.into(),
            client,
            vars: project.vars.clone(),
            memory: limits.memory.unwrap_or(project.memory_limit),
            lake: (project.lake.clone(), project.instance_credentials),
            names: names
                .chain(project.sources.iter().map(typed_view))
                .collect(),
            views: project.sources.iter().map(view).collect(),
        };
        let answer = match self.host {
            Some(host) => deadline.limit(host.start(query)).await?,
            None => deadline.limit(query.start(self.lake)).await?,
        };
        Ok(Rows { answer, deadline })
    }
}

/// A query with all that it needs of the project, whose files may no longer load.
#[derive(Serialize, Deserialize)]
pub struct Query {
    sql: String,
    params: Vec<Value>,
    client: ClientOptions,
    vars: BTreeMap<String, Value>,
    /// In bytes.
    pub memory: u64,
    /// And whether the machine's role may be used for it.
    pub(crate) lake: (Location, bool),
    /// Of the project's tables and views.
    names: Vec<String>,
    /// Each source's declared columns, and the fingerprint of its types.
    views: Vec<(View, Fingerprint)>,
}

impl Query {
    pub(crate) async fn start(&self, lake: &Lake) -> Result<Answer> {
        let mut statement = sql::parse_statement(&self.sql, Limits::QUERY)?;
        if !is_reading(&statement) {
            return Err(Error::InvalidRequest(READ_ONLY.into()));
        }
        sql::bind_arguments(&mut statement, &self.client.arguments)?;
        let context = &self.session(lake, &statement).await?;
        let mut open_types = HashMap::new();
        if self.client.describes_only {
            let open = sql::plan(&context.state(), statement.clone(), unasked).await;
            open_types.extend(
                open.iter()
                    .flat_map(sql::placeholder_types)
                    .map(|(name, known)| (name, known.to_string())),
            );
            sql::bind_arguments(
                &mut statement,
                &vec![Argument::Null; self.client.arguments.len()],
            )?;
        }
        let value_of = |name: &str| match name.parse::<usize>() {
            Ok(position) => self.params.get(position.checked_sub(1)?),
            Err(_) => self.vars.get(name),
        };
        sql::bind_values(&mut statement, value_of).map_err(|name| {
            Error::InvalidRequest(format!(
                "`${name}` has no value. Write the value, or declare it under [vars]"
            ))
        })?;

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
        let rows = rows.await.map_err(|error| match Error::from(&error) {
            Error::Failed(_) => sql::Refusal::from(error).into(),
            other => other,
        })?;
        Ok(match self.client.describes_only {
            true => Answer {
                schema: Arc::new(rows.schema().as_ref().clone().with_metadata(open_types)),
                batches: futures::stream::empty().boxed(),
            },
            false => rows.into(),
        })
    }

    /// With the tables that the statement names.
    async fn session(&self, lake: &Lake, statement: &ast::Statement) -> Result<SessionContext> {
        let context = tables::session(lake, self.memory)?;
        let references = context
            .state()
            .resolve_table_references(&Statement::Statement(Box::new(statement.clone())))
            .map_err(blame_the_sql)?;
        let (about_tables, tables): (Vec<_>, Vec<_>) = references
            .iter()
            .partition(|table| table.schema() == Some("information_schema"));
        if !about_tables.is_empty() {
            for name in &self.names {
                match self.readable(lake, name).await {
                    Err(Error::InvalidRequest(_)) => {}
                    table => sql::register(&context, name, table?)?,
                }
            }
        }
        for name in tables.into_iter().map(sql::table_name) {
            let mut on_path = self
                .client
                .search_path
                .iter()
                .map(|schema| format!("{schema}.{name}"));
            if let Some(meant) = on_path.find(|meant| self.names.contains(meant)) {
                sql::register(
                    &context,
                    &format!("public.{name}"),
                    self.readable(lake, &meant).await?,
                )?;
            } else if !context.state().table_functions().contains_key(&name) {
                sql::register(&context, &name, self.readable(lake, &name).await?)?;
            }
        }
        Ok(context)
    }

    async fn readable(&self, lake: &Lake, name: &str) -> Result<Arc<dyn TableProvider>> {
        let unknown = || match self.names.clone() {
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
            let (view, types) = self
                .views
                .iter()
                .find(|(view, _)| view.name == name)
                .ok_or_else(unknown)?;
            let staged = lake
                .snapshot(&TableName::new(Layer::Staging, table))
                .await?;
            let ledger = Ledger::of(&staged)?;
            if ledger.types != *types && ledger.files.live().next().is_some() {
                return Err(Error::InvalidRequest(format!(
                    "the types of {name} changed since the last run. Apply them with `lakewright run`, or change them back if that refuses them"
                )));
            }
            let view = Arc::new(view.clone().over(&staging::columns(&staged.schema)));
            return Ok(Arc::new(Skipping::typed(lake, staged, view, ledger)));
        }

        // Not only the project's tables: one whose model was removed can still be read.
        let layer = Layer::ALL
            .into_iter()
            .find(|layer| layer.as_str() == schema)
            .ok_or_else(unknown)?;
        let stored = lake.snapshot(&TableName::new(layer, table)).await?;
        stored.version().ok_or_else(unknown)?;
        Ok(Arc::new(Skipping::stored(lake, stored)))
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
