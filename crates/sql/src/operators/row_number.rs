//! `row_number()` over sorted rows, a batch at a time.
//!
//! DataFusion keeps a state for each window partition. Under `unique_key` nearly every row is a partition of its own,
//! and those states cost more than sorting the rows does.

use std::fmt;
use std::sync::Arc;

use arrow::array::{ArrayRef, RecordBatch, UInt64Array};
use arrow::compute::{concat, partition};
use arrow::datatypes::SchemaRef;
use datafusion::common::tree_node::{Transformed, TransformedResult, TreeNode, TreeNodeRecursion};
use datafusion::common::{Result, internal_err};
use datafusion::execution::{SendableRecordBatchStream, TaskContext};
use datafusion::physical_expr::window::StandardWindowExpr;
use datafusion::physical_plan::stream::RecordBatchStreamAdapter;
use datafusion::physical_plan::windows::{BoundedWindowAggExec, WindowUDFExpr};
use datafusion::physical_plan::{
    DisplayAs, DisplayFormatType, ExecutionPlan, InputOrderMode, PhysicalExpr, PlanProperties,
};
use futures::StreamExt;

/// For a plan that is final, since the replacement does not ask for the order that it relies on.
pub(crate) fn replace_in(plan: Arc<dyn ExecutionPlan>) -> Result<Arc<dyn ExecutionPlan>> {
    let replace = |node: Arc<dyn ExecutionPlan>| {
        Ok(match RowNumberExec::in_place_of(node.as_ref()) {
            Some(numbering) => Transformed::yes(Arc::new(numbering) as _),
            None => Transformed::no(node),
        })
    };
    plan.transform_up(replace).data()
}

#[derive(Clone, Debug)]
struct RowNumberExec {
    input: Arc<dyn ExecutionPlan>,
    keys: Vec<Arc<dyn PhysicalExpr>>,
    properties: Arc<PlanProperties>,
}

impl RowNumberExec {
    fn in_place_of(node: &dyn ExecutionPlan) -> Option<Self> {
        let window = node.downcast_ref::<BoundedWindowAggExec>()?;
        let [call] = window.window_expr() else {
            return None;
        };
        let function = call
            .as_any()
            .downcast_ref::<StandardWindowExpr>()?
            .get_standard_func_expr();
        let function = function.as_any().downcast_ref::<WindowUDFExpr>()?.fun();
        let applies = function.name() == "row_number"
            && window.input_order_mode == InputOrderMode::Sorted
            && !call.partition_by().is_empty();
        applies.then(|| Self {
            input: window.input().clone(),
            keys: call.partition_by().to_vec(),
            properties: window.properties().clone(),
        })
    }
}

struct Numbering {
    keys: Vec<Arc<dyn PhysicalExpr>>,
    schema: SchemaRef,
    /// The keys and the number of the latest row.
    latest: Option<(Vec<ArrayRef>, u64)>,
}

impl Numbering {
    fn number(&mut self, batch: &RecordBatch) -> Result<RecordBatch> {
        let rows = batch.num_rows();
        let keys = self
            .keys
            .iter()
            .map(|key| key.evaluate(batch)?.into_array(rows));
        let keys = keys.collect::<Result<Vec<_>>>()?;
        let mut numbers = Vec::with_capacity(rows);
        if rows > 0 {
            let mut before = self.number_before(&keys)?;
            for group in partition(&keys)?.ranges() {
                numbers.extend((before + 1..).take(group.len()));
                before = 0;
            }
            let last = keys.iter().map(|key| key.slice(rows - 1, 1));
            self.latest = Some((last.collect(), numbers[rows - 1]));
        }
        let mut columns = batch.columns().to_vec();
        columns.push(Arc::new(UInt64Array::from(numbers)));
        Ok(RecordBatch::try_new(self.schema.clone(), columns)?)
    }

    /// How many rows of the first row's partition were in earlier batches.
    fn number_before(&self, keys: &[ArrayRef]) -> Result<u64> {
        let Some((latest, number)) = &self.latest else {
            return Ok(0);
        };
        let pairs = latest
            .iter()
            .zip(keys)
            .map(|(latest, key)| concat(&[latest, &key.slice(0, 1)]));
        let goes_on = partition(&pairs.collect::<Result<Vec<_>, _>>()?)?.len() == 1;
        Ok(if goes_on { *number } else { 0 })
    }
}

impl ExecutionPlan for RowNumberExec {
    fn name(&self) -> &str {
        "RowNumberExec"
    }

    fn properties(&self) -> &Arc<PlanProperties> {
        &self.properties
    }

    fn children(&self) -> Vec<&Arc<dyn ExecutionPlan>> {
        vec![&self.input]
    }

    fn apply_expressions(
        &self,
        _: &mut dyn FnMut(&Arc<dyn PhysicalExpr>) -> Result<TreeNodeRecursion>,
    ) -> Result<TreeNodeRecursion> {
        Ok(TreeNodeRecursion::Continue)
    }

    fn with_new_children(
        self: Arc<Self>,
        mut children: Vec<Arc<dyn ExecutionPlan>>,
    ) -> Result<Arc<dyn ExecutionPlan>> {
        let Some(input) = children.pop() else {
            return internal_err!("row_number needs an input");
        };
        Ok(Arc::new(Self {
            input,
            ..Arc::unwrap_or_clone(self)
        }))
    }

    fn execute(
        &self,
        partition: usize,
        context: Arc<TaskContext>,
    ) -> Result<SendableRecordBatchStream> {
        let mut numbering = Numbering {
            keys: self.keys.clone(),
            schema: self.schema(),
            latest: None,
        };
        let rows = self.input.execute(partition, context)?;
        let numbered = rows.map(move |batch| numbering.number(&batch?));
        Ok(Box::pin(RecordBatchStreamAdapter::new(
            self.schema(),
            numbered,
        )))
    }
}

impl DisplayAs for RowNumberExec {
    fn fmt_as(&self, _: DisplayFormatType, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str(self.name())
    }
}

#[cfg(test)]
mod tests {
    use arrow::compute::concat_batches;
    use datafusion::physical_plan::{collect, displayable};
    use datafusion::prelude::{SessionConfig, SessionContext};

    use super::*;

    #[tokio::test]
    async fn it_numbers_rows_as_datafusion_does_wherever_batches_end() {
        for keys in [
            "n",
            "n / 50",
            "nullif(n % 3, 0), CAST(n % 2 AS TEXT)",
            "make_array(n % 4), n > 100",
            "CASE WHEN n % 2 = 0 THEN CAST('NaN' AS DOUBLE) ELSE n % 5 END",
        ] {
            let config = SessionConfig::new()
                .with_batch_size(7)
                .with_target_partitions(3);
            let context = SessionContext::new_with_config(config);
            let sql = format!(
                "SELECT n, row_number() OVER (PARTITION BY {keys} ORDER BY n DESC) FROM range(200) AS t(n) ORDER BY n"
            );
            let plan = async || context.sql(&sql).await?.create_physical_plan().await;
            let ours = replace_in(plan().await.unwrap()).unwrap();
            let shown = displayable(ours.as_ref()).indent(false).to_string();
            assert!(shown.contains("RowNumberExec"), "{shown}");
            let rows = async |plan: Arc<dyn ExecutionPlan>| {
                concat_batches(
                    &plan.schema(),
                    &collect(plan, context.task_ctx()).await.unwrap(),
                )
                .unwrap()
            };
            assert_eq!(
                rows(ours).await,
                rows(plan().await.unwrap()).await,
                "{keys}"
            );
        }
    }
}
