//! The settings beside `unique_key` that make a model's rows the versions of its keys.

use serde::Serialize;

use crate::{
    Error,
    document::{Entry, Table},
    model::column_list,
};

const DATE: &str = "partition_date";

#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize)]
pub struct Versioning {
    /// The columns whose greatest values mark a key's latest version.
    pub latest_by: Vec<String>,
    /// An SQL condition on the model's output columns.
    pub delete_when: Option<String>,
    /// Whether each `partition_date` of the input is a whole copy.
    pub snapshots: bool,
    /// Whether the table has a row for each version, and not for each key.
    pub history: bool,
    /// The columns whose change makes a version. Empty means all that describe the key.
    pub track: Vec<String>,
}

impl Versioning {
    pub(crate) const KEYS: [&str; 5] =
        ["latest_by", "delete_when", "snapshots", "history", "track"];

    /// The column that the bounds of a version are values of.
    pub fn clock(&self) -> &str {
        self.latest_by.first().map_or(DATE, String::as_str)
    }

    pub(crate) fn read(table: Table<'_>, unique_key: &[String]) -> Result<Self, Error> {
        let columns = |entry: Entry<'_>| {
            match column_list(entry)? {
            columns if columns.is_empty() => Err(entry.invalid("name a column, or remove the setting")),
            columns => match columns.iter().find(|column| unique_key.contains(column)) {
                Some(key) => Err(entry.invalid(format!("`{key}` is in `unique_key`, so it is the same in all of a key's versions; remove it"))),
                None => Ok(columns),
            },
        }
        };
        let settings = Self {
            latest_by: table.read("latest_by", columns)?.unwrap_or_default(),
            delete_when: table.read("delete_when", Entry::string)?,
            snapshots: table.read("snapshots", Entry::boolean)?.unwrap_or_default(),
            history: table.read("history", Entry::boolean)?.unwrap_or_default(),
            track: table.read("track", columns)?.unwrap_or_default(),
        };
        let keyed_by_date = unique_key.iter().any(|key| key == DATE);
        for entry in Self::KEYS.into_iter().filter_map(|key| table.get(key)) {
            let contradiction = match entry.key {
                _ if entry.value.as_bool() == Some(false) => continue,
                _ if unique_key.is_empty() => {
                    "it needs `unique_key`, which says whose versions the rows are"
                }
                "track" if !settings.history => {
                    "it says what makes a version in a history; set `history = true`, or remove it"
                }
                "snapshots" | "history" if keyed_by_date && settings.clock() == DATE => {
                    "a key is followed from date to date; take `partition_date` out of `unique_key`"
                }
                "latest_by" if settings.snapshots && settings.clock() != DATE => {
                    "snapshots follow each other by date; put \"partition_date\" first, and the rest decide within a snapshot"
                }
                _ => continue,
            };
            return Err(entry.invalid(contradiction));
        }
        Ok(settings)
    }
}
