//! The service behind the PostgreSQL port: its tokens are the passwords, and its queries are reads like any other.

use std::sync::Arc;

use arrow::datatypes::{FieldRef, Schema};
use futures::future::BoxFuture;
use futures::{StreamExt, TryStreamExt, stream};
use lakewright_engine::{Answer, ClientOptions, Engine, Error, QueryLimits, Relation};
use lakewright_postgres::catalog::{DESCRIPTION, Table};
use lakewright_postgres::{Backend, Failure, Request, Rows};
use tokio::sync::{mpsc, oneshot};

use crate::queries::{Job, Pool};
use crate::service::{Access, AppState, ReadError};

pub struct Service(pub AppState);

impl Backend for Service {
    fn needs_password(&self) -> bool {
        self.0.tokens.are_required()
    }

    fn accepts(&self, password: &str) -> bool {
        self.0.tokens.access(password) >= Access::Read
    }

    fn schemas(&self) -> Vec<&'static str> {
        Engine::schemas()
    }

    fn start(&self, request: Request) -> BoxFuture<'_, Result<Rows, Failure>> {
        Box::pin(async { self.read(request).await.map_err(failure) })
    }
}

impl Service {
    /// The read holds its slot until the last rows are handed over, and no longer than the time limit.
    async fn read(&self, request: Request) -> Result<Rows, ReadError> {
        let (limits, pool) = (
            self.0.settings.query_limits(),
            self.0.project.queries.clone(),
        );
        let ((columns, described), (sender, mut batches)) = (oneshot::channel(), mpsc::channel(2));
        let work = move |engine| async move {
            let mut answer = answer(&engine, &pool, request, limits).await?;
            let _ = columns.send(answer.schema);
            while let Some(batch) = answer.batches.try_next().await? {
                sender.send(batch).await.map_err(|_| Error::Cancelled)?;
            }
            Ok(())
        };
        let ended = self.0.start_read(work).await?;
        let Ok(schema) = self.0.unless_overdue(described).await? else {
            return Err(ended.await.err().unwrap_or(Error::Cancelled).into());
        };
        let fault =
            stream::once(ended).filter_map(async |ended| Some(Err(failure(ended.err()?.into()))));
        let batches = stream::poll_fn(move |context| batches.poll_recv(context)).map(Ok);
        Ok(Rows {
            schema,
            batches: batches.chain(fault).boxed(),
        })
    }
}

async fn answer(
    engine: &Engine,
    pool: &Pool,
    request: Request,
    limits: QueryLimits,
) -> Result<Answer, Error> {
    if request.is_of_catalog {
        let tables = engine.relations().await?.into_iter().map(table).collect();
        let memory = limits.memory.unwrap_or(u64::MAX);
        return pool
            .compute(Job::Catalog {
                request: request.into(),
                tables,
                memory,
            })
            .await;
    }
    let client = ClientOptions {
        search_path: request.settings.search_path(),
        arguments: request.arguments,
        describes_only: request.describes_only,
    };
    Ok(engine
        .query_for_client(&request.sql, client, limits)
        .await?
        .into_answer())
}

fn table(
    Relation {
        name,
        is_view,
        columns,
        descriptions,
    }: Relation,
) -> Table {
    let (schema, name) = name.split_once('.').unwrap_or_default();
    let described = |field: &FieldRef| {
        let description = descriptions
            .columns
            .get(field.name())
            .map(|text| (DESCRIPTION.into(), text.clone()));
        field
            .as_ref()
            .clone()
            .with_metadata(description.into_iter().collect())
    };
    Table {
        schema: schema.into(),
        name: name.into(),
        is_view,
        columns: Arc::new(Schema::new(Vec::from_iter(
            columns.fields().iter().map(described),
        ))),
        description: descriptions.table,
    }
}

fn failure(error: ReadError) -> Failure {
    let code = match &error {
        ReadError::Busy | ReadError::Engine(Error::Limit(_)) => "53000",
        ReadError::Engine(Error::InvalidRequest(_) | Error::NotFound(_)) => "42000",
        ReadError::Engine(Error::Storage(_)) => "58030",
        ReadError::Engine(Error::Cancelled) => "57014",
        ReadError::Engine(Error::InvalidProject(_) | Error::Failed(_)) => "XX000",
    };
    Failure::new(code, error)
}
