//! Comparisons that DataFusion casts or simplifies into other ones.

use arrow::datatypes::{DataType, TimeUnit};
use datafusion::common::tree_node::{Transformed, TreeNode};
use datafusion::common::{DFSchema, ScalarValue};
use datafusion::logical_expr::{BinaryExpr, Cast, ExprSchemable, Operator, TryCast};
use datafusion::prelude::{Expr, cast, lit};

use super::{Rewritten, constant_text, replaced};
use crate::functions::markers::OPAQUE;
use crate::functions::numbers::INTERVAL_MICROS;

/// Before casts are put in: has both sides measured on one scale.
pub(super) fn measure_alike(part: Expr, rows: &DFSchema) -> Rewritten {
    use Operator::*;
    let sides: Vec<&Expr> = match &part {
        Expr::BinaryExpr(BinaryExpr {
            left,
            op: Eq | NotEq | Lt | LtEq | Gt | GtEq | IsDistinctFrom | IsNotDistinctFrom,
            right,
        }) => vec![left, right],
        Expr::Between(range) => vec![&range.expr, &range.low, &range.high],
        Expr::InList(test) => [test.expr.as_ref()].into_iter().chain(&test.list).collect(),
        _ => return Ok(Transformed::no(part)),
    };
    let has = |kind: &dyn Fn(&Expr, DataType) -> bool| {
        sides
            .iter()
            .any(|side| side.get_type(rows).is_ok_and(|found| kind(side, found)))
    };
    // Arrow compares intervals by months, then days, then the rest, so any number of hours would be less than a day.
    if has(&|_, found| matches!(found, DataType::Interval(_)))
        && !has(&|_, found| found.is_numeric() || is_a_moment(&found))
    {
        return part.map_children(|side| {
            Ok(Transformed::yes(match side.get_type(rows)? {
                DataType::Duration(_) => cast(
                    cast(side, DataType::Duration(TimeUnit::Microsecond)),
                    DataType::Int64,
                ),
                _ => INTERVAL_MICROS.call(vec![side]),
            }))
        });
    }
    // The double would become a decimal, which has no NaN and fewer digits. A literal such as 1.5 is meant as one.
    let is_plain_literal = |side: &Expr| matches!(side.as_literal(), Some(ScalarValue::Float64(Some(value))) if (1e-9..1e14).contains(&value.abs()) || *value == 0.0);
    if has(&|_, found| found.is_decimal())
        && has(&|side, found| found.is_floating() && !is_plain_literal(side))
    {
        return part.map_children(|side| {
            let as_double = side
                .get_type(rows)?
                .is_decimal()
                .then(|| cast(side.clone(), DataType::Float64));
            replaced(side, as_double)
        });
    }
    Ok(Transformed::no(part))
}

fn is_a_moment(data_type: &DataType) -> bool {
    data_type.is_temporal() && !matches!(data_type, DataType::Interval(_) | DataType::Duration(_))
}

/// After casts are put in: hides from the simplifier what it would get wrong.
pub(super) fn shield(part: Expr, rows: &DFSchema) -> Rewritten {
    let is_null = |item: &Expr| match item {
        Expr::Cast(Cast { expr, .. }) => expr.as_literal().is_some_and(ScalarValue::is_null),
        other => other.as_literal().is_some_and(ScalarValue::is_null),
    };
    let replacement = match &part {
        // It would take `CAST(price AS INT) = 2` for `price = 2`.
        Expr::Cast(Cast { expr, field }) | Expr::TryCast(TryCast { expr, field })
            if expr.as_literal().is_none()
                && loses_values(
                    &expr.get_type(rows)?,
                    field.data_type(),
                    matches!(part, Expr::TryCast(_)),
                ) =>
        {
            Some(OPAQUE.call(vec![part.clone()]))
        }
        // It merges two lists as sets, in which null is a value like another.
        Expr::InList(test) if test.list.iter().any(is_null) => {
            let (mut known, unknown) = (test.clone(), lit(ScalarValue::Boolean(None)));
            known.list.retain(|item| !is_null(item));
            Some(match (known.list.is_empty(), test.negated) {
                (true, _) => unknown,
                (false, true) => Expr::InList(known).and(unknown),
                (false, false) => Expr::InList(known).or(unknown),
            })
        }
        Expr::BinaryExpr(BinaryExpr { left, op, right }) if matches!((left.as_ref(), right.as_ref()), (Expr::InList(a), Expr::InList(b)) if a.expr == b.expr) => {
            Some(Expr::BinaryExpr(BinaryExpr::new(
                left.clone(),
                *op,
                Box::new(OPAQUE.call(vec![*right.clone()])),
            )))
        }
        // It would take this for `IS NOT NULL`, which is false and not null for null.
        Expr::BinaryExpr(BinaryExpr {
            left,
            op:
                op @ (Operator::RegexMatch
                | Operator::RegexNotMatch
                | Operator::RegexIMatch
                | Operator::RegexNotIMatch),
            right,
        }) if constant_text(right) == Some(".*") => Some(Expr::BinaryExpr(BinaryExpr::new(
            left.clone(),
            *op,
            Box::new(cast(lit(".*?"), right.get_type(rows)?)),
        ))),
        // What an earlier analysis left, and this one has done again within.
        Expr::ScalarFunction(call) if call.name() == OPAQUE.name => Some(call.args[0].clone())
            .filter(
                |inner| matches!(inner, Expr::ScalarFunction(call) if call.name() == OPAQUE.name),
            ),
        _ => None,
    };
    replaced(part, replacement)
}

fn loses_values(from: &DataType, to: &DataType, gives_null: bool) -> bool {
    match (from, to) {
        _ if gives_null => from.is_numeric() && from != to,
        (DataType::Decimal128(_, scale), DataType::Decimal128(_, kept)) => kept < scale,
        (DataType::Decimal128(_, scale), whole) => whole.is_integer() && *scale > 0,
        (DataType::Timestamp(unit, _), DataType::Timestamp(kept, _)) => {
            kept < unit && *kept < TimeUnit::Microsecond
        }
        _ => false,
    }
}
