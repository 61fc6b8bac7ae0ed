//! The lake as DataFusion sees it.

mod query;
mod row_number;
mod stored;
mod text;
mod typed;
pub(crate) mod utc;
mod yielding;

use std::sync::Arc;

use datafusion::catalog::{
    CatalogProvider, MemoryCatalogProvider, MemorySchemaProvider, TableProvider,
};
use datafusion::common::TableReference;
use datafusion::common::tree_node::{Transformed, TreeNodeRecursion};
use datafusion::datasource::provider_as_source;
use datafusion::execution::memory_pool::FairSpillPool;
use datafusion::execution::object_store::ObjectStoreUrl;
use datafusion::execution::runtime_env::RuntimeEnvBuilder;
use datafusion::execution::{SendableRecordBatchStream, SessionState, SessionStateBuilder};
use datafusion::logical_expr::{LogicalPlan, TableScan};
use datafusion::physical_plan::{ExecutionPlan, execute_stream_partitioned};
use datafusion::prelude::{SessionConfig, SessionContext};
use lakewright_lake::{Lake, Layer};

pub use query::{QueryLimits, Rows};
pub(crate) use stored::StoredTable;
pub(crate) use text::{Limits, bind_values, parse_expression, parse_statement};
pub(crate) use typed::{TypedScan, TypedTable};

use crate::{Result, functions};

const CATALOG: &str = "lake";
pub(crate) const SOURCE_SCHEMA: &str = "source";
/// Below this, splitting the work costs more than it gains, and leaves a small file for each core.
const PARALLEL_ROWS: u64 = 200_000;

/// How plans name the lake's store, whatever its kind.
pub fn store_url() -> ObjectStoreUrl {
    ObjectStoreUrl::parse("lakewright://lake").expect("the URL is a constant")
}

/// A session that has no tables yet, and can reach no store but the lake.
pub(crate) fn session(lake: &Lake, memory_limit: u64) -> Result<SessionContext> {
    let pool = FairSpillPool::new(usize::try_from(memory_limit).unwrap_or(usize::MAX));
    let runtime = RuntimeEnvBuilder::new()
        .with_memory_pool(Arc::new(pool))
        .build_arc()?;
    runtime.deregister_object_store(ObjectStoreUrl::local_filesystem().as_ref())?;
    runtime.register_object_store(store_url().as_ref(), lake.store().objects().clone());

    let mut config = SessionConfig::new()
        .with_default_catalog_and_schema(CATALOG, "public")
        .with_information_schema(true);
    let options = config.options_mut();
    options.execution.time_zone = Some("UTC".into());
    options.sql_parser.map_string_types_to_utf8view = false;
    let state = SessionStateBuilder::new_with_default_features()
        .with_config(config)
        .with_runtime_env(runtime);
    let context = SessionContext::new_with_state(
        state
            .with_optimizer_rule(Arc::new(utc::DivideTimestamps))
            .with_physical_optimizer_rule(Arc::new(yielding::YieldAfterJoins))
            .build(),
    );

    let catalog = MemoryCatalogProvider::new();
    for schema in Layer::ALL
        .map(Layer::as_str)
        .into_iter()
        .chain([SOURCE_SCHEMA, "public"])
    {
        catalog.register_schema(schema, Arc::new(MemorySchemaProvider::new()))?;
    }
    context.register_catalog(CATALOG, Arc::new(catalog));
    functions::all()
        .into_iter()
        .for_each(|function| context.register_udf(function));
    Ok(context)
}

/// Makes `table` the meaning of `name`, which is of the form `layer.table`.
pub(crate) fn register(
    context: &SessionContext,
    name: &str,
    table: Arc<dyn TableProvider>,
) -> Result<()> {
    let (schema, name) = name.split_once('.').unwrap_or_default();
    context.deregister_table(TableReference::partial(schema, name))?;
    context.register_table(TableReference::partial(schema, name), table)?;
    Ok(())
}

/// `layer.table`, however the SQL spelt it.
pub(crate) fn table_name(reference: &TableReference) -> String {
    match reference.schema() {
        Some(schema) => format!("{schema}.{}", reference.table()),
        None => reference.table().to_owned(),
    }
}

/// How often the plan reads the table, subqueries included.
pub(crate) fn scans_of(plan: &LogicalPlan, table: &str) -> Result<usize> {
    let mut scans = 0;
    plan.apply_with_subqueries(|node| {
        scans += usize::from(
            matches!(node, LogicalPlan::TableScan(scan) if table_name(&scan.table_name) == table),
        );
        Ok(TreeNodeRecursion::Continue)
    })?;
    Ok(scans)
}

/// Points a plan that was made from schemas alone at real rows. Tables that `rows` does not know are left as they are.
pub(crate) fn bind(
    plan: &LogicalPlan,
    rows: impl Fn(&str) -> Option<Arc<dyn TableProvider>>,
) -> Result<LogicalPlan> {
    let bound = plan.clone().transform_up_with_subqueries(|node| {
        Ok(match node {
            LogicalPlan::TableScan(scan) => match rows(&table_name(&scan.table_name)) {
                Some(table) => Transformed::yes(LogicalPlan::TableScan(TableScan {
                    source: provider_as_source(table),
                    ..scan
                })),
                None => Transformed::no(LogicalPlan::TableScan(scan)),
            },
            other => Transformed::no(other),
        })
    })?;
    Ok(bound.data)
}

/// Starts a plan that reads about `input_rows` rows. Its streams can be drained at the same time.
pub(crate) async fn execute(
    context: &SessionContext,
    plan: &LogicalPlan,
    input_rows: u64,
    arrange: impl FnOnce(Arc<dyn ExecutionPlan>) -> Arc<dyn ExecutionPlan>,
) -> Result<Vec<SendableRecordBatchStream>> {
    let mut state: SessionState = context.state();
    if input_rows < PARALLEL_ROWS {
        state.config_mut().options_mut().execution.target_partitions = 1;
    }
    let physical = arrange(row_number::replace_in(
        state.create_physical_plan(plan).await?,
    )?);
    Ok(execute_stream_partitioned(physical, state.task_ctx())?)
}
