//! What is known of a table beyond its columns.

/// What a table offers the models that read it.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Traits {
    /// It has the lineage columns, and they mean what they do in staging.
    pub has_lineage: bool,
    /// No two rows have the same file and line.
    pub one_per_line: bool,
    /// Its content is sliced by drop, and `_drop` says which slice a row is in.
    pub by_drop: bool,
    /// Its content can be sliced by date, and `partition_date` says which slice a row is in.
    pub by_date: bool,
}

impl Traits {
    pub const STAGED: Self = Self {
        has_lineage: true,
        one_per_line: true,
        by_drop: true,
        by_date: true,
    };
}
