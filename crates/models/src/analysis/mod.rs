//! What a logical plan shows about the parts in which its result can change.

pub(crate) mod columns;
pub(crate) mod lineage;
pub(crate) mod method;
pub(crate) mod partials;
pub(crate) mod partitions;
pub(crate) mod ties;
pub(crate) mod traits;
