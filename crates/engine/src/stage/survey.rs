//! Settles a drop's notation: from the values that pass by as it is staged, or else by reading it back.

use std::collections::{BTreeMap, HashMap};
use std::sync::Arc;

use arrow::array::StringArray;
use futures::TryStreamExt;
use lakewright_decode::Detected;
use lakewright_lake::{DROP, DataFile, Lake};
use lakewright_values::{ColumnSpec, ColumnType, Notations, Survey};
use serde::{Deserialize, Serialize};

use crate::Result;
use crate::tables::view::{View, rows_by_drop};
use crate::work::{SHARED_FILE_ROWS, cores, run_all};

/// What a drop's values say about how to read them.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) enum Finding {
    Settled {
        notation: Notations,
        /// Whether every value is sure to fit its column.
        is_clean: bool,
        spans: BTreeMap<String, [i64; 2]>,
    },
    Ambiguous(String),
}

impl Finding {
    fn of(survey: &Survey, detected: &Detected) -> Self {
        match survey.decide(detected.delimiter, &detected.format) {
            Ok(notation) => Self::Settled {
                is_clean: survey.is_clean(&notation),
                notation,
                spans: survey.spans(),
            },
            Err(ambiguity) => Self::Ambiguous(ambiguity.to_string()),
        }
    }
}

/// A survey of the distinct values that the Parquet encoder finds. Nearly every file needs no other.
#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct Glance {
    /// For each of the file's columns, its name and type in the view.
    columns: HashMap<String, (String, ColumnSpec)>,
    survey: Survey,
}

impl Glance {
    /// None if the file has two columns for one of the view's, since the first then hides values of the second.
    pub fn new(view: &View, file_columns: &[String]) -> Option<Self> {
        let mut columns = HashMap::new();
        for column in view.surveyed_columns() {
            let mut present = column
                .staged
                .iter()
                .filter(|name| file_columns.contains(name));
            if let Some(name) = present.next() {
                let known =
                    columns.insert(name.clone(), (column.name.clone(), column.spec.clone()));
                if known.is_some() || present.next().is_some() {
                    return None;
                }
            }
        }
        if view.typed_columns().next().is_some() {
            for name in file_columns {
                let undeclared = || (name.clone(), view.conventions.column(ColumnType::Text));
                columns.entry(name.clone()).or_insert_with(undeclared);
            }
        }
        let survey = Survey::new(&view.conventions);
        Some(Self { columns, survey })
    }

    pub fn observe(&mut self, file_column: &str, values: &StringArray) {
        if let Some((name, spec)) = self.columns.get(file_column) {
            self.survey.observe(name, spec, values);
        }
    }

    pub fn merged(mut self, other: Self) -> Self {
        self.survey.merge(&other.survey);
        self
    }

    /// None where it takes more than distinct values: to count the rows for and against, or to quote the first.
    pub fn finding(&self, detected: &Detected) -> Option<Finding> {
        Some(Finding::of(&self.survey, detected)).filter(|finding| {
            matches!(finding, Finding::Settled { .. }) && !self.survey.is_contested()
        })
    }
}

/// Surveys every row of `drops`, all of which are in `files`.
pub(super) async fn read_back(
    lake: &Lake,
    view: &Arc<View>,
    files: Vec<DataFile>,
    drops: &BTreeMap<i64, Detected>,
) -> Result<BTreeMap<i64, Finding>> {
    let is_large = files.iter().any(|file| file.rows > SHARED_FILE_ROWS);
    let shares = if is_large { cores() } else { 1 };
    let blank = |id: &i64| (*id, Survey::new(&view.conventions));
    let mut surveys: BTreeMap<_, _> = drops.keys().map(blank).collect();
    let job = |share| {
        let (lake, view) = (lake.clone(), view.clone());
        read_share(lake, view, files.clone(), (share, shares), surveys.clone())
    };
    for part in run_all((0..shares).map(job).collect(), shares).await? {
        for (whole, part) in surveys.values_mut().zip(part.values()) {
            whole.merge(part);
        }
    }
    let finding = |(id, survey): (&i64, &Survey)| (*id, Finding::of(survey, &drops[id]));
    Ok(surveys.iter().map(finding).collect())
}

/// Shows each of `surveys` its drop's values in one share of each file.
async fn read_share(
    lake: Lake,
    view: Arc<View>,
    files: Vec<DataFile>,
    share: (usize, usize),
    mut surveys: BTreeMap<i64, Survey>,
) -> Result<BTreeMap<i64, Survey>> {
    let columns: Vec<_> = view
        .surveyed_columns()
        .flat_map(|column| column.staged.clone())
        .chain([DROP.to_owned()])
        .collect();
    for file in &files {
        let mut runs = rows_by_drop(lake.open(file).await?, columns.clone(), share);
        while let Some((id, rows)) = runs.try_next().await? {
            let Some(survey) = surveys.get_mut(&id) else {
                continue;
            };
            for column in view.surveyed_columns() {
                if let Some(text) = column.text(&rows)? {
                    text.show_to(survey, &column.name, &column.spec)?;
                }
            }
        }
    }
    Ok(surveys)
}
