//! Exact quantiles of more values than memory should hold, with the very results that they have in memory.

use std::sync::Arc;

use arrow::array::{ArrayRef, AsArray, Decimal128Array, Float64Array, Int64Array};
use arrow::compute::cast;
use arrow::datatypes::{DataType, Decimal128Type, Float64Type, Int64Type, SchemaRef, ToByteSlice};
use datafusion::common::{Result, ScalarValue, internal_err, resources_err};
use datafusion::logical_expr::{Accumulator, Volatility, create_udaf};
use datafusion::physical_expr::aggregate::{AggregateExprBuilder, AggregateFunctionExpr};
use datafusion::physical_expr::expressions::Literal;

use super::parts::SpillFile;
use crate::functions::discrete;

/// Values go to disk this many at a time.
const PAGE_VALUES: usize = if cfg!(test) { 64 } else { 1 << 16 };
/// Each pass over the values narrows their range to one of this many.
const BUCKETS: u128 = 1 << 16;
/// DataFusion interpolates in this many steps.
const STEPS: f64 = 1e6;

pub(super) fn is_quantile(call: &AggregateFunctionExpr) -> bool {
    matches!(
        call.fun().name(),
        "median" | "percentile_cont" | discrete::NAME
    )
}

/// The same call, or one that gives the same from values on disk.
pub(super) fn spilling(
    call: &Arc<AggregateFunctionExpr>,
    rows: SchemaRef,
) -> Result<Arc<AggregateFunctionExpr>> {
    let (arguments, of) = (call.expressions(), call.field().data_type().clone());
    if !is_quantile(call) || call.is_distinct() || arguments[0].data_type(&rows)? != of {
        return Ok(call.clone());
    }
    let given = (arguments.get(1)).map(|share| share.downcast_ref::<Literal>().map(Literal::value));
    let is_descending = (call.order_bys().first()).is_some_and(|key| key.options.descending);
    let share = match given {
        Some(Some(ScalarValue::Float64(Some(share)))) if (0.0..=1.0).contains(share) => {
            Some(*share)
        }
        None => None,
        _ => return Ok(call.clone()),
    };
    use DataType::*;
    let wanted = match (call.fun().name(), &of, share) {
        (
            discrete::NAME,
            Float64 | Decimal128(..) | Int32 | Int64 | Date32 | Timestamp(..),
            Some(share),
        ) => Wanted::Discrete(share),
        (_, Float64 | Decimal128(..), None) => Wanted::Median,
        (_, Float64, Some(share)) if is_descending => Wanted::Continuous(1.0 - share),
        (_, Float64, Some(share)) => Wanted::Continuous(share),
        _ => return Ok(call.clone()),
    };
    let plain = call.clone();
    let function = create_udaf(
        call.fun().name(),
        vec![of.clone()],
        Arc::new(of.clone()),
        Volatility::Immutable,
        Arc::new(move |_| {
            Ok(Box::new(Quantile {
                plain: plain.clone(),
                wanted,
                values: Values::default(),
            }))
        }),
        Arc::new(vec![of]),
    );
    let builder = AggregateExprBuilder::new(Arc::new(function), arguments[..1].to_vec());
    Ok(Arc::new(builder.schema(rows).alias(call.name()).build()?))
}

#[derive(Debug)]
struct Quantile {
    plain: Arc<AggregateFunctionExpr>,
    wanted: Wanted,
    values: Values,
}

#[derive(Clone, Copy, Debug)]
enum Wanted {
    Median,
    Continuous(f64),
    Discrete(f64),
}

/// Turns a double's bits into an integer of the same order, and back.
fn ordered(bits: i64) -> i64 {
    bits ^ ((bits >> 63).cast_unsigned() >> 1).cast_signed()
}

fn double(value: i128) -> f64 {
    f64::from_bits(ordered(value as i64).cast_unsigned())
}

impl Accumulator for Quantile {
    fn update_batch(&mut self, columns: &[ArrayRef]) -> Result<()> {
        let (values, mut push) = (&columns[0], |value: i128| self.values.push(value));
        match values.data_type() {
            DataType::Float64 => (values.as_primitive::<Float64Type>().iter().flatten())
                .try_for_each(|value| push(ordered(value.to_bits().cast_signed()).into())),
            DataType::Decimal128(..) => {
                (values.as_primitive::<Decimal128Type>().iter().flatten()).try_for_each(push)
            }
            _ => (cast(values, &DataType::Int64)?
                .as_primitive::<Int64Type>()
                .iter()
                .flatten())
            .try_for_each(|value| push(value.into())),
        }
    }

