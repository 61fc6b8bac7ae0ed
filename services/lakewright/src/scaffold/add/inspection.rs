//! Reads a whole file to learn its columns' types, and whether a run could type them.

use std::fs::File;
use std::path::Path;

use chrono::Utc;
use lakewright_decode::{Error, Reader};
use lakewright_project::Source;
use lakewright_values::{ColumnType, Conventions, DecimalMark, Inference, Inferred, Survey};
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

    let (mut survey, mut reader) = (Survey::new(&conventions), open()?);
    while let Some(chunk) = reader.next_chunk()? {
        for (column, text) in inspection.columns.iter().zip(&chunk.columns) {
            survey.observe(&column.name, &conventions.column(column.column_type), text);
        }
    }
    let detected = reader.detected();
    match survey.decide(detected.delimiter, &detected.format) {
        Ok(notations) => {
            for column in survey.doubtful_points(detected.delimiter, &detected.format) {
                inspection.notes.push(match notations.of(column).decimal_mark {
                    Some(DecimalMark::Comma) => format!("{column} is read with points between thousands, as other columns have decimal commas; if it has decimals, set its decimal_mark = \".\""),
                    _ => format!("{column} is read as decimals; if its points stand between thousands, set decimal_mark = \",\""),
                });
            }
        }
        Err(ambiguity) => {
            inspection.needs_setting = Some(ambiguity.setting());
            inspection.notes.push(ambiguity.to_string());
        }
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
        rows,
        malformed,
        notes,
        lacks_header: reader.lacks_header(),
        needs_setting: None,
    })
}
