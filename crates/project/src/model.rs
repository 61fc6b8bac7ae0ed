//! A model: one SQL file, and the settings in its leading comment.

use std::{collections::BTreeMap, fmt, io, ops::Range, path::Path};

use serde::{Deserialize, Serialize};

use crate::{
    Chart, Error, NAME_RULE, Versioning,
    document::{Document, Entry, read_text},
    is_valid_name,
};

const MARKER: &str = "lakewright";
const MODEL_KEYS: &[&str] = &[
    "description",
    "unique_key",
    "not_null",
    "min_rows",
    "max_refused",
    "checks",
    "columns",
    "charts",
];

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum Layer {
    Common,
    Business,
}

#[derive(Debug, Clone, PartialEq)]
pub struct Model {
    pub layer: Layer,
    pub name: String,
    /// Relative to the project: `common/trips.sql`.
    pub file: String,
    /// The whole file, settings included, so that the line numbers in SQL errors hold.
    pub sql: String,
    pub description: Option<String>,
    /// Descriptions, by column.
    pub columns: BTreeMap<String, String>,
    pub unique_key: Vec<String>,
    pub versioning: Versioning,
    /// In the order of the file: a refused row is reported under the first that it fails.
    pub checks: Vec<Check>,
    /// Columns that are stored as not nullable.
    pub not_null: Vec<String>,
    /// A version with fewer rows is not published.
    pub min_rows: Option<u64>,
    /// Nor is one with more refused rows.
    pub max_refused: Option<Allowance>,
    pub charts: Vec<Chart>,
    /// Why its file cannot be read, in a project that was loaded leniently. It then has no settings.
    pub fault: Option<Error>,
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Allowance {
    Rows(u64),
    /// Of those kept and refused together.
    Share(f64),
}

#[derive(Debug, Clone, PartialEq, Eq, Serialize)]
pub struct Check {
    pub name: String,
    /// An SQL condition on the model's output columns.
    pub expect: String,
    pub otherwise: Otherwise,
    /// With this, a row passes too if its value is in the other table. `expect` then lets nulls through.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub reference: Option<Reference>,
}

#[derive(Debug, Clone, PartialEq, Eq, Serialize)]
pub struct Reference {
    pub column: String,
    /// As `layer.name`.
    pub table: String,
    pub key: String,
}

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Otherwise {
    #[default]
    Quarantine,
    Warn,
    Fail,
}

impl Layer {
    pub fn as_str(self) -> &'static str {
        match self {
            Self::Common => "common",
            Self::Business => "business",
        }
    }
}

impl fmt::Display for Layer {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.as_str())
    }
}

/// The models of one layer, by name.
pub(crate) fn read_layer(
    root: &Path,
    layer: Layer,
    unusable: &mut Vec<(String, Error)>,
) -> Result<Vec<Model>, Error> {
    let folder = root.join(layer.as_str());
    let mut models: Vec<Model> = Vec::new();
    for file_name in
        file_names(&folder).map_err(|e| Error::new(layer, format!("cannot read it: {e}")))?
    {
        let file = format!("{layer}/{file_name}");
        let path = folder.join(&file_name);
        let mut refuse = |why: String| unusable.push((file.clone(), Error::new(&file, why)));
        let Some(name) = model_name(&file_name) else {
            let inside = file_names(&path).unwrap_or_default();
            if inside.iter().any(|inner| model_name(inner).is_some()) {
                refuse(format!(
                    "models in subfolders are not read; move them up into {layer}/, or start the folder's name with _"
                ));
            }
            continue;
        };
        if !is_valid_name(name) {
            refuse(format!("`{name}` cannot name a model; {NAME_RULE}"));
            continue;
        }
        if let Some(twin) = models.iter().find(|model| model.name == name) {
            refuse(format!("{} has the same name; rename one", twin.file));
            continue;
        }
        let mut model = Model::new(layer, name, &file);
        let read = read_text(&path, &file).and_then(|sql| {
            model.sql = sql;
            model.with_settings()
        });
        models.push(read.unwrap_or_else(|fault| Model {
            fault: Some(fault),
            ..model
        }));
    }
    Ok(models)
}

