//! DataFusion's aggregates under their own names, with other accumulators where its own go wrong.

use std::cmp::Ordering;
use std::sync::Arc;

use arrow::datatypes::{
    ArrowNativeTypeOp, ArrowPrimitiveType, DataType, FieldRef, Float32Type, Float64Type,
};
use datafusion::common::Result;
use datafusion::functions_aggregate::{average, min_max, stddev, string_agg, sum, variance};
use datafusion::logical_expr::function::{AccumulatorArgs, StateFieldsArgs};
use datafusion::logical_expr::utils::AggregateOrderSensitivity;
use datafusion::logical_expr::{
    Accumulator, AggregateUDF, AggregateUDFImpl, Documentation, GroupsAccumulator, ReversedUDAF,
    Signature,
};
use datafusion_functions_aggregate_common::aggregate::groups_accumulator::prim_op::PrimitiveGroupsAccumulator;

use super::discrete::QuantileDisc;
use super::frames::Frame;
use super::sums::{DistinctSum, GroupSums, Sum};

/// Every aggregate that we add, or that takes the place of one of DataFusion's.
pub fn aggregate_functions() -> Vec<AggregateUDF> {
    let built_in = [
        sum::sum_udaf(),
        average::avg_udaf(),
        min_max::min_udaf(),
        min_max::max_udaf(),
        stddev::stddev_udaf(),
        stddev::stddev_pop_udaf(),
        variance::var_samp_udaf(),
        variance::var_pop_udaf(),
        string_agg::string_agg_udaf(),
    ];
    let added = [QuantileDisc::new().into()];
    built_in.map(mended).into_iter().chain(added).collect()
}

/// For plans that are built by hand: what SQL means by the name of this aggregate of DataFusion's.
pub fn mended(built_in: Arc<AggregateUDF>) -> AggregateUDF {
    Mended(built_in.inner().clone()).into()
}

#[derive(Debug)]
struct Mended(Arc<dyn AggregateUDFImpl>);

impl Mended {
    /// DataFusion has the input sorted for `string_agg` too, and so allows a query only one order.
    fn sorts_for_itself(&self) -> bool {
        self.name() == "string_agg"
    }

    fn sums_integers(&self, call: &AccumulatorArgs) -> bool {
        self.name() == "sum" && *call.return_type() == DataType::Int64
    }
}

impl AggregateUDFImpl for Mended {
    fn accumulator(&self, call: AccumulatorArgs) -> Result<Box<dyn Accumulator>> {
        Ok(match (self.sums_integers(&call), call.is_distinct) {
            (true, false) => Box::new(Sum::default()),
            (true, true) => Box::new(DistinctSum(self.0.accumulator(call)?)),
            (false, _) => self.0.accumulator(call)?,
        })
    }

    fn create_groups_accumulator(
        &self,
        call: AccumulatorArgs,
    ) -> Result<Box<dyn GroupsAccumulator>> {
        let beats = self.is_descending().map(|is_max| {
            if is_max {
                Ordering::Greater
            } else {
                Ordering::Less
            }
        });
        Ok(match (beats, call.return_type()) {
            _ if self.sums_integers(&call) => Box::new(GroupSums::new()),
            (Some(beats), DataType::Float64) => extremes::<Float64Type>(beats),
            (Some(beats), DataType::Float32) => extremes::<Float32Type>(beats),
            _ => self.0.create_groups_accumulator(call)?,
        })
    }

    fn create_sliding_accumulator(&self, call: AccumulatorArgs) -> Result<Box<dyn Accumulator>> {
        let is_of_doubles = call
            .expr_fields
            .iter()
            .all(|field| *field.data_type() == DataType::Float64);
        Ok(match Frame::of(self.name()) {
            Some(frame) if is_of_doubles && !call.is_distinct => Box::new(frame),
            _ if self.sums_integers(&call) && !call.is_distinct => Box::new(Sum::default()),
            _ => self.0.create_sliding_accumulator(call)?,
        })
    }

    fn order_sensitivity(&self) -> AggregateOrderSensitivity {
        match self.sorts_for_itself() {
            true => AggregateOrderSensitivity::Beneficial,
            false => self.0.order_sensitivity(),
        }
    }

    fn with_beneficial_ordering(
        self: Arc<Self>,
        _: bool,
    ) -> Result<Option<Arc<dyn AggregateUDFImpl>>> {
        Ok(self.sorts_for_itself().then_some(self))
    }

    fn reverse_expr(&self) -> ReversedUDAF {
        match self.sorts_for_itself() {
            true => ReversedUDAF::NotSupported,
            false => self.0.reverse_expr(),
        }
    }

    fn name(&self) -> &str {
        self.0.name()
    }

    fn aliases(&self) -> &[String] {
        self.0.aliases()
    }

    fn signature(&self) -> &Signature {
        self.0.signature()
    }

    fn coerce_types(&self, given: &[DataType]) -> Result<Vec<DataType>> {
        self.0.coerce_types(given)
    }

    fn return_type(&self, given: &[DataType]) -> Result<DataType> {
        self.0.return_type(given)
    }

    fn state_fields(&self, call: StateFieldsArgs) -> Result<Vec<FieldRef>> {
        self.0.state_fields(call)
    }

    fn groups_accumulator_supported(&self, call: AccumulatorArgs) -> bool {
        self.0.groups_accumulator_supported(call)
    }

    fn is_descending(&self) -> Option<bool> {
        self.0.is_descending()
    }

    fn documentation(&self) -> Option<&Documentation> {
        self.0.documentation()
    }
}

/// In the order that sorting has, where NaN is above infinity. DataFusion's start again at each NaN, and miss infinities.
fn extremes<T: ArrowPrimitiveType + Send>(beats: Ordering) -> Box<dyn GroupsAccumulator> {
    let keep_better = move |best: &mut T::Native, value: T::Native| {
        if value.compare(*best) == beats {
            *best = value;
        }
    };
    let worst = match beats {
        Ordering::Greater => T::Native::MIN_TOTAL_ORDER,
        _ => T::Native::MAX_TOTAL_ORDER,
    };
    Box::new(
        PrimitiveGroupsAccumulator::<T, _>::new(&T::DATA_TYPE, keep_better)
            .with_starting_value(worst),
    )
}

impl PartialEq for Mended {
    fn eq(&self, other: &Self) -> bool {
        self.name() == other.name()
    }
}

impl Eq for Mended {}

impl std::hash::Hash for Mended {
    fn hash<H: std::hash::Hasher>(&self, state: &mut H) {
        self.name().hash(state);
    }
}
