//! Keeps timestamps in microseconds, as the lake does. DataFusion turns to nanoseconds whenever it meets a date, a
//! literal or the clock, and those end in 2262, well before the usual "no end" date of 9999.

use std::sync::Arc;

use arrow::datatypes::{DataType, TimeUnit};
use datafusion::common::tree_node::{Transformed, TreeNode, TreeNodeRecursion};
use datafusion::common::{DFSchema, Result, ScalarValue};
use datafusion::logical_expr::{Cast, ExprSchemable, LogicalPlan, TryCast, Union, Values};
use datafusion::prelude::{Expr, cast, lit, try_cast};

use super::{Rewritten, constant_text, expressions, replaced};
use crate::functions::calendar::{TIME_BUCKET, TRUNCATE};
use crate::functions::instants::{STRPTIME, TO_CHAR};

/// The plan's casts must be explicit, and have to be settled again if it changed.
pub(super) fn narrow(plan: LogicalPlan) -> Result<Transformed<LogicalPlan>> {
    // The table through which such a query reads its own rows has its types already.
    let mut is_recursive = false;
    plan.apply_with_subqueries(|node| {
        is_recursive |= matches!(node, LogicalPlan::RecursiveQuery(_))
            && node
                .schema()
                .fields()
                .iter()
                .any(|field| narrower(field.data_type()).is_some());
        Ok(TreeNodeRecursion::Continue)
    })?;
    if is_recursive {
        return Ok(Transformed::no(plan));
    }
    plan.transform_up_with_subqueries(|node| {
        expressions(node, |whole, rows| {
            whole.transform_up(|part| narrowed(part, rows))
        })?
        .map_data(|node| match node {
            // Their schemas do not follow from their expressions.
            LogicalPlan::Values(rows) => Ok(LogicalPlan::Values(Values {
                schema: retyped(&rows.schema)?,
                ..rows
            })),
            LogicalPlan::Union(rows) => Ok(LogicalPlan::Union(Union {
                schema: retyped(&rows.schema)?,
                ..rows
            })),
            other => other.recompute_schema(),
        })
    })
}

fn narrower(data_type: &DataType) -> Option<DataType> {
    match data_type {
        DataType::Timestamp(TimeUnit::Nanosecond, zone) => {
            Some(DataType::Timestamp(TimeUnit::Microsecond, zone.clone()))
        }
        _ => None,
    }
}

fn narrowed(part: Expr, rows: &DFSchema) -> Rewritten {
    let replacement = match &part {
        Expr::Cast(Cast { expr, field })
            if let DataType::Timestamp(..) = field.data_type()
                && let Some(time) = constant_text(expr).filter(|time| lacks_seconds(time)) =>
        {
            Some(cast(
                lit(format!("{time}:00")),
                narrower(field.data_type()).unwrap_or(field.data_type().clone()),
            ))
        }
        Expr::Cast(Cast { expr, field }) if let Some(micros) = narrower(field.data_type()) => {
            Some(cast(*expr.clone(), micros))
        }
        Expr::TryCast(TryCast { expr, field }) => {
            narrower(field.data_type()).map(|micros| try_cast(*expr.clone(), micros))
        }
        // What an earlier analysis left, and this one has done again within.
        Expr::Cast(Cast { expr, field }) if matches!(expr.as_ref(), Expr::Cast(inner) if inner.field == *field) => {
            Some(*expr.clone())
        }
        Expr::ScalarFunction(call)
            if let Some(own) = own_function(call.name(), &call.args, &part, rows)? =>
        {
            Some(own)
        }
        Expr::ScalarFunction(_)
        | Expr::Literal(..)
        | Expr::Column(_)
        | Expr::OuterReferenceColumn(..) => {
            narrower(&part.get_type(rows)?).map(|micros| cast(part.clone(), micros))
        }
        _ => None,
    };
    replaced(part, replacement)
}

/// `2024-03-01 10:00`, which Arrow does not read.
fn lacks_seconds(time: &str) -> bool {
    time.len() == 16 && time.as_bytes()[13] == b':'
}

/// For those of DataFusion's that go through nanoseconds inside.
fn own_function(
    name: &str,
    arguments: &[Expr],
    call: &Expr,
    rows: &DFSchema,
) -> Result<Option<Expr>> {
    let is_in_utc = |time: &Expr| matches!(time.get_type(rows), Ok(DataType::Timestamp(_, zone)) if zone.as_deref().is_none_or(|zone| ["UTC", "+00:00", "+00"].contains(&zone)));
    Ok(match (name, arguments) {
        ("date_trunc", [_, time]) if is_in_utc(time) => Some(TRUNCATE.call(arguments.to_vec())),
        ("to_char", [time, _]) if is_in_utc(time) => Some(TO_CHAR.call(arguments.to_vec())),
        ("date_bin", [width, time, origin @ ..]) if is_in_utc(time) => {
            let origin = origin
                .first()
                .cloned()
                .unwrap_or(lit(ScalarValue::TimestampMicrosecond(Some(0), None)));
            Some(TIME_BUCKET.call(vec![width.clone(), time.clone(), origin]))
        }
        ("to_timestamp" | "to_timestamp_micros", [text, formats @ ..])
            if text.get_type(rows)?.is_string() =>
        {
            let result = call.get_type(rows)?;
            let result = narrower(&result).unwrap_or(result);
            let names_no_zone =
                |format: &Expr| constant_text(format).is_some_and(|format| !format.contains("%Z"));
            match formats {
                [] => Some(cast(text.clone(), result)),
                _ => formats
                    .iter()
                    .all(names_no_zone)
                    .then(|| cast(STRPTIME.call(arguments.to_vec()), result)),
            }
        }
        _ => None,
    })
}

fn retyped(schema: &DFSchema) -> Result<Arc<DFSchema>> {
    let fields = schema.iter().map(|(table, field)| {
        let data_type = narrower(field.data_type()).unwrap_or_else(|| field.data_type().clone());
        (
            table.cloned(),
            Arc::new(field.as_ref().clone().with_data_type(data_type)),
        )
    });
    DFSchema::new_with_metadata(fields.collect(), schema.metadata().clone()).map(Arc::new)
}
