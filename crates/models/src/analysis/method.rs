//! What a model's plan shows about the slices in which it changes.

use std::collections::BTreeSet;

use serde::Serialize;

#[derive(Clone, Debug, PartialEq, Serialize)]
pub(crate) enum Method {
    PerDrop {
        driver: String,
        /// The tables, `driver` among them, of which a drop needs only its own date. Empty if dates get mixed.
        by_date: BTreeSet<String>,
    },
    PartialAggregates {
        driver: String,
        /// Whether a drop can change no date of the result but its own.
        by_date: bool,
    },
    PerPartition {
        by_date: BTreeSet<String>,
    },
    /// A change in any slice can reach any row, so only the rows that changed say which.
    Unsliced,
    /// The same inputs can give another result, so every run rebuilds it.
    Volatile {
        function: String,
    },
}

impl Method {
    /// Whether a change in some slices of `input` costs only some slices of the model.
    pub fn follows(&self, input: &str) -> bool {
        match self {
            Self::PerDrop { driver, by_date } => driver == input || by_date.contains(input),
            Self::PartialAggregates { driver, .. } => driver == input,
            Self::PerPartition { by_date } => by_date.contains(input),
            Self::Unsliced | Self::Volatile { .. } => false,
        }
    }

    pub fn keeps_dates_apart(&self) -> bool {
        match self {
            Self::PerDrop { by_date, .. } | Self::PerPartition { by_date } => !by_date.is_empty(),
            Self::PartialAggregates { by_date, .. } => *by_date,
            Self::Unsliced | Self::Volatile { .. } => false,
        }
    }
}
