//! Rules out the parts of a table whose bounds show that they have none of some keys.

use std::sync::Arc;

use arrow::array::{ArrayRef, RecordBatch};
use arrow::datatypes::{DataType, Field, FieldRef, Schema};
use datafusion::common::{DFSchema, ExprSchema, Result};
use datafusion::execution::SessionState;
use datafusion::logical_expr::ExprSchemable;
use datafusion::physical_plan::PhysicalExpr;
use datafusion::prelude::Expr;
use lakewright_lake::Bounds;

use super::keys::Keys;
use super::nodes::Condition;

pub struct Sieve(Vec<Mesh>);

/// Asks that a value be one of `keys`. The value never falls as `column` rises.
struct Mesh {
    column: FieldRef,
    value: Option<Arc<dyn PhysicalExpr>>,
    keys: Arc<Keys>,
}

impl Sieve {
    /// For rows whose `columns` hold one of `keys`.
    pub fn of_columns(columns: &Schema, keys: &Arc<Keys>) -> Result<Self> {
        let mesh = |(index, column): (usize, &FieldRef)| {
            Ok(Mesh {
                column: column.clone(),
                value: None,
                keys: keys.project(&[index])?,
            })
        };
        let meshes = columns.fields().iter().enumerate().map(mesh);
        Ok(Self(meshes.collect::<Result<_>>()?))
    }

    pub(super) fn of_conditions(
        conditions: &[Condition],
        rows: &DFSchema,
        session: &SessionState,
    ) -> Result<Self> {
        let mut meshes = Vec::new();
        for Condition { values, keys } in conditions {
            for (index, value) in values.iter().enumerate() {
                let Some(column) = rising_with(value, rows) else {
                    continue;
                };
                let field = rows.field_from_column(column)?.clone();
                let alone = DFSchema::new_with_metadata(
                    vec![(column.relation.clone(), field.clone())],
                    Default::default(),
                )?;
                meshes.push(Mesh {
                    column: field,
                    value: Some(session.create_physical_expr(value.clone(), &alone)?),
                    keys: keys.project(&[index])?,
                });
            }
        }
        Ok(Self(meshes))
    }

    /// Keeps those of `parts` that may have a row that passes. `bounds` describes one column in each of the given parts.
    pub fn retain<T>(&self, parts: &mut Vec<T>, bounds: impl Fn(&[T], &Field) -> Option<Bounds>) {
        for mesh in &self.0 {
            // A bound need not be a value of any row, so one that cannot be computed with is no fault.
            let passing = bounds(parts, &mesh.column).and_then(|bounds| mesh.passing(bounds).ok());
            let mut passing = passing.into_iter().flatten();
            parts.retain(|_| passing.next().unwrap_or(true));
        }
    }
}

impl Mesh {
    fn passing(&self, bounds: Bounds) -> Result<Vec<bool>> {
        let computed = |bounds: ArrayRef| match &self.value {
            None => Ok(bounds),
            Some(value) => {
                let rows = RecordBatch::try_from_iter([(self.column.name(), bounds)])?;
                value.evaluate(&rows)?.into_array(rows.num_rows())
            }
        };
        Ok(self.keys.may_be_within(&Bounds {
            least: computed(bounds.least)?,
            greatest: computed(bounds.greatest)?,
            may_have_null: bounds.may_have_null,
        })?)
    }
}

/// The one column that the value depends on, if it never falls as that rises and is null only where that is.
fn rising_with<'a>(value: &'a Expr, rows: &DFSchema) -> Option<&'a datafusion::common::Column> {
    let is_utc = |value: &Expr| match value.get_type(rows) {
        Ok(DataType::Timestamp(_, zone)) => zone.is_none_or(|zone| &*zone == "UTC"),
        other => matches!(other, Ok(DataType::Date32)),
    };
    let is_integer = |value: &Expr| value.get_type(rows).is_ok_and(|found| found.is_integer());
    let inner = match value {
        Expr::Column(column) => return Some(column),
        Expr::Alias(alias) => &*alias.expr,
        Expr::Cast(cast) if is_utc(value) && is_utc(&cast.expr) => &cast.expr,
        Expr::Cast(cast) if is_integer(value) && is_integer(&cast.expr) => &cast.expr,
        Expr::ScalarFunction(call) => match (call.name(), call.args.as_slice()) {
            ("_utc_date", [time]) => time,
            ("date_trunc" | "_date_trunc", [Expr::Literal(..), time]) if is_utc(time) => time,
            ("date_part", [Expr::Literal(part, _), time])
                if is_utc(time) && part.try_as_str()??.eq_ignore_ascii_case("year") =>
            {
                time
            }
            _ => return None,
        },
        _ => return None,
    };
    rising_with(inner, rows)
}
