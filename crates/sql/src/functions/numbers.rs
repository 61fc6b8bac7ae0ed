//! Arithmetic that cannot go wrong in silence.

use std::sync::Arc;

use arrow::array::{Array, ArrayRef, AsArray, Datum, IntervalMonthDayNanoArray, UInt64Array};
use arrow::compute::kernels::numeric;
use arrow::compute::{SortOptions, partition, sort_to_indices, take, try_binary};
use arrow::datatypes::{
    DataType, Float32Type, Float64Type, Int64Type, IntervalMonthDayNano, IntervalMonthDayNanoType,
    IntervalUnit,
};
use arrow::error::ArrowError;
use datafusion::common::{Result, exec_datafusion_err};
use datafusion::logical_expr::ColumnarValue;
use datafusion::physical_expr_common::datum;

use super::scalar::{Function, Kernel, on_rows};

pub(super) fn all() -> Vec<Function> {
    vec![
        ADD,
        SUBTRACT,
        MULTIPLY,
        CANONICAL,
        INTERVAL_MICROS,
        SCALE_INTERVAL,
        LIST_MODE,
    ]
}

pub(super) const OVERFLOW_REMEDY: &str = "CAST a value to DECIMAL(38, 0) or DOUBLE first";

pub(crate) const ADD: Function = checked("_add", |pair| exactly(pair, numeric::add));
pub(crate) const SUBTRACT: Function = checked("_subtract", |pair| exactly(pair, numeric::sub));
pub(crate) const MULTIPLY: Function = checked("_multiply", |pair| exactly(pair, numeric::mul));

const fn checked(
    name: &'static str,
    kernel: fn(&[ColumnarValue]) -> Result<ColumnarValue>,
) -> Function {
    Function {
        name,
        takes: "two integers",
        types: |given| {
            let integer = given
                .iter()
                .find(|given| given.is_integer())
                .unwrap_or(&DataType::Int64);
            (given.len() == 2).then(|| (vec![integer.clone(); 2], integer.clone()))
        },
        kernel: Kernel::Operator(kernel),
    }
}

fn exactly(
    pair: &[ColumnarValue],
    operation: fn(&dyn Datum, &dyn Datum) -> Result<ArrayRef, ArrowError>,
) -> Result<ColumnarValue> {
    datum::apply(&pair[0], &pair[1], |a, b| {
        operation(a, b).map_err(|error| match error {
            ArrowError::ArithmeticOverflow(what) => {
                ArrowError::ArithmeticOverflow(format!("{what}. {OVERFLOW_REMEDY}"))
            }
            other => other,
        })
    })
}

pub(crate) const CANONICAL: Function = Function {
    name: "_canonical",
    takes: "a double",
    types: |given| match given {
        [DataType::Float32] => Some((vec![DataType::Float32], DataType::Float32)),
        [_] => Some((vec![DataType::Float64], DataType::Float64)),
        _ => None,
    },
    kernel: Kernel::Operator(|value| on_rows(value, |value| Ok(canonical(&value[0])))),
};

/// The column with one NaN and one zero. Arrow orders and hashes doubles by their bits, so the NaN of `0.0 / 0`, which
/// has its sign bit set, would be less than every number, and unequal to another NaN.
pub fn canonical(column: &ArrayRef) -> ArrayRef {
    macro_rules! of {
        ($arrow:ty, $float:ty) => {{
            let values = column.as_primitive::<$arrow>();
            let usual = |value: $float| {
                if value.is_nan() {
                    <$float>::NAN
                } else {
                    value + 0.0
                }
            };
            let has_others = values.values().iter().fold(false, |found, value| {
                found | (usual(*value).to_bits() != value.to_bits())
            });
            if has_others {
                Arc::new(values.unary::<_, $arrow>(usual))
            } else {
                column.clone()
            }
        }};
    }
    match column.data_type() {
        DataType::Float64 => of!(Float64Type, f64),
        DataType::Float32 => of!(Float32Type, f32),
        _ => column.clone(),
    }
}

