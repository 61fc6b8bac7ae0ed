//! Groupings that keep every value, such as for a median.
//!
//! DataFusion gathers those values twice, as partial states and again to merge them. Here the rows themselves are
//! shared out by group, and each part is grouped once.

use std::sync::Arc;

use datafusion::common::Result;
use datafusion::physical_expr::PhysicalSortExpr;
use datafusion::physical_plan::aggregates::{AggregateExec, AggregateMode};
use datafusion::physical_plan::coalesce_partitions::CoalescePartitionsExec;
use datafusion::physical_plan::{ExecutionPlanProperties, InputOrderMode};

use super::parts::{InParts, Spread, Work};
use super::quantiles::{is_quantile, spilling};
use super::replace::{Reliance, spread_as, without_exchange};
use super::stand_in::{Operator, Plan};

pub(super) struct Grouping {
    /// The step that sees the rows, and the one that gives the result. They can be the same.
    first: AggregateExec,
    last: Plan,
    is_in_two_steps: bool,
}

impl Grouping {
    pub fn of(node: &Plan) -> Option<Self> {
        use AggregateMode::*;
        let last = node.downcast_ref::<AggregateExec>()?;
        let first = match last.mode() {
            Single | SinglePartitioned => last,
            Final | FinalPartitioned => (without_exchange(last.input())
                .downcast_ref::<AggregateExec>())
            .filter(|first| *first.mode() == Partial)?,
            _ => return None,
        };
        let calls = first.aggr_expr();
        let keeps_values =
            (calls.iter()).any(|call| is_quantile(call) || call.fun().name() == "array_agg");
        let minds_order = first.input().output_ordering().is_some()
            || *first.input_order_mode() != InputOrderMode::Linear
            || (calls.iter()).any(|call| !is_quantile(call) && !call.order_bys().is_empty());
        let applies = keeps_values
            && !minds_order
            && first.group_expr().is_single()
            && last.limit_options().is_none();
        applies.then(|| Self {
            first: first.clone(),
            last: node.clone(),
            is_in_two_steps: *first.mode() == Partial,
        })
    }

    pub fn input(&self) -> &Plan {
        self.first.input()
    }

    /// What it relies on in its input.
    pub fn passes_on(&self, reliance: Reliance) -> Reliance {
        match self.is_in_two_steps {
            true => Reliance::Nothing,
            false => reliance.max(Reliance::Groups),
        }
    }

    pub fn over(self, input: Plan, reliance: Reliance) -> Result<Option<Plan>> {
        let Self {
            first,
            last,
            is_in_two_steps,
        } = self;
        let keys = first.group_expr().input_exprs().into_iter();
        let keys = Vec::from_iter(keys.map(PhysicalSortExpr::new_default));
        let in_one_step = move |mut inputs: Vec<Plan>, is_large: bool| -> Result<Plan> {
            let calls = first.aggr_expr().iter().map(|call| match is_large {
                true => spilling(call, first.input().schema()),
                false => Ok(call.clone()),
            });
            Ok(Arc::new(AggregateExec::try_new(
                AggregateMode::Single,
                first.group_expr().clone(),
                calls.collect::<Result<_>>()?,
                first.filter_expr().to_vec(),
                inputs.remove(0),
                first.input_schema(),
            )?))
        };
        let streams = last.output_partitioning().partition_count();
        if keys.is_empty() {
            let rows: Plan = Arc::new(CoalescePartitionsExec::new(input));
            return (streams == 1)
                .then(|| in_one_step(vec![rows], true))
                .transpose();
        }
        let (group, work) = (keys.len(), Work::Plan(Arc::new(in_one_step)));
        let spread = match is_in_two_steps {
            true => Spread::ByGroup(streams),
            false => Spread::AsGiven,
        };
        let is_misplaced = is_in_two_steps && reliance == Reliance::Places;
        (InParts::new(vec![(input, keys)], group, work, spread)?)
            .map(|parts| {
                spread_as(
                    parts.in_place_of(last.as_ref()),
                    last.as_ref(),
                    is_misplaced,
                )
            })
            .transpose()
    }
}
