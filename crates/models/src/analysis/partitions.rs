//! Finds out whether a plan can be computed one `partition_date` at a time.
//!
//! It reads the optimised plan, in which subqueries have become joins and `DISTINCT` a grouping. Anything that is not
//! known to keep dates apart is taken to mix them.

use std::collections::BTreeSet;

use datafusion::common::{DFSchema, JoinType};
use datafusion::logical_expr::utils::grouping_set_to_exprlist;
use datafusion::logical_expr::{Aggregate, Join, LogicalPlan};
use datafusion::prelude::Expr;
use lakewright_lake::{PARTITION_DATE, partition_index};
use lakewright_sql::{self as sql, has_subtotals, unaliased};

use crate::Result;

/// The `candidates` of which the plan's rows for a date need only that date's rows. Any other table it needs whole.
pub(crate) fn tables_read_by_date(
    plan: &LogicalPlan,
    mut candidates: BTreeSet<String>,
) -> Result<BTreeSet<String>> {
    let Some(output) = partition_index(plan.schema().as_arrow()) else {
        return Ok(BTreeSet::new());
    };
    loop {
        let Some(apart) = apart(plan, &candidates).filter(|apart| apart.columns.contains(&output))
        else {
            return Ok(BTreeSet::new());
        };
        // A table that is also read whole somewhere cannot be cut down to some dates.
        let mut whole = None;
        for table in &apart.scans {
            if sql::scans_of(plan, table)?
                != apart.scans.iter().filter(|scan| *scan == table).count()
            {
                whole = Some(table);
            }
        }
        match whole {
            Some(table) => candidates.remove(table),
            None => return Ok(apart.scans.into_iter().collect()),
        };
    }
}

/// Says of a plan: its rows that have some date in `columns` depend on `scans` only through their rows of that date.
struct Apart {
    columns: BTreeSet<usize>,
    scans: Vec<String>,
}

impl Apart {
    fn holds_date(&self, expression: &Expr, input: &DFSchema) -> bool {
        match unaliased(expression) {
            Expr::Column(column) => input
                .maybe_index_of_column(column)
                .is_some_and(|index| self.columns.contains(&index)),
            _ => false,
        }
    }

    /// For a plan whose columns are `expressions` over this one.
    fn projected<'a>(
        self,
        expressions: impl IntoIterator<Item = &'a Expr>,
        input: &DFSchema,
    ) -> Self {
        let dates = expressions
            .into_iter()
            .enumerate()
            .filter(|(_, expression)| self.holds_date(expression, input));
        Self {
            columns: dates.map(|(index, _)| index).collect(),
            scans: self.scans,
        }
    }
}

fn apart(plan: &LogicalPlan, candidates: &BTreeSet<String>) -> Option<Apart> {
    let input = || apart(plan.inputs().first()?, candidates);
    let found = match plan {
        LogicalPlan::TableScan(scan) if scan.fetch.is_none() => {
            let table = candidates.get(&sql::table_name(&scan.table_name))?;
            Apart {
                columns: [scan
                    .projected_schema
                    .as_arrow()
                    .index_of(PARTITION_DATE)
                    .ok()?]
                .into(),
                scans: vec![table.clone()],
            }
        }
        LogicalPlan::Filter(_) | LogicalPlan::SubqueryAlias(_) => input()?,
        LogicalPlan::Sort(sort) if sort.fetch.is_none() => input()?,
        LogicalPlan::Projection(projection) => {
            input()?.projected(&projection.expr, projection.input.schema())
        }
        LogicalPlan::Aggregate(aggregate) => grouped(input()?, aggregate)?,
        LogicalPlan::Window(window) => {
            let input = input()?;
            let within_a_date = |expression: &Expr| match unaliased(expression) {
                Expr::WindowFunction(function) => function
                    .params
                    .partition_by
                    .iter()
                    .any(|key| input.holds_date(key, window.input.schema())),
                _ => false,
            };
            window
                .window_expr
                .iter()
                .all(within_a_date)
                .then_some(input)?
        }
        LogicalPlan::Unnest(unnest) => {
            let input = input()?;
            let dates = unnest
                .dependency_indices
                .iter()
                .enumerate()
                .filter(|(_, from)| input.columns.contains(from));
            Apart {
                columns: dates.map(|(index, _)| index).collect(),
                scans: input.scans,
            }
        }
        LogicalPlan::Join(join) => joined(join, candidates)?,
        LogicalPlan::Union(union) => {
            let branches: Vec<_> = union
                .inputs
                .iter()
                .map(|branch| apart(branch, candidates))
                .collect::<Option<_>>()?;
            branches.into_iter().reduce(|a, b| Apart {
                columns: &a.columns & &b.columns,
                scans: [a.scans, b.scans].concat(),
            })?
        }
        _ => return None,
    };
    (!found.columns.is_empty()).then_some(found)
}

fn grouped(input: Apart, aggregate: &Aggregate) -> Option<Apart> {
    let schema = aggregate.input.schema();
    if has_subtotals(aggregate)
        || !aggregate
            .group_expr
            .iter()
            .any(|key| input.holds_date(key, schema))
    {
        return None;
    }
    let keys = grouping_set_to_exprlist(&aggregate.group_expr).ok()?;
    Some(input.projected(keys, schema))
}

fn joined(join: &Join, candidates: &BTreeSet<String>) -> Option<Apart> {
    let (left, right) = (
        apart(&join.left, candidates),
        apart(&join.right, candidates),
    );
    let on_date = match (&left, &right) {
        // `NOT IN` looks at the other side as a whole: whether it is empty, and whether it has a null.
        (Some(left), Some(right)) if !join.null_aware => join.on.iter().any(|(l, r)| {
            left.holds_date(l, join.left.schema()) && right.holds_date(r, join.right.schema())
        }),
        _ => false,
    };
    let offset = if matches!(join.join_type, JoinType::Inner | JoinType::Right) {
        join.left.schema().fields().len()
    } else {
        0
    };
    let right = right.map(|right| Apart {
        columns: right.columns.iter().map(|index| index + offset).collect(),
        scans: right.scans,
    });

    let (mut leading, other) = match join.join_type {
        JoinType::Inner if left.is_none() => (right?, None),
        JoinType::Inner
        | JoinType::Left
        | JoinType::LeftSemi
        | JoinType::LeftAnti
        | JoinType::LeftMark => (left?, right),
        JoinType::Right | JoinType::RightSemi | JoinType::RightAnti | JoinType::RightMark => {
            (right?, left)
        }
        JoinType::Full => return None,
    };
    if let Some(other) = other.filter(|_| on_date) {
        leading.scans.extend(other.scans);
        // In an outer join the other side's date may be null.
        if join.join_type == JoinType::Inner {
            leading.columns.extend(other.columns);
        }
    }
    Some(leading)
}
