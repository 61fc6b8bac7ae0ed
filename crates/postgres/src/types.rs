//! Which PostgreSQL type each Arrow type is sent as.

use std::sync::Arc;

use arrow::datatypes::{DataType, Field, IntervalUnit, TimeUnit};
use pgwire::api::Type;

/// Each with the type of its arrays, and its name in the lake's SQL.
const SCALARS: [(Type, Type, &str); 14] = [
    (Type::BOOL, Type::BOOL_ARRAY, "BOOLEAN"),
    (Type::INT2, Type::INT2_ARRAY, "SMALLINT"),
    (Type::INT4, Type::INT4_ARRAY, "INT"),
    (Type::INT8, Type::INT8_ARRAY, "BIGINT"),
    (Type::FLOAT4, Type::FLOAT4_ARRAY, "REAL"),
    (Type::FLOAT8, Type::FLOAT8_ARRAY, "DOUBLE"),
    (Type::NUMERIC, Type::NUMERIC_ARRAY, "DECIMAL"),
    (Type::TEXT, Type::TEXT_ARRAY, "TEXT"),
    (Type::BYTEA, Type::BYTEA_ARRAY, "BYTEA"),
    (Type::DATE, Type::DATE_ARRAY, "DATE"),
    (Type::TIME, Type::TIME_ARRAY, "TIME"),
    (Type::TIMESTAMP, Type::TIMESTAMP_ARRAY, "TIMESTAMP"),
    (Type::TIMESTAMPTZ, Type::TIMESTAMPTZ_ARRAY, "TIMESTAMPTZ"),
    (Type::INTERVAL, Type::INTERVAL_ARRAY, "INTERVAL"),
];

/// PostgreSQL's dates and times count from the year 2000.
pub(crate) const EPOCH_DAYS: i32 = 10_957;
pub(crate) const EPOCH_MICROS: i64 = EPOCH_DAYS as i64 * 86_400_000_000;

/// The PostgreSQL type, and the Arrow type from which its values are encoded. What PostgreSQL lacks is JSON.
pub(crate) fn sent_as(data_type: &DataType) -> (Type, DataType) {
    use DataType::*;
    match data_type {
        Boolean => (Type::BOOL, Boolean),
        Int8 | Int16 | UInt8 => (Type::INT2, Int16),
        Int32 | UInt16 => (Type::INT4, Int32),
        Int64 | UInt32 | UInt64 => (Type::INT8, Int64),
        Float16 | Float32 => (Type::FLOAT4, Float32),
        Float64 => (Type::FLOAT8, Float64),
        Decimal32(..) | Decimal64(..) | Decimal128(..) | Decimal256(..) => (Type::NUMERIC, Utf8),
        Null | Utf8 | LargeUtf8 | Utf8View => (Type::TEXT, Utf8),
        Binary | LargeBinary | BinaryView | FixedSizeBinary(_) => (Type::BYTEA, Binary),
        Date32 | Date64 => (Type::DATE, Date32),
        Time32(_) | Time64(_) => (Type::TIME, Time64(TimeUnit::Microsecond)),
        Timestamp(_, None) => (Type::TIMESTAMP, Timestamp(TimeUnit::Microsecond, None)),
        Timestamp(_, zone) => (
            Type::TIMESTAMPTZ,
            Timestamp(TimeUnit::Microsecond, zone.clone()),
        ),
        Interval(_) | Duration(_) => (Type::INTERVAL, Interval(IntervalUnit::MonthDayNano)),
        Dictionary(_, values) => sent_as(values),
        List(item) | LargeList(item) | FixedSizeList(item, _) => {
            let (scalar, encoded) = sent_as(item.data_type());
            match SCALARS.iter().find(|(own, ..)| *own == scalar) {
                Some((_, array, _)) => (
                    array.clone(),
                    List(Arc::new(Field::new_list_field(encoded, true))),
                ),
                None => (Type::JSON, data_type.clone()),
            }
        }
        other => (Type::JSON, other.clone()),
    }
}

/// A decimal's precision and scale, as PostgreSQL packs them.
pub(crate) fn modifier(data_type: &DataType) -> i32 {
    match data_type {
        DataType::Decimal128(precision, scale @ 0..) => {
            (i32::from(*precision) << 16 | i32::from(*scale)) + 4
        }
        _ => -1,
    }
}

pub(crate) fn sql_name(scalar: &Type) -> Option<&'static str> {
    SCALARS
        .iter()
        .find(|(own, ..)| own == scalar)
        .map(|(.., name)| *name)
}
