//! A DataFusion session, set up as every model and query has it.

use std::sync::Arc;

use datafusion::catalog::{
    CatalogProvider, MemoryCatalogProvider, MemorySchemaProvider, TableProvider,
};
use datafusion::common::{Result, TableReference};
use datafusion::execution::memory_pool::FairSpillPool;
use datafusion::execution::object_store::ObjectStoreUrl;
use datafusion::execution::runtime_env::RuntimeEnvBuilder;
use datafusion::execution::{SendableRecordBatchStream, SessionState, SessionStateBuilder};
use datafusion::logical_expr::LogicalPlan;
use datafusion::physical_plan::coalesce_partitions::CoalescePartitionsExec;
use datafusion::physical_plan::{ExecutionPlan, execute_stream_partitioned};
use datafusion::prelude::{SessionConfig, SessionContext};

use crate::functions::{aggregate_functions, scalar_functions};
use crate::operators::{self, replace::with_own_operators};
use crate::rewrites;

const CATALOG: &str = "lake";
/// Below this, splitting the work costs more than it gains, and leaves a small file for each core.
const PARALLEL_ROWS: u64 = 200_000;
/// One core can build a join's hash table for all to use, or both inputs can be copied into a share for each core. With
/// two cores the copying always costs more, and with each further core the waiting counts for more.
const SHARED_TABLE_ROWS: usize = 1 << 29;
const SHARED_ROW_BYTES: usize = 32;

/// A session that has these schemas, no tables yet, and can reach no store.
pub fn session<'a>(
    schemas: impl IntoIterator<Item = &'a str>,
    memory_limit: u64,
) -> Result<SessionContext> {
    let pool = FairSpillPool::new(usize::try_from(memory_limit).unwrap_or(usize::MAX));
    let runtime = RuntimeEnvBuilder::new()
        .with_memory_pool(Arc::new(pool))
        .build_arc()?;
    runtime.deregister_object_store(ObjectStoreUrl::local_filesystem().as_ref())?;

    let mut config = SessionConfig::new()
        .with_default_catalog_and_schema(CATALOG, "public")
        .with_information_schema(true);
    let options = config.options_mut();
    options.execution.time_zone = Some("UTC".into());
    options.sql_parser.map_string_types_to_utf8view = false;
    options.sql_parser.collect_spans = true;
    // Or a LIMIT would pick any rows of a sorted subquery.
    options.sql_parser.enable_subquery_sort_elimination = false;
    // It fails on a field of a column that a projection renames.
    options.optimizer.enable_leaf_expression_pushdown = false;
    let mut state = SessionStateBuilder::new_with_default_features()
        .with_config(config)
        .with_runtime_env(runtime)
        .with_analyzer_rules(rewrites::analyzer_rules())
        .with_optimizer_rules(rewrites::optimizer_rules())
        .with_physical_optimizer_rules(operators::rules());
    state
        .expr_planners()
        .get_or_insert_default()
        .insert(0, Arc::new(rewrites::Intervals));
    let context = SessionContext::new_with_state(state.build());

    let catalog = MemoryCatalogProvider::new();
    for schema in schemas.into_iter().chain(["public"]) {
        catalog.register_schema(schema, Arc::new(MemorySchemaProvider::new()))?;
    }
    context.register_catalog(CATALOG, Arc::new(catalog));
    scalar_functions()
        .into_iter()
        .for_each(|function| context.register_udf(function));
    aggregate_functions()
        .into_iter()
        .for_each(|function| context.register_udaf(function));
    Ok(context)
}

/// Makes `table` the meaning of `name`, which is of the form `layer.table`.
pub fn register(context: &SessionContext, name: &str, table: Arc<dyn TableProvider>) -> Result<()> {
    let (schema, name) = name.split_once('.').unwrap_or_default();
    context.deregister_table(TableReference::partial(schema, name))?;
    context.register_table(TableReference::partial(schema, name), table)?;
    Ok(())
}

/// Starts a plan that reads about `input_rows` rows. Its streams can be drained at the same time.
pub async fn execute(
    context: &SessionContext,
    plan: &LogicalPlan,
    input_rows: u64,
    arrange: impl FnOnce(Arc<dyn ExecutionPlan>) -> Arc<dyn ExecutionPlan>,
) -> Result<Vec<SendableRecordBatchStream>> {
    let mut state: SessionState = context.state();
    let options = state.config_mut().options_mut();
    if input_rows < PARALLEL_ROWS {
        options.execution.target_partitions = 1;
    }
    let rows = SHARED_TABLE_ROWS / options.execution.target_partitions.pow(2);
    let joins = &mut options.optimizer;
    joins.hash_join_single_partition_threshold_rows =
        rows.max(joins.hash_join_single_partition_threshold_rows);
    joins.hash_join_single_partition_threshold =
        joins.hash_join_single_partition_threshold_rows * SHARED_ROW_BYTES;
    let physical = arrange(with_own_operators(state.create_physical_plan(plan).await?)?);
    execute_stream_partitioned(physical, state.task_ctx())
}

/// Starts a plan of any size, as one stream.
pub async fn stream(
    context: &SessionContext,
    plan: &LogicalPlan,
) -> Result<SendableRecordBatchStream> {
    let mut streams = execute(context, plan, u64::MAX, in_one_stream).await?;
    Ok(streams.remove(0))
}

/// For [`execute`], to arrange a plan's rows so.
pub fn in_one_stream(rows: Arc<dyn ExecutionPlan>) -> Arc<dyn ExecutionPlan> {
    Arc::new(CoalescePartitionsExec::new(rows))
}
