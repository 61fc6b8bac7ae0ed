//! Doubles as they come from files.

use std::sync::Arc;

use datafusion::catalog::Session;
use datafusion::common::Result;
use datafusion::physical_expr::ScalarFunctionExpr;
use datafusion::physical_expr::expressions::Column;
use datafusion::physical_plan::projection::ProjectionExec;
use datafusion::physical_plan::{ExecutionPlan, PhysicalExpr};

use crate::functions::numbers::CANONICAL;

/// The scan, with one NaN and one zero in each column of doubles.
///
/// This also keeps filters on those columns from skipping rows by Parquet's bounds, which leave NaN out.
pub fn with_canonical_doubles(
    scan: Arc<dyn ExecutionPlan>,
    session: &dyn Session,
) -> Result<Arc<dyn ExecutionPlan>> {
    let schema = scan.schema();
    if !schema
        .fields()
        .iter()
        .any(|field| field.data_type().is_floating())
    {
        return Ok(scan);
    }
    let (function, options) = (Arc::new(CANONICAL.into()), session.config().options());
    let mut columns = Vec::new();
    for (index, field) in schema.fields().iter().enumerate() {
        let mut value: Arc<dyn PhysicalExpr> = Arc::new(Column::new(field.name(), index));
        if field.data_type().is_floating() {
            value = Arc::new(ScalarFunctionExpr::try_new(
                Arc::clone(&function),
                vec![value],
                &schema,
                options.clone(),
            )?);
        }
        columns.push((value, field.name().clone()));
    }
    Ok(Arc::new(ProjectionExec::try_new(columns, scan)?))
}
