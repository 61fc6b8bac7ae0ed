//! The seam at which a cluster takes over the work on rows. The engine still plans, and commits.

mod operation;
mod probe;
mod remote;

use std::collections::BTreeSet;
use std::fmt::Debug;
use std::sync::Arc;

use arrow::array::RecordBatch;
use async_trait::async_trait;
use datafusion::execution::SessionState;
use datafusion::logical_expr::ScalarUDF;
use datafusion::physical_plan::ExecutionPlan;
use datafusion::prelude::SessionConfig;
use lakewright_project::{ClusterAddress, Project};

pub use crate::sql::store_url;
pub use operation::Operation;
pub(crate) use operation::Task;
pub(crate) use remote::Remote;

use crate::Result;

/// Every function that a plan can call, besides DataFusion's own.
pub fn functions() -> Vec<ScalarUDF> {
    let mut functions = crate::functions::all();
    functions.extend(crate::sql::utc::functions());
    functions
}

/// Runs DataFusion plans on other machines. A fault of the cluster itself is an [`Error::Storage`](crate::Error).
#[async_trait]
pub trait Cluster: Debug + Send + Sync {
    /// How many executors it has. None is an error.
    async fn executors(&self, address: &ClusterAddress) -> Result<usize>;

    /// The session, set to make plans that can be cut into stages.
    fn adapt(&self, session: SessionState) -> SessionState;

    /// A plan that calls [`Operation::apply`] on each partition of `input`.
    fn apply(&self, operation: Operation, input: Arc<dyn ExecutionPlan>) -> Arc<dyn ExecutionPlan>;

    /// The plan as [`Cluster::execute`] takes it. None if only a single process can run it.
    fn encode(&self, plan: Arc<dyn ExecutionPlan>) -> Option<Vec<u8>>;

    /// Dropping the future stops the plan.
    async fn execute(
        &self,
        address: &ClusterAddress,
        project: &Project,
        plan: Vec<u8>,
        config: SessionConfig,
    ) -> Result<Finished>;
}

#[derive(Debug, Default)]
pub struct Finished {
    /// Of every partition, once each, in any order.
    pub rows: Vec<RecordBatch>,
    /// Those that ran the plan's last stage.
    pub executors: BTreeSet<String>,
}
