//! `[sources.<name>]`: which files a source takes, and how they are read and typed.

use std::time::Duration;

use chrono::{NaiveDate, TimeDelta};
use chrono_tz::Tz;
use globset::{GlobBuilder, GlobMatcher};
use lakewright_decode::{ReadOptions, Sheet, ShortRows};
use lakewright_values::Conventions;
use serde::Serialize;

use crate::{
    Error, NAME_RULE, Schedule,
    column::{Column, null_values, read_columns},
    document::{Entry, Table},
    is_valid_name,
};

const SOURCE_KEYS: &[&str] = &[
    "description",
    "path",
    "on_change",
    "after_load",
    "keep",
    "stale_after",
    "due",
    "min_rows",
    "max_invalid",
    "columns",
    "decimal_mark",
    "date_order",
    "timezone",
    "null_values",
    "encoding",
    "delimiter",
    "quote",
    "escape",
    "skip_lines",
    "sheet",
    "table",
    "header",
    "short_rows",
    "detect_totals",
    "max_malformed",
    "max_record_bytes",
    "max_columns",
    "max_expansion",
];

#[derive(Debug, Clone)]
pub struct Source {
    pub name: String,
    pub description: Option<String>,
    pub on_change: OnChange,
    pub after_load: AfterLoad,
    /// How long after its `partition_date` a file's rows stay.
    pub keep: Option<Duration>,
    /// How long it may go without a drop before it is reported as stale.
    pub stale_after: Option<Duration>,
    /// By when a file with rows is expected.
    pub due: Option<Schedule>,
    /// A file with fewer rows that fit their types is rejected.
    pub min_rows: Option<u64>,
    /// So is one in which more than this share do not fit.
    pub max_invalid: Option<f64>,
    pub read: ReadOptions,
    pub conventions: Conventions,
    /// In the order of the file. No two share a name or an alias.
    pub columns: Vec<Column>,
    /// Never empty.
    files: Vec<Glob>,
}

#[derive(Clone)]
struct Glob(GlobMatcher);

impl Glob {
    fn text(&self) -> &str {
        self.0.glob().glob()
    }
}

impl std::fmt::Debug for Glob {
    /// Leaves out the matcher's caches, so that equal sources are shown alike.
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        self.text().fmt(f)
    }
}

/// What new bytes under a known path do to the old rows.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum OnChange {
    #[default]
    Replace,
    Append,
}

/// What becomes of a landing file once its rows are in staging. The most careful comes first.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
pub enum AfterLoad {
    #[default]
    Keep,
    Archive,
    Delete,
}

impl Source {
    /// Whether the source takes this path, which is relative to the landing zone.
    pub fn matches(&self, landing_path: &str) -> bool {
        self.files.iter().any(|glob| glob.0.is_match(landing_path))
    }

    /// The first `partition_date` whose rows stay on this day. None if all do.
    pub fn oldest_date(&self, today: NaiveDate) -> Option<NaiveDate> {
        today.checked_sub_signed(TimeDelta::from_std(self.keep?).ok()?)
    }

    /// The `path` setting, or its default.
    pub fn path(&self) -> &str {
        self.files[0].text()
    }

    /// Whether it might take a Delta table's files from below this folder of the landing zone.
    pub(crate) fn could_take_tables_in(&self, folder: &[String]) -> bool {
        self.files
            .iter()
            .any(|glob| reaches_tables_in(glob.text(), folder))
    }

