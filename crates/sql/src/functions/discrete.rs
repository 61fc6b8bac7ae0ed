//! `quantile_disc`: the first value that has a share of all the values at or before it.
//!
//! `array_agg` gathers the values. It is an aggregate of its own so that `operators/quantiles` can keep them on disk.

use arrow::array::{Array, ArrayRef, AsArray, BooleanArray, UInt32Array, make_comparator};
use arrow::compute::{SortOptions, take};
use arrow::datatypes::{DataType, FieldRef};
use datafusion::common::{Result, ScalarValue, plan_err};
use datafusion::functions_aggregate::array_agg::ArrayAgg;
use datafusion::logical_expr::function::{AccumulatorArgs, StateFieldsArgs};
use datafusion::logical_expr::{
    Accumulator, AggregateUDFImpl, EmitTo, GroupsAccumulator, Signature, Volatility,
};
use datafusion::physical_expr::expressions::Literal;

pub(crate) const NAME: &str = "quantile_disc";

/// How many of `count` values come before the one that is wanted.
pub(crate) fn rank(count: u64, share: f64) -> u64 {
    let after = (count as f64 - count as f64 * share).floor() as u64;
    (count - after).saturating_sub(1)
}

#[derive(Debug, PartialEq, Eq, Hash)]
pub(super) struct QuantileDisc {
    signature: Signature,
    gather: ArrayAgg,
}

impl QuantileDisc {
    pub fn new() -> Self {
        Self {
            signature: Signature::user_defined(Volatility::Immutable),
            gather: ArrayAgg::default(),
        }
    }
}

impl AggregateUDFImpl for QuantileDisc {
    fn name(&self) -> &str {
        NAME
    }

    fn signature(&self) -> &Signature {
        &self.signature
    }

    fn coerce_types(&self, given: &[DataType]) -> Result<Vec<DataType>> {
        match given {
            [value, share] if share.is_numeric() => Ok(vec![value.clone(), DataType::Float64]),
            _ => plan_err!("{NAME}() takes a value, and a share such as 0.5"),
        }
    }

    fn return_type(&self, given: &[DataType]) -> Result<DataType> {
        Ok(given[0].clone())
    }

    fn state_fields(&self, call: StateFieldsArgs) -> Result<Vec<FieldRef>> {
        self.gather.state_fields(call)
    }

    fn accumulator(&self, call: AccumulatorArgs) -> Result<Box<dyn Accumulator>> {
        Ok(Box::new(Picking {
            share: share_of(&call)?,
            gathered: self.gather.accumulator(without_nulls(call))?,
        }))
    }

    fn groups_accumulator_supported(&self, call: AccumulatorArgs) -> bool {
        self.gather.groups_accumulator_supported(call)
    }

    fn create_groups_accumulator(
        &self,
        call: AccumulatorArgs,
    ) -> Result<Box<dyn GroupsAccumulator>> {
        Ok(Box::new(Picking {
            share: share_of(&call)?,
            gathered: self.gather.create_groups_accumulator(without_nulls(call))?,
        }))
    }
}

fn without_nulls(call: AccumulatorArgs) -> AccumulatorArgs {
    AccumulatorArgs {
        ignore_nulls: true,
        ..call
    }
}

fn share_of(call: &AccumulatorArgs) -> Result<f64> {
    match call.exprs[1].downcast_ref::<Literal>().map(Literal::value) {
        Some(ScalarValue::Float64(Some(share))) if (0.0..=1.0).contains(share) => Ok(*share),
        _ => plan_err!("{NAME}() takes a constant share from 0 to 1, such as 0.5"),
    }
}

#[derive(Debug)]
struct Picking<A> {
    gathered: A,
    share: f64,
}

impl<A> Picking<A> {
    fn pick(&self, lists: &dyn Array) -> Result<ArrayRef> {
        let lists = lists.as_list::<i32>();
        let values = lists.values();
        let compare = make_comparator(values, values, SortOptions::default())?;
        let mut places = Vec::from_iter(0..values.len() as u32);
        let picked = lists.value_offsets().windows(2).map(|ends| {
            let places = &mut places[ends[0] as usize..ends[1] as usize];
            let rank = rank(places.len() as u64, self.share) as usize;
            let order = |a: &u32, b: &u32| compare(*a as usize, *b as usize);
            (!places.is_empty()).then(|| *places.select_nth_unstable_by(rank, order).1)
        });
        Ok(take(values, &UInt32Array::from_iter(picked), None)?)
    }
}

impl Accumulator for Picking<Box<dyn Accumulator>> {
    fn update_batch(&mut self, columns: &[ArrayRef]) -> Result<()> {
        self.gathered.update_batch(&columns[..1])
    }

    fn evaluate(&mut self) -> Result<ScalarValue> {
        let list = self.gathered.evaluate()?.to_array()?;
        ScalarValue::try_from_array(&self.pick(&list)?, 0)
    }

    fn size(&self) -> usize {
        self.gathered.size()
    }

    fn state(&mut self) -> Result<Vec<ScalarValue>> {
        self.gathered.state()
    }

    fn merge_batch(&mut self, states: &[ArrayRef]) -> Result<()> {
        self.gathered.merge_batch(states)
    }
}

impl GroupsAccumulator for Picking<Box<dyn GroupsAccumulator>> {
    fn update_batch(
        &mut self,
        columns: &[ArrayRef],
        groups: &[usize],
        filter: Option<&BooleanArray>,
        count: usize,
    ) -> Result<()> {
        (self.gathered).update_batch(&columns[..1], groups, filter, count)
    }

    fn evaluate(&mut self, which: EmitTo) -> Result<ArrayRef> {
        let lists = self.gathered.evaluate(which)?;
        self.pick(&lists)
    }

    fn state(&mut self, which: EmitTo) -> Result<Vec<ArrayRef>> {
        self.gathered.state(which)
    }

    fn merge_batch(&mut self, states: &[ArrayRef], groups: &[usize], count: usize) -> Result<()> {
        self.gathered.merge_batch(states, groups, count)
    }

    fn convert_to_state(
        &self,
        columns: &[ArrayRef],
        filter: Option<&BooleanArray>,
    ) -> Result<Vec<ArrayRef>> {
        self.gathered.convert_to_state(&columns[..1], filter)
    }

    fn size(&self) -> usize {
        self.gathered.size()
    }
}
