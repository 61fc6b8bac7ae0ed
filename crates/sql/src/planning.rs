//! From a syntax tree to a logical plan that gives the right answer, or to a refusal.

use arrow::array::new_null_array;
use datafusion::common::tree_node::{TreeNode, TreeNodeRecursion};
use datafusion::common::{DFSchema, DataFusionError, SchemaError};
use datafusion::execution::SessionState;
use datafusion::logical_expr::utils::merge_schema;
use datafusion::logical_expr::{ExprSchemable, LogicalPlan, ScalarFunctionArgs};
use datafusion::physical_expr::window::SlidingAggregateWindowExpr;
use datafusion::physical_plan::ExecutionPlan;
use datafusion::physical_plan::aggregates::AggregateExec;
use datafusion::physical_plan::windows::{BoundedWindowAggExec, WindowAggExec};
use datafusion::prelude::Expr;
use datafusion::sql::parser::Statement;
use datafusion::sql::sqlparser::ast::{self, ExprWithAlias};

use crate::names::{self, Unasked};
use crate::refusal::{Refusal, Result};
use crate::{rewrites, syntax};

/// Plans a statement over the session's tables. Nothing else may hand a user's SQL to DataFusion.
pub async fn plan(
    session: &SessionState,
    mut statement: ast::Statement,
    unasked: Unasked,
) -> Result<LogicalPlan> {
    syntax::respell(&mut statement, session)?;
    match plan_respelt(session, statement.clone(), unasked).await {
        // Only then, since it changes the headings of columns that have no name.
        Err(clash) if clash.is_a_clash_of_names() => {
            syntax::name_casts(&mut statement);
            plan_respelt(session, statement, unasked)
                .await
                .map_err(|other| {
                    if other.is_a_clash_of_names() {
                        clash
                    } else {
                        other
                    }
                })
        }
        outcome => outcome,
    }
}

async fn plan_respelt(
    session: &SessionState,
    mut statement: ast::Statement,
    unasked: Unasked,
) -> Result<LogicalPlan> {
    names::resolve(&mut statement, session, unasked)?;
    let statement = Statement::Statement(Box::new(statement));
    Ok(rewrites::restructure(
        session.statement_to_plan(statement).await?,
    )?)
}

/// Plans an expression that has no subquery.
pub fn plan_expression(
    session: &SessionState,
    mut expr: ast::Expr,
    rows: &DFSchema,
) -> Result<Expr> {
    syntax::respell(&mut expr, session)?;
    Ok(session.create_logical_expr_from_sql_expr(ExprWithAlias { expr, alias: None }, rows)?)
}

/// The optimised plan, once it has met the refusals that DataFusion would leave until it runs.
pub async fn rehearse(session: &SessionState, plan: &LogicalPlan) -> Result<LogicalPlan> {
    // Every name has been found already, so one that is missing was lost in making a join of a subquery.
    let lost_name = |error: DataFusionError| match error.find_root() {
        DataFusionError::SchemaError(cause, _)
            if matches!(**cause, SchemaError::FieldNotFound { .. }) =>
        {
            Refusal::of_subquery()
        }
        _ => error,
    };
    let optimized = session.optimize(plan).map_err(lost_name)?;
    optimized.apply_with_subqueries(|node| {
        let rows = merge_schema(&node.inputs());
        node.apply_expressions(|whole| {
            whole.apply(|part| {
                try_constants(part, &rows, session).map(|()| TreeNodeRecursion::Continue)
            })
        })
    })?;
    let planner = session.query_planner();
    let physical = planner
        .create_physical_plan(&optimized, session)
        .await
        .map_err(lost_name)?;
    physical.apply(|node| {
        check_accumulators(node.as_ref())?;
        Ok(TreeNodeRecursion::Continue)
    })?;
    Ok(optimized)
}

/// Calls a function that takes a unit, a zone or a pattern, with its constants and otherwise nulls.
fn try_constants(
    part: &Expr,
    rows: &DFSchema,
    session: &SessionState,
) -> datafusion::common::Result<()> {
    const WITH_OPTIONS: [&str; 6] = [
        "date_",
        "_date_trunc",
        "timezone",
        "regexp_",
        "parse_",
        "string_split_regex",
    ];
    match part {
        Expr::ScalarFunction(call)
            if WITH_OPTIONS
                .iter()
                .any(|start| call.name().starts_with(start)) =>
        {
            let (mut args, mut arg_fields) = (Vec::new(), Vec::new());
            for argument in &call.args {
                let (_, field) = argument.to_field(rows)?;
                args.push(match argument.as_literal() {
                    Some(constant) => constant.clone().into(),
                    None => new_null_array(field.data_type(), 1).into(),
                });
                arg_fields.push(field);
            }
            let (return_field, config_options) =
                (part.to_field(rows)?.1, session.config_options().clone());
            let call_with = ScalarFunctionArgs {
                args,
                arg_fields,
                number_rows: 1,
                return_field,
                config_options,
            };
            call.func.invoke_with_args(call_with).map(drop)
        }
        _ => Ok(()),
    }
}

fn check_accumulators(node: &dyn ExecutionPlan) -> Result<()> {
    if let Some(grouping) = node.downcast_ref::<AggregateExec>() {
        for call in grouping.aggr_expr() {
            if !call.groups_accumulator_supported() {
                call.create_accumulator()?;
            }
        }
    }
    let bounded = node
        .downcast_ref::<BoundedWindowAggExec>()
        .map(|window| window.window_expr());
    let windows = bounded.or(node
        .downcast_ref::<WindowAggExec>()
        .map(|window| window.window_expr()));
    for window in windows.unwrap_or_default() {
        if let Some(sliding) = window.as_any().downcast_ref::<SlidingAggregateWindowExpr>()
            && sliding
                .get_aggregate_expr()
                .create_sliding_accumulator()
                .is_err()
        {
            return Err(Refusal::new(format!(
                "{}() cannot be computed over a frame that rows leave. Start the frame at UNBOUNDED PRECEDING, or join \
                 each row to its neighbours and use GROUP BY",
                sliding.get_aggregate_expr().fun().name()
            )));
        }
    }
    Ok(())
}
