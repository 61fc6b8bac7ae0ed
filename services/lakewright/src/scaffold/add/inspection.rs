//! Reads a whole file to learn its columns' types, and whether a run could type them.

use std::fs::File;
use std::path::Path;

use chrono::Utc;
use lakewright_decode::{Error, Reader};
use lakewright_project::Source;
use lakewright_values::{ColumnType, Conventions, Inference, Inferred, Survey};
use serde::Serialize;

#[derive(Debug, Serialize)]
pub struct Inspection {
    pub columns: Vec<InferredColumn>,
    pub rows: u64,
    pub malformed: u64,
    pub notes: Vec<String>,
    #[serde(skip)]
    pub lacks_header: bool,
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
    let conventions = source
        .map(|source| source.conventions.clone())
        .unwrap_or_default();
    let mut inspection = infer(open()?, &conventions)?;

    let mut survey = Survey::new(&conventions);
    let mut reader = open()?;
    while let Some(chunk) = reader.next_chunk()? {
        for (column, text) in inspection.columns.iter().zip(&chunk.columns) {
            survey.observe(&column.name, &conventions.column(column.column_type), text);
        }
    }
    let detected = reader.detected();
    if let Err(ambiguity) = survey.decide(detected.delimiter, &detected.format) {
        inspection.needs_setting = Some(ambiguity.setting());
        inspection.notes.push(ambiguity.to_string());
    } else {
        let presumed = survey.presumed_decimals(detected.delimiter, &detected.format);
        inspection.notes.extend(presumed.iter().map(|column| {
            format!("{column} is read as decimals; if its points stand between thousands, set decimal_mark = \",\"")
        }));
    }
    Ok(inspection)
}

fn infer(mut reader: Reader, conventions: &Conventions) -> Result<Inspection, Error> {
    let mut inferences = vec![Inference::new(conventions); reader.columns().len()];
    let (mut rows, mut malformed, mut first_malformed) = (0, 0, None);
    while let Some(chunk) = reader.next_chunk()? {
        for (inference, text) in inferences.iter_mut().zip(&chunk.columns) {
            inference.observe(text);
        }
        rows += chunk.lines.len() as u64;
        malformed += chunk.malformed.len() as u64;
        first_malformed = first_malformed.or(chunk.malformed.into_iter().next());
    }

    let detected = reader.detected();
    let mut notes = detected.notes;
    notes.extend(
        detected
            .skipped_text
            .map(|text| format!("skipped above the header: {text:?}")),
    );
    notes.extend(first_malformed.map(|first| {
        format!(
            "records that will be quarantined: {malformed}, the first on line {}: {}",
            first.line, first.message
        )
    }));
    let (today, mut columns) = (Utc::now().date_naive(), Vec::new());
    for (name, inference) in reader.columns().iter().cloned().zip(&inferences) {
        let Inferred {
            column_type,
            remark,
        } = inference.conclude(today);
        notes.extend(remark.map(|remark| format!("{name} is {column_type}: {remark}")));
        columns.push(InferredColumn { name, column_type });
    }
    Ok(Inspection {
        columns,
        lacks_header: reader.lacks_header(),
        rows,
        malformed,
        notes,
        needs_setting: None,
    })
}
