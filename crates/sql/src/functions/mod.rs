//! The functions that Lakewright adds to DataFusion's.

mod cleaning;

use datafusion::logical_expr::ScalarUDF;

/// Those that SQL can call by name.
pub(crate) fn all() -> Vec<ScalarUDF> {
    cleaning::all()
}
