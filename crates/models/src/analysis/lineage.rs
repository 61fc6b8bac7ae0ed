//! Carries each row's file, line, drop and date through a plan, whether or not the SQL selects them.

use std::sync::Arc;

use datafusion::common::tree_node::{Transformed, TreeNode};
use datafusion::common::{Column, DFSchema, DataFusionError, JoinType, Result};
use datafusion::logical_expr::{LogicalPlan, Projection, Union};
use datafusion::prelude::Expr;
use lakewright_lake::LINEAGE;
use lakewright_sql as sql;

use super::traits::Traits;

/// The name under which a lineage column travels, apart from any column of the user's.
pub(crate) fn hidden(column: &str) -> String {
    format!("__lakewright_{column}")
}

/// A plan in which each row comes from one row of its first table, and has that row's lineage in hidden columns.
pub(crate) struct Carried {
    pub plan: LogicalPlan,
    /// That table, if each of its rows gives the same output whatever its other rows are.
    pub row_by_row_over: Option<String>,
    /// Whether no two rows can have the same file and line.
    pub one_per_line: bool,
}

/// None if rows are merged, or come from nowhere.
pub(crate) fn carry(
    plan: &LogicalPlan,
    traits: &dyn Fn(&str) -> Traits,
) -> Result<Option<Carried>> {
    let through = |child: usize| match carry(plan.inputs()[child], traits)? {
        Some(input) => Ok::<_, DataFusionError>(Some(Carried {
            plan: with_input(plan, child, input.plan)?,
            ..input
        })),
        None => Ok(None),
    };
    let across_rows = |carried: Carried| Carried {
        row_by_row_over: None,
        ..carried
    };
    let repeating = |carried: Carried| Carried {
        one_per_line: false,
        ..carried
    };

    Ok(match plan {
        LogicalPlan::TableScan(scan) => {
            let table = sql::table_name(&scan.table_name);
            let Traits {
                has_lineage,
                one_per_line,
                ..
            } = traits(&table);
            if !has_lineage {
                return Ok(None);
            }
            let copies = LINEAGE.map(|(name, _)| {
                Expr::Column(Column::new(Some(scan.table_name.clone()), name)).alias(hidden(name))
            });
            Some(Carried {
                plan: project(columns(plan.schema()), copies, plan.clone())?,
                row_by_row_over: Some(table),
                one_per_line,
            })
        }
        LogicalPlan::Projection(projection) => match carry(&projection.input, traits)? {
            Some(input) => Some(Carried {
                plan: project(
                    projection.expr.clone(),
                    hidden_columns(input.plan.schema())?,
                    input.plan,
                )?,
                ..input
            }),
            None => None,
        },
        LogicalPlan::Filter(_) | LogicalPlan::SubqueryAlias(_) => through(0)?,
        LogicalPlan::Sort(sort) if sort.fetch.is_none() => through(0)?,
        LogicalPlan::Sort(_) | LogicalPlan::Limit(_) | LogicalPlan::Window(_) => {
            through(0)?.map(across_rows)
        }
        LogicalPlan::Unnest(_) => through(0)?.map(repeating),
        LogicalPlan::Join(join) => match join.join_type {
            JoinType::Inner => match through(0)? {
                None => through(1)?,
                first => first,
            }
            .map(repeating),
            JoinType::Left => through(0)?.map(repeating),
            JoinType::Right => through(1)?.map(repeating),
            JoinType::LeftSemi | JoinType::LeftAnti => through(0)?,
            JoinType::RightSemi | JoinType::RightAnti => through(1)?,
            JoinType::Full | JoinType::LeftMark | JoinType::RightMark => None,
        },
        LogicalPlan::Union(union) => carry_union(union, traits)?,
        _ => None,
    })
}

/// Drop ids repeat from one source to the next, so a union keeps its rows' origins but cannot be refreshed by drop.
fn carry_union(union: &Union, traits: &dyn Fn(&str) -> Traits) -> Result<Option<Carried>> {
    let mut inputs = Vec::new();
    for branch in &union.inputs {
        let Some(Carried { plan, .. }) = carry(branch, traits)? else {
            return Ok(None);
        };
        inputs.push(Arc::new(project(
            columns(branch.schema()),
            hidden_columns(plan.schema())?,
            plan,
        )?));
    }
    let lineage = LINEAGE
        .map(|(name, data_type)| arrow::datatypes::Field::new(hidden(name), data_type, true));
    let schema = union.schema.join(&DFSchema::from_unqualified_fields(
        lineage.to_vec().into(),
        Default::default(),
    )?)?;
    Ok(Some(Carried {
        plan: LogicalPlan::Union(Union {
            inputs,
            schema: Arc::new(schema),
        }),
        row_by_row_over: None,
        one_per_line: false,
    }))
}

pub(crate) fn columns(schema: &DFSchema) -> Vec<Expr> {
    schema.columns().into_iter().map(Expr::Column).collect()
}

/// One of the hidden columns, under whichever table alias it has come by.
pub(crate) fn hidden_column(schema: &DFSchema, column: &str) -> Result<Expr> {
    Ok(Expr::Column(
        schema
            .qualified_field_with_unqualified_name(&hidden(column))?
            .into(),
    ))
}

fn hidden_columns(schema: &DFSchema) -> Result<Vec<Expr>> {
    LINEAGE
        .iter()
        .map(|(name, _)| hidden_column(schema, name))
        .collect()
}

pub(crate) fn project(
    mut first: Vec<Expr>,
    rest: impl IntoIterator<Item = Expr>,
    input: LogicalPlan,
) -> Result<LogicalPlan> {
    first.extend(rest);
    Ok(LogicalPlan::Projection(Projection::try_new(
        first,
        Arc::new(input),
    )?))
}

/// `plan` with another input in one place.
pub(crate) fn with_input(
    plan: &LogicalPlan,
    position: usize,
    input: LogicalPlan,
) -> Result<LogicalPlan> {
    let mut inputs = (0..).map(|index| (index == position).then(|| input.clone()));
    let replaced = plan
        .clone()
        .map_children(|child| Ok(Transformed::yes(inputs.next().flatten().unwrap_or(child))))?;
    replaced.data.recompute_schema()
}
