//! The groups of sorted rows, and `row_number` within them.

use std::ops::Range;
use std::sync::Arc;

use arrow::array::{ArrayRef, RecordBatch, UInt64Array};
use arrow::compute::{concat, partition};
use arrow::datatypes::SchemaRef;
use datafusion::common::Result;
use datafusion::execution::TaskContext;
use datafusion::physical_expr::window::StandardWindowExpr;
use datafusion::physical_plan::windows::{BoundedWindowAggExec, WindowUDFExpr};
use datafusion::physical_plan::{ExecutionPlan, InputOrderMode, PhysicalExpr};
use futures::StreamExt;

use super::stand_in::{Operator, Plan};
use super::streams::Batches;

/// Follows the groups of sorted rows from batch to batch.
pub(super) struct Groups {
    keys: Vec<Arc<dyn PhysicalExpr>>,
    latest: Option<Vec<ArrayRef>>,
}

impl Groups {
    pub fn by(keys: &[Arc<dyn PhysicalExpr>]) -> Self {
        Self {
            keys: keys.to_vec(),
            latest: None,
        }
    }

    /// The groups of the next batch, and whether the first began in an earlier one.
    pub fn of(&mut self, batch: &RecordBatch) -> Result<(Vec<Range<usize>>, bool)> {
        let Some(last) = batch.num_rows().checked_sub(1) else {
            return Ok((Vec::new(), true));
        };
        if self.keys.is_empty() {
            let all = 0..batch.num_rows();
            return Ok((vec![all], true));
        }
        let keys = (self.keys.iter()).map(|key| key.evaluate(batch)?.into_array(last + 1));
        let keys = keys.collect::<Result<Vec<_>>>()?;
        let mut goes_on = false;
        if let Some(latest) = &self.latest {
            let pair = |(latest, key): (&ArrayRef, &ArrayRef)| concat(&[latest, &key.slice(0, 1)]);
            let pairs = latest.iter().zip(&keys).map(pair);
            goes_on = partition(&pairs.collect::<Result<Vec<_>, _>>()?)?.len() == 1;
        }
        self.latest = Some(keys.iter().map(|key| key.slice(last, 1)).collect());
        Ok((partition(&keys)?.ranges(), goes_on))
    }
}

/// DataFusion keeps a state for each group. Under `unique_key` nearly every row is a group of its own, and those states
/// cost more than sorting the rows does.
pub(super) struct RowNumber {
    pub input: Plan,
    pub keys: Vec<Arc<dyn PhysicalExpr>>,
    numbered: SchemaRef,
}

impl RowNumber {
    pub fn of(node: &dyn ExecutionPlan) -> Option<Self> {
        let window = node.downcast_ref::<BoundedWindowAggExec>()?;
        let [call] = window.window_expr() else {
            return None;
        };
        let function = call.as_any().downcast_ref::<StandardWindowExpr>()?;
        let function = function.get_standard_func_expr().as_any();
        let applies = function.downcast_ref::<WindowUDFExpr>()?.fun().name() == "row_number"
            && window.input_order_mode == InputOrderMode::Sorted
            && !call.partition_by().is_empty();
        applies.then(|| Self {
            input: window.input().clone(),
            keys: call.partition_by().to_vec(),
            numbered: window.schema(),
        })
    }
}

impl Operator for RowNumber {
    const NAME: &str = "RowNumber";

    fn inputs(&self) -> Vec<&Plan> {
        vec![&self.input]
    }

    fn start(&self, stream: usize, context: Arc<TaskContext>) -> Result<Batches> {
        let (mut groups, schema) = (Groups::by(&self.keys), self.numbered.clone());
        let mut latest = 0;
        let number = move |batch: Result<RecordBatch>| {
            let batch = batch?;
            let (ranges, goes_on) = groups.of(&batch)?;
            let mut before = if goes_on { latest } else { 0 };
            let mut numbers = Vec::with_capacity(batch.num_rows());
            for group in ranges {
                numbers.extend((before + 1..).take(group.len()));
                before = 0;
            }
            latest = numbers.last().copied().unwrap_or(latest);
            let mut columns = batch.columns().to_vec();
            columns.push(Arc::new(UInt64Array::from(numbers)));
            Ok(RecordBatch::try_new(schema.clone(), columns)?)
        };
        Ok(self.input.execute(stream, context)?.map(number).boxed())
    }
}
