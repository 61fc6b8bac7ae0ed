//! Everything that only reads: what a run would do, whether the lake is right, and what its tables hold.

pub(crate) mod catalog;
pub(crate) mod difference;
mod freshness;
pub(crate) mod leftovers;
pub(crate) mod plan;
pub(crate) mod profile;
pub(crate) mod query;
pub(crate) mod recompute;
pub(crate) mod removal;
pub(crate) mod request;
pub(crate) mod standing;
pub(crate) mod verify;
