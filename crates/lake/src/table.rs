//! The names of tables and of the files in them.

use std::fmt;

use arrow::datatypes::Schema;
use chrono::NaiveDate;
use object_store::path::Path;
use serde::{Deserialize, Serialize};

use crate::{partition_index, statistics};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Layer {
    Staging,
    Common,
    Business,
    System,
}

impl Layer {
    pub const ALL: [Self; 4] = [Self::Staging, Self::Common, Self::Business, Self::System];

    pub fn as_str(self) -> &'static str {
        match self {
            Self::Staging => "staging",
            Self::Common => "common",
            Self::Business => "business",
            Self::System => "system",
        }
    }
}

/// A stored table: `common.trips` in SQL, `common/trips/` in the lake.
#[derive(Clone, Debug, PartialEq, Eq, Hash, PartialOrd, Ord, Serialize, Deserialize)]
pub struct TableName {
    pub layer: Layer,
    pub name: String,
}

impl TableName {
    pub fn new(layer: Layer, name: &str) -> Self {
        Self {
            layer,
            name: name.to_owned(),
        }
    }

    pub fn folder(&self) -> Path {
        Path::from_iter([self.layer.as_str(), &self.name])
    }

    /// For files that belong to the table but are not its rows. Delta readers and vacuums pass over `_` folders.
    pub fn private_folder(&self) -> Path {
        self.folder().join("_lakewright")
    }

    /// The system tables are not, since a file for each date would leave them with thousands of tiny ones.
    pub fn is_partitioned(&self, schema: &Schema) -> bool {
        self.layer != Layer::System && partition_index(schema).is_some()
    }

    pub(crate) fn log_folder(&self) -> Path {
        self.folder().join("_delta_log")
    }

    pub(crate) fn commit_file(&self, version: u64) -> Path {
        self.log_folder().join(format!("{version:020}.json"))
    }
}

impl fmt::Display for TableName {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}.{}", self.layer.as_str(), self.name)
    }
}

/// One immutable Parquet file.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct DataFile {
    /// Relative to the lake's root, so that a copied lake still works.
    pub path: String,
    pub bytes: u64,
    pub rows: u64,
    /// The value of every row's `partition_date`, in a partitioned table. The file does not hold that column.
    pub partition_date: Option<NaiveDate>,
    /// Bounds on the `_drop` column. None means unknown, so the file may hold rows of any drop.
    pub drops: Option<DropRange>,
    /// Delta statistics, for a file that is in a table or is yet to be added to one.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub statistics: Option<String>,
}

impl DataFile {
    /// For a file that a state lists, and no table will.
    pub fn without_statistics(self) -> Self {
        Self {
            statistics: None,
            ..self
        }
    }

    /// The least and the greatest `partition_date` of its rows, nulls aside. None if that is not known.
    pub fn dates(&self) -> Option<[NaiveDate; 2]> {
        match self.partition_date {
            Some(date) => Some([date, date]),
            None => statistics::date_range(self.statistics.as_deref()?),
        }
    }

    pub fn location(&self) -> Path {
        Path::parse(&self.path).unwrap_or_else(|_| Path::from(self.path.as_str()))
    }
}

/// Both ends are included.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct DropRange {
    pub first: i64,
    pub last: i64,
}
