//! The values of `$name` in SQL.

use std::{collections::BTreeMap, fmt};

use chrono::NaiveDate;
use serde::{Deserialize, Deserializer, Serialize};
use serde_json::value::RawValue;
use toml::de::DeValue;

use crate::{Error, PROJECT_FILE, document::Entry, error::suggest};

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub enum Value {
    Bool(bool),
    Int(i64),
    Double(#[serde(deserialize_with = "exact_double")] f64),
    Text(String),
    Date(NaiveDate),
}

/// serde_json's own parser can be off in the last bit.
fn exact_double<'de, D: Deserializer<'de>>(json: D) -> Result<f64, D::Error> {
    Box::<RawValue>::deserialize(json)?
        .get()
        .parse()
        .map_err(serde::de::Error::custom)
}

impl Value {
    fn read(entry: Entry<'_>) -> Option<Self> {
        match entry.value {
            DeValue::Boolean(value) => Some(Self::Bool(*value)),
            DeValue::Integer(_) => entry.as_integer().map(Self::Int),
            DeValue::Float(_) => entry.as_finite().map(Self::Double),
            DeValue::String(text) => Some(Self::Text(text.to_string())),
            DeValue::Datetime(date) => date.to_string().parse().ok().map(Self::Date),
            DeValue::Array(_) | DeValue::Table(_) => None,
        }
    }

    /// Reads an override as the same kind of value, or says which kind that is. A whole number
    /// may become a fraction, since `min_fare = 0` does not mean that fares are whole.
    fn replaced_by(&self, text: &str) -> Result<Self, &'static str> {
        let double = || {
            text.parse()
                .ok()
                .filter(|value: &f64| value.is_finite())
                .map(Self::Double)
        };
        match self {
            Self::Bool(_) => text.parse().map(Self::Bool).map_err(|_| "true or false"),
            Self::Int(_) => text
                .parse()
                .ok()
                .map(Self::Int)
                .or_else(double)
                .ok_or("a number"),
            Self::Double(_) => double().ok_or("a number"),
            Self::Text(_) => Ok(Self::Text(text.to_owned())),
            Self::Date(_) => text
                .parse()
                .map(Self::Date)
                .map_err(|_| "a date, as YYYY-MM-DD"),
        }
    }
}

impl fmt::Display for Value {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Bool(value) => value.fmt(f),
            Self::Int(value) => value.fmt(f),
            Self::Double(value) => value.fmt(f),
            Self::Text(value) => value.fmt(f),
            Self::Date(value) => value.fmt(f),
        }
    }
}

pub(crate) fn read_all(
    declared: &[Entry<'_>],
    overrides: &[(String, String)],
) -> Result<BTreeMap<String, Value>, Error> {
    let mut vars = BTreeMap::new();
    for &entry in declared {
        if !crate::is_valid_name(&entry.key.to_ascii_lowercase()) {
            return Err(
                entry.invalid("name a variable with letters, digits and _, starting with a letter")
            );
        }
        let value = Value::read(entry)
            .ok_or_else(|| entry.expected("a number, text in quotes, true, false or a date"))?;
        vars.insert(entry.key.to_owned(), value);
    }
    let names: Vec<_> = declared.iter().map(|entry| entry.key).collect();
    for (name, text) in overrides {
        let error = |problem| Error::new(format!("--var {name}"), problem);
        let Some(value) = vars.get_mut(name) else {
            let remedy = match names[..] {
                [] => "add it there first".to_owned(),
                _ => suggest(name, &names),
            };
            return Err(error(format!(
                "no such variable under [vars] in {PROJECT_FILE}; {remedy}"
            )));
        };
        *value = value.replaced_by(text).map_err(|kind| {
            error(format!(
                "{text:?} must be {kind}, as it is in {PROJECT_FILE}"
            ))
        })?;
    }
    Ok(vars)
}
