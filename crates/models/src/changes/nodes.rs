//! How each kind of node keeps rows apart.

use std::sync::Arc;

use datafusion::common::tree_node::{Transformed, TreeNode};
use datafusion::common::{Column, DFSchema, JoinType, Result};
use datafusion::logical_expr::utils::grouping_set_to_exprlist;
use datafusion::logical_expr::{Aggregate, GroupingSet, Join, LogicalPlan, Window};
use datafusion::prelude::Expr;
use lakewright_sql::unaliased;

use super::keys::Keys;
use crate::analysis::lineage::columns;

/// Holds for the rows in which `values` make one of `keys`.
#[derive(Clone)]
pub(super) struct Condition {
    pub values: Vec<Expr>,
    pub keys: Arc<Keys>,
}

impl Condition {
    /// What follows from it, given other expressions for some of its values. None if there is one for none.
    pub fn translated(&self, other: impl Fn(&Expr) -> Option<Expr>) -> Result<Option<Self>> {
        let others = self.values.iter().enumerate();
        let (places, values): (Vec<_>, Vec<_>) = others
            .filter_map(|(place, value)| Some((place, other(value)?)))
            .unzip();
        if values.is_empty() {
            return Ok(None);
        }
        let keys = self.keys.project(&places)?;
        Ok(Some(Self { values, keys }))
    }
}

pub(crate) fn column(plan: &LogicalPlan, index: usize) -> Expr {
    Expr::Column(Column::from(plan.schema().qualified_field(index)))
}

pub(super) fn index_of(value: &Expr, rows: &DFSchema) -> Option<usize> {
    rows.maybe_index_of_column(unaliased(value).try_as_col()?)
}

fn reads_a_table(value: &Expr) -> bool {
    use Expr::*;
    let is_subquery = |part: &Expr| {
        Ok(matches!(
            part,
            ScalarSubquery(_) | Exists(_) | InSubquery(_) | SetComparison(_)
        ))
    };
    value.exists(is_subquery).unwrap_or(true)
}

/// The columns that the value is computed from. None unless it takes only those of `rows`.
pub(super) fn sources(value: &Expr, rows: &DFSchema) -> Option<Vec<usize>> {
    if reads_a_table(value) {
        return None;
    }
    let columns = value.column_refs().into_iter();
    columns
        .map(|column| rows.maybe_index_of_column(column))
        .collect()
}

/// For each column of a node with one input, an expression over that input such that the rows with some value in the
/// column depend only on the input's rows with that value. None for a node that mixes all rows.
pub(crate) fn origins(plan: &LogicalPlan) -> Option<Vec<Option<Expr>>> {
    let input = *plan.inputs().first()?;
    let mut origins: Vec<_> = match plan {
        LogicalPlan::Sort(sort) if sort.fetch.is_some() => return None,
        LogicalPlan::Filter(_) | LogicalPlan::SubqueryAlias(_) | LogicalPlan::Sort(_) => {
            columns(input.schema()).into_iter().map(Some).collect()
        }
        LogicalPlan::Projection(projection) => (projection.expr.iter())
            .map(|value| Some(unaliased(value).clone()))
            .collect(),
        LogicalPlan::Aggregate(aggregate) => group_keys(aggregate)?,
        LogicalPlan::Window(window) => {
            let keys = partition_keys(window);
            let columns = columns(input.schema()).into_iter();
            columns
                .map(|column| keys.contains(&column).then_some(column))
                .collect()
        }
        LogicalPlan::Unnest(unnest) => {
            let lists = unnest.list_type_columns.iter().map(|(index, _)| index);
            let opened: Vec<_> = lists.chain(&unnest.struct_type_columns).collect();
            (unnest.dependency_indices.iter())
                .map(|from| (!opened.contains(&from)).then(|| column(input, *from)))
                .collect()
        }
        _ => return None,
    };
    origins.resize(plan.schema().fields().len(), None);
    Some(origins)
}

/// Among subtotals, only the keys that every grouping has. Without any, even no rows make a group.
fn group_keys(aggregate: &Aggregate) -> Option<Vec<Option<Expr>>> {
    let is_in_all = |key: &Expr| match aggregate.group_expr.first().map(unaliased) {
        Some(Expr::GroupingSet(GroupingSet::GroupingSets(sets))) => {
            sets.iter().all(|set| set.contains(key))
        }
        Some(Expr::GroupingSet(_)) => false,
        _ => true,
    };
    let keys = grouping_set_to_exprlist(&aggregate.group_expr).ok()?;
    let origin = |key: &Expr| is_in_all(key).then(|| unaliased(key).clone());
    let origins: Vec<_> = keys.into_iter().map(origin).collect();
    origins.iter().any(Option::is_some).then_some(origins)
}

/// The value over a node's input, if all its columns have `origins`.
pub(crate) fn beneath(value: &Expr, plan: &LogicalPlan, origins: &[Option<Expr>]) -> Option<Expr> {
    let rows = plan.schema();
    for index in sources(value, rows)? {
        origins[index]
            .as_ref()
            .filter(|origin| !reads_a_table(origin))?;
    }
    let value = value.clone().transform_up(|part| {
        let origin = (part.try_as_col())
            .and_then(|column| origins[rows.maybe_index_of_column(column)?].clone());
        Ok(origin.map_or(Transformed::no(part), Transformed::yes))
    });
    Some(value.ok()?.data)
}

/// What all of the node's functions are partitioned by.
pub(super) fn partition_keys(window: &Window) -> Vec<Expr> {
    let each = window.window_expr.iter().map(|call| match unaliased(call) {
        Expr::WindowFunction(call) => (call.params.partition_by.iter())
            .map(|key| unaliased(key).clone())
            .collect(),
        _ => Vec::new(),
    });
    each.reduce(|mut common: Vec<Expr>, keys| {
        common.retain(|key| keys.contains(key));
        common
    })
    .unwrap_or_default()
}

/// One input of a join.
#[derive(Clone, Copy)]
pub(crate) struct Side<'a> {
    pub rows: &'a LogicalPlan,
    /// Where its columns start among the join's. None if it only decides which rows of the other side pass.
    pub offset: Option<usize>,
    /// Whether the join makes rows with nulls in place of one of its own.
    pub is_padded: bool,
}

/// The left and the right.
pub(crate) fn sides(join: &Join) -> [Side<'_>; 2] {
    use JoinType::*;
    let width = join.left.schema().fields().len();
    let offsets = match join.join_type {
        Inner | Left | Right | Full => [Some(0), Some(width)],
        LeftSemi | LeftAnti | LeftMark => [Some(0), None],
        RightSemi | RightAnti | RightMark => [None, Some(0)],
    };
    let side = |rows, offset, is_padded| Side {
        rows,
        offset,
        is_padded,
    };
    [
        side(
            &*join.left,
            offsets[0],
            matches!(join.join_type, Right | Full),
        ),
        side(
            &*join.right,
            offsets[1],
            matches!(join.join_type, Left | Full),
        ),
    ]
}

impl Side<'_> {
    /// Which of its own columns that one of the join is.
    pub fn own(&self, index: usize) -> Option<usize> {
        let own = index.checked_sub(self.offset?)?;
        (own < self.rows.schema().fields().len()).then_some(own)
    }
}

/// The pairs of values that rows must agree in to match. `NOT IN` has none, since one null bears on every row.
pub(super) fn equal_keys(join: &Join) -> Vec<[Expr; 2]> {
    let pairs = join.on.iter().filter(|_| !join.null_aware);
    let pair = |(left, right): &(Expr, Expr)| [left, right].map(|key| unaliased(key).clone());
    pairs.map(pair).collect()
}
