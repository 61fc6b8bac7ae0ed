//! Everything that only reads: what a run would do, whether the lake is right, and what its tables hold.

pub(crate) mod catalog;
mod freshness;
pub(crate) mod plan;
pub(crate) mod profile;
pub(crate) mod query;
pub(crate) mod request;
pub(crate) mod verify;
