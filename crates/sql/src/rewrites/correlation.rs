//! Subqueries that refer to the outer row. DataFusion makes a join of one by moving its filter to the top, and does so
//! past operators whose result that changes.

use std::sync::Arc;

use datafusion::common::Result;
use datafusion::common::tree_node::{TreeNode, TreeNodeRecursion};
use datafusion::functions_aggregate::expr_fn::{count, first_value};
use datafusion::logical_expr::{
    FetchType, LogicalPlan, LogicalPlanBuilder, SkipType, scalar_subquery,
};
use datafusion::prelude::{Expr, lit};

use super::columns;
use crate::functions::markers::ONLY_VALUE;
use crate::plans::has_subtotals;
use crate::refusal::Refusal;

pub(super) fn is_correlated(plan: &LogicalPlan) -> bool {
    !plan.all_out_ref_exprs().is_empty()
}

/// Refuses those of the node's subqueries that would come out wrong.
pub(super) fn check(node: &LogicalPlan) -> Result<()> {
    node.apply_subqueries(|subquery| {
        let LogicalPlan::Subquery(subquery) = subquery else {
            return Ok(TreeNodeRecursion::Continue);
        };
        // There the case of no matching row is seen to.
        let top = total_at_the_top(&subquery.subquery).map(|(total, _)| total);
        subquery.subquery.apply(|step| {
            let depends_on_other_rows = match step {
                LogicalPlan::Window(_) => true,
                LogicalPlan::Limit(limit) => {
                    !matches!(limit.get_skip_type()?, SkipType::Literal(0))
                }
                LogicalPlan::Aggregate(aggregate) => {
                    has_subtotals(aggregate)
                        || (aggregate.group_expr.is_empty()
                            && !top.is_some_and(|top| std::ptr::eq(top, step)))
                }
                _ => false,
            };
            match depends_on_other_rows && is_correlated(step) {
                true => Err(Refusal::of_subquery()),
                false => Ok(TreeNodeRecursion::Continue),
            }
        })
    })
    .map(drop)
}

/// Refuses to compare `values` with a subquery whose own filter has a column of the very same name. Once both are in one
/// join's condition, DataFusion takes them for one.
pub(super) fn check_apart(values: &[Expr], rows: &LogicalPlan) -> Result<()> {
    let outer: Vec<_> = values.iter().flat_map(Expr::column_refs).collect();
    rows.apply(|step| {
        if let LogicalPlan::Filter(filter) = step
            && filter.predicate.contains_outer()
            && let Some(shared) = filter.predicate.column_refs().into_iter().find(|column| outer.contains(column))
        {
            let why = format!("`{}` is a column both of the subquery and of the query around it. Give one of the tables an alias", shared.name);
            return Err(Refusal::new(why).into());
        }
        Ok(TreeNodeRecursion::Continue)
    })
    .map(drop)
}

/// The aggregate without `GROUP BY` that a query ends in, and its `HAVING`.
fn total_at_the_top(plan: &LogicalPlan) -> Option<(&LogicalPlan, Option<&Expr>)> {
    let is_total = |plan: &LogicalPlan| matches!(plan, LogicalPlan::Aggregate(aggregate) if aggregate.group_expr.is_empty());
    match plan {
        LogicalPlan::Projection(_) | LogicalPlan::SubqueryAlias(_) => {
            total_at_the_top(plan.inputs()[0])
        }
        LogicalPlan::Filter(having) => {
            is_total(&having.input).then_some((&*having.input, Some(&having.predicate)))
        }
        _ => is_total(plan).then_some((plan, None)),
    }
}

/// `EXISTS` of a correlated total. That has a row even if nothing matches, which a semi join would miss.
pub(super) fn has_its_one_row(rows: &LogicalPlan) -> Result<Option<Expr>> {
    Ok(
        match total_at_the_top(rows).filter(|_| is_correlated(rows)) {
            None => None,
            Some((_, None)) => Some(lit(true)),
            Some((total, Some(having))) => {
                let passes = LogicalPlanBuilder::from(total.clone())
                    .project([having.clone().alias("__passes")])?;
                Some(scalar_subquery(Arc::new(passes.build()?)).is_true())
            }
        },
    )
}

/// A correlated lookup of one row's value, or with `LIMIT 1` of the first's. DataFusion can join only an aggregate.
pub(super) fn as_aggregate(lookup: &LogicalPlan) -> Result<Option<Expr>> {
    let (rows, is_limited) = match lookup {
        LogicalPlan::Limit(limit)
            if matches!(limit.get_fetch_type()?, FetchType::Literal(Some(1))) =>
        {
            (limit.input.as_ref(), true)
        }
        rows => (rows, false),
    };
    let merges_rows = |step: &LogicalPlan| {
        Ok(
            matches!(step, LogicalPlan::Aggregate(_) | LogicalPlan::Limit(_))
                && is_correlated(step),
        )
    };
    if !is_correlated(rows) || rows.schema().fields().len() != 1 || rows.exists(merges_rows)? {
        return Ok(None);
    }
    let (value, rows) = match rows {
        LogicalPlan::Projection(projection) => (
            projection.expr[0].clone().unalias(),
            projection.input.as_ref(),
        ),
        rows => (columns(rows.schema()).remove(0), rows),
    };
    let (order, rows) = match rows {
        LogicalPlan::Sort(sort) => (sort.expr.clone(), sort.input.as_ref()),
        rows => (Vec::new(), rows),
    };
    let over_the_rows = |aggregate: Expr| {
        let total =
            LogicalPlanBuilder::from(rows.clone()).aggregate(Vec::<Expr>::new(), [aggregate])?;
        let result = columns(total.schema());
        total
            .project(result)?
            .build()
            .map(|plan| scalar_subquery(Arc::new(plan)))
    };
    let first = over_the_rows(first_value(value, order))?;
    Ok(Some(if is_limited {
        first
    } else {
        ONLY_VALUE.call(vec![first, over_the_rows(count(lit(1)))?])
    }))
}
