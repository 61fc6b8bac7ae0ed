//! Rows from anywhere, as the start of a plan.

use std::fmt;
use std::sync::{Arc, Mutex, PoisonError};

use arrow::array::RecordBatch;
use arrow::datatypes::SchemaRef;
use datafusion::common::stats::Precision;
use datafusion::common::tree_node::TreeNodeRecursion;
use datafusion::common::{Result, Statistics, internal_datafusion_err};
use datafusion::execution::{SendableRecordBatchStream, TaskContext};
use datafusion::physical_expr::EquivalenceProperties;
use datafusion::physical_plan::execution_plan::{Boundedness, EmissionType};
use datafusion::physical_plan::statistics::StatisticsArgs;
use datafusion::physical_plan::stream::RecordBatchStreamAdapter;
use datafusion::physical_plan::{
    DisplayAs, DisplayFormatType, ExecutionPlan, Partitioning, PhysicalExpr, PlanProperties,
};
use futures::stream::BoxStream;

pub type Batches = BoxStream<'static, Result<RecordBatch>>;

/// Unlike DataFusion's own, it can say how many rows it has, by which a join picks the side to hold in memory.
pub struct StreamsExec {
    open: Box<dyn Fn(usize) -> Result<Batches> + Send + Sync>,
    rows: Precision<usize>,
    properties: Arc<PlanProperties>,
}

impl StreamsExec {
    /// About `rows` rows in all, in streams that `open` starts by their number.
    pub fn new(
        schema: SchemaRef,
        streams: usize,
        rows: u64,
        open: impl Fn(usize) -> Batches + Send + Sync + 'static,
    ) -> Self {
        Self {
            open: Box::new(move |stream| Ok(open(stream))),
            rows: Precision::Inexact(rows as usize),
            properties: properties(EquivalenceProperties::new(schema), streams),
        }
    }

    /// Streams that can be read once, and so let go of their rows as they are read.
    pub(super) fn once(
        known: EquivalenceProperties,
        streams: Vec<Batches>,
    ) -> Arc<dyn ExecutionPlan> {
        let properties = properties(known, streams.len());
        let streams = Mutex::new(Vec::from_iter(streams.into_iter().map(Some)));
        let open = move |stream: usize| {
            let mut streams = streams.lock().unwrap_or_else(PoisonError::into_inner);
            (streams.get_mut(stream).and_then(Option::take))
                .ok_or_else(|| internal_datafusion_err!("a stream was read twice"))
        };
        Arc::new(Self {
            open: Box::new(open),
            rows: Precision::Absent,
            properties,
        })
    }
}

fn properties(known: EquivalenceProperties, streams: usize) -> Arc<PlanProperties> {
    Arc::new(PlanProperties::new(
        known,
        Partitioning::UnknownPartitioning(streams),
        EmissionType::Incremental,
        Boundedness::Bounded,
    ))
}

impl ExecutionPlan for StreamsExec {
    fn name(&self) -> &str {
        "StreamsExec"
    }

    fn properties(&self) -> &Arc<PlanProperties> {
        &self.properties
    }

    fn children(&self) -> Vec<&Arc<dyn ExecutionPlan>> {
        Vec::new()
    }

    fn apply_expressions(
        &self,
        _: &mut dyn FnMut(&Arc<dyn PhysicalExpr>) -> Result<TreeNodeRecursion>,
    ) -> Result<TreeNodeRecursion> {
        Ok(TreeNodeRecursion::Continue)
    }

    fn with_new_children(
        self: Arc<Self>,
        _: Vec<Arc<dyn ExecutionPlan>>,
    ) -> Result<Arc<dyn ExecutionPlan>> {
        Ok(self)
    }

    fn statistics_from_inputs(
        &self,
        _: &[Arc<Statistics>],
        _: &StatisticsArgs,
    ) -> Result<Arc<Statistics>> {
        let statistics = Statistics::new_unknown(&self.schema());
        Ok(Arc::new(statistics.with_num_rows(self.rows)))
    }

    fn execute(&self, stream: usize, _: Arc<TaskContext>) -> Result<SendableRecordBatchStream> {
        let batches = (self.open)(stream)?;
        Ok(Box::pin(RecordBatchStreamAdapter::new(
            self.schema(),
            batches,
        )))
    }
}

impl fmt::Debug for StreamsExec {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str(self.name())
    }
}

impl DisplayAs for StreamsExec {
    fn fmt_as(&self, _: DisplayFormatType, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str(self.name())
    }
}
