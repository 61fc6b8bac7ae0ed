//! `lakewright add`: from one file, a source and a first model for the user to edit.

mod inspection;
mod starter;

use std::fmt;
use std::fs::{self, File};
use std::io::Write;
use std::path::Path;

use anyhow::{Context, bail, ensure};
use lakewright_decode::column_name;
use lakewright_project::{Location, PROJECT_FILE, Project, is_valid_name};
use serde::Serialize;

use self::inspection::{Inspection, inspect};

/// What was written. The file itself is the caller's to copy to `landing_path`.
#[derive(Debug, Serialize)]
pub struct Added {
    pub source: String,
    /// The model's file, relative to the project.
    pub model: String,
    /// Relative to the landing zone.
    pub landing_path: String,
    #[serde(flatten)]
    inspection: Inspection,
}

/// Appends a source to `lakewright.toml` and writes `common/<source>.sql`, or changes nothing.
///
/// A source that already has settings but no columns is completed, and its settings are used to
/// read the file. That is the way in for a file that cannot be read without one.
pub fn add(project_dir: &Path, file: &Path, name: Option<&str>) -> anyhow::Result<Added> {
    let project = Project::load(project_dir, &[])?;
    ensure!(file.is_file(), "{} is not a file", file.display());
    let file_name = landing_name(file);
    let source = name.map_or_else(|| source_name(&file_name), str::to_owned);
    ensure!(
        is_valid_name(&source),
        "`{source}` cannot name a source; use lower-case letters, digits and _, starting with a letter"
    );
    let landing_path = format!("{source}/{file_name}");
    let model = format!("common/{source}.sql");
    check_is_new(&project, &source, &model, &landing_path, file)?;

    let declared = project.source(&source);
    let inspection = inspect(file, &file_name, declared).with_context(|| {
        format!(
            "cannot add {} (a setting goes under [sources.{source}] in {PROJECT_FILE})",
            file.display()
        )
    })?;
    let settings = starter::settings(&source, declared.is_none(), &inspection);
    write_both(
        &project.root,
        &settings,
        &model,
        &starter::model(&source, &inspection),
    )?;
    Ok(Added {
        source,
        model,
        landing_path,
        inspection,
    })
}

/// The file's own name, less whatever would make a run pass it over or a store refuse it.
fn landing_name(file: &Path) -> String {
    let name = file.file_name().unwrap_or_default().to_string_lossy();
    let name = name.replace(|sign: char| sign.is_control() || sign == '\\', "_");
    let name = name.trim_start_matches(['.', '_', '~', '$']);
    let is_unfinished = [".tmp", ".part", ".crdownload"]
        .iter()
        .any(|end| name.to_ascii_lowercase().ends_with(end));
    match name {
        "" => "data.csv".to_owned(),
        _ if is_unfinished => format!("{name}.csv"),
        _ => name.to_owned(),
    }
}

fn source_name(file_name: &str) -> String {
    let stem = column_name(file_name.split('.').next().unwrap_or_default());
    let name = column_name(&stem.replace(|letter: char| !letter.is_ascii(), "_"));
    if is_valid_name(&name) {
        name
    } else {
        column_name(&format!("data {name}"))
    }
}

fn check_is_new(
    project: &Project,
    source: &str,
    model: &str,
    landing_path: &str,
    file: &Path,
) -> anyhow::Result<()> {
    if let Some(declared) = project.source(source)
        && !(declared.columns.is_empty() && declared.matches(landing_path))
    {
        bail!(
            "the source `{source}` already exists; to give it this file, copy the file to {}/{}, \
             or choose another --name",
            project.landing,
            declared.path().trim_end_matches('*'),
        );
    }
    ensure!(
        project.root.join(model).symlink_metadata().is_err(),
        "{model} already exists; choose another --name"
    );
    if let Location::Folder(landing) = &project.landing
        && let Ok(existing) = landing.join(landing_path).canonicalize()
    {
        ensure!(
            digest(&existing)? == digest(file)?,
            "{} already exists, and is another file; choose another --name",
            existing.display()
        );
    }
    Ok(())
}

fn digest(file: &Path) -> std::io::Result<blake3::Hash> {
    Ok(blake3::Hasher::new()
        .update_reader(File::open(file)?)?
        .finalize())
}

/// Appending leaves the user's comments and layout alone, and is undone by cutting the file back.
fn write_both(root: &Path, settings: &str, model: &str, sql: &str) -> anyhow::Result<()> {
    let path = root.join(PROJECT_FILE);
    let before = fs::read(&path).with_context(|| format!("cannot read {}", path.display()))?;
    let mut addition = if before.is_empty() || before.ends_with(b"\n") {
        String::new()
    } else {
        "\n".to_owned()
    };
    addition += settings;
    if before.windows(2).any(|pair| pair == b"\r\n") {
        addition = addition.replace('\n', "\r\n");
    }
    let mut project_file = File::options()
        .append(true)
        .open(&path)
        .with_context(|| format!("cannot write {}", path.display()))?;

    let model = root.join(model);
    let mut model_file = fs::create_dir_all(root.join("common"))
        .and_then(|()| File::create_new(&model))
        .with_context(|| format!("cannot write {}", model.display()))?;
    let mut write = || -> anyhow::Result<()> {
        model_file.write_all(sql.as_bytes())?;
        project_file.write_all(addition.as_bytes())?;
        Project::load(root, &[])?;
        Ok(())
    };
    write().or_else(|error| {
        project_file.set_len(before.len() as u64)?;
        fs::remove_file(&model)?;
        Err(error.context(format!(
            "the source cannot be appended to {PROJECT_FILE}, so nothing was changed"
        )))
    })
}

impl fmt::Display for Added {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self {
            source,
            model,
            landing_path,
            inspection,
        } = self;
        writeln!(
            f,
            "Added the source {source} to {PROJECT_FILE}, the model {model} and the file {landing_path}."
        )?;
        writeln!(f, "Rows: {}. Columns:", inspection.rows)?;
        let width = inspection
            .columns
            .iter()
            .map(|column| column.name.chars().count())
            .max()
            .unwrap_or(0);
        for column in &inspection.columns {
            writeln!(f, "  {:width$}  {}", column.name, column.column_type)?;
        }
        for note in &inspection.notes {
            writeln!(f, "Note: {note}")?;
        }
        match &inspection.needs_setting {
            Some(setting) => write!(
                f,
                "Next: set {setting} in {PROJECT_FILE}, then lakewright run"
            ),
            None => write!(f, "Next: lakewright run"),
        }
    }
}
