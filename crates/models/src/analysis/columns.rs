//! Which input columns each column's values are computed from. Those that only pick rows, as in a join or a filter, do not count.

use std::collections::BTreeSet;

use datafusion::common::tree_node::{TreeNode, TreeNodeRecursion};
use datafusion::logical_expr::utils::grouping_set_to_exprlist;
use datafusion::logical_expr::{Distinct, LogicalPlan};
use datafusion::prelude::Expr;
use lakewright_sql::table_name;

type Sources = BTreeSet<String>;

/// One set for each column of the plan, of names such as `common.trips.fare`.
pub(crate) fn sources(plan: &LogicalPlan) -> Vec<Sources> {
    let inputs = Vec::from_iter(
        plan.inputs()
            .into_iter()
            .map(|input| (input.schema(), sources(input))),
    );
    let of = |expression: &Expr| {
        let mut found = Sources::new();
        let _ = expression.apply(|part| {
            match part {
                Expr::Column(column) => {
                    let mut known = inputs
                        .iter()
                        .filter_map(|(schema, all)| all.get(schema.maybe_index_of_column(column)?));
                    found.extend(known.next().cloned().unwrap_or_default());
                }
                Expr::ScalarSubquery(query) => {
                    found.extend(sources(&query.subquery).into_iter().flatten())
                }
                Expr::InSubquery(test) => {
                    found.extend(sources(&test.subquery.subquery).into_iter().flatten())
                }
                _ => {}
            }
            Ok(TreeNodeRecursion::Continue)
        });
        found
    };
    let at = |index: usize| {
        inputs
            .iter()
            .filter_map(|(_, all)| all.get(index))
            .flatten()
            .cloned()
            .collect()
    };
    let width = plan.schema().fields().len();
    match plan {
        LogicalPlan::TableScan(scan) => {
            let table = table_name(&scan.table_name);
            // A name without a layer is that of a table function, or of a recursive query.
            let own = |name: &String| table.contains('.').then(|| format!("{table}.{name}"));
            plan.schema()
                .fields()
                .iter()
                .map(|field| own(field.name()).into_iter().collect())
                .collect()
        }
        LogicalPlan::Projection(projection) => projection.expr.iter().map(of).collect(),
        LogicalPlan::Distinct(Distinct::On(distinct)) => {
            distinct.select_expr.iter().map(of).collect()
        }
        LogicalPlan::Window(window) => (inputs[0].1.iter().cloned())
            .chain(window.window_expr.iter().map(of))
            .collect(),
        LogicalPlan::Aggregate(grouping) => {
            let listed = grouping_set_to_exprlist(&grouping.group_expr).unwrap_or_default();
            let keys = (0..width - grouping.aggr_expr.len())
                .map(|index| listed.get(index).map(|key| of(key)).unwrap_or_default());
            keys.chain(grouping.aggr_expr.iter().map(of)).collect()
        }
        LogicalPlan::Unnest(unnest) => unnest
            .dependency_indices
            .iter()
            .map(|index| at(*index))
            .collect(),
        LogicalPlan::Join(_) => plan
            .schema()
            .columns()
            .into_iter()
            .map(|column| of(&Expr::Column(column)))
            .collect(),
        _ => (0..width).map(at).collect(),
    }
}
