//! Subqueries that give one value for all rows, such as whether the list of a `NOT IN` has a null.
//!
//! A change to their tables mostly leaves those values as they were. So they are worked out first, and then count as
//! constants: only a new value calls for a rebuild.

use datafusion::common::tree_node::{Transformed, TransformedResult, TreeNode};
use datafusion::common::{Result, ScalarValue};
use datafusion::logical_expr::LogicalPlan;
use datafusion::logical_expr::expr_rewriter::NamePreserver;
use datafusion::prelude::{Expr, lit};

use super::trace::is_keyable;

/// The plan with a value in the place of each. `value_of` is asked in the same order every time.
pub fn with_values(
    plan: &LogicalPlan,
    mut value_of: impl FnMut(&LogicalPlan) -> Result<ScalarValue>,
) -> Result<LogicalPlan> {
    let settled = plan.clone().transform_up(|node| {
        let names = NamePreserver::new(&node);
        node.map_expressions(|whole| {
            let name = names.save(&whole);
            let whole = whole.transform_up(|part| match &part {
                Expr::ScalarSubquery(inner)
                    if inner.outer_ref_columns.is_empty()
                        && is_keyable(inner.subquery.schema().field(0).data_type()) =>
                {
                    Ok(Transformed::yes(lit(value_of(&inner.subquery)?)))
                }
                _ => Ok(Transformed::no(part)),
            })?;
            Ok(whole.update_data(|whole| name.restore(whole)))
        })
    });
    settled.data()
}

/// The value of a subquery that has no row.
pub fn null_of(subquery: &LogicalPlan) -> Result<ScalarValue> {
    ScalarValue::try_from(subquery.schema().field(0).data_type())
}
