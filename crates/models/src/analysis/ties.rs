//! Makes `row_number()` and `DISTINCT ON` take rows that tie in the same order every time: as they were loaded, or under `DESC` the
//! newest first.
//!
//! Otherwise a refresh of some keys could pick another "latest row" than the one that the rest of the table rests on.

use std::sync::Arc;

use datafusion::common::tree_node::Transformed;
use datafusion::common::{Column, Result};
use datafusion::functions_window::expr_fn::row_number;
use datafusion::logical_expr::{
    Distinct, DistinctOn, ExprFunctionExt, LogicalPlan, LogicalPlanBuilder, Window, WindowFrame,
    WindowFrameUnits,
};
use datafusion::prelude::{Expr, ident, lit};
use lakewright_lake::{DROP, LINE};
use lakewright_sql::{self as sql, unaliased};

use super::lineage::{columns, hidden, project, with_input};
use super::traits::Traits;

fn tie_breakers() -> [String; 2] {
    [DROP, LINE].map(|column| hidden(&format!("tie{column}")))
}

/// Does so wherever the rows come one by one from a table that has each line once.
pub(crate) fn settle(plan: LogicalPlan, traits: &dyn Fn(&str) -> Traits) -> Result<LogicalPlan> {
    let settled = plan.transform_up_with_subqueries(|node| {
        let settled = match &node {
            LogicalPlan::Window(window) => settled(window, traits)?,
            LogicalPlan::Distinct(Distinct::On(distinct)) => Some(numbered(distinct, traits)?),
            _ => None,
        };
        Ok(settled.map_or(Transformed::no(node), Transformed::yes))
    })?;
    Ok(settled.data)
}

/// `DISTINCT ON` as the rows that `row_number()` puts first.
fn numbered(distinct: &DistinctOn, traits: &dyn Fn(&str) -> Traits) -> Result<LogicalPlan> {
    let order = distinct.sort_expr.clone().unwrap_or_default();
    let (of_keys, within) = order.split_at(distinct.on_expr.len().min(order.len()));
    let number = row_number()
        .partition_by(distinct.on_expr.clone())
        .order_by(within.to_vec())
        .window_frame(WindowFrame::new(Some(true)))
        .build()?;
    let window = Window::try_new(vec![number], distinct.input.clone())?;
    let numbered = settled(&window, traits)?.unwrap_or(LogicalPlan::Window(window));

    let is_first = columns(numbered.schema())
        .pop()
        .map(|number| number.eq(lit(1_u64)));
    let mut rows = LogicalPlanBuilder::from(numbered).filter(is_first.unwrap_or(lit(true)))?;
    if !of_keys.is_empty() {
        rows = rows.sort(of_keys.to_vec())?;
    }
    project(distinct.select_expr.clone(), [], rows.build()?)
}

fn settled(window: &Window, traits: &dyn Fn(&str) -> Traits) -> Result<Option<LogicalPlan>> {
    let is_row_number = |call: &Expr| matches!(unaliased(call), Expr::WindowFunction(call) if call.fun.name() == "row_number" && !call.params.partition_by.is_empty());
    if !window.window_expr.iter().any(is_row_number) {
        return Ok(None);
    }
    let Some(input) = with_lines(&window.input, traits)? else {
        return Ok(None);
    };
    let call = |whole: &Expr| match unaliased(whole).clone() {
        Expr::WindowFunction(mut call) if is_row_number(whole) => {
            let is_rising = call.params.order_by.last().is_none_or(|key| key.asc);
            let order = tie_breakers().map(|name| {
                let column = input.schema().qualified_field_with_unqualified_name(&name);
                column
                    .map_or(ident(name), |found| Expr::Column(found.into()))
                    .sort(is_rising, false)
            });
            call.params.order_by.extend(order);
            call.params.window_frame = WindowFrame::new(Some(true));
            Expr::WindowFunction(call).alias(whole.schema_name().to_string())
        }
        _ => whole.clone(),
    };
    // One node for each function, since those of a node must agree in their order.
    let mut plan = input.clone();
    for call in window.window_expr.iter().map(call) {
        plan = LogicalPlan::Window(Window::try_new(vec![call], Arc::new(plan))?);
    }
    Ok(Some(project(columns(&window.schema), [], plan)?))
}

/// The plan with each row's drop and line in two more columns.
fn with_lines(plan: &LogicalPlan, traits: &dyn Fn(&str) -> Traits) -> Result<Option<LogicalPlan>> {
    if let LogicalPlan::TableScan(scan) = plan {
        let table = traits(&sql::table_name(&scan.table_name));
        let copies = [DROP, LINE]
            .into_iter()
            .zip(tie_breakers())
            .map(|(column, name)| {
                Expr::Column(Column::new(Some(scan.table_name.clone()), column)).alias(name)
            });
        let has_lines = table.has_lineage && table.one_per_line;
        return (has_lines.then(|| project(columns(plan.schema()), copies, plan.clone())))
            .transpose();
    }
    let is_row_by_row = matches!(
        plan,
        LogicalPlan::Projection(_) | LogicalPlan::Filter(_) | LogicalPlan::SubqueryAlias(_)
    );
    let Some(input) = (is_row_by_row
        .then(|| with_lines(plan.inputs()[0], traits))
        .transpose()?)
    .flatten() else {
        return Ok(None);
    };
    Ok(Some(match plan {
        LogicalPlan::Projection(projection) => {
            let width = input.schema().fields().len();
            let lines = columns(input.schema()).split_off(width - 2);
            project(projection.expr.clone(), lines, input)?
        }
        _ => with_input(plan, 0, input)?,
    }))
}

/// Whether the result of a window function can depend on the order of rows that tie.
pub(crate) fn is_open_to_ties(call: &Expr) -> bool {
    let Expr::WindowFunction(call) = unaliased(call) else {
        return true;
    };
    let is_ordered_by = |name: &String| {
        let mut columns = call.params.order_by.iter().map(|key| unaliased(&key.expr));
        columns.any(|key| key.try_as_col().is_some_and(|column| column.name == *name))
    };
    let frame = &call.params.window_frame;
    let takes_all = frame.start_bound.is_unbounded() && frame.end_bound.is_unbounded();
    match call.fun.name() {
        _ if tie_breakers().iter().all(is_ordered_by) => false,
        "rank" | "dense_rank" | "percent_rank" | "cume_dist" => false,
        "count" | "min" | "max" | "sum" | "avg" => {
            frame.units == WindowFrameUnits::Rows && !takes_all
        }
        _ => true,
    }
}