/// Sorted, and without editors' files and drafts.
pub(crate) fn file_names(folder: &Path) -> io::Result<Vec<String>> {
    let entries = match std::fs::read_dir(folder) {
        Err(error) if error.kind() == io::ErrorKind::NotFound => return Ok(Vec::new()),
        entries => entries?,
    };
    let mut names = entries
        .map(|entry| Ok(entry?.file_name().to_string_lossy().into_owned()))
        .collect::<io::Result<Vec<_>>>()?;
    names.retain(|name| !name.starts_with(['.', '_', '~', '#']));
    names.sort();
    Ok(names)
}

fn model_name(file_name: &str) -> Option<&str> {
    let (name, extension) = file_name.rsplit_once('.')?;
    extension.eq_ignore_ascii_case("sql").then_some(name)
}

impl Model {
    fn new(layer: Layer, name: &str, file: &str) -> Self {
        Self {
            layer,
            name: name.to_owned(),
            file: file.to_owned(),
            sql: String::new(),
            description: None,
            columns: BTreeMap::new(),
            unique_key: Vec::new(),
            versioning: Versioning::default(),
            checks: Vec::new(),
            not_null: Vec::new(),
            min_rows: None,
            max_refused: None,
            charts: Vec::new(),
            fault: None,
        }
    }

    fn with_settings(&self) -> Result<Self, Error> {
        let Self {
            name, file, sql, ..
        } = self;
        let document = Document::parse(file, sql, find_settings(file, sql)?)?;
        let table = document.root(&[MODEL_KEYS, &Versioning::KEYS].concat())?;
        let unique_key = table.read("unique_key", column_list)?.unwrap_or_default();
        let charts = table.get("charts").into_iter().flat_map(Entry::items);
        let allowance = |entry: Entry<'_>| match entry.as_integer() {
            Some(_) => entry.at_least(0).map(Allowance::Rows),
            None => entry.share().map(Allowance::Share),
        };
        Ok(Self {
            description: table.read("description", Entry::string)?,
            columns: table
                .section("columns")?
                .into_iter()
                .map(column_description)
                .collect::<Result<_, _>>()?,
            versioning: Versioning::read(table, &unique_key)?,
            unique_key,
            checks: table
                .section("checks")?
                .into_iter()
                .map(Check::read)
                .collect::<Result<_, _>>()?,
            not_null: table.read("not_null", column_list)?.unwrap_or_default(),
            min_rows: table.read("min_rows", |entry| entry.at_least(0))?,
            max_refused: table.read("max_refused", allowance)?,
            charts: charts
                .map(|chart| Chart::read(chart, name))
                .collect::<Result<_, _>>()?,
            ..self.clone()
        })
    }
}

fn column_description(entry: Entry<'_>) -> Result<(String, String), Error> {
    let expected = || {
        entry.expected(
            r#"a description, such as "In dollars"; the model's own keys go above [columns]"#,
        )
    };
    Ok((
        entry.key.to_owned(),
        entry.value.as_str().ok_or_else(expected)?.to_owned(),
    ))
}

pub(crate) fn column_list(entry: Entry<'_>) -> Result<Vec<String>, Error> {
    let columns = entry.strings()?;
    match columns
        .iter()
        .enumerate()
        .find(|&(index, name)| columns[..index].contains(name))
    {
        Some((_, name)) => Err(entry.invalid(format!("`{name}` is listed twice; remove one"))),
        None => Ok(columns),
    }
}

