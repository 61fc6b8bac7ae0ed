//! `latest_by`, `delete_when` and `history`, as windows over each key's rows.
//!
//! They are part of the plan, so a change is followed through them by key like any other. No row is filtered out here,
//! since refused ones still have to reach the quarantine: hidden columns say which are [`shown`].

use std::sync::Arc;

use arrow::datatypes::{DataType, Field, Schema, SchemaRef};
use datafusion::functions_aggregate::min_max::max_udaf;
use datafusion::functions_window::expr_fn::{lag, lead, row_number};
use datafusion::logical_expr::expr::WindowFunction;
use datafusion::logical_expr::{
    ExprFunctionExt, ExprSchemable, LogicalPlan, LogicalPlanBuilder, Operator, SortExpr,
    binary_expr, when,
};
use datafusion::prelude::{Expr, ident, lit};
use lakewright_lake::{DROP, PARTITION_DATE, is_lineage, storable};
use lakewright_project::Model;
use lakewright_sql::wording::suggest;

use crate::analysis::lineage::{columns, hidden, project};
use crate::{Error, Result};

const VALID_FROM: &str = "valid_from";
const VALID_TO: &str = "valid_to";
pub const IS_CURRENT: &str = "is_current";

/// The column that is true of the rows that the table has, unless a rule refuses them.
pub(crate) fn shown() -> String {
    hidden("shown")
}

pub(crate) fn superseded() -> String {
    hidden("superseded")
}

/// A column that a setting names. Lineage will do whether or not it is selected.
pub(crate) fn named(setting: &str, column: &str, rows: &LogicalPlan) -> Result<Expr> {
    let has = |name: &String| rows.schema().has_column_with_unqualified_name(name);
    let candidates = [column.to_owned()]
        .into_iter()
        .chain(is_lineage(column).then(|| hidden(column)));
    candidates.into_iter().find(has).map(ident).ok_or_else(|| {
        let known = rows
            .schema()
            .fields()
            .iter()
            .map(|field| field.name().clone());
        Error::Failed(format!(
            "{setting} needs `{column}`, which the model does not select. {}",
            suggest(column, known.filter(|name| !name.starts_with(&hidden(""))))
        ))
    })
}

/// The columns of the table, given those of the SQL's rows.
///
/// A version lasts over many dates and drops, and keeps only the file and line that last changed it.
pub(crate) fn table_schema(
    model: &Model,
    rows: &SchemaRef,
    plan: &LogicalPlan,
) -> Result<SchemaRef> {
    let settings = &model.versioning;
    if !(settings.history || settings.snapshots) {
        return Ok(rows.clone());
    }
    let is_kept = |name: &String| {
        ![PARTITION_DATE, DROP].contains(&name.as_str()) || model.unique_key.contains(name)
    };
    let kept = rows.fields().iter().filter(|field| is_kept(field.name()));
    let (lineage, mut fields): (Vec<_>, Vec<_>) = kept
        .map(|field| field.as_ref().clone())
        .partition(|field| is_lineage(field.name()));
    if settings.history {
        let clock = named("history", settings.clock(), plan)?.get_type(plan.schema())?;
        for (name, of) in [
            (VALID_FROM, clock.clone()),
            (VALID_TO, clock),
            (IS_CURRENT, DataType::Boolean),
        ] {
            if rows.index_of(name).is_ok() {
                return Err(Error::Failed(format!(
                    "history adds the column `{name}`, which the model selects too. Rename it with AS"
                )));
            }
            fields.push(Field::new(name, of, true));
        }
    }
    fields.extend(lineage);
    storable(&Schema::new(fields)).map_err(|error| Error::Failed(error.to_string()))
}

fn with(plan: LogicalPlan, more: impl IntoIterator<Item = Expr>) -> Result<LogicalPlan> {
    Ok(project(columns(plan.schema()), more, plan)?)
}

fn windowed(
    plan: LogicalPlan,
    calls: Vec<(Expr, String)>,
    group: &[Expr],
    order: &[SortExpr],
) -> Result<LogicalPlan> {
    let over = |(call, name): (Expr, String)| {
        Ok(call
            .partition_by(group.to_vec())
            .order_by(order.to_vec())
            .build()?
            .alias(name))
    };
    let calls = calls.into_iter().map(over).collect::<Result<Vec<_>>>()?;
    Ok(LogicalPlanBuilder::from(plan).window(calls)?.build()?)
}

