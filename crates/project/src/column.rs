//! `[sources.<name>.columns]`: a column's names, type and notation.

use std::collections::HashMap;

use lakewright_decode::{RESERVED_COLUMNS, column_name};
use lakewright_values::{ColumnSpec, ColumnType, Notation};
use serde::Serialize;

use crate::Error;
use crate::document::{Entry, Table};

const COLUMN_KEYS: &[&str] = &[
    "type",
    "aliases",
    "required",
    "on_invalid",
    "format",
    "decimal_mark",
    "date_order",
    "null_values",
];

#[derive(Debug, Clone, PartialEq, Serialize)]
pub struct Column {
    /// Normalised as headers are, like the aliases.
    pub name: String,
    pub aliases: Vec<String>,
    pub spec: ColumnSpec,
    /// Whether a file without the column is rejected.
    pub required: bool,
    pub on_invalid: OnInvalid,
}

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum OnInvalid {
    #[default]
    Quarantine,
    Null,
}

pub(crate) fn read_columns(source: Table<'_>) -> Result<Vec<Column>, Error> {
    let mut owners = HashMap::new();
    let mut columns = Vec::new();
    for entry in source.section("columns")? {
        let column = Column::read(entry)?;
        for name in column.aliases.iter().chain([&column.name]) {
            if let Some(owner) = owners.insert(name.clone(), entry.key) {
                return Err(entry.invalid(format!(
                    "the name `{name}` already belongs to the column `{owner}`; remove one of them"
                )));
            }
        }
        columns.push(column);
    }
    Ok(columns)
}

impl Column {
    /// The headers that it is read from: its own name, and then its aliases.
    pub fn names(&self) -> impl Iterator<Item = &String> {
        std::iter::once(&self.name).chain(&self.aliases)
    }

    fn read(entry: Entry<'_>) -> Result<Self, Error> {
        let mut column = Self {
            name: normalised(entry, entry.key)?,
            aliases: Vec::new(),
            spec: ColumnType::Text.into(),
            required: false,
            on_invalid: OnInvalid::default(),
        };
        if entry.value.is_str() {
            column.spec.column_type = entry.parsed()?;
            return Ok(column);
        }
        if !entry.value.is_table() {
            return Err(entry.invalid(
                r#"give a column a type, such as "int"; the source's own keys go above its columns"#,
            ));
        }
        let table = entry.table(COLUMN_KEYS)?;
        let column_type = table
            .read("type", Entry::parsed)?
            .unwrap_or(ColumnType::Text);
        column.spec = match table.get("format") {
            Some(format) => ColumnSpec::with_format(column_type, format.text()?)
                .map_err(|problem| format.error(problem))?,
            None => column_type.into(),
        };
        column.spec.notation = own_notation(table, &column.spec)?;
        column.spec.null_values = table.read("null_values", null_values)?;
        for alias in table.get("aliases").into_iter().flat_map(Entry::items) {
            let alias = normalised(alias, alias.text()?)?;
            if alias != column.name && !column.aliases.contains(&alias) {
                column.aliases.push(alias);
            }
        }
        let on_invalid = [
            ("quarantine", OnInvalid::Quarantine),
            ("null", OnInvalid::Null),
        ];
        column.on_invalid = table
            .read("on_invalid", |e| e.choice(&on_invalid))?
            .unwrap_or_default();
        column.required = table.read("required", Entry::boolean)?.unwrap_or_default();
        Ok(column)
    }
}

fn own_notation(column: Table<'_>, spec: &ColumnSpec) -> Result<Notation, Error> {
    let column_type = spec.column_type;
    if let Some(mark) = column
        .get("decimal_mark")
        .filter(|_| !column_type.is_number())
    {
        return Err(mark.invalid(format!(
            "it is for numbers, and this column is {column_type}; remove it"
        )));
    }
    if let Some(order) = column
        .get("date_order")
        .filter(|_| !column_type.is_moment() || spec.format.is_some())
    {
        return Err(order.invalid("it is for a date or timestamp that has no `format`; remove it"));
    }
    Ok(Notation {
        decimal_mark: column.read("decimal_mark", Entry::parsed)?,
        date_order: column.read("date_order", Entry::parsed)?,
    })
}

/// Trimmed, as the values are that they are compared with.
pub(crate) fn null_values(entry: Entry<'_>) -> Result<Vec<String>, Error> {
    let marks = entry.items().into_iter();
    marks
        .map(|mark| Ok(mark.text()?.trim().to_owned()))
        .collect()
}

fn normalised(entry: Entry<'_>, header: &str) -> Result<String, Error> {
    let name = column_name(header);
    if RESERVED_COLUMNS.contains(&header) || RESERVED_COLUMNS.contains(&name.as_str()) {
        return Err(entry.error(format!(
            "every source already has `{header}`; a file's own column of that name is renamed, so \
             declare the name that it has in staging"
        )));
    }
    if name.is_empty() {
        return Err(entry.error(format!(
            "{header:?} has no letter or digit; declare the name that the column has in staging"
        )));
    }
    Ok(name)
}
