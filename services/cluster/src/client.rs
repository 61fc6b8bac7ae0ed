//! The service's side: what the engine needs of a cluster, in Ballista's terms.

use std::sync::Arc;

use async_trait::async_trait;
use ballista_core::config::BALLISTA_SCHEDULER_MAX_PARTITIONS_PER_TASK;
use ballista_core::extension::{SessionConfigExt, SessionConfigHelperExt};
use ballista_core::optimizer::with_ballista_optimizer_rules;
use ballista_core::serde::protobuf::{ExecuteQueryParams, execute_query_params::Query};
use datafusion::common::JoinType;
use datafusion::common::tree_node::TreeNode;
use datafusion::execution::{SessionState, SessionStateBuilder};
use datafusion::physical_plan::joins::NestedLoopJoinExec;
use datafusion::physical_plan::windows::{BoundedWindowAggExec, WindowAggExec};
use datafusion::physical_plan::{ExecutionPlan, ExecutionPlanProperties};
use datafusion::prelude::SessionConfig;
use datafusion_proto::bytes::physical_plan_to_bytes_with_extension_codec;
use lakewright_engine::Result;
use lakewright_engine::cluster::{Cluster, Finished, Operation};
use lakewright_project::{ClusterAddress, Project};
use uuid::Uuid;

use crate::codec::Codec;
use crate::operator::OperationExec;
use crate::terms::Terms;
use crate::{VERSION, job};

/// Reaches whichever scheduler a project names. Give it to `Engine::with_cluster`.
#[derive(Debug)]
pub struct Client {
    /// What it tells executors that it is.
    pub version: &'static str,
}

impl Default for Client {
    fn default() -> Self {
        Self { version: VERSION }
    }
}

#[async_trait]
impl Cluster for Client {
    async fn executors(&self, address: &ClusterAddress) -> Result<usize> {
        match job::count_executors(address).await? {
            0 => Err(job::no_executors(address)),
            executors => Ok(executors),
        }
    }

    fn adapt(&self, session: SessionState) -> SessionState {
        let rules = with_ballista_optimizer_rules(session.optimizers());
        let mut config = session.config().clone().upgrade_for_ballista();
        // As on one machine. A merge join would also sort the rows of all drops together, and so into shared files.
        config.options_mut().optimizer.prefer_hash_join = true;
        SessionStateBuilder::new_from_existing(session)
            .with_config(config)
            .with_optimizer_rules(rules)
            .build()
    }

    fn apply(&self, operation: Operation, input: Arc<dyn ExecutionPlan>) -> Arc<dyn ExecutionPlan> {
        OperationExec::plan(Arc::new(operation), input, None)
    }

    fn encode(&self, plan: Arc<dyn ExecutionPlan>) -> Option<Vec<u8>> {
        if plan
            .exists(|node| Ok(needs_shared_memory(node) || loses_a_clause(node)))
            .ok()?
        {
            return None;
        }
        physical_plan_to_bytes_with_extension_codec(plan, &Codec::default())
            .inspect_err(|error| tracing::debug!(%error, "the plan cannot be sent"))
            .ok()
            .map(Vec::from)
    }

    async fn execute(
        &self,
        address: &ClusterAddress,
        project: &Project,
        plan: Vec<u8>,
        config: SessionConfig,
    ) -> Result<Finished> {
        let config = config
            .upgrade_for_ballista()
            // Packed partitions would leave some executors idle, and be lost together.
            .set_usize(BALLISTA_SCHEDULER_MAX_PARTITIONS_PER_TASK, 1)
            .with_option_extension(Terms::new(self.version, project)?);
        let query = ExecuteQueryParams {
            query: Some(Query::PhysicalPlan(plan)),
            settings: config.to_key_value_pairs(),
            // Executors keep one runtime, and so one lake, for each session.
            session_id: Uuid::now_v7().to_string(),
            operation_id: Uuid::now_v7().to_string(),
        };
        job::run(address, query).await
    }
}

/// Such a join finds the left rows that no partition matched through a bitmap that its partitions share. Ballista would
/// give each task a bitmap of its own, and wrong rows would come out.
fn needs_shared_memory(node: &Arc<dyn ExecutionPlan>) -> bool {
    use JoinType::{Full, Left, LeftAnti, LeftMark, LeftSemi};
    node.downcast_ref::<NestedLoopJoinExec>()
        .is_some_and(|join| {
            matches!(
                join.join_type(),
                Left | Full | LeftSemi | LeftAnti | LeftMark
            ) && join.right().output_partitioning().partition_count() > 1
        })
}

/// DataFusion serialises a window without its `IGNORE NULLS` or its `FILTER`, and wrong values would come out.
fn loses_a_clause(node: &Arc<dyn ExecutionPlan>) -> bool {
    let bounded = node
        .downcast_ref::<BoundedWindowAggExec>()
        .map(BoundedWindowAggExec::window_expr);
    let windows = bounded.or_else(|| node.downcast_ref().map(WindowAggExec::window_expr));
    // Neither has an accessor.
    (windows
        .into_iter()
        .flatten()
        .map(|window| format!("{window:?}")))
    .any(|shown| shown.contains("ignore_nulls: true") || shown.contains("filter: Some("))
}
