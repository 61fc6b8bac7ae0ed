//! Calls whose meaning depends on their arguments' types or constants, before any cast is put in.

use arrow::datatypes::DataType;
use datafusion::common::DFSchema;
use datafusion::functions_nested::expr_fn::array_length;
use datafusion::logical_expr::ExprSchemable;
use datafusion::logical_expr::expr::ScalarFunction;
use datafusion::prelude::{Expr, cast, lit};

use super::{Rewritten, constant_text, replaced};
use crate::formats;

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
