//! Sums of integers that fail where DataFusion's would wrap around.

use std::sync::Arc;

use arrow::array::{Array, ArrayRef, AsArray, BooleanArray, Int64Array};
use arrow::compute::nullif;
use arrow::datatypes::Int64Type;
use datafusion::common::{Result, ScalarValue, exec_datafusion_err};
use datafusion::logical_expr::{Accumulator, EmitTo, GroupsAccumulator};
use datafusion::physical_expr::NullState;

use super::numbers::OVERFLOW_REMEDY;

fn narrowed(sum: i128) -> Result<i64> {
    i64::try_from(sum).map_err(|_| {
        exec_datafusion_err!(
            "Arithmetic overflow: a sum of integers reached {sum}. {OVERFLOW_REMEDY}"
        )
    })
}

#[derive(Debug, Default)]
pub(super) struct Sum {
    sum: i128,
    count: usize,
}

fn total(values: &ArrayRef) -> (i128, usize) {
    let values = values.as_primitive::<Int64Type>();
    (
        values.iter().flatten().map(i128::from).sum(),
        values.len() - values.null_count(),
    )
}

impl Accumulator for Sum {
    fn update_batch(&mut self, values: &[ArrayRef]) -> Result<()> {
        let (sum, count) = total(&values[0]);
        (self.sum, self.count) = (self.sum + sum, self.count + count);
        Ok(())
    }

    fn retract_batch(&mut self, values: &[ArrayRef]) -> Result<()> {
        let (sum, count) = total(&values[0]);
        (self.sum, self.count) = (self.sum - sum, self.count - count);
        Ok(())
    }

    fn supports_retract_batch(&self) -> bool {
        true
    }

    fn evaluate(&mut self) -> Result<ScalarValue> {
        Ok((self.count > 0)
            .then(|| narrowed(self.sum))
            .transpose()?
            .into())
    }

    fn size(&self) -> usize {
        size_of::<Self>()
    }

    fn state(&mut self) -> Result<Vec<ScalarValue>> {
        Ok(vec![self.evaluate()?])
    }

    fn merge_batch(&mut self, states: &[ArrayRef]) -> Result<()> {
        self.update_batch(states)
    }
}

/// DataFusion's finds the distinct values, and has them as its state.
#[derive(Debug)]
pub(super) struct DistinctSum(pub Box<dyn Accumulator>);

impl Accumulator for DistinctSum {
    fn update_batch(&mut self, values: &[ArrayRef]) -> Result<()> {
        self.0.update_batch(values)
    }

    fn evaluate(&mut self) -> Result<ScalarValue> {
        let mut sum = Sum::default();
        if let [ScalarValue::List(distinct)] = self.0.state()?.as_slice() {
            sum.update_batch(&[distinct.value(0)])?;
        }
        sum.evaluate()
    }

    fn size(&self) -> usize {
        self.0.size()
    }

    fn state(&mut self) -> Result<Vec<ScalarValue>> {
        self.0.state()
    }

    fn merge_batch(&mut self, states: &[ArrayRef]) -> Result<()> {
        self.0.merge_batch(states)
    }
}

pub(super) struct GroupSums {
    sums: Vec<i128>,
    seen: NullState,
}

impl GroupSums {
    pub fn new() -> Self {
        Self {
            sums: Vec::new(),
            seen: NullState::new(),
        }
    }
}

impl GroupsAccumulator for GroupSums {
    fn update_batch(
        &mut self,
        values: &[ArrayRef],
        groups: &[usize],
        filter: Option<&BooleanArray>,
        count: usize,
    ) -> Result<()> {
        self.sums.resize(count, 0);
        let add = |group: usize, value: i64| self.sums[group] += i128::from(value);
        self.seen.accumulate(
            groups,
            values[0].as_primitive::<Int64Type>(),
            filter,
            count,
            add,
        );
        Ok(())
    }

    fn evaluate(&mut self, emit: EmitTo) -> Result<ArrayRef> {
        let sums = emit.take_needed(&mut self.sums).into_iter().map(narrowed);
        Ok(Arc::new(Int64Array::new(
            sums.collect::<Result<_>>()?,
            self.seen.build(emit),
        )))
    }

    fn state(&mut self, emit: EmitTo) -> Result<Vec<ArrayRef>> {
        Ok(vec![self.evaluate(emit)?])
    }

    fn merge_batch(&mut self, states: &[ArrayRef], groups: &[usize], count: usize) -> Result<()> {
        self.update_batch(states, groups, None, count)
    }

    fn convert_to_state(
        &self,
        values: &[ArrayRef],
        filter: Option<&BooleanArray>,
    ) -> Result<Vec<ArrayRef>> {
        let Some(filter) = filter else {
            return Ok(values.to_vec());
        };
        let left_out: BooleanArray = filter
            .iter()
            .map(|passes| Some(passes != Some(true)))
            .collect();
        Ok(vec![nullif(&values[0], &left_out)?])
    }

    fn size(&self) -> usize {
        size_of::<i128>() * self.sums.capacity() + self.seen.size()
    }
}
