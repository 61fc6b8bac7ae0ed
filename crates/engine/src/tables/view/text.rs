//! A staged column, worked on once for each distinct value where staging stored it with a dictionary.

use arrow::array::{Array, ArrayRef, AsArray, Int32Array, StringArray};
use arrow::compute::{cast, take};
use arrow::datatypes::{DataType, Int32Type};
use lakewright_values::{ColumnSpec, Notation, Parsed, Survey, Tz, parse};

use crate::Result;

pub(crate) struct Text {
    /// With `keys`, it can hold values that no row has: those of other batches, and of other drops.
    values: StringArray,
    /// Which of `values` each row has. None if there is one value for each row.
    keys: Option<Int32Array>,
}

impl Text {
    pub fn new(column: &ArrayRef) -> Result<Self> {
        Ok(match column.as_dictionary_opt::<Int32Type>() {
            Some(dictionary) if dictionary.values().len() <= dictionary.len() => Self {
                values: dictionary.values().as_string().clone(),
                keys: Some(dictionary.keys().clone()),
            },
            // With more values than rows, it is less work to go by the rows.
            _ => Self {
                values: cast(column, &DataType::Utf8)?.as_string().clone(),
                keys: None,
            },
        })
    }

    pub fn value(&self, row: usize) -> &str {
        self.values.value(
            self.keys
                .as_ref()
                .map_or(row, |keys| keys.value(row) as usize),
        )
    }

    /// Each row counts once, so that the survey's verdict does not depend on how the rows are stored.
    pub fn show_to(&self, survey: &mut Survey, column: &str, spec: &ColumnSpec) -> Result<()> {
        let Some(keys) = &self.keys else {
            survey.observe(column, spec, &self.values);
            return Ok(());
        };
        let mut counts = vec![0_u64; self.values.len()];
        match keys.nulls().filter(|nulls| nulls.null_count() > 0) {
            Some(nulls) => nulls
                .valid_indices()
                .for_each(|row| counts[keys.value(row) as usize] += 1),
            None => keys
                .values()
                .iter()
                .for_each(|key| counts[*key as usize] += 1),
        }
        let used: Vec<i32> = (0..)
            .zip(&counts)
            .filter(|(_, count)| **count > 0)
            .map(|(key, _)| key)
            .collect();
        let values = take(&self.values, &Int32Array::from(used), None)?;
        survey.observe_repeated(
            column,
            spec,
            values.as_string(),
            counts.into_iter().filter(|count| *count > 0),
        );
        Ok(())
    }

    pub fn parse(
        &self,
        spec: &ColumnSpec,
        notation: Notation,
        timezone: Option<Tz>,
    ) -> Result<Parsed> {
        let mut parsed = parse(&self.values, spec, notation, timezone);
        parsed.values = lakewright_sql::canonical(&parsed.values);
        let Some(keys) = &self.keys else {
            return Ok(parsed);
        };
        let mut invalid = Vec::new();
        if !parsed.invalid.is_empty() {
            let is_invalid = |key: Option<i32>| {
                key.is_some_and(|key| parsed.invalid.binary_search(&(key as usize)).is_ok())
            };
            invalid.extend(
                keys.iter()
                    .enumerate()
                    .filter(|(_, key)| is_invalid(*key))
                    .map(|(row, _)| row),
            );
        }
        Ok(Parsed {
            values: take(&parsed.values, keys, None)?,
            invalid,
        })
    }
}