/// An interval's length, with months of 30 days.
pub(crate) const INTERVAL_MICROS: Function = Function {
    name: "_interval_micros",
    takes: "an interval",
    types: |_| Some((vec![INTERVAL], DataType::Int64)),
    kernel: Kernel::Rows(|intervals| {
        let micros = |length: IntervalMonthDayNano| {
            let days = i64::from(length.months) * 30 + i64::from(length.days);
            days.saturating_mul(86_400_000_000)
                .saturating_add(length.nanoseconds / 1000)
        };
        Ok(Arc::new(
            intervals[0]
                .as_primitive::<IntervalMonthDayNanoType>()
                .unary::<_, Int64Type>(micros),
        ))
    }),
};

pub(super) const INTERVAL: DataType = DataType::Interval(IntervalUnit::MonthDayNano);

pub(crate) const SCALE_INTERVAL: Function = Function {
    name: "_scale_interval",
    takes: "an interval and a number",
    types: |given| (given.len() == 2).then(|| (vec![INTERVAL, DataType::Float64], INTERVAL)),
    kernel: Kernel::Rows(|pair| {
        let (intervals, factors) = (
            pair[0].as_primitive::<IntervalMonthDayNanoType>(),
            pair[1].as_primitive::<Float64Type>(),
        );
        let scaled: IntervalMonthDayNanoArray =
            try_binary(intervals, factors, |interval, factor| {
                scaled(interval, factor).ok_or_else(|| {
                    ArrowError::ArithmeticOverflow(format!(
                        "an interval times {factor} is too long"
                    ))
                })
            })?;
        Ok(Arc::new(scaled))
    }),
};

/// A part of a month is so many of 30 days, and a part of a day so many of 24 hours.
fn scaled(interval: IntervalMonthDayNano, factor: f64) -> Option<IntervalMonthDayNano> {
    const DAY_MICROS: f64 = 86_400e6;
    // To a millionth, or a third of 3 months would be a hair short of one.
    let rounded = |value: f64| (value * 1e6).round() / 1e6;
    let months = f64::from(interval.months) * factor;
    let days =
        f64::from(interval.days) * factor + rounded((months - rounded(months).trunc()) * 30.0);
    let micros = (interval.nanoseconds / 1000) as f64 * factor + (days - days.trunc()) * DAY_MICROS;
    let (months, mut days, mut micros) = (rounded(months).trunc(), days.trunc(), micros.round());
    // Nanoseconds end at 292 years.
    if micros.abs() > 9e15 {
        (days, micros) = (days + (micros / DAY_MICROS).trunc(), micros % DAY_MICROS);
    }
    (months.abs().max(days.abs()) < f64::from(i32::MAX) && micros.is_finite())
        .then(|| IntervalMonthDayNano::new(months as i32, days as i32, micros as i64 * 1000))
}

/// The commonest value other than null, and of several the least.
const LIST_MODE: Function = Function {
    name: "list_mode",
    takes: "a list",
    types: |given| match given {
        [DataType::List(item)] => Some((given.to_vec(), item.data_type().clone())),
        [DataType::Null] => Some((
            vec![DataType::new_list(DataType::Null, true)],
            DataType::Null,
        )),
        _ => None,
    },
    kernel: Kernel::Rows(|lists| {
        let lists = lists[0].as_list::<i32>();
        let mut winners = Vec::new();
        for (list, start) in lists.iter().zip(lists.value_offsets()) {
            let place = list.map(|list| commonest(&list)).transpose()?.flatten();
            winners.push(place.map(|place| *start as u64 + u64::from(place)));
        }
        Ok(take(lists.values(), &UInt64Array::from(winners), None)?)
    }),
};

fn commonest(values: &ArrayRef) -> Result<Option<u32>> {
    let options = SortOptions::default().nulls_last();
    let order = sort_to_indices(values, Some(options), None)
        .map_err(|error| exec_datafusion_err!("mode: {error}"))?;
    let order = order.slice(0, values.len() - values.logical_null_count());
    let runs = partition(&[take(values, &order, None)?])?.ranges();
    let longest = runs.iter().rev().max_by_key(|run| run.len());
    Ok(longest.map(|run| order.value(run.start)))
}
