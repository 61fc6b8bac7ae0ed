//! Delta file statistics, taken from a Parquet footer.

use arrow::array::{Array, ArrayRef, AsArray};
use arrow::compute::{cast, max, max_string, min, min_string, sum};
use arrow::datatypes::{DataType, Float64Type, Int64Type, Schema};
use chrono::{DateTime, Datelike, NaiveDate, SecondsFormat, Utc};
use parquet::arrow::arrow_reader::statistics::StatisticsConverter;
use parquet::file::metadata::ParquetMetaData;
use serde::Deserialize;
use serde_json::{Map, Value, json};

use crate::{DROP, DropRange, Result};

/// Delta's default. `_drop` is described wherever it stands, since corrections find their files by it.
const DESCRIBED_COLUMNS: usize = 32;

#[derive(Clone, Copy, PartialEq)]
enum Bound {
    Lower,
    Upper,
}

pub(crate) fn describe(schema: &Schema, footer: &ParquetMetaData) -> Result<String> {
    let (mut lower, mut upper, mut nulls) = (Map::new(), Map::new(), Map::new());
    let groups = footer.row_groups();
    for (index, field) in schema.fields().iter().enumerate() {
        let name = field.name();
        if field.data_type().is_nested() || (index >= DESCRIBED_COLUMNS && name != DROP) {
            continue;
        }
        let column =
            StatisticsConverter::try_new(name, schema, footer.file_metadata().schema_descr())?;
        nulls.insert(
            name.clone(),
            sum(&column.row_group_null_counts(groups)?)
                .unwrap_or_default()
                .into(),
        );
        let least = bound(&column.row_group_mins(groups)?, Bound::Lower);
        let greatest = bound(&column.row_group_maxes(groups)?, Bound::Upper);
        if let (Some(least), Some(greatest)) = (least, greatest) {
            lower.insert(name.clone(), least);
            upper.insert(name.clone(), greatest);
        }
    }
    let rows = footer.file_metadata().num_rows();
    Ok(
        json!({"numRecords": rows, "minValues": lower, "maxValues": upper, "nullCount": nulls})
            .to_string(),
    )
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
        DataType::Float32 | DataType::Float64 => {
            let values = cast(per_group, &DataType::Float64).ok()?;
            let values = values.as_primitive::<Float64Type>();
            let value = if side == Bound::Lower {
                min(values)
            } else {
                max(values)
            };
            value.filter(|value| value.is_finite()).map(Value::from)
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
