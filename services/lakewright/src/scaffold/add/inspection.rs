//! Reads a whole file to learn its columns' types, and whether a run could type them.

use std::fs::File;
use std::path::Path;

use lakewright_decode::{Error, Reader};
use lakewright_project::Source;
use lakewright_values::{ColumnSpec, ColumnType, Inference, Survey};
use serde::Serialize;

#[derive(Debug, Serialize)]
pub struct Inspection {
    pub columns: Vec<InferredColumn>,
    pub rows: u64,
    pub malformed: u64,
    pub notes: Vec<String>,
    /// `date_order` or `decimal_mark`, if the file's rows will wait until it is set.
    pub needs_setting: Option<&'static str>,
}

#[derive(Debug, Serialize)]
pub struct InferredColumn {
    pub name: String,
    #[serde(rename = "type")]
    pub column_type: ColumnType,
}

/// Takes two passes: which values bear on the notation depends on the types of their columns.
pub fn inspect(file: &Path, file_name: &str, source: Option<&Source>) -> Result<Inspection, Error> {
    let options = source.map(|source| source.read.clone()).unwrap_or_default();
    let open = || Reader::open(Box::new(File::open(file)?), file_name, &options);
    let mut inspection = infer(open()?)?;

    let conventions = source
        .map(|source| source.conventions.clone())
        .unwrap_or_default();
    let mut survey = Survey::new(&conventions);
    let mut reader = open()?;
    while let Some(chunk) = reader.next_chunk()? {
        for (column, text) in inspection.columns.iter().zip(&chunk.columns) {
            survey.observe(&column.name, &ColumnSpec::from(column.column_type), text);
        }
    }
    let detected = reader.detected();
    if let Err(ambiguity) = survey.decide(detected.delimiter, &detected.format) {
        inspection.needs_setting = Some(ambiguity.setting());
        inspection.notes.push(ambiguity.to_string());
    }
    Ok(inspection)
}

fn infer(mut reader: Reader) -> Result<Inspection, Error> {
    let mut inferences = vec![Inference::default(); reader.columns().len()];
    let (mut rows, mut malformed, mut first_malformed) = (0, 0, None);
    while let Some(chunk) = reader.next_chunk()? {
        for (inference, text) in inferences.iter_mut().zip(&chunk.columns) {
            inference.observe(text);
        }
        rows += chunk.lines.len() as u64;
        malformed += chunk.malformed.len() as u64;
        first_malformed = first_malformed.or(chunk.malformed.into_iter().next());
    }

    let mut notes = reader.detected().notes;
    notes.extend(first_malformed.map(|first| {
        format!(
            "records that will be quarantined: {malformed}, the first on line {}: {}",
            first.line, first.message
        )
    }));
    let columns = reader
        .columns()
        .iter()
        .zip(&inferences)
        .map(|(name, inference)| InferredColumn {
            name: name.clone(),
            column_type: inference.column_type(),
        });
    Ok(Inspection {
        columns: columns.collect(),
        rows,
        malformed,
        notes,
        needs_setting: None,
    })
}
