//! Columns that DataFusion wrongly takes for constants, as after `WHERE kind = 'a'`.
//!
//! It then leaves out the sort that a window, a grouping or a `LIMIT` needs. Such a column is passed through a function
//! of which it can assume nothing.

use std::collections::HashSet;
use std::sync::Arc;

use datafusion::common::Result;
use datafusion::common::config::ConfigOptions;
use datafusion::common::tree_node::{Transformed, TransformedResult, TreeNode};
use datafusion::datasource::physical_plan::FileScanConfig;
use datafusion::datasource::source::DataSourceExec;
use datafusion::physical_expr::ScalarFunctionExpr;
use datafusion::physical_expr::equivalence::EquivalenceClass;
use datafusion::physical_expr::expressions::{Column, lit};
use datafusion::physical_expr::utils::collect_columns;
use datafusion::physical_optimizer::PhysicalOptimizerRule;
use datafusion::physical_plan::aggregates::AggregateExec;
use datafusion::physical_plan::joins::{HashJoinExec, NestedLoopJoinExec, SortMergeJoinExec};
use datafusion::physical_plan::projection::ProjectionExec;
use datafusion::physical_plan::{ExecutionPlan, ExecutionPlanProperties, PhysicalExpr};

use crate::functions::markers::{OPAQUE, VARYING};

/// An outer join or a subtotal fills a column with nulls, whatever it was before.
///
/// Must come once the joins' sides are settled, and before any rule that relies on what is known of columns.
#[derive(Debug)]
pub(crate) struct ForgetPaddedConstants;

impl PhysicalOptimizerRule for ForgetPaddedConstants {
    fn optimize(
        &self,
        plan: Arc<dyn ExecutionPlan>,
        options: &ConfigOptions,
    ) -> Result<Arc<dyn ExecutionPlan>> {
        plan.transform_up(|node| {
            if node
                .downcast_ref::<AggregateExec>()
                .is_some_and(|grouping| !grouping.group_expr().is_single())
            {
                return node.map_children(|input| forgetting(input, |_| true, options));
            }
            if !pads_with_nulls(node.as_ref()) {
                return Ok(Transformed::no(node));
            }
            // That two columns are equal stays true when both turn null.
            let is_doubtful = |class: &EquivalenceClass| {
                let known = node.equivalence_properties();
                class.iter().any(|member| {
                    !member.is::<Column>() || known.is_expr_constant(member).is_some()
                })
            };
            forgetting(node.clone(), is_doubtful, options)
        })
        .data()
    }

    fn name(&self) -> &str {
        "forget_padded_constants"
    }

    fn schema_check(&self) -> bool {
        true
    }
}

/// A Parquet scan uses a filter only to skip row groups, and yet claims that all its rows meet it. That misleads whatever
/// stands between the scan and the filter itself.
///
/// Must come right after filters are pushed into the scans.
#[derive(Debug)]
pub(crate) struct ForgetUnappliedFilters;

impl PhysicalOptimizerRule for ForgetUnappliedFilters {
    fn optimize(
        &self,
        plan: Arc<dyn ExecutionPlan>,
        options: &ConfigOptions,
    ) -> Result<Arc<dyn ExecutionPlan>> {
        plan.transform_up(|node| {
            let files = (node.downcast_ref::<DataSourceExec>())
                .and_then(|scan| scan.data_source().downcast_ref::<FileScanConfig>());
            match files.and_then(|files| files.file_source().filter()) {
                Some(_) => forgetting(node, |_| true, options),
                None => Ok(Transformed::no(node)),
            }
        })
        .data()
    }

    fn name(&self) -> &str {
        "forget_unapplied_filters"
    }

    fn schema_check(&self) -> bool {
        true
    }
}

fn pads_with_nulls(node: &dyn ExecutionPlan) -> bool {
    let kind = (node
        .downcast_ref::<HashJoinExec>()
        .map(|join| *join.join_type()))
    .or(node
        .downcast_ref::<NestedLoopJoinExec>()
        .map(|join| *join.join_type()))
    .or(node
        .downcast_ref::<SortMergeJoinExec>()
        .map(|join| join.join_type()));
    kind.is_some_and(|kind| kind.is_outer())
}

/// The same rows, of which it is no longer known what the `doubtful` classes say.
fn forgetting(
    rows: Arc<dyn ExecutionPlan>,
    doubtful: impl Fn(&EquivalenceClass) -> bool,
    options: &ConfigOptions,
) -> Result<Transformed<Arc<dyn ExecutionPlan>>> {
    let classes = rows
        .equivalence_properties()
        .eq_group()
        .iter()
        .filter(|class| doubtful(class));
    let hidden: HashSet<_> = classes
        .flat_map(|class| class.iter())
        .flat_map(collect_columns)
        .map(|column| column.index())
        .collect();
    if hidden.is_empty() {
        return Ok(Transformed::no(rows));
    }
    let (schema, options) = (rows.schema(), Arc::new(options.clone()));
    let call = |function, arguments| {
        ScalarFunctionExpr::try_new(Arc::new(function), arguments, &schema, options.clone())
            .map(|call| Arc::new(call) as Arc<dyn PhysicalExpr>)
    };
    let mut columns = Vec::new();
    for (index, field) in schema.fields().iter().enumerate() {
        let mut value: Arc<dyn PhysicalExpr> = Arc::new(Column::new(field.name(), index));
        if hidden.contains(&index) {
            // With its number, so that two columns that were equal do not give equal calls.
            value = call(
                OPAQUE.into(),
                vec![value, call(VARYING.into(), Vec::new())?, lit(index as u64)],
            )?;
        }
        columns.push((value, field.name().clone()));
    }
    Ok(Transformed::yes(Arc::new(ProjectionExec::try_new(
        columns, rows,
    )?)))
}
