//! What a column is declared to hold.

use std::{fmt, str::FromStr};

use arrow_schema::{DECIMAL128_MAX_PRECISION, DataType, TimeUnit};
use serde::{Deserialize, Deserializer, Serialize, Serializer};

use crate::{Notation, pattern::Pattern};

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum ColumnType {
    Text,
    Int,
    Double,
    Decimal { precision: u8, scale: u8 },
    Bool,
    Date,
    Timestamp,
}

/// Stored fingerprints are of its JSON, so a new setting is left out of that unless it is made.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct ColumnSpec {
    pub column_type: ColumnType,
    /// A `strftime` pattern that every date or timestamp must follow.
    pub format: Option<String>,
    /// The column's own settings, which outrank the source's.
    #[serde(default, skip_serializing_if = "Notation::is_unset")]
    pub notation: Notation,
    /// What stands for null in place of the usual marks, in a text column too.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub null_values: Option<Vec<String>>,
}

#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
pub enum InvalidColumn {
    #[error("unknown type `{0}`; use text, int, double, decimal(p,s), bool, date or timestamp")]
    UnknownType(String),
    #[error(
        "`{0}` needs a precision from 1 to 38 and a scale no larger than it, as in decimal(12,2)"
    )]
    Decimal(String),
    #[error("`format` is for date and timestamp columns, and this one is {0}; remove it")]
    FormatOnOtherType(ColumnType),
    #[error("the format `{format}` {problem}; a valid one is `%d/%m/%Y %H:%M`")]
    Format {
        format: String,
        problem: &'static str,
    },
}

impl ColumnType {
    pub fn data_type(&self) -> DataType {
        match *self {
            Self::Text => DataType::Utf8,
            Self::Int => DataType::Int64,
            Self::Double => DataType::Float64,
            Self::Decimal { precision, scale } => DataType::Decimal128(precision, scale as i8),
            Self::Bool => DataType::Boolean,
            Self::Date => DataType::Date32,
            Self::Timestamp => DataType::Timestamp(TimeUnit::Microsecond, Some("UTC".into())),
        }
    }

    pub fn is_number(self) -> bool {
        matches!(self, Self::Int | Self::Double | Self::Decimal { .. })
    }

    pub fn is_moment(self) -> bool {
        matches!(self, Self::Date | Self::Timestamp)
    }

    fn decimal(arguments: &str) -> Option<Self> {
        let arguments = arguments.trim().strip_prefix('(')?.strip_suffix(')')?;
        let (precision, scale) = arguments.split_once(',')?;
        let precision = precision.trim().parse().ok()?;
        let scale = scale.trim().parse().ok()?;
        ((1..=DECIMAL128_MAX_PRECISION).contains(&precision) && scale <= precision)
            .then_some(Self::Decimal { precision, scale })
    }
}

impl FromStr for ColumnType {
    type Err = InvalidColumn;

    fn from_str(name: &str) -> Result<Self, InvalidColumn> {
        match name.trim().to_ascii_lowercase().as_str() {
            "text" => Ok(Self::Text),
            "int" => Ok(Self::Int),
            "double" => Ok(Self::Double),
            "bool" => Ok(Self::Bool),
            "date" => Ok(Self::Date),
            "timestamp" => Ok(Self::Timestamp),
            other => match other.strip_prefix("decimal") {
                Some(arguments) => {
                    Self::decimal(arguments).ok_or_else(|| InvalidColumn::Decimal(name.into()))
                }
                None => Err(InvalidColumn::UnknownType(name.into())),
            },
        }
    }
}

impl fmt::Display for ColumnType {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Text => f.pad("text"),
            Self::Int => f.pad("int"),
            Self::Double => f.pad("double"),
            Self::Decimal { precision, scale } => f.pad(&format!("decimal({precision},{scale})")),
            Self::Bool => f.pad("bool"),
            Self::Date => f.pad("date"),
            Self::Timestamp => f.pad("timestamp"),
        }
    }
}

impl Serialize for ColumnType {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_str(self)
    }
}

impl<'de> Deserialize<'de> for ColumnType {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let text = String::deserialize(deserializer)?;
        text.parse().map_err(serde::de::Error::custom)
    }
}

impl ColumnSpec {
    /// Refuses a format that could not read any value, or would read some wrongly.
    pub fn with_format(column_type: ColumnType, format: &str) -> Result<Self, InvalidColumn> {
        if !column_type.is_moment() {
            return Err(InvalidColumn::FormatOnOtherType(column_type));
        }
        let format = format.to_owned();
        if let Some(problem) = Pattern::new(&format).problem() {
            return Err(InvalidColumn::Format { format, problem });
        }
        Ok(Self {
            format: Some(format),
            ..column_type.into()
        })
    }
}

impl From<ColumnType> for ColumnSpec {
    fn from(column_type: ColumnType) -> Self {
        Self {
            column_type,
            format: None,
            notation: Notation::default(),
            null_values: None,
        }
    }
}
