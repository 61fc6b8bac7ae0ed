//! Finds the rows and the malformed records that have an erased value.

use std::collections::BTreeMap;
use std::sync::Arc;

use arrow::array::{ArrayRef, AsArray, BooleanArray, RecordBatch, StringArray};
use arrow::compute::{cast, filter_record_batch};
use arrow::datatypes::{DataType, Int64Type, SchemaRef};
use futures::TryStreamExt;
use lakewright_lake::{DROP, DataFile, Draft, Lake};
use lakewright_values::Notations;

use crate::Result;
use crate::tables::ledger::{ERASED, Erased};
use crate::tables::rewrite::{Destination, with_column};
use crate::tables::view::{View, ViewColumn};
use crate::tables::{quarantine, staging};

/// How many were found, by drop.
pub(super) type Counts = BTreeMap<i64, u64>;

#[derive(Clone, Copy)]
pub(super) enum Kind {
    Rows,
    /// They have no columns, so the value counts wherever it stands. Such a record stays, without its text.
    Malformed,
}

pub(super) struct Search<'a> {
    pub erased: Erased,
    /// Over every column that a file of the source has had.
    pub view: View,
    pub notation_of: &'a (dyn Fn(i64) -> Option<Notations> + Sync),
}

/// A column's values as their type spells them, so that `042` is found as 42.
pub(super) fn as_typed(
    view: &View,
    column: &ViewColumn,
    rows: &RecordBatch,
    notation: &Notations,
) -> Result<Option<ArrayRef>> {
    let typed = column
        .text(rows)?
        .map(|text| view.parse(column, &text, notation))
        .transpose()?;
    Ok(typed
        .map(|typed| cast(&typed.values, &DataType::Utf8))
        .transpose()?)
}

impl Search<'_> {
    pub async fn count(&self, lake: &Lake, files: &[DataFile], kind: Kind) -> Result<Counts> {
        let mut counts = Counts::new();
        for file in files {
            let mut batches = lake.open(file).await?.rows(self.needed(kind));
            while let Some(rows) = batches.try_next().await? {
                let drops = rows[DROP].as_primitive::<Int64Type>();
                for (row, _) in self
                    .marks(&rows, kind)?
                    .iter()
                    .enumerate()
                    .filter(|(_, is_found)| **is_found)
                {
                    *counts.entry(drops.value(row)).or_default() += 1;
                }
            }
        }
        Ok(counts)
    }

    /// Puts new files in place of those that have any.
    pub async fn clear(
        &self,
        draft: &Draft,
        files: &mut Vec<DataFile>,
        to: &Destination,
        kind: Kind,
    ) -> Result<Counts> {
        let (mut all, without) = (Counts::new(), |rows| self.without(rows, kind));
        for file in std::mem::take(files).into_iter().map(|file| [file]) {
            let counts = self.count(draft.lake(), &file, kind).await?;
            files.extend(if counts.is_empty() {
                file.into()
            } else {
                to.edited(draft, &file, &without).await?
            });
            counts
                .into_iter()
                .for_each(|(drop, rows)| *all.entry(drop).or_default() += rows);
        }
        Ok(all)
    }

    fn needed(&self, kind: Kind) -> SchemaRef {
        let columns = self
            .view
            .columns()
            .iter()
            .filter(|column| self.erased.in_column(&column.staged).is_some());
        match kind {
            Kind::Rows => staging::schema(&Vec::from_iter(
                columns.flat_map(|column| column.staged.clone()),
            )),
            Kind::Malformed => quarantine::destination().schema,
        }
    }

    fn without(&self, rows: RecordBatch, kind: Kind) -> Result<RecordBatch> {
        let marks = self.marks(&rows, kind)?;
        let blanked = |rows: RecordBatch, column: &str| {
            let texts = rows[column].as_string::<i32>().iter().zip(&marks);
            let texts = texts.map(|(text, is_found)| if *is_found { Some(ERASED) } else { text });
            with_column(&rows, column, Arc::new(StringArray::from_iter(texts)))
        };
        match kind {
            Kind::Rows => Ok(filter_record_batch(
                &rows,
                &BooleanArray::from_iter(marks.iter().map(|found| Some(!found))),
            )?),
            Kind::Malformed => blanked(blanked(rows, "record")?, "message"),
        }
    }

    fn marks(&self, rows: &RecordBatch, kind: Kind) -> Result<Vec<bool>> {
        if let Kind::Malformed = kind {
            let has = |text: &str| self.erased.hide(text).is_some();
            let has_value = |text: Option<&str>| {
                text.is_some_and(|text| text != ERASED && (has(text) || has(&unescaped(text))))
            };
            return Ok(rows["record"]
                .as_string::<i32>()
                .iter()
                .map(has_value)
                .collect());
        }
        let (mut marks, mut start) = (vec![false; rows.num_rows()], 0);
        for ids in rows[DROP]
            .as_primitive::<Int64Type>()
            .values()
            .chunk_by(i64::eq)
        {
            let (of_drop, notation) = (
                rows.slice(start, ids.len()),
                (self.notation_of)(ids[0]).unwrap_or_default(),
            );
            for column in self.view.columns() {
                let Some(is_erased) = self.erased.in_column(&column.staged) else {
                    continue;
                };
                let as_written = column
                    .staged
                    .iter()
                    .filter_map(|name| of_drop.column_by_name(name).cloned());
                for texts in as_written.chain(as_typed(&self.view, column, &of_drop, &notation)?) {
                    for (mark, text) in marks[start..].iter_mut().zip(texts.as_string::<i32>()) {
                        *mark |= text.is_some_and(|text| is_erased(text.trim()));
                    }
                }
            }
            start += ids.len();
        }
        Ok(marks)
    }
}

/// A record that was not parsed still has the escapes of CSV or JSON.
fn unescaped(record: &str) -> String {
    let (mut units, mut signs) = (Vec::new(), record.chars().peekable());
    while let Some(sign) = signs.next() {
        let meant = match (
            sign,
            signs.next_if(|next| sign == '\\' || [sign, *next] == ['"'; 2]),
        ) {
            (_, Some('u')) => {
                units.extend(u16::from_str_radix(
                    &String::from_iter(signs.by_ref().take(4)),
                    16,
                ));
                continue;
            }
            (_, Some('n')) => '\n',
            (_, Some('r')) => '\r',
            (_, Some('t')) => '\t',
            (sign, escaped) => escaped.unwrap_or(sign),
        };
        units.extend_from_slice(meant.encode_utf16(&mut [0; 2]));
    }
    String::from_utf16_lossy(&units)
}
