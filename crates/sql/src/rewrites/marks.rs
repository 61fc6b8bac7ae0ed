//! `EXISTS` outside `WHERE`. DataFusion can make a join that marks each row with the answer, but only for a filter, so
//! it is shown one.

use std::sync::Arc;

use datafusion::common::Result;
use datafusion::common::tree_node::{Transformed, TreeNode};
use datafusion::logical_expr::{Filter, LogicalPlan, LogicalPlanBuilder};
use datafusion::optimizer::decorrelate_predicate_subquery::DecorrelatePredicateSubquery;
use datafusion::optimizer::{ApplyOrder, OptimizerConfig, OptimizerRule};
use datafusion::prelude::Expr;

use super::{columns, expressions};
use crate::refusal::Refusal;

pub(super) fn decorrelation() -> DecorrelatePredicateSubquery {
    DecorrelatePredicateSubquery::new()
}

#[derive(Debug)]
pub(super) struct JoinExists;

impl OptimizerRule for JoinExists {
    fn name(&self) -> &str {
        "join_exists"
    }

    fn apply_order(&self) -> Option<ApplyOrder> {
        Some(ApplyOrder::BottomUp)
    }

    fn rewrite(
        &self,
        node: LogicalPlan,
        config: &dyn OptimizerConfig,
    ) -> Result<Transformed<LogicalPlan>> {
        use LogicalPlan::{Aggregate, Projection, Sort, Window};
        let has_exists = |whole: &Expr| {
            whole
                .exists(|part| Ok(matches!(part, Expr::Exists(_))))
                .unwrap_or(false)
        };
        if !matches!(node, Projection(_) | Aggregate(_) | Window(_) | Sort(_))
            || !node.expressions().iter().any(has_exists)
        {
            return Ok(Transformed::no(node));
        }
        let (output, mut input) = (columns(node.schema()), node.inputs()[0].clone());
        let mut known: Vec<(Expr, Expr)> = Vec::new();
        let node = expressions(node, |whole, _| {
            whole.transform_up(|part| {
                if !matches!(part, Expr::Exists(_)) {
                    return Ok(Transformed::no(part));
                }
                if let Some((_, mark)) = known.iter().find(|(test, _)| *test == part) {
                    return Ok(Transformed::yes(mark.clone()));
                }
                let mark;
                (input, mark) = marked(input.clone(), part.clone(), config)?;
                known.push((part, mark.clone()));
                Ok(Transformed::yes(mark))
            })
        })?;
        let node = node
            .data
            .map_children(|_| Ok(Transformed::yes(input.clone())))?
            .data
            .recompute_schema()?;
        Ok(Transformed::yes(match node {
            Window(_) | Sort(_) => LogicalPlanBuilder::from(node).project(output)?.build()?,
            _ => node,
        }))
    }
}

/// The rows with one more column, and the test in terms of that.
fn marked(
    rows: LogicalPlan,
    test: Expr,
    config: &dyn OptimizerConfig,
) -> Result<(LogicalPlan, Expr)> {
    let filter = LogicalPlan::Filter(Filter::try_new(test.is_null(), Arc::new(rows))?);
    if let LogicalPlan::Projection(without_mark) = decorrelation().rewrite(filter, config)?.data
        && let LogicalPlan::Filter(filter) = without_mark.input.as_ref()
        && let Expr::IsNull(mark) = &filter.predicate
    {
        return Ok((filter.input.as_ref().clone(), mark.as_ref().clone()));
    }
    Err(Refusal::of_subquery())
}
