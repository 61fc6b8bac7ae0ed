//! Changes to physical plans.

pub(crate) mod row_number;
pub(crate) mod yielding;
