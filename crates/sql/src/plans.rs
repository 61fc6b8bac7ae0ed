//! Questions about logical plans, and binding them to rows.

use std::sync::Arc;

use datafusion::catalog::TableProvider;
use datafusion::common::tree_node::{Transformed, TreeNodeRecursion};
use datafusion::common::{Result, TableReference};
use datafusion::datasource::provider_as_source;
use datafusion::logical_expr::{Aggregate, LogicalPlan, TableScan};
use datafusion::prelude::Expr;

/// `layer.table`, however the SQL spelt it.
pub fn table_name(reference: &TableReference) -> String {
    match reference.schema() {
        Some(schema) => format!("{schema}.{}", reference.table()),
        None => reference.table().to_owned(),
    }
}

/// How often the plan reads the table, subqueries included.
pub fn scans_of(plan: &LogicalPlan, table: &str) -> Result<usize> {
    let mut scans = 0;
    plan.apply_with_subqueries(|node| {
        scans += usize::from(
            matches!(node, LogicalPlan::TableScan(scan) if table_name(&scan.table_name) == table),
        );
        Ok(TreeNodeRecursion::Continue)
    })?;
    Ok(scans)
}

/// Points a plan that was made from schemas alone at real rows. Tables that `rows` does not know are left as they are.
pub fn bind(
    plan: &LogicalPlan,
    rows: impl Fn(&str) -> Option<Arc<dyn TableProvider>>,
) -> Result<LogicalPlan> {
    let bound = plan.clone().transform_up_with_subqueries(|node| {
        Ok(match node {
            LogicalPlan::TableScan(scan) => match rows(&table_name(&scan.table_name)) {
                Some(table) => Transformed::yes(LogicalPlan::TableScan(TableScan {
                    source: provider_as_source(table),
                    ..scan
                })),
                None => Transformed::no(LogicalPlan::TableScan(scan)),
            },
            other => Transformed::no(other),
        })
    })?;
    Ok(bound.data)
}

pub fn unaliased(mut expression: &Expr) -> &Expr {
    while let Expr::Alias(alias) = expression {
        expression = &alias.expr;
    }
    expression
}

/// Whether it groups by `ROLLUP`, `CUBE` or `GROUPING SETS`.
pub fn has_subtotals(aggregate: &Aggregate) -> bool {
    aggregate
        .group_expr
        .iter()
        .any(|key| matches!(unaliased(key), Expr::GroupingSet(_)))
}
