//! The ways of writing numbers and dates that a single value may not reveal.

use std::{collections::BTreeMap, fmt, str::FromStr, sync::Arc};

use chrono_tz::Tz;
use serde::{Deserialize, Serialize};

use crate::ColumnSpec;

#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub enum DecimalMark {
    #[serde(rename = ".")]
    Point,
    #[serde(rename = ",")]
    Comma,
}

/// The order of a date written in digits. One that starts with a four-digit year needs none.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum DateOrder {
    Dmy,
    Mdy,
    Ymd,
}

/// What a source's settings say of all its files.
#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Conventions {
    pub decimal_mark: Option<DecimalMark>,
    pub date_order: Option<DateOrder>,
    pub timezone: Option<Tz>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub null_values: Option<Vec<String>>,
}

/// The decision for one column. `None` means that nothing was set and no value needed it.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Notation {
    pub decimal_mark: Option<DecimalMark>,
    pub date_order: Option<DateOrder>,
}

/// The decision for one file: what most of its columns have, and the exceptions.
#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Notations {
    #[serde(flatten)]
    pub usual: Notation,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    exceptions: Option<Arc<BTreeMap<String, Notation>>>,
}

impl Notations {
    /// `set` is what the source's settings say, for where no column says anything.
    pub(crate) fn new(mut columns: BTreeMap<String, Notation>, set: Notation) -> Self {
        fn commonest<T: Copy + PartialEq>(
            all: &[T],
            found: impl Iterator<Item = Option<T>> + Clone,
        ) -> Option<T> {
            let count = |value: &T| found.clone().filter(|found| *found == Some(*value)).count();
            all.iter()
                .rev()
                .copied()
                .max_by_key(count)
                .filter(|value| count(value) > 0)
        }
        let found = Notation {
            decimal_mark: commonest(
                &DecimalMark::ALL,
                columns.values().map(|own| own.decimal_mark),
            ),
            date_order: commonest(&DateOrder::ALL, columns.values().map(|own| own.date_order)),
        };
        let usual = found.or(set);
        columns.retain(|_, own| own.or(usual) != usual);
        let exceptions = (!columns.is_empty()).then(|| Arc::new(columns));
        Self { usual, exceptions }
    }

    pub fn of(&self, column: &str) -> Notation {
        let own = self
            .exceptions
            .as_ref()
            .and_then(|columns| columns.get(column));
        own.map_or(self.usual, |own| own.or(self.usual))
    }

    /// Such as `lat has the decimal mark "."`.
    pub fn exceptions(&self) -> impl Iterator<Item = String> {
        let columns = self.exceptions.iter().flat_map(|columns| columns.iter());
        columns.flat_map(|(column, own)| {
            let mark = own
                .decimal_mark
                .map(|mark| format!("`{column}` has the decimal mark \"{mark}\""));
            mark.or(own
                .date_order
                .map(|order| format!("`{column}` has {order} dates")))
        })
    }
}

impl Notation {
    pub(crate) fn is_unset(&self) -> bool {
        *self == Self::default()
    }

    fn or(self, other: Self) -> Self {
        Self {
            decimal_mark: self.decimal_mark.or(other.decimal_mark),
            date_order: self.date_order.or(other.date_order),
        }
    }
}

impl Conventions {
    /// A column with what it inherits from the source.
    pub fn column(&self, own: impl Into<ColumnSpec>) -> ColumnSpec {
        let mut spec = own.into();
        spec.null_values = spec.null_values.or_else(|| self.null_values.clone());
        spec
    }

    pub(crate) fn notation(&self) -> Notation {
        Notation {
            decimal_mark: self.decimal_mark,
            date_order: self.date_order,
        }
    }
}

#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
pub enum UnknownNotation {
    #[error(r#"`{0}` is not a decimal mark; use "." or ",""#)]
    DecimalMark(String),
    #[error(r#"`{0}` is not a date order; use "dmy", "mdy" or "ymd""#)]
    DateOrder(String),
}

impl DecimalMark {
    pub(crate) const ALL: [Self; 2] = [Self::Point, Self::Comma];

    pub fn as_str(self) -> &'static str {
        match self {
            Self::Point => ".",
            Self::Comma => ",",
        }
    }
}

impl DateOrder {
    pub(crate) const ALL: [Self; 3] = [Self::Dmy, Self::Mdy, Self::Ymd];

    pub fn as_str(self) -> &'static str {
        match self {
            Self::Dmy => "dmy",
            Self::Mdy => "mdy",
            Self::Ymd => "ymd",
        }
    }
}

impl FromStr for DecimalMark {
    type Err = UnknownNotation;

    fn from_str(text: &str) -> Result<Self, UnknownNotation> {
        match text {
            "." | "point" => Ok(Self::Point),
            "," | "comma" => Ok(Self::Comma),
            _ => Err(UnknownNotation::DecimalMark(text.into())),
        }
    }
}

impl FromStr for DateOrder {
    type Err = UnknownNotation;

    fn from_str(text: &str) -> Result<Self, UnknownNotation> {
        Self::ALL
            .into_iter()
            .find(|order| order.as_str().eq_ignore_ascii_case(text))
            .ok_or_else(|| UnknownNotation::DateOrder(text.into()))
    }
}

impl fmt::Display for DecimalMark {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.as_str())
    }
}

impl fmt::Display for DateOrder {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.as_str())
    }
}
