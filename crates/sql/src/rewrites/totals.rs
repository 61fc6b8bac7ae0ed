//! A total has its row even over no rows. DataFusion moves a filter that names no column below it all the same, so
//! `HAVING (SELECT ...) > 9` would give a count of 0 in place of no row.

use datafusion::common::Result;
use datafusion::common::tree_node::Transformed;
use datafusion::logical_expr::LogicalPlan;
use datafusion::optimizer::push_down_filter::PushDownFilter;
use datafusion::optimizer::{ApplyOrder, OptimizerConfig, OptimizerRule};

use crate::plans::has_subtotals;

#[derive(Debug, Default)]
pub(super) struct PushFiltersDownToTotals(PushDownFilter);

impl OptimizerRule for PushFiltersDownToTotals {
    fn name(&self) -> &str {
        self.0.name()
    }

    fn apply_order(&self) -> Option<ApplyOrder> {
        self.0.apply_order()
    }

    fn rewrite(
        &self,
        node: LogicalPlan,
        config: &dyn OptimizerConfig,
    ) -> Result<Transformed<LogicalPlan>> {
        let mut filtered = &node;
        while let LogicalPlan::Filter(filter) = filtered {
            filtered = &filter.input;
        }
        match filtered {
            LogicalPlan::Aggregate(total)
                if total.group_expr.is_empty() || has_subtotals(total) =>
            {
                Ok(Transformed::no(node))
            }
            _ => self.0.rewrite(node, config),
        }
    }
}
