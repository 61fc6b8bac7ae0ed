//! Changes to physical plans.

pub(crate) mod doubles;
pub(crate) mod row_number;
pub(crate) mod yielding;
