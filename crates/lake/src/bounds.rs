//! What is known of a column's values in each file, without opening any.

use std::borrow::Cow;
use std::collections::HashMap;
use std::sync::Arc;

use arrow::array::{ArrayRef, AsArray, Date32Array, StringArray};
use arrow::compute::cast;
use arrow::datatypes::{
    DataType, Date32Type, Decimal128Type, Field, Schema, TimestampMicrosecondType,
};
use serde::Deserialize;
use serde_json::value::RawValue;

use crate::{DataFile, PARTITION_DATE, partition_index};

/// deltalake passes a decimal's bounds through a double, which rounds any with more digits.
const EXACT_DIGITS: i128 = 10_i128.pow(15);

/// One row for each part of a table. A bound is null where it is not known.
#[derive(Debug)]
pub struct Bounds {
    pub least: ArrayRef,
    pub greatest: ArrayRef,
    pub may_have_null: Vec<bool>,
}

#[derive(Default, Deserialize)]
#[serde(rename_all = "camelCase", default)]
struct Statistics<'a> {
    #[serde(borrow)]
    min_values: ByColumn<'a>,
    #[serde(borrow)]
    max_values: ByColumn<'a>,
    #[serde(borrow)]
    null_count: ByColumn<'a>,
}

type ByColumn<'a> = HashMap<Name<'a>, &'a RawValue>;

#[derive(Deserialize, PartialEq, Eq, Hash)]
struct Name<'a>(#[serde(borrow)] Cow<'a, str>);

impl Bounds {
    /// Of parts in each of which the column has one value.
    pub fn exact(values: ArrayRef) -> Self {
        Self {
            may_have_null: (0..values.len()).map(|part| values.is_null(part)).collect(),
            least: values.clone(),
            greatest: values,
        }
    }

    /// Of one column in `files`, which hold rows of `schema`. None for a type whose statistics cannot be relied on.
    pub fn of(files: &[DataFile], schema: &Schema, column: &Field) -> Option<Self> {
        if column.name() == PARTITION_DATE
            && partition_index(schema).is_some()
            && files.iter().any(|file| file.partition_date.is_some())
        {
            let dates = files
                .iter()
                .map(|file| file.partition_date.map(Date32Type::from_naive_date));
            return Some(Self::exact(Arc::new(Date32Array::from_iter(dates))));
        }
        let data_type = column.data_type();
        if data_type.is_nested() || *data_type == DataType::Binary {
            return None;
        }

        let name = Name(column.name().into());
        let (mut least, mut greatest, mut may_have_null) = (Vec::new(), Vec::new(), Vec::new());
        for file in files {
            let json = file.statistics.as_deref().unwrap_or_default();
            let statistics: Statistics = serde_json::from_str(json).unwrap_or_default();
            let text = |values: &ByColumn| {
                let json = values.get(&name)?.get();
                serde_json::from_str(json).unwrap_or_else(|_| Some(json.to_owned()))
            };
            least.push(text(&statistics.min_values));
            greatest.push(text(&statistics.max_values));
            may_have_null.push(text(&statistics.null_count).is_none_or(|nulls| nulls != "0"));
        }
        // They leave out NaN, which is greater than any number.
        if data_type.is_floating() {
            greatest.fill(None);
        }
        let typed = |texts: Vec<Option<String>>| {
            let values = cast(&StringArray::from(texts), data_type).ok()?;
            Some(match values.as_primitive_opt::<Decimal128Type>() {
                Some(decimals) => {
                    let exact = decimals.unary_opt::<_, Decimal128Type>(|digits| {
                        (digits.abs() < EXACT_DIGITS).then_some(digits)
                    });
                    Arc::new(exact.with_data_type(data_type.clone()))
                }
                None => values,
            })
        };
        let mut greatest = typed(greatest)?;
        if let DataType::Timestamp(..) = data_type {
            // Delta keeps milliseconds, and a tool that compacts the table may round down.
            let times = greatest.as_primitive_opt::<TimestampMicrosecondType>()?;
            let times = times.unary::<_, TimestampMicrosecondType>(|time| time.saturating_add(999));
            greatest = Arc::new(times.with_data_type(data_type.clone()));
        }
        Some(Self {
            least: typed(least)?,
            greatest,
            may_have_null,
        })
    }
}
