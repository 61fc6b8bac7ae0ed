//! Finds the columns of a plan whose values can be told for every row that changes, without the old result at hand.
//!
//! A grouping's keys can, and its sums cannot. Nor can a value that might come out otherwise when it is computed again.

use std::collections::BTreeSet;

use arrow::datatypes::DataType;
use datafusion::common::tree_node::TreeNodeRecursion;
use datafusion::logical_expr::{ExprSchemable, Join, LogicalPlan, Window};
use datafusion::prelude::Expr;
use lakewright_lake::{DROP, LINE};
use lakewright_sql::{self as sql, has_subtotals};

use super::nodes::{equal_keys, index_of, origins, partition_keys, sides, sources};
use crate::analysis::ties::is_open_to_ties;

/// Knows which tables changed.
#[derive(Clone, Copy)]
pub(crate) struct Tracer<'a>(pub &'a BTreeSet<String>);

#[derive(Clone, Default)]
pub(super) struct Trace {
    pub known: BTreeSet<usize>,
    /// Those of them that a grouping or a window keeps its rows apart by. They take the least work to follow.
    natural: BTreeSet<usize>,
    /// Whether some column depends on how a window orders rows that tie.
    has_ties: bool,
    /// Why less is known than of the inputs, for the model's author.
    obstacle: Option<&'static str>,
}

impl Trace {
    fn nothing(obstacle: &'static str) -> Self {
        Self {
            obstacle: Some(obstacle),
            ..Self::default()
        }
    }

    pub fn tells(&self, value: &Expr, plan: &LogicalPlan) -> bool {
        sources(value, plan.schema()).is_some_and(|all| all.iter().all(|i| self.known.contains(i)))
    }

    fn tells_key(&self, value: &Expr, plan: &LogicalPlan) -> bool {
        self.tells(value, plan) && (value.get_type(plan.schema())).is_ok_and(|of| is_keyable(&of))
    }
}

/// Whether values of the type come back from Parquet exactly as they were.
pub(crate) fn is_keyable(data_type: &DataType) -> bool {
    use DataType::*;
    data_type.is_integer()
        || data_type.is_floating()
        || matches!(
            data_type,
            Boolean | Utf8 | LargeUtf8 | Utf8View | Date32 | Timestamp(..) | Decimal128(_, 0..)
        )
}

