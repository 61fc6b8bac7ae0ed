//! `tests/*.toml`: a few rows for a model's inputs, and what should come of them.

use std::collections::BTreeMap;
use std::path::Path;

use serde_json::Value;

use crate::Error;
use crate::document::{Document, Entry, read_text};
use crate::model::file_names;

const FOLDER: &str = "tests";

/// A number is kept as its text, so that it loses no digit before its column's type is known.
pub type Row = serde_json::Map<String, Value>;

#[derive(Clone, Debug)]
pub struct ModelTest {
    /// Relative to the project: `tests/trips.toml`.
    pub file: String,
    pub description: Option<String>,
    /// As `layer.name`, like the keys of `given`.
    pub model: String,
    pub given: BTreeMap<String, Vec<Row>>,
    pub rows: Vec<Row>,
    /// Each has a `rule`.
    pub refused: Vec<Row>,
}

impl ModelTest {
    /// Those of the project in `root`, by name.
    pub fn read_all(root: &Path) -> Result<Vec<Self>, Error> {
        let names = file_names(&root.join(FOLDER))
            .map_err(|e| Error::new(FOLDER, format!("cannot read it: {e}")))?;
        let names = names
            .iter()
            .filter(|name| name.to_lowercase().ends_with(".toml"));
        names
            .map(|name| Self::read(root, format!("{FOLDER}/{name}")))
            .collect()
    }

    fn read(root: &Path, file: String) -> Result<Self, Error> {
        let text = read_text(&root.join(&file), &file)?;
        let document = Document::parse(&file, &text, 0..text.len())?;
        let table = document.root(&["description", "model", "given", "expect"])?;
        let lacks = |what: &str| Error::new(&file, format!("a test needs {what}"));
        let mut given = BTreeMap::new();
        for entry in table.section("given")? {
            match entry.key.contains('.') {
                true => drop(given.insert(entry.key.to_owned(), rows(entry)?)),
                false => {
                    for inner in entry.open_table()?.entries() {
                        given.insert(format!("{}.{}", entry.key, inner.key), rows(inner)?);
                    }
                }
            }
        }
        let expect = table
            .get("expect")
            .ok_or_else(|| lacks("an [expect] section, with `rows` or `refused`"))?;
        let expect = expect.table(&["rows", "refused"])?;
        let refused = expect.read("refused", |entry| match rows(entry)? {
            all if all.iter().all(|row| row.contains_key("rule")) => Ok(all),
            _ => Err(entry.invalid(r#"give each its rule, as in { rule = "has_fare", id = 2 }"#)),
        });
        Ok(Self {
            description: table.read("description", Entry::string)?,
            model: table
                .read("model", Entry::string)?
                .ok_or_else(|| lacks(r#"a model, as in model = "common.trips""#))?,
            given,
            rows: expect.read("rows", rows)?.unwrap_or_default(),
            refused: refused?.unwrap_or_default(),
            file: file.clone(),
        })
    }
}

fn rows(entry: Entry<'_>) -> Result<Vec<Row>, Error> {
    let is_rows = entry.value.is_array() && entry.items().iter().all(|item| item.value.is_table());
    match is_rows {
        true => entry.items().into_iter().map(row).collect(),
        false => Err(entry.expected(r#"a list of rows, such as [{ id = 1, name = "Ann" }]"#)),
    }
}

fn row(entry: Entry<'_>) -> Result<Row, Error> {
    entry
        .open_table()?
        .entries()
        .map(|cell| Ok((cell.key.to_owned(), value(cell)?)))
        .collect()
}

fn value(entry: Entry<'_>) -> Result<Value, Error> {
    let toml = entry.value;
    Ok(match () {
        () if toml.is_array() => entry
            .items()
            .into_iter()
            .map(value)
            .collect::<Result<_, _>>()?,
        // TOML has no null, so `{}` stands for it.
        () if toml.is_table() => Some(row(entry)?).filter(|fields| !fields.is_empty()).into(),
        () if let Some(flag) = toml.as_bool() => flag.into(),
        () if let Some(number) = entry.as_integer() => number.to_string().into(),
        () if let Some(number) = toml.as_float() => number.as_str().into(),
        () if let Some(time) = toml.as_datetime() => time.to_string().into(),
        () => entry.text()?.into(),
    })
}
