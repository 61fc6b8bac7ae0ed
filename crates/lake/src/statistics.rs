//! Delta file statistics, taken from a Parquet footer.

use std::collections::BTreeMap;

use arrow::array::{Array, ArrayRef, AsArray};
use arrow::compute::{cast, max, max_boolean, max_string, min, min_boolean, min_string, sum};
use arrow::datatypes::{DataType, Decimal128Type, DecimalType, Float64Type, Int64Type, Schema};
use chrono::{DateTime, Datelike, NaiveDate, SecondsFormat, Utc};
use parquet::arrow::arrow_reader::statistics::StatisticsConverter;
use parquet::file::metadata::ParquetMetaData;
use serde::{Deserialize, Serialize};
use serde_json::Value;
use serde_json::value::{RawValue, to_raw_value};

use crate::{DROP, DataFile, DropRange, Result};

/// Delta's default. `_drop` is described wherever it stands, since corrections find their files by it.
const DESCRIBED_COLUMNS: usize = 32;

#[derive(Clone, Copy, PartialEq)]
enum Bound {
    Lower,
    Upper,
}

/// Its values are as they are written, since a decimal may have more digits than a double.
#[derive(Default, Serialize, Deserialize)]
#[serde(rename_all = "camelCase", default)]
struct Statistics {
    num_records: i64,
    min_values: BTreeMap<String, Box<RawValue>>,
    max_values: BTreeMap<String, Box<RawValue>>,
    null_count: BTreeMap<String, u64>,
}

/// How many of the file's described columns have values, but no bounds, where they could.
pub(crate) fn missing_bounds(file: &DataFile, schema: &Schema) -> usize {
    let known: Statistics =
        serde_json::from_str(file.statistics.as_deref().unwrap_or_default()).unwrap_or_default();
    let can_have = |data_type: &DataType| data_type.is_numeric() || *data_type == DataType::Boolean;
    let columns = schema
        .fields()
        .iter()
        .filter(|field| can_have(field.data_type()))
        .map(|field| field.name());
    let has_values = |name: &&String| {
        known
            .null_count
            .get(*name)
            .is_some_and(|nulls| *nulls < file.rows)
    };
    columns
        .filter(has_values)
        .filter(|name| !known.min_values.contains_key(*name))
        .count()
}

pub(crate) fn describe(schema: &Schema, footer: &ParquetMetaData) -> Result<String> {
    let mut all = Statistics {
        num_records: footer.file_metadata().num_rows(),
        ..Statistics::default()
    };
    let groups = footer.row_groups();
    for (index, field) in schema.fields().iter().enumerate() {
        let name = field.name();
        if field.data_type().is_nested() || (index >= DESCRIBED_COLUMNS && name != DROP) {
            continue;
        }
        let column =
            StatisticsConverter::try_new(name, schema, footer.file_metadata().schema_descr())?;
        let nulls = sum(&column.row_group_null_counts(groups)?);
        all.null_count
            .insert(name.clone(), nulls.unwrap_or_default());
        let least = written_bound(&column.row_group_mins(groups)?, Bound::Lower);
        let greatest = written_bound(&column.row_group_maxes(groups)?, Bound::Upper);
        if let (Some(least), Some(greatest)) = (least, greatest) {
            all.min_values.insert(name.clone(), least);
            all.max_values.insert(name.clone(), greatest);
        }
    }
    Ok(serde_json::to_string(&all)?)
}

fn written_bound(per_group: &ArrayRef, side: Bound) -> Option<Box<RawValue>> {
    let DataType::Decimal128(precision, scale) = *per_group.data_type() else {
        return to_raw_value(&bound(per_group, side)?).ok();
    };
    let values = per_group.as_primitive::<Decimal128Type>();
    let digits = if side == Bound::Lower {
        min(values)
    } else {
        max(values)
    }?;
    RawValue::from_string(Decimal128Type::format_decimal(digits, precision, scale)).ok()
}

/// None for what JSON cannot state exactly. A reader that lacks a bound reads the file; a wrong one loses rows.
fn bound(per_group: &ArrayRef, side: Bound) -> Option<Value> {
    let integer = || {
        let values = cast(per_group, &DataType::Int64).ok()?;
        let values = values.as_primitive::<Int64Type>();
        if side == Bound::Lower {
            min(values)
        } else {
            max(values)
        }
    };
    let in_iso_range = |time: &DateTime<Utc>| (1..=9999).contains(&time.year());
    match per_group.data_type() {
        data_type if data_type.is_integer() => integer().map(Value::from),
        DataType::Boolean if side == Bound::Lower => {
            min_boolean(per_group.as_boolean()).map(Value::from)
        }
        DataType::Boolean => max_boolean(per_group.as_boolean()).map(Value::from),
        DataType::Float32 | DataType::Float64 => {
            let values = cast(per_group, &DataType::Float64).ok()?;
            let values = values.as_primitive::<Float64Type>();
            let value = if side == Bound::Lower {
                min(values)
            } else {
                max(values)
            };
            // As Spark spells them.
            Some(match value.filter(|value| !value.is_nan())? {
                f64::INFINITY => "Infinity".into(),
                f64::NEG_INFINITY => "-Infinity".into(),
                finite => finite.into(),
            })
        }
        DataType::Utf8 => {
            let values = per_group.as_string::<i32>();
            if side == Bound::Lower {
                min_string(values)
            } else {
                max_string(values)
            }
            .map(Value::from)
        }
        DataType::Date32 => {
            let midnight = DateTime::from_timestamp(integer()? * 86_400, 0).filter(in_iso_range)?;
            Some(midnight.date_naive().to_string().into())
        }
        DataType::Timestamp(..) => {
            // Delta keeps milliseconds, so round away from the data.
            let micros = integer()?.checked_add(if side == Bound::Upper { 999 } else { 0 })?;
            let time =
                DateTime::from_timestamp_millis(micros.div_euclid(1000)).filter(in_iso_range)?;
            Some(time.to_rfc3339_opts(SecondsFormat::Millis, true).into())
        }
        _ => None,
    }
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct Ranges {
    min_values: Lineage,
    max_values: Lineage,
}

#[derive(Deserialize)]
struct Lineage {
    #[serde(rename = "_drop")]
    drop: Option<i64>,
    partition_date: Option<NaiveDate>,
}

pub(crate) fn drop_range(statistics: &str) -> Option<DropRange> {
    let ranges: Ranges = serde_json::from_str(statistics).ok()?;
    Some(DropRange {
        first: ranges.min_values.drop?,
        last: ranges.max_values.drop?,
    })
}

pub(crate) fn date_range(statistics: &str) -> Option<[NaiveDate; 2]> {
    let ranges: Ranges = serde_json::from_str(statistics).ok()?;
    Some([
        ranges.min_values.partition_date?,
        ranges.max_values.partition_date?,
    ])
}
