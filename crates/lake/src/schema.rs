//! The column types that every Delta reader knows, and the columns that the lake gives a meaning.

use std::collections::HashSet;
use std::sync::Arc;

use arrow::array::{
    ArrayRef, AsArray, Date32Array, RecordBatch, RecordBatchOptions, new_null_array,
};
use arrow::compute::{CastOptions, cast_with_options};
use arrow::datatypes::{
    DataType, Date32Type, Decimal128Type, Field, Fields, Schema, SchemaRef, TimeUnit,
};
use chrono::NaiveDate;

use crate::{Error, Result};

/// The process date. Every table that has it is partitioned by it, but for those of `system`.
pub const PARTITION_DATE: &str = "partition_date";
/// The drop's path in the landing zone.
pub const SOURCE_FILE: &str = "_source_file";
/// The line on which the record starts.
pub const LINE: &str = "_line";
/// The drop's number within its source, in load order.
pub const DROP: &str = "_drop";

/// The columns that say where a row came from, in the order in which tables end with them.
pub const LINEAGE: [(&str, DataType); 4] = [
    (SOURCE_FILE, DataType::Utf8),
    (LINE, DataType::Int64),
    (DROP, DataType::Int64),
    (PARTITION_DATE, DataType::Date32),
];

pub fn is_lineage(column: &str) -> bool {
    LINEAGE.iter().any(|(name, _)| *name == column)
}

/// The column that the table is partitioned by. A Parquet file needs one other column to hold.
pub fn partition_index(schema: &Schema) -> Option<usize> {
    schema
        .index_of(PARTITION_DATE)
        .ok()
        .filter(|_| schema.fields().len() > 1)
}

pub fn date_column(date: Option<NaiveDate>, rows: usize) -> ArrayRef {
    match date {
        Some(date) => Arc::new(Date32Array::from_value(
            Date32Type::from_naive_date(date),
            rows,
        )),
        None => new_null_array(&DataType::Date32, rows),
    }
}

/// The nearest schema that protocol 1/2 can hold. Nested fields become nullable, and metadata is dropped.
pub fn storable(schema: &Schema) -> Result<SchemaRef> {
    let fields = storable_fields(schema.fields(), |field| field.is_nullable())?;
    if let Some((_, field)) = fields.find(PARTITION_DATE)
        && field.data_type() != &DataType::Date32
    {
        return Err(Error::Data(format!(
            "`{PARTITION_DATE}` must be a date. Cast it, or give the column another name"
        )));
    }
    Ok(Arc::new(Schema::new(fields)))
}

fn storable_fields(fields: &Fields, nullable: fn(&Field) -> bool) -> Result<Fields> {
    let mut taken = HashSet::new();
    let mut stored = Vec::new();
    for field in fields {
        let name = field.name();
        // Delta allows these only with column mapping, which several BI tools cannot read.
        if name.is_empty() || name.contains([' ', ',', ';', '{', '}', '(', ')', '\n', '\t', '=']) {
            return Err(Error::Data(format!(
                "`{name}` cannot be a Delta column's name, which has no spaces and none of , ; {{ }} ( ) =. Name it with AS"
            )));
        }
        if !taken.insert(name.to_lowercase()) {
            return Err(Error::Data(format!(
                "two columns are named `{name}`. Leave one out, or rename it with AS"
            )));
        }
        stored.push(Field::new(
            name,
            storable_type(name, field.data_type())?,
            nullable(field),
        ));
    }
    Ok(stored.into())
}

fn storable_type(column: &str, data_type: &DataType) -> Result<DataType> {
    use DataType::*;
    Ok(match data_type {
        Boolean | Int8 | Int16 | Int32 | Int64 | Float32 | Float64 => data_type.clone(),
        UInt8 => Int16,
        UInt16 => Int32,
        UInt32 | UInt64 => Int64,
        Float16 => Float32,
        Null | Utf8 | LargeUtf8 | Utf8View => Utf8,
        Binary | LargeBinary | BinaryView | FixedSizeBinary(_) => Binary,
        Date32 | Date64 => Date32,
        Timestamp(..) => Timestamp(TimeUnit::Microsecond, Some("UTC".into())),
        Decimal32(precision, scale)
        | Decimal64(precision, scale)
        | Decimal128(precision, scale)
        | Decimal256(precision, scale) => Decimal128((*precision).min(38), (*scale).clamp(0, 38)),
        Dictionary(_, values) => storable_type(column, values)?,
        List(item)
        | LargeList(item)
        | FixedSizeList(item, _)
        | ListView(item)
        | LargeListView(item) => List(Arc::new(Field::new(
            "element",
            storable_type(column, item.data_type())?,
            true,
        ))),
        Struct(fields) if !fields.is_empty() => Struct(storable_fields(fields, |_| true)?),
        Map(entries, _) => match entries.data_type() {
            Struct(pair) if pair.len() == 2 => {
                let key = Field::new("key", storable_type(column, pair[0].data_type())?, false);
                let value = Field::new("value", storable_type(column, pair[1].data_type())?, true);
                Map(
                    Arc::new(Field::new_struct("key_value", vec![key, value], false)),
                    false,
                )
            }
            other => return Err(no_delta_type(column, other)),
        },
        other => return Err(no_delta_type(column, other)),
    })
}

fn no_delta_type(column: &str, data_type: &DataType) -> Error {
    Error::Data(format!(
        "column `{column}` is of type {data_type}, which Delta lacks. Cast it to text, or to a number with \
         date_part('epoch', ...)"
    ))
}

/// Gives a batch the columns of `schema`, by name: a missing one is null, and a value that does not fit is an error.
pub fn conform(batch: &RecordBatch, schema: &SchemaRef) -> Result<RecordBatch> {
    let exact = CastOptions {
        safe: false,
        ..CastOptions::default()
    };
    let mut columns = Vec::with_capacity(schema.fields().len());
    for field in schema.fields() {
        let column = match batch.column_by_name(field.name()) {
            Some(column) => {
                cast_with_options(column, field.data_type(), &exact).map_err(|error| {
                    Error::Data(format!(
                        "column `{}` cannot be stored: {error}",
                        field.name()
                    ))
                })?
            }
            None => new_null_array(field.data_type(), batch.num_rows()),
        };
        // Arithmetic can go beyond the 38 digits that the type has at most, and readers then refuse the file.
        if let DataType::Decimal128(38, _) = field.data_type() {
            column
                .as_primitive::<Decimal128Type>()
                .validate_decimal_precision(38)
                .map_err(|error| {
                    Error::Data(format!(
                        "column `{}` cannot be stored: {error}",
                        field.name()
                    ))
                })?;
        }
        columns.push(column);
    }
    let options = RecordBatchOptions::new().with_row_count(Some(batch.num_rows()));
    Ok(RecordBatch::try_new_with_options(
        schema.clone(),
        columns,
        &options,
    )?)
}
