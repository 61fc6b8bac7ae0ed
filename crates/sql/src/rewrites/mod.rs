//! Changes to logical plans.

pub(crate) mod utc;
