//! `JOIN unnest(column)`. DataFusion can unnest only in a select list, so that is where it goes.

use datafusion::common::tree_node::{Transformed, TransformedResult, TreeNode};
use datafusion::common::{DFSchema, JoinType, NullHandling, Result};
use datafusion::logical_expr::builder::unnest_with_options;
use datafusion::logical_expr::{Join, LogicalPlan, LogicalPlanBuilder};
use datafusion::prelude::{Expr, ident, lit};

use super::columns;
use crate::refusal::Refusal;

pub(super) fn unnest_in_place(node: LogicalPlan) -> Result<Transformed<LogicalPlan>> {
    let LogicalPlan::Join(join) = &node else {
        return Ok(Transformed::no(node));
    };
    let steps = steps(&join.right);
    let has = |kind: fn(&LogicalPlan) -> bool| steps.iter().any(|step| kind(step));
    if !has(|step| matches!(step, LogicalPlan::Subquery(_))) {
        return Ok(Transformed::no(node));
    }
    let is_conditional = has(|step| matches!(step, LogicalPlan::Filter(_)))
        || join.filter.as_ref().is_some_and(|on| *on != lit(true));
    match join.join_type {
        JoinType::Inner => {}
        JoinType::Left if !is_conditional => {}
        _ if !has(|step| matches!(step, LogicalPlan::Unnest(_))) => return Ok(Transformed::no(node)),
        _ => return Err(Refusal::new("an outer join to unnest() must be LEFT JOIN ... ON true. Put its condition in WHERE or CASE").into()),
    }
    grafted(join, &steps).map(Transformed::yes)
}

/// What is done to one empty row to make `plan`, first step first. Nothing if the plan reads a table, or merges rows.
fn steps(mut plan: &LogicalPlan) -> Vec<&LogicalPlan> {
    let mut steps = Vec::new();
    loop {
        steps.insert(0, plan);
        plan = match plan {
            LogicalPlan::EmptyRelation(empty) if empty.produce_one_row => return steps,
            LogicalPlan::Subquery(inner) => &inner.subquery,
            LogicalPlan::Projection(_)
            | LogicalPlan::Unnest(_)
            | LogicalPlan::Filter(_)
            | LogicalPlan::SubqueryAlias(_) => plan.inputs()[0],
            _ => return Vec::new(),
        };
    }
}

/// Takes the steps from each row of the join's left side, whose columns go along under names that cannot clash.
fn grafted(join: &Join, steps: &[&LogicalPlan]) -> Result<LogicalPlan> {
    let left = join.left.schema();
    let carried = || (0..left.fields().len()).map(|index| ident(carried_name(index)));
    let renamed = columns(left)
        .into_iter()
        .enumerate()
        .map(|(index, column)| column.alias(carried_name(index)));
    let mut rows = LogicalPlanBuilder::from(join.left.clone()).project(renamed)?;
    for step in steps {
        rows = match step {
            LogicalPlan::Projection(projection) => {
                let own = projection.expr.iter().zip(projection.schema.iter()).map(
                    |(value, (table, field))| {
                        Ok(within(value.clone().unalias(), left)?
                            .alias_qualified(table.cloned(), field.name()))
                    },
                );
                rows.project(carried().chain(own.collect::<Result<Vec<_>>>()?))?
            }
            LogicalPlan::Unnest(unnest) => {
                let mut options = unnest.options.clone();
                if join.join_type == JoinType::Left {
                    options = options.with_null_handling(NullHandling::PreserveAndExpandEmpty);
                }
                unnest_with_options(rows.build()?, unnest.exec_columns.clone(), options)?.into()
            }
            LogicalPlan::Filter(filter) => rows.filter(within(filter.predicate.clone(), left)?)?,
            LogicalPlan::SubqueryAlias(alias) => rows.alias(alias.alias.clone())?,
            _ => rows,
        };
    }
    let as_joined = columns(rows.schema()).into_iter().zip(join.schema.iter());
    let as_joined = as_joined
        .map(|(column, (table, field))| column.alias_qualified(table.cloned(), field.name()));
    let mut rows = rows.project(as_joined.collect::<Vec<_>>())?;
    if let Some(condition) = &join.filter {
        rows = rows.filter(condition.clone())?;
    }
    rows.build()
}

fn carried_name(index: usize) -> String {
    format!("__carried_{index}")
}

fn within(value: Expr, left: &DFSchema) -> Result<Expr> {
    value
        .transform_up(|part| {
            let index = match &part {
                Expr::OuterReferenceColumn(_, column) => left.maybe_index_of_column(column),
                _ => None,
            };
            super::replaced(part, index.map(|index| ident(carried_name(index))))
        })
        .data()
}
