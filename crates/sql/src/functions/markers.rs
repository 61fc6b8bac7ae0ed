//! Functions that compute nothing, and that rewrites put around a value.

use arrow::array::AsArray;
use arrow::datatypes::{DataType, Int64Type};
use datafusion::common::{ScalarValue, exec_err};

use super::scalar::{Function, Kernel};

pub(super) fn all() -> Vec<Function> {
    vec![OPAQUE, VARYING, ONLY_VALUE]
}

/// Its first argument, where the optimiser does not look. Any other only sets the call's name apart.
pub(crate) const OPAQUE: Function = Function {
    name: "_opaque",
    takes: "a value",
    types: |given| Some((given.to_vec(), given.first()?.clone())),
    kernel: Kernel::Operator(|value| Ok(value[0].clone())),
};

/// Not known to be constant, since it has no argument that is.
pub(crate) const VARYING: Function = Function {
    name: "_varying",
    takes: "nothing",
    types: |_| Some((Vec::new(), DataType::Boolean)),
    kernel: Kernel::Operator(|_| Ok(ScalarValue::from(true).into())),
};

/// The value of a subquery, given how many rows it has.
pub(crate) const ONLY_VALUE: Function = Function {
    name: "_only_value",
    takes: "a value and a count",
    types: |given| {
        Some((
            vec![given.first()?.clone(), DataType::Int64],
            given[0].clone(),
        ))
    },
    kernel: Kernel::Rows(
        |pair| match arrow::compute::max(pair[1].as_primitive::<Int64Type>()) {
            Some(rows @ 2..) => exec_err!(
                "a subquery that gives one value found {rows} rows. Add ORDER BY ... LIMIT 1, or use an aggregate"
            ),
            _ => Ok(pair[0].clone()),
        },
    ),
};
