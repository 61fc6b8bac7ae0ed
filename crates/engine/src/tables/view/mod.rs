//! The typed view, `source.<name>`: staging with aliases merged, white space trimmed and declared columns typed.

mod text;

use std::collections::HashSet;
use std::sync::Arc;

use arrow::array::{
    Array, ArrayRef, AsArray, BooleanArray, RecordBatch, RecordBatchOptions, StringArray,
    new_null_array,
};
use arrow::compute::kernels::zip::zip;
use arrow::compute::{cast, filter_record_batch, is_not_null};
use arrow::datatypes::{DataType, Field, Int64Type, SchemaRef};
use futures::{Stream, StreamExt, TryStreamExt, stream};
use lakewright_lake::{DROP, FileReader, is_lineage};
use lakewright_models::Fingerprint;
use lakewright_models::names::typed_view;
use lakewright_project::{OnInvalid, Source};
use lakewright_values::{ColumnSpec, ColumnType, Conventions, Notations, Parsed};
use serde::{Deserialize, Serialize};

use super::staging;
use crate::{Error, Result};
use text::Text;

/// A batch of fewer rows costs more for being a batch than for its rows.
const SMALL_DROP_ROWS: usize = 1000;

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct View {
    /// As in SQL.
    pub name: String,
    pub schema: SchemaRef,
    pub staging: SchemaRef,
    pub conventions: Conventions,
    /// The fields of `schema`, less the lineage that ends it.
    columns: Vec<ViewColumn>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct ViewColumn {
    pub name: String,
    /// The staging columns that it is read from; the first with a value wins.
    pub staged: Vec<String>,
    pub spec: ColumnSpec,
    /// Whether an unreadable value costs its row, rather than becoming null.
    pub quarantines: bool,
}

impl View {
    pub fn new(source: &Source, staged: &[String]) -> Self {
        let columns = (source.columns.iter())
            .map(|column| ViewColumn {
                name: column.name.clone(),
                staged: column.names().cloned().collect(),
                spec: source.conventions.column(column.spec.clone()),
                quarantines: column.on_invalid == OnInvalid::Quarantine,
            })
            .collect();
        Self::of(
            typed_view(source),
            source.conventions.clone(),
            columns,
            staged,
        )
    }

    /// One that was made with no staged columns, once those are known.
    pub fn over(self, staged: &[String]) -> Self {
        Self::of(self.name, self.conventions, self.columns, staged)
    }

    fn of(
        name: String,
        conventions: Conventions,
        mut columns: Vec<ViewColumn>,
        staged: &[String],
    ) -> Self {
        let declared: HashSet<_> = columns
            .iter()
            .flat_map(|column| column.staged.clone())
            .collect();
        columns.extend(
            staged
                .iter()
                .filter(|name| !declared.contains(*name))
                .map(|name| ViewColumn {
                    name: name.clone(),
                    staged: vec![name.clone()],
                    spec: conventions.column(ColumnType::Text),
                    quarantines: false,
                }),
        );
        let fields = columns
            .iter()
            .map(|column| Field::new(&column.name, column.spec.column_type.data_type(), true));
        Self {
            name,
            schema: staging::with_lineage(fields),
            staging: staging::schema(staged),
            conventions,
            columns,
        }
    }

    /// As if each column were set to this notation, where the project sets none.
    pub fn assuming(mut self, notations: &Notations) -> Self {
        for ViewColumn { name, spec, .. } in &mut self.columns {
            let (own, known, set) = (&mut spec.notation, notations.of(name), &self.conventions);
            if spec.column_type.is_number() {
                own.decimal_mark = own.decimal_mark.or(set.decimal_mark).or(known.decimal_mark);
            } else if spec.column_type.data_type().is_temporal() {
                own.date_order = own.date_order.or(set.date_order).or(known.date_order);
            }
        }
        self
    }

    /// Covers every setting that bears on the view's rows.
    pub fn fingerprint(source: &Source) -> Fingerprint {
        let columns: Vec<_> = source
            .columns
            .iter()
            .map(|column| {
                (
                    &column.name,
                    &column.aliases,
                    &column.spec,
                    &column.on_invalid,
                )
            })
            .collect();
        Fingerprint::of(&(columns, &source.conventions))
    }

    /// The columns whose values bear on the notation. Text does only where there is something to type.
    pub fn surveyed_columns(&self) -> impl Iterator<Item = &ViewColumn> {
        let has_types = self.typed_columns().next().is_some();
        self.columns.iter().filter(move |_| has_types)
    }

    pub fn columns(&self) -> &[ViewColumn] {
        &self.columns
    }

    pub fn typed_columns(&self) -> impl Iterator<Item = &ViewColumn> {
        self.columns
            .iter()
            .filter(|column| column.spec.column_type != ColumnType::Text)
    }

    pub fn integer_columns(&self) -> impl Iterator<Item = &String> {
        let integers = self
            .typed_columns()
            .filter(|column| column.spec.column_type == ColumnType::Int);
        integers.map(|column| &column.name)
    }

    /// The staging columns that [`View::project`] needs.
    pub fn staged_columns(&self, output: &SchemaRef, may_be_invalid: bool) -> Vec<String> {
        let needed = self
            .columns
            .iter()
            .filter(|column| is_needed(column, output, may_be_invalid));
        let lineage = output
            .fields()
            .iter()
            .map(|field| field.name().clone())
            .filter(|name| is_lineage(name));
        needed
            .flat_map(|column| column.staged.clone())
            .chain(lineage)
            .chain([DROP.to_owned()])
            .collect()
    }

    /// The view's `output` columns for staged rows of one drop, without the rows that typing refuses.
    ///
    /// If the drop is known to have no such row, columns that are not asked for are not parsed.
    pub fn project(
        &self,
        rows: &RecordBatch,
        output: &SchemaRef,
        notation: &Notations,
        may_be_invalid: bool,
    ) -> Result<RecordBatch> {
        let mut arrays: Vec<Option<ArrayRef>> = vec![None; output.fields().len()];
        let mut refused = Vec::new();
        for column in self
            .columns
            .iter()
            .filter(|column| is_needed(column, output, may_be_invalid))
        {
            let Some(text) = column.text(rows)? else {
                continue;
            };
            let Parsed { values, invalid } = self.parse(column, &text, notation)?;
            if column.quarantines {
                refused.extend(invalid);
            }
            if let Ok(index) = output.index_of(&column.name) {
                arrays[index] = Some(values);
            }
        }

        let mut columns = Vec::new();
        for (field, array) in output.fields().iter().zip(arrays) {
            columns.push(match (array, rows.column_by_name(field.name())) {
                (Some(array), _) => array,
                (None, Some(lineage)) => plain(lineage, field.data_type())?,
                (None, None) => new_null_array(field.data_type(), rows.num_rows()),
            });
        }
        let options = RecordBatchOptions::new().with_row_count(Some(rows.num_rows()));
        let batch = RecordBatch::try_new_with_options(output.clone(), columns, &options)?;
        if refused.is_empty() {
            return Ok(batch);
        }
        let mut kept = vec![true; batch.num_rows()];
        refused.into_iter().for_each(|row| kept[row] = false);
        Ok(filter_record_batch(&batch, &BooleanArray::from(kept))?)
    }

    pub fn parse(&self, column: &ViewColumn, text: &Text, notation: &Notations) -> Result<Parsed> {
        text.parse(
            &column.spec,
            notation.of(&column.name),
            self.conventions.timezone,
        )
    }
}

/// A file's name comes as a dictionary of one value, which is quicker to repeat than to look up for each row.
fn plain(lineage: &ArrayRef, data_type: &DataType) -> Result<ArrayRef> {
    if let Some(names) = lineage.as_any_dictionary_opt()
        && let Some(name) = names.values().as_string_opt::<i32>()
        && (name.len(), lineage.logical_null_count()) == (1, 0)
    {
        return Ok(Arc::new(StringArray::new_repeated(
            name.value(0),
            lineage.len(),
        )));
    }
    Ok(cast(lineage, data_type)?)
}

fn is_needed(column: &ViewColumn, output: &SchemaRef, may_be_invalid: bool) -> bool {
    let can_refuse = column.quarantines && column.spec.column_type != ColumnType::Text;
    (may_be_invalid && can_refuse) || output.index_of(&column.name).is_ok()
}

impl ViewColumn {
    /// None if the rows have no value for it.
    pub fn text(&self, rows: &RecordBatch) -> Result<Option<Text>> {
        let mut present = self
            .staged
            .iter()
            .filter_map(|name| rows.column_by_name(name))
            .filter(|array| array.null_count() < array.len());
        let Some(mut merged) = present.next().cloned() else {
            return Ok(None);
        };
        for alias in present {
            let first = cast(&merged, &DataType::Utf8)?;
            merged = zip(
                &is_not_null(&first)?,
                &first,
                &cast(alias, &DataType::Utf8)?,
            )?;
        }
        Text::new(&merged).map(Some)
    }
}

/// Some columns of one share of a staging file, `_drop` among them. The rows are cut wherever the drop changes, since
/// each drop has a notation of its own.
pub(crate) fn rows_by_drop(
    file: FileReader,
    columns: Vec<String>,
    share: (usize, usize),
) -> impl Stream<Item = Result<(i64, RecordBatch)>> + Send + Unpin {
    rows_by_alike_drops(file, columns, share, |_, _| false)
}

/// The same, but small drops that `are_alike` stay together, under the id of the first.
pub(crate) fn rows_by_alike_drops(
    file: FileReader,
    columns: Vec<String>,
    share: (usize, usize),
    are_alike: impl Fn(i64, i64) -> bool + Send + Unpin,
) -> impl Stream<Item = Result<(i64, RecordBatch)>> + Send + Unpin {
    let runs = move |batch: lakewright_lake::Result<RecordBatch>| {
        Ok::<_, Error>(stream::iter(runs_by_drop(&batch?, &are_alike)?).map(Ok))
    };
    file.columns(columns, share).map(runs).try_flatten()
}

fn runs_by_drop(
    batch: &RecordBatch,
    are_alike: impl Fn(i64, i64) -> bool,
) -> Result<Vec<(i64, RecordBatch)>> {
    let drops = batch
        .column_by_name(DROP)
        .and_then(|drops| drops.as_primitive_opt::<Int64Type>());
    let drops = drops.ok_or_else(|| {
        Error::Failed(format!(
            "a staging file lacks `{DROP}`, so Lakewright did not write it"
        ))
    })?;
    let (mut runs, mut end, mut follows_small) = (Vec::<(i64, usize, usize)>::new(), 0, false);
    for ids in drops.values().chunk_by(i64::eq) {
        let is_small = ids.len() < SMALL_DROP_ROWS;
        match runs.last_mut() {
            Some((first, _, length)) if follows_small && is_small && are_alike(*first, ids[0]) => {
                *length += ids.len()
            }
            _ => runs.push((ids[0], end, ids.len())),
        }
        (end, follows_small) = (end + ids.len(), is_small);
    }
    Ok(runs
        .into_iter()
        .map(|(id, start, length)| (id, batch.slice(start, length)))
        .collect())
}
