//! Operators that the planner has to know the types for: multiples of an interval, and differences that need a wider type.

use arrow::datatypes::{DataType, TimeUnit};
use datafusion::common::{DFSchema, Result, ScalarValue};
use datafusion::logical_expr::ExprSchemable;
use datafusion::logical_expr::planner::{ExprPlanner, PlannerResult, RawBinaryExpr};
use datafusion::prelude::{Expr, cast, lit};
use datafusion::sql::sqlparser::ast::BinaryOperator::{
    Divide, Minus, Multiply, Plus, StringConcat,
};

use crate::functions::numbers::SCALE_INTERVAL;

#[derive(Debug)]
pub(crate) struct Intervals;

impl ExprPlanner for Intervals {
    fn plan_binary_op(
        &self,
        mut raw: RawBinaryExpr,
        rows: &DFSchema,
    ) -> Result<PlannerResult<RawBinaryExpr>> {
        use DataType::{Date32, Duration, Float64, Int64, Interval, Timestamp, UInt64};
        if !matches!(raw.op, Plus | Minus | Multiply | Divide | StringConcat) {
            return Ok(PlannerResult::Original(raw));
        }
        // An unknown name is reported later, with its place.
        let (Ok(left), Ok(right)) = (raw.left.get_type(rows), raw.right.get_type(rows)) else {
            return Ok(PlannerResult::Original(raw));
        };
        let scaled = |interval, factor| {
            Ok(PlannerResult::Planned(
                SCALE_INTERVAL.call(vec![interval, factor]),
            ))
        };
        let is_number = |factor: &DataType| factor.is_numeric() || factor.is_null();
        let midnight = |date| cast(date, Timestamp(TimeUnit::Microsecond, None));
        match (&left, &raw.op, &right) {
            (Interval(_), Multiply, factor) if is_number(factor) => {
                return scaled(raw.left, raw.right);
            }
            (factor, Multiply, Interval(_)) if is_number(factor) => {
                return scaled(raw.right, raw.left);
            }
            (Interval(_), Divide, factor) if is_number(factor) => {
                return scaled(raw.left, lit(1.0) / cast(raw.right, Float64));
            }
            // A date would drop the hours.
            (Date32, Plus | Minus, Interval(_) | Duration(_))
                if !is_whole_days(&raw.right, rows) =>
            {
                raw.left = midnight(raw.left)
            }
            (Interval(_) | Duration(_), Plus, Date32) if !is_whole_days(&raw.left, rows) => {
                raw.right = midnight(raw.right)
            }
            (a, StringConcat, b) if a.is_numeric() && b.is_numeric() => {
                raw.left = cast(raw.left, DataType::Utf8)
            }
            // Ranks are unsigned.
            (UInt64, Minus, UInt64) => {
                (raw.left, raw.right) = (cast(raw.left, Int64), cast(raw.right, Int64))
            }
            _ => {}
        }
        Ok(PlannerResult::Original(raw))
    }
}

fn is_whole_days(interval: &Expr, rows: &DFSchema) -> bool {
    match interval {
        Expr::Literal(ScalarValue::IntervalMonthDayNano(length), _) => {
            length.is_none_or(|length| length.nanoseconds == 0)
        }
        Expr::Negative(inner) => is_whole_days(inner, rows),
        Expr::BinaryExpr(both) => {
            is_whole_days(&both.left, rows) && is_whole_days(&both.right, rows)
        }
        Expr::ScalarFunction(call) if call.name() == SCALE_INTERVAL.name => {
            let is_whole = |factor: DataType| {
                factor.is_integer() || matches!(factor, DataType::Decimal128(_, 0))
            };
            is_whole_days(&call.args[0], rows) && call.args[1].get_type(rows).is_ok_and(is_whole)
        }
        _ => false,
    }
}