/// With what is true of each group's first row.
pub(crate) fn ranked(
    plan: LogicalPlan,
    group: &[Expr],
    order: &[SortExpr],
) -> Result<(LogicalPlan, Expr)> {
    let plan = windowed(plan, vec![(row_number(), hidden("rank"))], group, order)?;
    Ok((plan, ident(hidden("rank")).eq(lit(1_u64))))
}

/// Shows each key's latest row, unless that deletes it.
pub(crate) fn latest(plan: LogicalPlan, is_latest: Expr, deletes: Expr) -> Result<LogicalPlan> {
    with(
        plan,
        [
            is_latest.clone().and(!deletes).alias(shown()),
            (!is_latest).alias(superseded()),
        ],
    )
}

/// Shows the last row of each run of equal ones, with the bounds of that run. No two events of a key have the same time.
pub(crate) fn history(
    model: &Model,
    rows: &Schema,
    plan: LogicalPlan,
    is_event: Expr,
    deletes: Expr,
) -> Result<LogicalPlan> {
    let settings = &model.versioning;
    let describes = |name: &&String| {
        !(is_lineage(name) || model.unique_key.contains(name) || settings.latest_by.contains(name))
    };
    let tracked: Vec<_> = match settings.track.as_slice() {
        [] => rows
            .fields()
            .iter()
            .map(|field| field.name())
            .filter(describes)
            .collect(),
        named => named.iter().collect(),
    };
    let clock = named("history", settings.clock(), &plan)?;
    let own = |name: &str| ident(hidden(name));
    let plan = with(
        plan,
        [
            is_event.alias(hidden("is_event")),
            deletes.alias(hidden("deletes")),
        ],
    )?;
    let group: Vec<_> = model
        .unique_key
        .iter()
        .map(ident)
        .chain([own("is_event")])
        .collect();
    let order = [clock.clone().sort(true, false)];

    let earlier = |index: usize| format!("earlier_{index}");
    let mut calls = vec![(lag(own("deletes"), Some(1), None), hidden("was_deleted"))];
    calls.extend(
        tracked
            .iter()
            .enumerate()
            .map(|(index, name)| (lag(ident(*name), Some(1), None), hidden(&earlier(index)))),
    );
    let plan = windowed(plan, calls, &group, &order)?;
    let differs = |(index, name): (usize, &&String)| {
        binary_expr(ident(*name), Operator::IsDistinctFrom, own(&earlier(index)))
    };
    let breaks = own("deletes").or(own("was_deleted").is_not_false());
    let breaks = tracked
        .iter()
        .enumerate()
        .map(differs)
        .fold(breaks, Expr::or);
    let plan = with(plan, [when(breaks, clock).end()?.alias(hidden("break"))])?;

    let calls = vec![
        (
            WindowFunction::new(max_udaf(), vec![own("break")]).into(),
            VALID_FROM.into(),
        ),
        (lead(own("break"), Some(1), None), VALID_TO.into()),
        (lead(own("deletes"), Some(1), None), hidden("next_deletes")),
    ];
    let plan = windowed(plan, calls, &group, &order)?;
    let is_last = own("next_deletes").is_null();
    let ends_a_run = own("is_event").and(is_last.clone().or(ident(VALID_TO).is_not_null()));
    with(
        plan,
        [
            is_last.alias(IS_CURRENT),
            ends_a_run.clone().and(!own("deletes")).alias(shown()),
            (!ends_a_run).alias(superseded()),
        ],
    )
}

/// The table's columns, and then the hidden ones that are `wanted`. A date that the table lacks stays the row's date.
pub(crate) fn arranged(
    plan: LogicalPlan,
    table: &Arc<Schema>,
    wanted: impl Fn(&str) -> bool,
) -> Result<LogicalPlan> {
    let has_date = plan
        .schema()
        .has_column_with_unqualified_name(PARTITION_DATE);
    let own_date = (has_date && table.index_of(PARTITION_DATE).is_err())
        .then(|| ident(PARTITION_DATE).alias(hidden(PARTITION_DATE)));
    let names = plan.schema().fields().iter().map(|field| field.name());
    let names = names
        .filter(|name| wanted(name) && !(own_date.is_some() && **name == hidden(PARTITION_DATE)));
    let rest: Vec<_> = names.map(ident).collect();
    let first = table.fields().iter().map(|field| ident(field.name()));
    Ok(project(
        first.collect(),
        rest.into_iter().chain(own_date),
        plan,
    )?)
}
