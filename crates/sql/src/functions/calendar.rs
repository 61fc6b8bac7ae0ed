//! Distances and buckets on the calendar. They work in microseconds, and so from the year 1 to 9999, where DataFusion's
//! nanoseconds end in 2262.

use std::sync::Arc;

use arrow::array::{ArrayRef, AsArray, Int64Array, TimestampMicrosecondArray};
use arrow::compute::cast;
use arrow::datatypes::{
    DataType, DurationMicrosecondType, IntervalMonthDayNano, IntervalMonthDayNanoType, TimeUnit,
    TimestampMicrosecondType,
};
use chrono::{DateTime, Datelike, Months, NaiveDateTime};
use datafusion::common::{Result, exec_datafusion_err, exec_err};

use super::numbers::INTERVAL;
use super::scalar::{Function, Kernel, Latest, is_text, on_rows};

pub(super) const DAY: i64 = 86_400_000_000;
/// 3 January 2000, where DuckDB's buckets of days start.
const A_MONDAY: i64 = 10_959 * DAY;

pub(super) fn all() -> Vec<Function> {
    let distance = |name, kernel| Function {
        name,
        takes: "a unit such as 'day', a start and an end",
        types: |given| match given {
            [unit, start, end] if is_text(unit) => Some((
                vec![DataType::Utf8, moment(start)?, moment(end)?],
                DataType::Int64,
            )),
            _ => None,
        },
        kernel: Kernel::Rows(kernel),
    };
    let crossed = distance("date_diff", |arguments| distances(arguments, Unit::crossed));
    let completed = distance("date_sub", |arguments| {
        distances(arguments, Unit::completed)
    });
    vec![crossed, completed, TRUNCATE, TIME_BUCKET, PART_OF_A_DAY]
}

/// The timestamp type that a date, a timestamp or its text is worked on as.
pub(super) fn moment(given: &DataType) -> Option<DataType> {
    match given {
        DataType::Timestamp(_, zone) => {
            Some(DataType::Timestamp(TimeUnit::Microsecond, zone.clone()))
        }
        DataType::Date32 | DataType::Date64 => {
            Some(DataType::Timestamp(TimeUnit::Microsecond, None))
        }
        text => is_text(text).then_some(DataType::Timestamp(TimeUnit::Microsecond, None)),
    }
}

pub(super) fn micros(column: &ArrayRef) -> &TimestampMicrosecondArray {
    column.as_primitive::<TimestampMicrosecondType>()
}

pub(super) fn clock(micros: i64) -> Result<NaiveDateTime> {
    let time = DateTime::from_timestamp_micros(micros).map(|time| time.naive_utc());
    time.ok_or_else(|| {
        exec_datafusion_err!(
            "a timestamp is outside the calendar. Check the arithmetic that made it"
        )
    })
}

#[derive(Clone, Copy)]
enum Unit {
    Months(i64),
    Week,
    Micros(i64),
}

impl Unit {
    fn named(name: &str) -> Result<Self> {
        Ok(match name.to_lowercase().trim_end_matches('s') {
            "decade" => Self::Months(120),
            "year" => Self::Months(12),
            "quarter" => Self::Months(3),
            "month" => Self::Months(1),
            "week" => Self::Week,
            "day" => Self::Micros(DAY),
            "hour" => Self::Micros(DAY / 24),
            "minute" => Self::Micros(60_000_000),
            "second" => Self::Micros(1_000_000),
            "millisecond" => Self::Micros(1000),
            "microsecond" => Self::Micros(1),
            _ => {
                return exec_err!(
                    "'{name}' is no unit of time. Use year, quarter, month, week, day, hour, minute or second"
                );
            }
        })
    }

    /// How many times a new one begins on the way. Weeks are seven days, from any day.
    fn crossed(self, start: i64, end: i64) -> Result<i64> {
        Ok(match self {
            Self::Months(size) => {
                month_number(end)?.div_euclid(size) - month_number(start)?.div_euclid(size)
            }
            Self::Week => (end.div_euclid(DAY) - start.div_euclid(DAY)) / 7,
            Self::Micros(size) => end.div_euclid(size).saturating_sub(start.div_euclid(size)),
        })
    }

    /// How many fit whole.
    fn completed(self, start: i64, end: i64) -> Result<i64> {
        Ok(match self {
            _ if end < start => -self.completed(end, start)?,
            Self::Months(size) => {
                let months = month_number(end)? - month_number(start)?;
                (months - i64::from(plus_months(start, months)? > end)) / size
            }
            Self::Week => end.saturating_sub(start) / (7 * DAY),
            Self::Micros(size) => end.saturating_sub(start) / size,
        })
    }

    fn truncated(self, time: i64) -> Result<i64> {
        Ok(match self {
            Self::Months(size) => {
                plus_months(0, month_number(time)?.div_euclid(size) * size - 1970 * 12)?
            }
            Self::Week => time - (time - A_MONDAY).rem_euclid(7 * DAY),
            Self::Micros(size) => time - time.rem_euclid(size),
        })
    }
}

/// Counted from January of the year 0.
fn month_number(time: i64) -> Result<i64> {
    let day = clock(time)?;
    Ok(i64::from(day.year()) * 12 + i64::from(day.month0()))
}

