//! Puts our operators in place of DataFusion's, in a plan that is final.

use std::sync::Arc;

use datafusion::common::{Result, ScalarValue};
use datafusion::logical_expr::Operator as Comparison;
use datafusion::physical_expr::expressions::{BinaryExpr, Column, Literal, UnKnownColumn};
use datafusion::physical_expr::{AcrossPartitions, ConstExpr, PhysicalSortExpr, split_conjunction};
use datafusion::physical_plan::coalesce_partitions::CoalescePartitionsExec;
use datafusion::physical_plan::execution_plan::replace_children_if_necessary;
use datafusion::physical_plan::filter::FilterExec;
use datafusion::physical_plan::projection::ProjectionExec;
use datafusion::physical_plan::recursive_query::RecursiveQueryExec;
use datafusion::physical_plan::repartition::RepartitionExec;
use datafusion::physical_plan::sorts::sort::SortExec;
use datafusion::physical_plan::union::InterleaveExec;
use datafusion::physical_plan::{
    Distribution, ExecutionPlan, ExecutionPlanProperties, Partitioning, PhysicalExpr,
};

use super::grouping::Grouping;
use super::groups::RowNumber;
use super::join::Join;
use super::parts::{InParts, Spread, Work};
use super::stand_in::{Operator, Plan};
use super::windows::WholeGroups;

/// What the operators further on take for granted about the stream that a row is in, where the plan says it is by hash.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Reliance {
    Nothing,
    /// Rows with the same keys are in the same stream.
    Groups,
    /// And in the very stream that the hash gives, to meet those of another input.
    Places,
}

/// Of a filter further on: it drops every row that has more than `most` in `column`.
#[derive(Clone, Copy)]
struct Cap {
    column: usize,
    most: usize,
}

pub(crate) fn with_own_operators(plan: Plan) -> Result<Plan> {
    replaced(&plan, Reliance::Nothing, &[])
}

fn replaced(node: &Plan, reliance: Reliance, caps: &[Cap]) -> Result<Plan> {
    // It runs its plan again and again, which ours cannot be.
    if node.is::<RecursiveQueryExec>() {
        return Ok(node.clone());
    }
    if let Some(mut numbering) = RowNumber::of(node.as_ref()) {
        let (reliance, rank) = (
            reliance.max(Reliance::Groups),
            numbering.input.schema().fields().len(),
        );
        let top = (caps.iter().filter(|cap| cap.column == rank))
            .map(|cap| cap.most)
            .min();
        let top = top.map(|top| (&numbering.keys[..], top));
        numbering.input = match sort(&numbering.input, reliance, top)? {
            Some(sort) => sort,
            None => replaced(&numbering.input, reliance, &[])?,
        };
        return Ok(numbering.in_place_of(node.as_ref()));
    }
    if let Some(sort) = sort(node, reliance, None)? {
        return Ok(sort);
    }
    if let Some(grouping) = Grouping::of(node) {
        let input = replaced(grouping.input(), grouping.passes_on(reliance), &[])?;
        if let Some(grouping) = grouping.over(input, reliance)? {
            return Ok(grouping);
        }
    }

    let (below, caps) = (passed_on(node, reliance), caps_below(node, caps));
    let inputs = (node.children().into_iter()).map(|input| replaced(input, below, &caps));
    let node = replace_children_if_necessary(node.clone(), inputs.collect::<Result<_>>()?)?;
    if let Some(window) = WholeGroups::of(node.as_ref()) {
        return Ok(window.in_place_of(node.as_ref()));
    }
    Ok(match Join::of(&node, reliance)? {
        Some(join) => join.in_place_of(node.as_ref()),
        None => node,
    })
}

/// With `top`, only so many rows of each group of those keys are wanted.
fn sort(
    node: &Plan,
    reliance: Reliance,
    top: Option<(&[Arc<dyn PhysicalExpr>], usize)>,
) -> Result<Option<Plan>> {
    let Some(sort) = (node.downcast_ref::<SortExec>()).filter(|sort| sort.fetch().is_none()) else {
        return Ok(None);
    };
    let leads_with = |group: &[Arc<dyn PhysicalExpr>]| {
        sort.expr().get(..group.len()).is_some_and(|keys| {
            keys.iter().all(|key| group.contains(&key.expr))
                && (group.iter()).all(|wanted| keys.iter().any(|key| key.expr.eq(wanted)))
        })
    };
    let top = top.filter(|(group, _)| leads_with(group));
    let (mut input, mut spread) = (sort.input(), Spread::AsGiven);
    let mut group = top.map(|(group, _)| group.len());
    if let Some(exchange) = input.downcast_ref::<RepartitionExec>()
        && let Partitioning::Hash(keys, streams) = exchange.partitioning()
        && (sort.preserve_partitioning() && reliance != Reliance::Places)
        && (leads_with(keys) && group.is_none_or(|group| group == keys.len()))
    {
        (input, spread, group) = (
            exchange.input(),
            Spread::ByGroup(*streams),
            Some(keys.len()),
        );
    }
    let below = match spread {
        Spread::AsGiven => reliance,
        Spread::ByGroup(_) => Reliance::Nothing,
    };
    let inputs = vec![(replaced(input, below, &[])?, sort.expr().to_vec())];
    let work = Work::Sort {
        top: top.map(|(_, top)| top),
    };
    let parts = InParts::new(inputs, group.unwrap_or(0), work, spread)?;
    Ok(parts.map(|parts| parts.in_place_of(sort)))
}

