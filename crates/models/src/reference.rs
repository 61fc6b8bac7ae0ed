//! The check that a column's values exist in another table. It is a join, so changes to either side are followed as any are.

use arrow::datatypes::DataType;
use datafusion::logical_expr::type_coercion::binary::comparison_coercion;
use datafusion::logical_expr::{JoinType, LogicalPlan, LogicalPlanBuilder};
use datafusion::prelude::{Expr, cast, ident};
use lakewright_project::Reference;

use crate::{Error, Result};

/// `rows` with one more column, `name`, which is null where the value is not among `keys`. Also gives that test.
pub(crate) fn joined(
    rows: LogicalPlan,
    keys: LogicalPlan,
    reference: &Reference,
    name: &str,
) -> Result<(LogicalPlan, Expr)> {
    let Reference { column, table, key } = reference;
    let own = rows
        .schema()
        .field_with_unqualified_name(column)?
        .data_type()
        .clone();
    let other = keys.schema().field(0).data_type().clone();
    let common = comparison_coercion(&own, &other).filter(|_| own.is_string() == other.is_string());
    let common = common.ok_or_else(|| {
        Error::Failed(format!("`{column}` is of type {own}, and {table}.{key} of type {other}. Cast one of them in its model"))
    })?;
    let as_common = |value: Expr, from: &DataType| {
        if *from == common {
            value
        } else {
            cast(value, common.clone())
        }
    };
    // Made distinct after the cast, so that no row can find two.
    let value = as_common(Expr::Column(keys.schema().columns().remove(0)), &other);
    let keys = LogicalPlanBuilder::from(keys)
        .project([value.alias(name)])?
        .distinct()?
        .build()?;
    let is_same = as_common(ident(column), &own).eq(ident(name));
    let rows = LogicalPlanBuilder::from(rows)
        .join_on(keys, JoinType::Left, [is_same])?
        .build()?;
    Ok((rows, ident(name).is_not_null()))
}