    pub(crate) fn read(entry: Entry<'_>, zone: Tz) -> Result<Self, Error> {
        let name = entry.key;
        if !is_valid_name(name) {
            return Err(entry.error(format!(
                "`{name}` cannot name a source; {NAME_RULE}, and set `path` if its folder differs"
            )));
        }
        let table = entry.table(SOURCE_KEYS)?;
        let columns = read_columns(table)?;
        let on_change = [("replace", OnChange::Replace), ("append", OnChange::Append)];
        let after_load = [
            ("keep", AfterLoad::Keep),
            ("archive", AfterLoad::Archive),
            ("delete", AfterLoad::Delete),
        ];
        Ok(Self {
            name: name.to_owned(),
            description: table.read("description", Entry::string)?,
            on_change: table
                .read("on_change", |e| e.choice(&on_change))?
                .unwrap_or_default(),
            after_load: table
                .read("after_load", |e| e.choice(&after_load))?
                .unwrap_or_default(),
            keep: table.read("keep", |e| match e.duration()? {
                time if time < Duration::from_secs(86_400) => {
                    Err(e.expected(r#"a day or more, such as "400d""#))
                }
                time => Ok(time),
            })?,
            stale_after: table.read("stale_after", Entry::duration)?,
            due: table
                .read("due", |e| {
                    Schedule::parse(e.text()?, zone).map_err(|problem| e.invalid(problem))
                })?
                .flatten(),
            min_rows: table.read("min_rows", |e| e.at_least(0))?,
            max_invalid: table.read("max_invalid", Entry::share)?,
            read: read_options(table, &columns)?,
            conventions: Conventions {
                decimal_mark: table.read("decimal_mark", Entry::parsed)?,
                date_order: table.read("date_order", Entry::parsed)?,
                timezone: table.read("timezone", Entry::timezone)?,
                null_values: table.read("null_values", null_values)?,
            },
            columns,
            files: match table.get("path") {
                Some(path) => read_path(path)?,
                None => vec![matcher(&format!("{name}/**")).map_err(|error| entry.invalid(error))?],
            },
        })
    }
}

fn matcher(glob: &str) -> Result<Glob, globset::Error> {
    let glob = GlobBuilder::new(glob).literal_separator(true).build()?;
    Ok(Glob(glob.compile_matcher()))
}

fn read_path(entry: Entry<'_>) -> Result<Vec<Glob>, Error> {
    let path = entry.text()?.trim_start_matches("./");
    let folder = path.trim_end_matches('/');
    if folder
        .split('/')
        .any(|part| matches!(part, "" | "." | ".."))
    {
        return Err(entry.expected(r#"relative to the landing zone, such as "exports/**/*.csv""#));
    }
    let mut globs = vec![path.to_owned()];
    // A plain name may be a folder's or a file's.
    if path.ends_with('/') || !path.contains(['*', '?', '[', '{']) {
        globs.push(format!("{folder}/**"));
    }
    let matchers: Result<_, _> = globs.iter().map(|glob| matcher(glob)).collect();
    matchers.map_err(|error| entry.invalid(format!("not a valid glob: {}", error.kind())))
}

/// Whether a glob might match a Delta table's files below a folder.
fn reaches_tables_in(glob: &str, folder: &[String]) -> bool {
    const NOT_DELTA: [&str; 11] = [
        ".csv", ".tsv", ".txt", ".gz", ".zst", ".zip", ".jsonl", ".geojson", ".xlsx", ".xls",
        ".ods",
    ];
    if NOT_DELTA.iter().any(|ending| glob.ends_with(ending)) {
        return false;
    }
    let mut parts = glob.split('/');
    for name in folder {
        match parts.next().map(|part| (part, matcher(part))) {
            // A part is not a glob by itself when braces span a `/`.
            Some(("**", _) | (_, Err(_))) => return true,
            Some((_, Ok(part))) if part.0.is_match(name) => {}
            _ => return false,
        }
    }
    parts.next().is_some()
}

fn read_options(table: Table<'_>, columns: &[Column]) -> Result<ReadOptions, Error> {
    let defaults = ReadOptions::default();
    let short_rows = [
        ("pad", ShortRows::Pad),
        ("quarantine", ShortRows::Quarantine),
    ];
    let header = |entry: Entry<'_>| match entry.boolean()? {
        false if columns.is_empty() => {
            Err(entry.invalid("without a header, list the source's `columns` in the file's order"))
        }
        header => Ok(header),
    };
    let record_bytes = |entry: Entry<'_>| {
        // A text array's offsets have 32 bits.
        let bytes = usize::try_from(entry.bytes(1)?)
            .ok()
            .filter(|&bytes| bytes <= 1 << 30);
        bytes.ok_or_else(|| entry.expected("at most 1GiB"))
    };
    let sheet = |entry: Entry<'_>| match entry.as_integer() {
        Some(_) => entry.at_least(1).map(Sheet::Position),
        None => entry.string().map(Sheet::Name),
    };
    let options = ReadOptions {
        encoding: table.read("encoding", Entry::parsed)?,
        delimiter: table.read("delimiter", Entry::parsed)?,
        quote: table.read("quote", Entry::parsed)?,
        escape: table.read("escape", Entry::parsed)?,
        skip_lines: table.read("skip_lines", |e| e.at_least(0))?,
        sheet: table.read("sheet", sheet)?,
        table: table.read("table", |e| e.at_least(1))?,
        header: table.read("header", header)?.unwrap_or(defaults.header),
        short_rows: table.read("short_rows", |e| e.choice(&short_rows))?,
        detect_totals: table
            .read("detect_totals", Entry::boolean)?
            .unwrap_or(defaults.detect_totals),
        max_malformed: table
            .read("max_malformed", Entry::share)?
            .unwrap_or(defaults.max_malformed),
        max_record_bytes: table
            .read("max_record_bytes", record_bytes)?
            .unwrap_or(defaults.max_record_bytes),
        max_columns: table
            .read("max_columns", |e| e.at_least(1))?
            .unwrap_or(defaults.max_columns),
        max_expansion: table
            .read("max_expansion", |e| e.at_least(1))?
            .unwrap_or(defaults.max_expansion),
        declared_columns: columns.iter().map(|column| column.name.clone()).collect(),
        aliases: columns
            .iter()
            .flat_map(|column| column.aliases.clone())
            .collect(),
    };
    let delimiter = options.delimiter.map(|delimiter| delimiter.to_string());
    for mark in ["quote", "escape"]
        .into_iter()
        .filter_map(|key| table.get(key))
    {
        if mark.value.as_str() == delimiter.as_deref() {
            return Err(mark.expected("another sign than the `delimiter`"));
        }
    }
    Ok(options)
}
