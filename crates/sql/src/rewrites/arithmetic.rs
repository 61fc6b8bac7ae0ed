//! Makes integers fail where they would wrap around, and gives doubles one NaN and one zero.
//!
//! Doubles are put right where they are made, which is far fewer places than those that compare, sort or group them.

use std::collections::HashSet;

use datafusion::common::tree_node::{Transformed, TransformedResult, TreeNode};
use datafusion::common::{Column, DFSchema, Result, ScalarValue};
use datafusion::logical_expr::{BinaryExpr, Cast, ExprSchemable, LogicalPlan, Operator, TryCast};
use datafusion::prelude::{Expr, lit};

use super::{Rewritten, expressions, replaced};
use crate::functions::numbers::{ADD, CANONICAL, MULTIPLY, SUBTRACT};

/// The plan's casts must be explicit.
pub(super) fn make_exact(plan: LogicalPlan) -> Result<LogicalPlan> {
    plan.transform_up_with_subqueries(|node| {
        let computed = node
            .inputs()
            .into_iter()
            .flat_map(aggregated_columns)
            .collect();
        expressions(node, |whole, rows| {
            whole.transform_up(|part| exact(part, rows, &computed))
        })?
        .map_data(LogicalPlan::recompute_schema)
    })
    .data()
}

/// The results of aggregates and windows that no expression has passed over yet.
fn aggregated_columns(plan: &LogicalPlan) -> Vec<Column> {
    let last = |count: usize| plan.schema().columns().into_iter().rev().take(count);
    match plan {
        LogicalPlan::Aggregate(aggregate) => last(aggregate.aggr_expr.len()).collect(),
        LogicalPlan::Window(window) => last(window.window_expr.len())
            .chain(aggregated_columns(&window.input))
            .collect(),
        LogicalPlan::Filter(_) | LogicalPlan::Sort(_) => aggregated_columns(plan.inputs()[0]),
        _ => Vec::new(),
    }
}

fn exact(part: Expr, rows: &DFSchema, computed: &HashSet<Column>) -> Rewritten {
    let makes_a_number = match &part {
        Expr::BinaryExpr(BinaryExpr { op, .. }) => op.is_numerical_operators(),
        Expr::Cast(Cast { expr, .. }) | Expr::TryCast(TryCast { expr, .. }) => {
            expr.get_type(rows)?.is_string()
        }
        Expr::Column(column) => computed.contains(column),
        Expr::Literal(ScalarValue::Float64(Some(value)), _) => {
            *value == 0.0 && value.is_sign_negative()
        }
        Expr::Negative(_) | Expr::ScalarFunction(_) => true,
        _ => false,
    };
    if !makes_a_number {
        return Ok(Transformed::no(part));
    }
    let result = part.get_type(rows)?;
    if result.is_floating() {
        // Within a calculation it makes no difference, so once at its end is enough.
        let part = match part {
            Expr::ScalarFunction(_) => part,
            operation => {
                operation
                    .map_children(|operand| Ok(Transformed::yes(plain(operand))))?
                    .data
            }
        };
        return Ok(Transformed::yes(CANONICAL.call(vec![plain(part)])));
    }
    let checked = match &part {
        Expr::BinaryExpr(BinaryExpr { left, op, right })
            if result.is_integer() && left.get_type(rows)? == result =>
        {
            let function = match op {
                Operator::Plus => Some(ADD),
                Operator::Minus => Some(SUBTRACT),
                Operator::Multiply => Some(MULTIPLY),
                _ => None,
            };
            function.map(|function| function.call(vec![*left.clone(), *right.clone()]))
        }
        Expr::Negative(value) if result.is_integer() => {
            Some(SUBTRACT.call(vec![lit(ScalarValue::new_zero(&result)?), *value.clone()]))
        }
        _ => None,
    };
    replaced(part, checked)
}

fn plain(mut value: Expr) -> Expr {
    while let Expr::ScalarFunction(call) = &mut value
        && call.name() == CANONICAL.name
    {
        value = call.args.remove(0);
    }
    value
}