fn passed_on(node: &Plan, reliance: Reliance) -> Reliance {
    let needs = node.input_distribution_requirements().into_per_child();
    let is_by_key = |need: &Distribution| {
        !matches!(
            need,
            Distribution::UnspecifiedDistribution | Distribution::SinglePartition
        )
    };
    match needs.iter().filter(|need| is_by_key(need)).count() {
        _ if node.is::<InterleaveExec>() => Reliance::Places,
        _ if node.is::<RepartitionExec>() || node.is::<CoalescePartitionsExec>() => {
            Reliance::Nothing
        }
        0 => reliance,
        1 => reliance.max(Reliance::Groups),
        _ => Reliance::Places,
    }
}

fn caps_below(node: &Plan, caps: &[Cap]) -> Vec<Cap> {
    if let Some(filter) = node.downcast_ref::<FilterExec>() {
        return split_conjunction(filter.predicate())
            .into_iter()
            .filter_map(Cap::of)
            .collect();
    }
    let below = |cap: &Cap| {
        let value = &node.downcast_ref::<ProjectionExec>()?.expr()[cap.column].expr;
        let column = value.downcast_ref::<Column>()?.index();
        Some(Cap { column, ..*cap })
    };
    caps.iter().filter_map(below).collect()
}

impl Cap {
    fn of(condition: &Arc<dyn PhysicalExpr>) -> Option<Self> {
        let condition = condition.downcast_ref::<BinaryExpr>()?;
        let column = condition.left().downcast_ref::<Column>()?.index();
        let bound = condition.right().downcast_ref::<Literal>()?.value();
        match (condition.op(), bound) {
            (
                Comparison::Eq | Comparison::Lt | Comparison::LtEq,
                ScalarValue::UInt64(Some(most)),
            ) => Some(Self {
                column,
                most: usize::try_from(*most).ok()?,
            }),
            _ => None,
        }
    }
}

/// The rows as they were before being moved to other streams.
pub(super) fn without_exchange(rows: &Plan) -> &Plan {
    let is_exchange = rows.is::<CoalescePartitionsExec>()
        || (rows.is::<RepartitionExec>()
            && matches!(rows.output_partitioning(), Partitioning::Hash(..)));
    match rows.children()[..] {
        [input] if is_exchange && rows.fetch().is_none() => input,
        _ => rows,
    }
}

/// Whether [`spread_as`] and [`sorted_as`] can make all true again that is known of its streams.
pub(super) fn can_be_restored(rows: &Plan) -> bool {
    let known = rows.equivalence_properties();
    let holds_in_all =
        |constant: &ConstExpr| constant.across_partitions != AcrossPartitions::Heterogeneous;
    known.oeq_class().len() <= 1 && known.constants().iter().all(holds_in_all)
}

/// If that `matters`, moves the rows to the streams in which `replaced` would have had them.
pub(super) fn spread_as(rows: Plan, replaced: &dyn ExecutionPlan, matters: bool) -> Result<Plan> {
    Ok(match replaced.output_partitioning() {
        // Nothing can rely on a key that is no longer among the columns.
        by @ Partitioning::Hash(keys, _)
            if matters && !keys.iter().any(|key| key.is::<UnKnownColumn>()) =>
        {
            Arc::new(RepartitionExec::try_new(rows, by.clone())?)
        }
        _ => rows,
    })
}

/// Puts each stream in the order in which `replaced` would have had it.
pub(super) fn sorted_as(rows: Plan, replaced: &dyn ExecutionPlan) -> Result<Plan> {
    let Some(order) = replaced.output_ordering() else {
        return Ok(rows);
    };
    let keys: Vec<PhysicalSortExpr> = order.to_vec();
    let parts = InParts::new(
        vec![(rows.clone(), keys)],
        0,
        Work::Sort { top: None },
        Spread::AsGiven,
    )?;
    Ok(match parts {
        Some(parts) => parts.in_place_of(replaced),
        None => Arc::new(SortExec::new(order.clone(), rows).with_preserve_partitioning(true)),
    })
}
