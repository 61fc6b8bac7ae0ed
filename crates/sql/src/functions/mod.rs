//! The functions that Lakewright adds to DataFusion's, or puts in their place. Those that are only other SQL in disguise
//! are in `syntax/macros`.

mod aggregates;
pub(crate) mod calendar;
mod cleaning;
pub(crate) mod discrete;
mod frames;
pub(crate) mod instants;
pub(crate) mod markers;
pub(crate) mod numbers;
mod nvl;
mod scalar;
mod sums;
mod text;

use std::sync::Arc;

use datafusion::logical_expr::ScalarUDF;
use datafusion_functions_json::udfs as json;

pub use aggregates::{aggregate_functions, mended};

use crate::rewrites::utc;

/// Every scalar function that a plan can call, besides DataFusion's own. Names that start with `_` are for rewrites.
pub fn scalar_functions() -> Vec<ScalarUDF> {
    // Not `json_get`, whose result is of a type that no table can hold.
    let json = [
        json::json_as_text_udf(),
        json::json_contains_udf(),
        json::json_get_array_udf(),
        json::json_get_bool_udf(),
        json::json_get_float_udf(),
        json::json_get_int_udf(),
        json::json_get_json_udf(),
        json::json_get_str_udf(),
        json::json_length_udf(),
        json::json_object_keys_udf(),
    ];
    let ours = [
        calendar::all(),
        instants::all(),
        markers::all(),
        numbers::all(),
        text::all(),
    ];
    (ours.into_iter().flatten().map(ScalarUDF::from))
        .chain([nvl::Nvl::new().into()])
        .chain(cleaning::all())
        .chain(utc::functions())
        .chain(json.map(Arc::unwrap_or_clone))
        .collect()
}