    fn evaluate(&mut self) -> Result<ScalarValue> {
        let mut plain = self.plain.create_accumulator()?;
        let Some(last) = self.values.count().checked_sub(1) else {
            return plain.evaluate();
        };
        let place = match self.wanted {
            Wanted::Median => 0.5 * last as f64,
            Wanted::Continuous(share) => share * last as f64,
            Wanted::Discrete(share) => discrete::rank(last + 1, share) as f64,
        };
        let mut nearest = vec![self.values.nth(place as u64)?];
        if place.fract() > 0.0 {
            nearest.push(self.values.nth(place as u64 + 1)?);
        }
        if let (Wanted::Continuous(_), &[lower, upper]) = (self.wanted, &nearest[..]) {
            let (lower, upper) = (double(lower), double(upper));
            let weight = (place.fract() * STEPS).floor() / STEPS;
            return Ok((lower + (upper - lower) * weight).into());
        }
        plain.update_batch(&[match self.plain.field().data_type() {
            DataType::Float64 => Arc::new(Float64Array::from_iter_values(
                nearest.into_iter().map(double),
            )),
            decimal @ DataType::Decimal128(..) => {
                Arc::new(Decimal128Array::from(nearest).with_data_type(decimal.clone()))
            }
            other => cast(&Int64Array::from(vec![nearest[0] as i64]), other)?,
        }])?;
        plain.evaluate()
    }

    /// One page is within what the budget leaves for the work on a part.
    fn size(&self) -> usize {
        size_of_val(self)
    }

    fn state(&mut self) -> Result<Vec<ScalarValue>> {
        resources_err!("The other aggregates of a group with a quantile do not fit")
    }

    fn merge_batch(&mut self, _: &[ArrayRef]) -> Result<()> {
        internal_err!("a quantile on disk has no state to merge")
    }
}

#[derive(Debug, Default)]
struct Values {
    page: Vec<i128>,
    file: Option<SpillFile>,
    pages: u64,
    bounds: Option<(i128, i128)>,
}

impl Values {
    const PAGE_BYTES: usize = PAGE_VALUES * size_of::<i128>();

    fn count(&self) -> u64 {
        self.pages * PAGE_VALUES as u64 + self.page.len() as u64
    }

    fn push(&mut self, value: i128) -> Result<()> {
        let (least, greatest) = self.bounds.unwrap_or((value, value));
        self.bounds = Some((least.min(value), greatest.max(value)));
        self.page.push(value);
        if self.page.len() == PAGE_VALUES {
            let file = match &self.file {
                Some(file) => file,
                None => self.file.insert(SpillFile::new()?),
            };
            file.append(self.page.to_byte_slice())?;
            self.page.clear();
            self.pages += 1;
        }
        Ok(())
    }

    /// The value that has `rank` others before it.
    fn nth(&mut self, mut rank: u64) -> Result<i128> {
        let (Some(file), Some((mut least, greatest))) = (&self.file, self.bounds) else {
            return Ok(*self.page.select_nth_unstable(rank as usize).1);
        };
        let mut span = greatest.abs_diff(least);
        while span > 0 {
            let shift = (span / BUCKETS).checked_ilog2().map_or(0, |bits| bits + 1);
            let mut counts = vec![0_u64; (span >> shift) as usize + 1];
            let mut count = |value: i128| {
                if value >= least && value.abs_diff(least) <= span {
                    counts[(value.abs_diff(least) >> shift) as usize] += 1;
                }
            };
            for page in 0..self.pages {
                let bytes = file.read(page * Self::PAGE_BYTES as u64, Self::PAGE_BYTES)?;
                (bytes.as_chunks().0.iter()).for_each(|value| count(i128::from_ne_bytes(*value)));
            }
            self.page.iter().copied().for_each(count);
            let mut bucket = 0;
            while rank >= counts[bucket] {
                rank -= counts[bucket];
                bucket += 1;
            }
            (least, span) = (
                least.wrapping_add_unsigned((bucket as u128) << shift),
                (1 << shift) - 1,
            );
        }
        Ok(least)
    }
}
