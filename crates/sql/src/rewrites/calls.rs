//! Calls whose meaning depends on their arguments' types or constants, before any cast is put in.

use arrow::datatypes::DataType;
use datafusion::common::{DFSchema, ScalarValue};
use datafusion::functions_nested::expr_fn::array_length;
use datafusion::logical_expr::ExprSchemable;
use datafusion::logical_expr::expr::ScalarFunction;
use datafusion::prelude::{Expr, cast, lit};

use super::{Rewritten, constant_text, replaced};
use crate::formats;
use crate::functions::calendar::PART_OF_A_DAY;

pub(super) fn rewrite(part: Expr, rows: &DFSchema) -> Rewritten {
    let Expr::ScalarFunction(call) = &part else {
        return replaced(part, None);
    };
    let first = call
        .args
        .first()
        .and_then(|first| first.get_type(rows).ok());
    let replacement = match (call.name(), first) {
        // DataFusion would count the characters of the list as text.
        ("character_length", Some(list)) if list.is_list() => {
            Some(cast(array_length(call.args[0].clone()), DataType::Int32))
        }
        // Under a cast the number of digits is no constant yet, and the type of the result would change once it is.
        ("round", _)
            if let [value, Expr::Literal(digits @ ScalarValue::Int64(_), _)] =
                call.args.as_slice() =>
        {
            Some(
                call.func
                    .call(vec![value.clone(), lit(digits.cast_to(&DataType::Int32)?)]),
            )
        }
        // Of a duration DataFusion gives the total, and of an interval the field, as other databases do of both.
        ("date_part", _)
            if let [unit, length] = call.args.as_slice()
                && matches!(length.get_type(rows), Ok(DataType::Duration(_))) =>
        {
            let is_a_field = |unit: &str| {
                !["epoch", "day", "days"].contains(&unit.to_lowercase().trim_matches('\''))
            };
            constant_text(unit)
                .filter(|unit| is_a_field(unit))
                .map(|_| {
                    call.func
                        .call(vec![unit.clone(), PART_OF_A_DAY.call(vec![length.clone()])])
                })
        }
        ("to_char", Some(DataType::Duration(_))) => None,
        (name, _)
            if name == "to_char"
                || name == "to_date"
                || name.starts_with("to_timestamp")
                || name.ends_with("strptime") =>
        {
            let mut arguments = call.args.clone();
            for format in arguments.iter_mut().skip(1) {
                if let Some(written) = constant_text(format) {
                    *format = lit(formats::with_percent_codes(name, written)?);
                }
            }
            (arguments != call.args).then(|| {
                Expr::ScalarFunction(ScalarFunction::new_udf(call.func.clone(), arguments))
            })
        }
        _ => None,
    };
    replaced(part, replacement)
}