impl Check {
    fn read(entry: Entry<'_>) -> Result<Self, Error> {
        // TOML puts every key below `[checks]` in it, also those meant for the model.
        let is_misplaced = match entry.key {
            "unique_key" | "description" | "delete_when" => true,
            key => {
                (MODEL_KEYS.contains(&key) || Versioning::KEYS.contains(&key))
                    && (entry.value.is_array()
                        || entry.value.is_bool()
                        || entry.share().is_ok()
                        || entry.value.is_integer())
            }
        };
        if is_misplaced {
            return Err(entry.invalid("this is a key of the model; move it above [checks]"));
        }
        let mut reference = None;
        let (expect, otherwise) = if entry.value.is_table() {
            let refers = entry.open_table()?.get("exists_in");
            let table = entry.table(if refers.is_some() {
                &["column", "exists_in", "else"]
            } else {
                &["expect", "else"]
            })?;
            reference = refers
                .map(|target| Reference::read(target, table.get("column")))
                .transpose()?;
            let choices = [
                ("quarantine", Otherwise::Quarantine),
                ("warn", Otherwise::Warn),
                ("fail", Otherwise::Fail),
            ];
            (
                table.read("expect", Entry::text)?,
                table.read("else", |e| e.choice(&choices))?,
            )
        } else {
            (entry.value.as_str(), None)
        };
        let is_null = reference
            .as_ref()
            .map(|reference| format!("\"{}\" IS NULL", reference.column.replace('"', "\"\"")));
        let expect = is_null
            .as_deref()
            .or(expect)
            .filter(|expect| !expect.trim().is_empty())
            .ok_or_else(|| {
                entry.expected(
                    r#"a condition: "fare > 0", or { expect = "fare > 0", else = "warn" }"#,
                )
            })?;
        Ok(Self {
            name: entry.key.to_owned(),
            expect: expect.to_owned(),
            otherwise: otherwise.unwrap_or_default(),
            reference,
        })
    }
}

impl Reference {
    fn read(target: Entry<'_>, column: Option<Entry<'_>>) -> Result<Self, Error> {
        let parts = target.text()?.rsplit_once('.').filter(|(table, _)| {
            table
                .split_once('.')
                .is_some_and(|(layer, name)| is_valid_name(layer) && is_valid_name(name))
        });
        let (table, key) = parts
            .ok_or_else(|| target.expected(r#"a table's column, such as "common.zones.id""#))?;
        Ok(Self {
            column: column.map_or(Ok(key), Entry::text)?.into(),
            table: table.into(),
            key: key.into(),
        })
    }
}

/// Where the TOML is; an empty range if there is none. Settings that would be passed over are an
/// error, since the model would then run without its checks.
fn find_settings(file: &str, sql: &str) -> Result<Range<usize>, Error> {
    let error = |offset, problem: &str| Error::at(file, sql, offset, problem);
    let mut settings = None;
    let mut rest = sql.trim_start();
    loop {
        let offset = sql.len() - rest.len();
        if rest.starts_with("--") {
            rest = rest
                .split_once('\n')
                .map_or("", |(_, after)| after)
                .trim_start();
            continue;
        }
        let Some(comment) = rest.strip_prefix("/*") else {
            break;
        };
        let (body, after) = comment
            .split_once("*/")
            .ok_or_else(|| error(offset, "this comment never ends; close it with */"))?;
        if let Some(toml) = after_marker(body) {
            let end = offset + "/*".len() + body.len();
            let start = end - toml.len();
            if let Some(inner) = toml.find("/*") {
                return Err(error(
                    start + inner,
                    "/* would open another comment; write it as /\\u002A",
                ));
            }
            if settings.replace(start..end).is_some() {
                return Err(error(
                    offset,
                    "a second settings comment; merge it into the first",
                ));
            }
        } else if is_mistyped_marker(body) {
            return Err(error(
                offset,
                "to hold settings, a comment must start with /* lakewright",
            ));
        }
        rest = after.trim_start();
    }
    if rest.is_empty() {
        return Err(Error::new(
            file,
            "there is no SQL in it; write one SELECT, or remove the file",
        ));
    }
    let is_on_own_line = |body: &str| {
        body.split_once('\n')
            .is_some_and(|(end, _)| end.trim().is_empty())
    };
    let late = rest.match_indices("/*").find(|&(at, opening)| {
        after_marker(&rest[at + opening.len()..]).is_some_and(is_on_own_line)
    });
    match late {
        Some((at, _)) => Err(error(
            sql.len() - rest.len() + at,
            "move the settings comment above the SQL",
        )),
        None => Ok(settings.unwrap_or_default()),
    }
}

fn after_marker(comment: &str) -> Option<&str> {
    let rest = comment.trim_start().strip_prefix(MARKER)?;
    (rest.is_empty() || rest.starts_with(char::is_whitespace)).then_some(rest)
}

fn is_mistyped_marker(comment: &str) -> bool {
    let first_line = comment.trim_start().lines().next().unwrap_or_default();
    comment.contains('=') && strsim::levenshtein(&first_line.trim().to_lowercase(), MARKER) <= 3
}
