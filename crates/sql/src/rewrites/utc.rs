//! The date and the hour of a timestamp, by division.
//!
//! Every timestamp in a lake is in UTC, where days are of one length. Arrow's kernels do not know that, and go through
//! a calendar and a time zone table for each row.

use std::sync::Arc;

use arrow::array::{ArrayRef, AsArray};
use arrow::datatypes::{
    ArrowPrimitiveType, DataType, Date32Type, Int32Type, TimestampMicrosecondType,
};
use datafusion::common::tree_node::{Transformed, TreeNode};
use datafusion::common::{DFSchema, Result, ScalarValue};
use datafusion::logical_expr::expr_rewriter::NamePreserver;
use datafusion::logical_expr::{
    ColumnarValue, ExprSchemable, LogicalPlan, ScalarUDF, Volatility, create_udf,
};
use datafusion::optimizer::{ApplyOrder, OptimizerConfig, OptimizerRule};
use datafusion::prelude::Expr;
use lakewright_values::ColumnType;

use crate::plans::has_subtotals;

const HOUR: i64 = 3_600_000_000;
const DAY: i64 = 24 * HOUR;
/// The parts of a timestamp that its date decides.
const CALENDAR_PARTS: [&str; 7] = ["year", "quarter", "month", "week", "day", "doy", "dow"];

/// What the rule puts into plans, and so an executor has to know.
pub(crate) fn functions() -> [ScalarUDF; 2] {
    [date(), hour()]
}

fn date() -> ScalarUDF {
    function::<Date32Type>("_utc_date", |micros| micros.div_euclid(DAY) as i32)
}

fn hour() -> ScalarUDF {
    function::<Int32Type>("_utc_hour", |micros| (micros.rem_euclid(DAY) / HOUR) as i32)
}

fn function<T: ArrowPrimitiveType>(
    name: &str,
    part: impl Fn(i64) -> T::Native + Copy + Send + Sync + 'static,
) -> ScalarUDF {
    let invoke = move |arguments: &[ColumnarValue]| {
        let times = arguments[0].to_array(1)?;
        let times = times.as_primitive::<TimestampMicrosecondType>();
        let parts: ArrayRef = Arc::new(times.unary::<_, T>(part));
        Ok(match arguments[0] {
            ColumnarValue::Array(_) => ColumnarValue::Array(parts),
            ColumnarValue::Scalar(_) => ScalarValue::try_from_array(&parts, 0)?.into(),
        })
    };
    let arguments = vec![ColumnType::Timestamp.data_type()];
    create_udf(
        name,
        arguments,
        T::DATA_TYPE,
        Volatility::Immutable,
        Arc::new(invoke),
    )
}

#[derive(Debug)]
pub(super) struct DivideTimestamps;

impl OptimizerRule for DivideTimestamps {
    fn name(&self) -> &str {
        "divide_timestamps"
    }

    fn apply_order(&self) -> Option<ApplyOrder> {
        Some(ApplyOrder::BottomUp)
    }

    /// Filters are left as they are, since a scan can skip rows by an expression that it knows.
    fn rewrite(
        &self,
        plan: LogicalPlan,
        _: &dyn OptimizerConfig,
    ) -> Result<Transformed<LogicalPlan>> {
        let input = match &plan {
            LogicalPlan::Projection(projection) => projection.input.schema().clone(),
            LogicalPlan::Aggregate(aggregate) if !has_subtotals(aggregate) => {
                aggregate.input.schema().clone()
            }
            _ => return Ok(Transformed::no(plan)),
        };
        let names = NamePreserver::new(&plan);
        plan.map_expressions(|whole| {
            let name = names.save(&whole);
            let rewritten = whole.transform_up(|part| {
                Ok(divided(&part, &input).map_or(Transformed::no(part), Transformed::yes))
            })?;
            Ok(rewritten.update_data(|whole| name.restore(whole)))
        })
    }
}

fn divided(expression: &Expr, input: &DFSchema) -> Option<Expr> {
    // The functions' results are nullable, and a plan's schema may not change.
    let is_utc = |time: &Expr| {
        time.get_type(input).ok() == Some(ColumnType::Timestamp.data_type())
            && time.nullable(input).unwrap_or(false)
    };
    match expression {
        Expr::Cast(cast) if *cast.field.data_type() == DataType::Date32 && is_utc(&cast.expr) => {
            Some(date().call(vec![*cast.expr.clone()]))
        }
        Expr::ScalarFunction(call) if call.name() == "date_part" => {
            let [part, time] = call.args.as_slice() else {
                return None;
            };
            let name = part.as_literal()?.try_as_str()??.to_lowercase();
            let time = is_utc(time).then(|| vec![time.clone()])?;
            match name.as_str() {
                "hour" => Some(hour().call(time)),
                name if CALENDAR_PARTS.contains(&name) => {
                    Some(call.func.call(vec![part.clone(), date().call(time)]))
                }
                _ => None,
            }
        }
        _ => None,
    }
}

#[cfg(test)]
mod tests {
    use arrow::array::{RecordBatch, TimestampMicrosecondArray};
    use datafusion::prelude::SessionContext;

    use super::*;

    #[tokio::test]
    async fn results_are_those_of_the_functions_that_it_replaces() {
        let mut rng = fastrand::Rng::with_seed(1);
        let edges = [-DAY - 1, -DAY, -1, 0, HOUR - 1, HOUR, DAY - 1, DAY];
        let times: TimestampMicrosecondArray = (0..500)
            .map(|_| rng.i64(-700_000 * DAY..2_900_000 * DAY))
            .chain(edges)
            .map(Some)
            .chain([None])
            .collect();
        let times: ArrayRef = Arc::new(times.with_timezone("UTC"));
        let [plain, divided] = [(); 2].map(|()| {
            let (context, rows) = (
                SessionContext::new(),
                RecordBatch::try_from_iter([("t", times.clone())]),
            );
            context.register_batch("times", rows.unwrap()).unwrap();
            context
        });
        divided.add_optimizer_rule(Arc::new(DivideTimestamps));

        let parts = CALENDAR_PARTS.iter().chain(&["HOUR"]);
        let parts = parts.map(|part| format!("extract({part} FROM t)"));
        for expression in parts.chain(["CAST(t AS DATE)".to_owned()]) {
            for sql in [
                format!("SELECT t AS moment, {expression} FROM times ORDER BY 1"),
                format!("SELECT {expression}, max({expression}) FROM times GROUP BY 1 ORDER BY 1"),
            ] {
                let (ours, theirs) = (
                    divided.sql(&sql).await.unwrap(),
                    plain.sql(&sql).await.unwrap(),
                );
                let plan = ours.clone().into_optimized_plan().unwrap();
                assert!(plan.to_string().contains("_utc_"), "{plan}");
                assert_eq!(
                    ours.collect().await.unwrap(),
                    theirs.collect().await.unwrap(),
                    "{sql}"
                );
            }
        }
    }
}
