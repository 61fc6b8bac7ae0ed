//! `pg_catalog` and `information_schema`, by which tools find tables.
//!
//! Their queries run in a session of their own, which has no lake. datafusion-pg-catalog gives it the tables that are the
//! same in every database, and respells PostgreSQL's syntax. Those that describe our tables are in `views.sql`.

mod functions;
mod literals;
mod pruning;
mod respelling;
mod tables;

use std::sync::Arc;

use datafusion::catalog::{MemorySchemaProvider, SchemaProvider, TableProvider};
use datafusion::common::{Result, TableReference, plan_datafusion_err};
use datafusion::datasource::empty::EmptyTable;
use datafusion::execution::SendableRecordBatchStream;
use datafusion::execution::object_store::ObjectStoreUrl;
use datafusion::prelude::{SQLOptions, SessionConfig, SessionContext};
use datafusion::sql::parser::Statement;
use datafusion::sql::sqlparser::ast;
use datafusion_pg_catalog::pg_catalog::context::EmptyContextProvider;
use datafusion_pg_catalog::setup_pg_catalog;
use datafusion_pg_catalog::sql::PostgresCompatibilityParser;

pub use tables::{DESCRIPTION, Table};

use crate::Request;

const CATALOG: &str = "lake";
const SCHEMAS: [&str; 2] = ["pg_catalog", "information_schema"];
/// The library's other tables have rows about objects that are not here.
const UNIVERSAL: [&str; 7] = [
    "pg_type",
    "pg_am",
    "pg_cast",
    "pg_language",
    "pg_operator",
    "pg_range",
    "pg_tablespace",
];

/// Errors are the query's own fault, or show that it asks for more of PostgreSQL than is here.
pub async fn answer(request: &Request, tables: &[Table]) -> Result<SendableRecordBatchStream> {
    let sql = literals::written_out(request, tables)
        .map_err(|failure| plan_datafusion_err!("{}", failure.message))?;
    let mut statement = match PostgresCompatibilityParser::new().parse(&sql)?.as_slice() {
        [query @ ast::Statement::Query(_)] => query.clone(),
        _ => {
            return Err(plan_datafusion_err!(
                "the catalog can only be read, by one SELECT"
            ));
        }
    };
    pruning::prune(&mut statement, |name| {
        let (schema, table) = (
            name.0[0].to_string().replace('"', "").to_lowercase(),
            pruning::last_name(name),
        );
        SCHEMAS.contains(&schema.as_str())
            && view(&schema, &table, &sql).is_none()
            && !UNIVERSAL.contains(&table.as_str())
    });
    respelling::respell(&mut statement);
    let statement = Statement::Statement(Box::new(statement));

    let (session, library) = session(request, tables)?;
    if let Some(types) = library.table("pg_type").await? {
        session.register_table("_types", types)?;
    }
    for name in session.state().resolve_table_references(&statement)? {
        if let Some(table) = table(&session, &*library, &name, &sql).await?
            && !session.table_exist(name.clone())?
        {
            session.register_table(name, table)?;
        }
    }
    let plan = session.state().statement_to_plan(statement).await?;
    SQLOptions::new()
        .with_allow_ddl(false)
        .with_allow_dml(false)
        .with_allow_statements(false)
        .verify_plan(&plan)?;
    session
        .execute_logical_plan(plan)
        .await?
        .execute_stream()
        .await
}

/// With empty schemas, and the library's tables beside it.
fn session(
    request: &Request,
    tables: &[Table],
) -> Result<(SessionContext, Arc<dyn SchemaProvider>)> {
    let mut config = SessionConfig::new()
        .with_default_catalog_and_schema(CATALOG, "public")
        .with_target_partitions(1);
    config.options_mut().sql_parser.map_string_types_to_utf8view = false;
    let session = SessionContext::new_with_config(config);
    session
        .runtime_env()
        .deregister_object_store(ObjectStoreUrl::local_filesystem().as_ref())?;
    setup_pg_catalog(&session, CATALOG, EmptyContextProvider).map_err(|error| *error)?;
    let catalog = session
        .catalog(CATALOG)
        .expect("the session was made with it");
    let library = catalog.schema(SCHEMAS[0]).expect("it has just been set up");
    for schema in SCHEMAS {
        catalog.register_schema(schema, Arc::new(MemorySchemaProvider::new()))?;
    }
    for (name, rows) in tables::rows(tables, &request.settings)? {
        session.register_batch(name, rows)?;
    }
    functions::all(tables, &request.settings)
        .into_iter()
        .for_each(|function| session.register_udf(function));
    Ok((session, library))
}

async fn table(
    session: &SessionContext,
    library: &dyn SchemaProvider,
    name: &TableReference,
    query: &str,
) -> Result<Option<Arc<dyn TableProvider>>> {
    let Some(schema) = name.schema().filter(|schema| SCHEMAS.contains(schema)) else {
        return Ok(None);
    };
    if let Some(sql) = view(schema, name.table(), query) {
        // As a table, so that the planner does not have to see through it.
        return Ok(Some(session.sql(sql).await?.cache().await?.into_view()));
    }
    Ok(library
        .table(name.table())
        .await?
        .map(|table| match UNIVERSAL.contains(&name.table()) {
            true => table,
            false => Arc::new(EmptyTable::new(table.schema())),
        }))
}

fn view(schema: &str, table: &str, query: &str) -> Option<&'static str> {
    // There are no functions to list, but drivers tell an array's type by the one that receives it.
    if table == "pg_proc" && !query.contains("typreceive") {
        return None;
    }
    let (_, rest) = include_str!("views.sql").split_once(&format!("-- {schema}.{table}\n"))?;
    rest.split("\n\n").next()
}
