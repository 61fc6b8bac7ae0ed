//! What our operators have in common: each takes the place of one of DataFusion's in a plan that is final.

use std::fmt;
use std::sync::{Arc, OnceLock};

use datafusion::common::tree_node::TreeNodeRecursion;
use datafusion::common::{DataFusionError, Result, internal_err};
use datafusion::execution::{SendableRecordBatchStream, TaskContext};
use datafusion::physical_plan::coop::make_cooperative;
use datafusion::physical_plan::stream::RecordBatchStreamAdapter;
use datafusion::physical_plan::{
    DisplayAs, DisplayFormatType, ExecutionPlan, PhysicalExpr, PlanProperties,
};
use futures::future::{BoxFuture, Shared};
use futures::{FutureExt, TryFutureExt};

use super::streams::Batches;

pub(super) type Plan = Arc<dyn ExecutionPlan>;

pub(super) trait Operator: Send + Sync + 'static {
    const NAME: &str;

    fn inputs(&self) -> Vec<&Plan>;

    fn start(&self, stream: usize, context: Arc<TaskContext>) -> Result<Batches>;

    /// A plan whose rows have all the properties that those of `replaced` have, as far as anything relies on them.
    fn in_place_of(self, replaced: &dyn ExecutionPlan) -> Plan
    where
        Self: Sized,
    {
        Arc::new(StandIn {
            operator: self,
            properties: replaced.properties().clone(),
        })
    }
}

struct StandIn<O> {
    operator: O,
    properties: Arc<PlanProperties>,
}

impl<O: Operator> ExecutionPlan for StandIn<O> {
    fn name(&self) -> &str {
        O::NAME
    }

    fn properties(&self) -> &Arc<PlanProperties> {
        &self.properties
    }

    fn children(&self) -> Vec<&Plan> {
        self.operator.inputs()
    }

    fn apply_expressions(
        &self,
        _: &mut dyn FnMut(&Arc<dyn PhysicalExpr>) -> Result<TreeNodeRecursion>,
    ) -> Result<TreeNodeRecursion> {
        Ok(TreeNodeRecursion::Continue)
    }

    fn with_new_children(self: Arc<Self>, _: Vec<Plan>) -> Result<Plan> {
        internal_err!("{} is only for a plan that is final", O::NAME)
    }

    fn execute(
        &self,
        stream: usize,
        context: Arc<TaskContext>,
    ) -> Result<SendableRecordBatchStream> {
        let batches = self.operator.start(stream, context)?;
        let rows = RecordBatchStreamAdapter::new(self.schema(), batches);
        Ok(make_cooperative(Box::pin(rows)))
    }
}

impl<O: Operator> fmt::Debug for StandIn<O> {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str(O::NAME)
    }
}

impl<O: Operator> DisplayAs for StandIn<O> {
    fn fmt_as(&self, _: DisplayFormatType, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str(O::NAME)
    }
}

/// Work that all of an operator's streams wait for. It stops when they and the plan are dropped.
pub(super) struct Once<T>(OnceLock<Shared<Pending<T>>>);

type Pending<T> = BoxFuture<'static, Result<T, Arc<DataFusionError>>>;

impl<T: Clone + Send + Sync + 'static> Once<T> {
    pub fn new() -> Self {
        Self(OnceLock::new())
    }

    /// Only the first caller's `work` is done.
    pub fn get<W>(&self, work: W) -> BoxFuture<'static, Result<T>>
    where
        W: Future<Output = Result<T>> + Send + 'static,
    {
        let shared = (self.0).get_or_init(|| work.map_err(Arc::new).boxed().shared());
        shared.clone().map_err(DataFusionError::Shared).boxed()
    }
}