fn plus_months(time: i64, months: i64) -> Result<i64> {
    let (from, count) = (
        clock(time)?,
        Months::new(u32::try_from(months.unsigned_abs()).unwrap_or(u32::MAX)),
    );
    let moved = if months < 0 {
        from.checked_sub_months(count)
    } else {
        from.checked_add_months(count)
    };
    Ok(moved
        .map_or_else(|| clock(i64::MAX), Ok)?
        .and_utc()
        .timestamp_micros())
}

fn distances(
    arguments: &[ArrayRef],
    distance: fn(Unit, i64, i64) -> Result<i64>,
) -> Result<ArrayRef> {
    let mut latest = Latest::new();
    let rows = arguments[0]
        .as_string::<i32>()
        .iter()
        .zip(micros(&arguments[1]))
        .zip(micros(&arguments[2]));
    let distances = rows.map(|((unit, start), end)| {
        let unit = unit
            .map(|unit| latest.get(unit, Unit::named).copied())
            .transpose()?;
        unit.zip(start)
            .zip(end)
            .map(|((unit, start), end)| distance(unit, start, end))
            .transpose()
    });
    Ok(Arc::new(distances.collect::<Result<Int64Array>>()?))
}

/// `date_trunc`, for times in UTC or without a zone.
pub(crate) const TRUNCATE: Function = Function {
    name: "_date_trunc",
    takes: "a unit and a timestamp",
    types: |given| {
        let time = moment(given.get(1)?)?;
        Some((vec![DataType::Utf8, time.clone()], time))
    },
    kernel: Kernel::Operator(|arguments| {
        let datafusion::logical_expr::ColumnarValue::Scalar(unit) = &arguments[0] else {
            return exec_err!(
                "date_trunc() needs a constant unit. Use CASE to choose between several"
            );
        };
        let unit = Unit::named(unit.try_as_str().flatten().unwrap_or("NULL"))?;
        on_rows(&arguments[1..], |times| {
            let truncated = micros(&times[0])
                .try_unary::<_, TimestampMicrosecondType, _>(|time| unit.truncated(time))?;
            Ok(Arc::new(
                truncated.with_data_type(times[0].data_type().clone()),
            ))
        })
    }),
};

/// What a duration has beyond whole days, as an interval.
pub(crate) const PART_OF_A_DAY: Function = Function {
    name: "_part_of_a_day",
    takes: "a duration",
    types: |_| Some((vec![DataType::Duration(TimeUnit::Microsecond)], INTERVAL)),
    kernel: Kernel::Rows(|lengths| {
        let rest = |micros| IntervalMonthDayNano::new(0, 0, micros % DAY * 1000);
        Ok(Arc::new(
            lengths[0]
                .as_primitive::<DurationMicrosecondType>()
                .unary::<_, IntervalMonthDayNanoType>(rest),
        ))
    }),
};

pub(crate) const TIME_BUCKET: Function = Function {
    name: "time_bucket",
    takes: "an interval, a date or timestamp, and optionally the start of one bucket",
    types: |given| {
        let (DataType::Interval(_) | DataType::Utf8, time) =
            (given.first()?, given.get(1).filter(|_| given.len() <= 3)?)
        else {
            return None;
        };
        let time = if *time == DataType::Date32 {
            DataType::Date32
        } else {
            moment(time)?
        };
        let mut wanted = vec![INTERVAL, time.clone()];
        wanted.extend(
            given
                .get(2)
                .map(moment)
                .map_or(Some(None), |origin| origin.map(Some))?,
        );
        Some((wanted, time))
    },
    kernel: Kernel::Rows(|arguments| {
        let times = cast(
            &arguments[1],
            &moment(arguments[1].data_type()).unwrap_or(DataType::Null),
        )?;
        let mut origins = arguments.get(2).map(|origins| micros(origins).iter());
        let rows = arguments[0]
            .as_primitive::<IntervalMonthDayNanoType>()
            .iter()
            .zip(micros(&times));
        let starts = rows.map(|(width, time)| {
            let origin = origins
                .as_mut()
                .map_or(Some(None), |origins| origins.next().flatten().map(Some));
            width
                .zip(time)
                .zip(origin)
                .map(|((width, time), origin)| bucket(width, time, origin))
                .transpose()
        });
        let starts = starts.collect::<Result<TimestampMicrosecondArray>>()?;
        Ok(cast(
            &starts.with_data_type(times.data_type().clone()),
            arguments[1].data_type(),
        )?)
    }),
};

fn bucket(width: IntervalMonthDayNano, time: i64, origin: Option<i64>) -> Result<i64> {
    let micros = i128::from(width.days) * i128::from(DAY) + i128::from(width.nanoseconds / 1000);
    match (i64::from(width.months), micros) {
        (0, 1..) => {
            let into =
                (i128::from(time) - i128::from(origin.unwrap_or(A_MONDAY))).rem_euclid(micros);
            Ok(time.saturating_sub(i64::try_from(into).unwrap_or(i64::MAX)))
        }
        (months @ 1.., 0) => {
            let origin = origin.unwrap_or(A_MONDAY - 2 * DAY);
            let whole = (month_number(time)? - month_number(origin)?).div_euclid(months) * months;
            let start = plus_months(origin, whole)?;
            if start <= time {
                Ok(start)
            } else {
                plus_months(origin, whole - months)
            }
        }
        _ => exec_err!(
            "a bucket's width must be above zero, and either months or days and hours, not both"
        ),
    }
}