impl Tracer<'_> {
    /// The columns to replace the plan's rows by, out of those that are `eligible`. Or why there are none.
    pub fn key(
        &self,
        plan: &LogicalPlan,
        eligible: impl Fn(usize) -> bool,
    ) -> Result<Vec<usize>, &'static str> {
        let (trace, rows) = (self.trace(plan), plan.schema());
        let usable = |columns: &BTreeSet<usize>| {
            let is_usable = |i: &usize| eligible(*i) && is_keyable(rows.field(*i).data_type());
            Vec::from_iter(columns.iter().copied().filter(is_usable))
        };
        let (known, natural) = (usable(&trace.known), usable(&trace.natural));
        let mut origin = known.clone();
        origin.retain(|index| [DROP, LINE].contains(&rows.field(*index).name().as_str()));
        match () {
            () if !natural.is_empty() => Ok(natural),
            () if origin.len() == 2 => Ok(origin),
            () if known.iter().any(|index| !is_constant(plan, *index)) => Ok(known),
            () => Err(trace
                .obstacle
                .unwrap_or("it does not select the columns that keep its rows apart")),
        }
    }

    pub(super) fn changes(&self, plan: &LogicalPlan) -> bool {
        let search = plan.apply_with_subqueries(|node| {
            Ok(match node {
                LogicalPlan::TableScan(scan)
                    if self.0.contains(&sql::table_name(&scan.table_name)) =>
                {
                    TreeNodeRecursion::Stop
                }
                _ => TreeNodeRecursion::Continue,
            })
        });
        !matches!(search, Ok(TreeNodeRecursion::Continue))
    }

    /// Whether one of the node's own expressions reads a table that changed.
    pub(super) fn changes_throughout(&self, plan: &LogicalPlan) -> bool {
        let mut changes = false;
        let search = plan.apply_subqueries(|subquery| {
            changes |= self.changes(subquery);
            Ok(TreeNodeRecursion::Continue)
        });
        changes || search.is_err()
    }

    pub(super) fn trace(&self, plan: &LogicalPlan) -> Trace {
        if self.changes_throughout(plan) {
            return Trace::nothing("every row depends on a subquery over a whole table");
        }
        match plan {
            LogicalPlan::TableScan(scan) if scan.fetch.is_some() => Trace::nothing(LIMIT),
            LogicalPlan::Limit(_) => Trace::nothing(LIMIT),
            LogicalPlan::Sort(sort) if sort.fetch.is_some() => Trace::nothing(LIMIT),
            LogicalPlan::TableScan(_) | LogicalPlan::Values(_) | LogicalPlan::EmptyRelation(_) => {
                Trace {
                    known: (0..plan.schema().fields().len()).collect(),
                    ..Trace::default()
                }
            }
            LogicalPlan::Join(join) => self.joined(join),
            LogicalPlan::Window(window) => self.windowed(window),
            LogicalPlan::Union(union) => {
                let branches = union.inputs.iter().map(|branch| self.trace(branch));
                let common = branches.reduce(|a, b| Trace {
                    known: &a.known & &b.known,
                    natural: &a.natural & &b.natural,
                    has_ties: a.has_ties || b.has_ties,
                    obstacle: a.obstacle.or(b.obstacle),
                });
                common.unwrap_or_default()
            }
            _ => match (origins(plan), plan) {
                (Some(origins), _) => self.passed_on(plan, &origins),
                (None, LogicalPlan::Aggregate(aggregate)) => {
                    let own = match has_subtotals(aggregate) {
                        true => "a grand total takes in every row",
                        false => "an aggregate without GROUP BY takes in every row",
                    };
                    Trace::nothing(self.trace(&aggregate.input).obstacle.unwrap_or(own))
                }
                (None, _) => Trace::nothing("a recursive query can lead from any row to any other"),
            },
        }
    }

    fn passed_on(&self, plan: &LogicalPlan, origins: &[Option<Expr>]) -> Trace {
        let input = plan.inputs()[0];
        let below = self.trace(input);
        let told = (origins.iter().enumerate())
            .filter_map(|(index, origin)| Some((index, origin.as_ref()?)))
            .filter(|(_, origin)| below.tells(origin, input));
        let copied = |from: &usize| {
            let is_copy = |origin| index_of(origin, input.schema()) == Some(*from);
            let copy = told.clone().find(|(_, origin)| is_copy(origin));
            // A key that is only true or false keeps too few rows apart to be missed.
            let is_flag = *input.schema().field(*from).data_type() == DataType::Boolean;
            (copy.is_some() || !is_flag).then_some(copy.map(|(index, _)| index))
        };
        let natural: Option<_> = below.natural.iter().filter_map(copied).collect();
        let mut trace = Trace {
            known: told.clone().map(|(index, _)| index).collect(),
            natural: natural.unwrap_or_default(),
            ..below.clone()
        };
        match plan {
            LogicalPlan::Aggregate(_) => {
                trace.natural = trace.known.clone();
                if trace.known.is_empty() {
                    trace
                        .obstacle
                        .get_or_insert("it groups by the result of an aggregate or a window");
                }
            }
            LogicalPlan::Filter(filter)
                if below.has_ties && !below.tells(&filter.predicate, input) =>
            {
                trace.known = trace.natural.clone();
                trace.obstacle = Some("a window picks among rows that may tie");
            }
            _ => {}
        }
        trace
    }

    /// What the window is partitioned by, as far as that can be told.
    pub(super) fn partitions(&self, window: &Window) -> Vec<Expr> {
        let (mut keys, below) = (partition_keys(window), self.trace(&window.input));
        keys.retain(|key| below.tells_key(key, &window.input));
        keys
    }

    fn windowed(&self, window: &Window) -> Trace {
        let (keys, below) = (self.partitions(window), self.trace(&window.input));
        if keys.is_empty() && self.changes(&window.input) {
            let obstacle = "a window without PARTITION BY takes in every row";
            return Trace::nothing(below.obstacle.unwrap_or(obstacle));
        }
        let rows = window.input.schema();
        let is_flag = |key: &&Expr| key.get_type(rows).is_ok_and(|of| of == DataType::Boolean);
        let natural = keys.iter().filter(|key| !is_flag(key));
        let natural: Option<_> = natural.map(|key| index_of(key, rows)).collect();
        Trace {
            natural: natural.unwrap_or_default(),
            has_ties: below.has_ties || window.window_expr.iter().any(is_open_to_ties),
            ..below
        }
    }

    /// The join's equal keys that can be told on both sides.
    pub(super) fn pairs(&self, join: &Join) -> Vec<[Expr; 2]> {
        let traces = [self.trace(&join.left), self.trace(&join.right)];
        told_pairs(join, &traces)
    }

    fn joined(&self, join: &Join) -> Trace {
        let sides = sides(join);
        let traces = sides.map(|side| self.trace(side.rows));
        let has_pairs = !told_pairs(join, &traces).is_empty();
        let mut trace = Trace {
            has_ties: traces[0].has_ties || traces[1].has_ties,
            obstacle: traces[0].obstacle.or(traces[1].obstacle),
            ..Trace::default()
        };
        let mut is_first = true;
        for (index, side) in sides.iter().enumerate() {
            let Some(offset) = side.offset else { continue };
            if !has_pairs && self.changes(sides[1 - index].rows) {
                (trace.obstacle).get_or_insert("a join without equal keys can match any two rows");
                continue;
            }
            let moved = |columns: &BTreeSet<usize>| columns.iter().map(|i| i + offset).collect();
            trace.known.append(&mut moved(&traces[index].known));
            if !side.is_padded && std::mem::take(&mut is_first) {
                trace.natural = moved(&traces[index].natural);
            }
        }
        trace
    }
}

const LIMIT: &str = "LIMIT picks among all rows";

fn told_pairs(join: &Join, [left, right]: &[Trace; 2]) -> Vec<[Expr; 2]> {
    let mut pairs = equal_keys(join);
    pairs.retain(|[l, r]| left.tells_key(l, &join.left) && right.tells_key(r, &join.right));
    pairs
}

/// Whether the column has one value in all rows, and so would make no key.
fn is_constant(plan: &LogicalPlan, index: usize) -> bool {
    let origin = origins(plan).and_then(|mut origins| origins.swap_remove(index));
    origin.is_some_and(|origin| {
        let input = plan.inputs()[0];
        let from = sources(&origin, input.schema());
        from.is_some_and(|from| from.into_iter().all(|index| is_constant(input, index)))
    })
}
