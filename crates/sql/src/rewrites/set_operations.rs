//! `EXCEPT ALL` and `INTERSECT ALL`. DataFusion plans them as an anti or semi join, in which one row cancels or keeps
//! every copy on the other side. With each row's copies numbered, it does so for one.

use std::sync::Arc;

use datafusion::common::tree_node::Transformed;
use datafusion::common::{NullEquality, Result};
use datafusion::functions_window::expr_fn::row_number;
use datafusion::logical_expr::{Distinct, ExprFunctionExt, Join, LogicalPlan, LogicalPlanBuilder};
use datafusion::prelude::ident;

use super::columns;

const COPY: [&str; 2] = ["__left_copy", "__right_copy"];

/// For a plan as it comes from SQL, where only these operations make a join in which nulls are equal.
pub(super) fn count_copies(node: LogicalPlan) -> Result<Transformed<LogicalPlan>> {
    let join = match node {
        LogicalPlan::Join(join)
            if join.null_equality == NullEquality::NullEqualsNull
                && !matches!(*join.left, LogicalPlan::Distinct(Distinct::All(_))) =>
        {
            join
        }
        other => return Ok(Transformed::no(other)),
    };
    let numbered = |rows: &LogicalPlan, name: &str| {
        let copy = row_number().partition_by(columns(rows.schema())).build()?;
        LogicalPlanBuilder::from(rows.clone())
            .window([copy.alias(name)])?
            .build()
            .map(Arc::new)
    };
    let output = columns(&join.schema);
    let join = Join {
        left: numbered(&join.left, COPY[0])?,
        right: numbered(&join.right, COPY[1])?,
        on: [join.on, vec![(ident(COPY[0]), ident(COPY[1]))]].concat(),
        ..join
    };
    let rows = LogicalPlanBuilder::from(LogicalPlan::Join(join).recompute_schema()?);
    Ok(Transformed::yes(rows.project(output)?.build()?))
}
