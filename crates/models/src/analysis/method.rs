//! How a model can be kept up to date, judging by its plan alone. `Full` is always right, so it is the answer to any doubt.

use std::collections::BTreeSet;

use datafusion::common::JoinType;
use datafusion::common::tree_node::{TreeNode, TreeNodeRecursion};
use datafusion::logical_expr::LogicalPlan;
use datafusion::prelude::Expr;
use lakewright_sql::{self as sql, unaliased};
use serde::Serialize;

use super::partials::mergeable;
use super::traits::Traits;
use crate::Result;

#[derive(Clone, Debug, PartialEq, Serialize)]
pub(crate) enum Method {
    PerDrop {
        driver: String,
        /// The tables, `driver` among them, of which a drop needs only its own date. Empty if dates get mixed.
        by_date: BTreeSet<String>,
    },
    PartialAggregates {
        driver: String,
        /// Whether a drop can change no date of the result but its own.
        by_date: bool,
    },
    PerPartition {
        by_date: BTreeSet<String>,
    },
    Full {
        #[serde(skip)]
        because: String,
    },
    /// The same inputs can give another result, so every run rebuilds it.
    Volatile {
        function: String,
    },
}

impl Method {
    /// Whether a change in part of `input` costs only a part of the model.
    pub fn follows(&self, input: &str) -> bool {
        match self {
            Self::PerDrop { driver, by_date } => driver == input || by_date.contains(input),
            Self::PartialAggregates { driver, .. } => driver == input,
            Self::PerPartition { by_date } => by_date.contains(input),
            Self::Full { .. } | Self::Volatile { .. } => false,
        }
    }

    pub fn keeps_dates_apart(&self) -> bool {
        match self {
            Self::PerDrop { by_date, .. } | Self::PerPartition { by_date } => !by_date.is_empty(),
            Self::PartialAggregates { by_date, .. } => *by_date,
            Self::Full { .. } | Self::Volatile { .. } => false,
        }
    }
}

/// The likeliest reason why no cheaper method fits, for the model's author. It decides nothing.
pub(crate) fn obstacle(
    plan: &LogicalPlan,
    inputs: &BTreeSet<String>,
    traits: &dyn Fn(&str) -> Traits,
    has_unique_key: bool,
) -> Result<String> {
    let is_sliced = |input: &String| traits(input).by_drop || traits(input).by_date;
    if let Some(input) = inputs.first().filter(|_| !inputs.iter().any(is_sliced)) {
        return Ok(format!("any row of {input} may change when it does"));
    }
    let mut found = None;
    plan.apply(|node| {
        found = across_dates(node).or(found.take());
        Ok(TreeNodeRecursion::Continue)
    })?;
    for input in inputs {
        if found.is_none() && sql::scans_of(plan, input)? > 1 {
            found = Some(format!(
                "it reads {input} more than once, and not joined on partition_date"
            ));
        }
    }
    let fallback = if has_unique_key {
        "its unique_key lacks partition_date"
    } else {
        "its rows do not each belong to one file or date"
    };
    Ok(found.unwrap_or_else(|| fallback.into()))
}

fn across_dates(node: &LogicalPlan) -> Option<String> {
    let has_date = |keys: &[Expr]| {
        keys.iter().any(|key| matches!(unaliased(key), Expr::Column(column) if column.name == lakewright_lake::PARTITION_DATE))
    };
    match node {
        LogicalPlan::Limit(_) => Some("LIMIT picks among the rows of all files".into()),
        LogicalPlan::Distinct(_) => Some("DISTINCT compares the rows of all files".into()),
        LogicalPlan::Union(_) => Some(
            "a UNION can be refreshed only by date, and only if every part has partition_date"
                .into(),
        ),
        LogicalPlan::Join(join) if join.join_type == JoinType::Full => {
            Some("a FULL JOIN keeps rows for lack of a match in any file".into())
        }
        LogicalPlan::Window(window) => {
            window
                .window_expr
                .iter()
                .find_map(|expression| match unaliased(expression) {
                    Expr::WindowFunction(call) if !has_date(&call.params.partition_by) => {
                        Some(format!(
                            "the window of {}() is not partitioned by partition_date",
                            call.fun.name()
                        ))
                    }
                    _ => None,
                })
        }
        LogicalPlan::Aggregate(aggregate) if !has_date(&aggregate.group_expr) => aggregate
            .aggr_expr
            .iter()
            .filter(|expression| mergeable(expression).is_none())
            .find_map(|expression| match unaliased(expression) {
                Expr::AggregateFunction(call) => Some(format!(
                    "{}({}) needs all of a group's rows, and the grouping lacks partition_date",
                    call.func.name(),
                    if call.params.distinct { "DISTINCT" } else { "" }
                )),
                _ => None,
            }),
        _ => None,
    }
}
