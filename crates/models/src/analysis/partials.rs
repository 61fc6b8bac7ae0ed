//! Splits an aggregation in two: partial states for each drop, which are stored, and a merge of those.

use std::sync::Arc;

use arrow::datatypes::SchemaRef;
use datafusion::datasource::empty::EmptyTable;
use datafusion::datasource::provider_as_source;
use datafusion::functions::core::expr_fn::{coalesce, nullif};
use datafusion::functions_aggregate::count::count_udaf;
use datafusion::functions_aggregate::sum::sum_udaf;
use datafusion::logical_expr::expr::AggregateFunction;
use datafusion::logical_expr::utils::grouping_set_to_exprlist;
use datafusion::logical_expr::{Aggregate, AggregateUDF, LogicalPlan, LogicalPlanBuilder};
use datafusion::prelude::{Expr, cast, ident, lit};
use lakewright_lake::{DROP, storable};
use lakewright_sql::{has_subtotals, mended, unaliased};

use super::lineage::{self, Carried, hidden_column, project, with_input};
use super::traits::Traits;
use crate::Result;
use crate::changes::is_keyable;

/// The name by which `merge` reads the stored states.
pub const STATES: &str = "partial_states";

#[derive(Clone)]
pub struct Partials {
    /// The table whose drops the states are kept for.
    pub driver: String,
    /// One row for each drop and group.
    pub states: LogicalPlan,
    pub schema: SchemaRef,
    /// The whole model, with the aggregation reading [`STATES`].
    pub merge: LogicalPlan,
    /// Adds [`STATES`] up over their drops, to rows that `merge` can read in their place.
    pub subtotal: LogicalPlan,
}

/// Splits the first aggregation whose rows come one by one from a table that is sliced by drop.
pub(crate) fn split_by_first_table(
    plan: &LogicalPlan,
    traits: &dyn Fn(&str) -> Traits,
) -> Result<Option<Partials>> {
    let driver = |rows: &Carried| {
        rows.row_by_row_over
            .clone()
            .filter(|table| traits(table).by_drop)
    };
    split(plan, traits, &driver)
}

/// Splits the first aggregation whose rows each come from one row of `table`, or failing that of any table.
pub(crate) fn split_by(
    table: &str,
    plan: &LogicalPlan,
    traits: &dyn Fn(&str) -> Traits,
) -> Result<Option<Partials>> {
    let only_its_own = |other: &str| {
        if other == table {
            traits(other)
        } else {
            Traits::default()
        }
    };
    let driver = |_: &Carried| Some(table.to_owned());
    match split(plan, &only_its_own, &driver)? {
        None => split(plan, traits, &driver),
        found => Ok(found),
    }
}

fn split(
    plan: &LogicalPlan,
    traits: &dyn Fn(&str) -> Traits,
    driver: &dyn Fn(&Carried) -> Option<String>,
) -> Result<Option<Partials>> {
    match plan {
        LogicalPlan::RecursiveQuery(_) | LogicalPlan::Subquery(_) => return Ok(None),
        LogicalPlan::Aggregate(aggregate)
            if let Some(partials) = split_aggregate(aggregate, traits, driver)? =>
        {
            return Ok(Some(partials));
        }
        _ => {}
    }
    for (position, input) in plan.inputs().into_iter().enumerate() {
        if let Some(partials) = split(input, traits, driver)? {
            return Ok(Some(Partials {
                merge: with_input(plan, position, partials.merge)?,
                ..partials
            }));
        }
    }
    Ok(None)
}

/// The call, if its result over all rows follows from results over parts of them.
fn mergeable(expression: &Expr) -> Option<&AggregateFunction> {
    let Expr::AggregateFunction(call) = unaliased(expression) else {
        return None;
    };
    let is_known = ["count", "sum", "avg", "min", "max"].contains(&call.func.name());
    (is_known && !call.params.distinct && call.params.order_by.is_empty()).then_some(call)
}

fn split_aggregate(
    aggregate: &Aggregate,
    traits: &dyn Fn(&str) -> Traits,
    driver: &dyn Fn(&Carried) -> Option<String>,
) -> Result<Option<Partials>> {
    let Some(calls) = aggregate
        .aggr_expr
        .iter()
        .map(mergeable)
        .collect::<Option<Vec<_>>>()
    else {
        return Ok(None);
    };
    if has_subtotals(aggregate)
        || !aggregate
            .schema
            .fields()
            .iter()
            .all(|field| is_keyable(field.data_type()))
    {
        return Ok(None);
    }
    let carried = lineage::carry(&aggregate.input, traits)?;
    let Some((driver, rows)) = carried.and_then(|rows| Some((driver(&rows)?, rows.plan))) else {
        return Ok(None);
    };

    let key = |index: usize| format!("key_{index}");
    // A key that is written twice is one column.
    let group_by = grouping_set_to_exprlist(&aggregate.group_expr)?;
    let keys: Vec<_> = (0..group_by.len()).map(|index| ident(key(index))).collect();
    let mut measures = Measures::default();
    let results: Vec<_> = calls.into_iter().map(|call| measures.add(call)).collect();

    let mut groups: Vec<_> = group_by
        .iter()
        .enumerate()
        .map(|(index, group)| unaliased(group).clone().alias(key(index)))
        .collect();
    groups.push(hidden_column(rows.schema(), DROP)?.alias(DROP));
    let states = LogicalPlan::Aggregate(Aggregate::try_new(
        Arc::new(rows),
        groups,
        measures.partial,
    )?);
    let schema = storable(&nullable(states.schema().as_arrow()))?;

    let stored = LogicalPlanBuilder::scan(
        STATES,
        provider_as_source(Arc::new(EmptyTable::new(schema.clone()))),
        None,
    )?;
    let merged = stored.aggregate(keys.clone(), measures.merged)?.build()?;
    let columns = merged.schema().columns().into_iter().map(Expr::Column);
    let names = (schema.fields().iter().map(|field| field.name())).filter(|name| *name != DROP);
    let as_states = columns.zip(names).map(|(column, name)| column.alias(name));
    let subtotal = project(Vec::new(), as_states, merged.clone())?;
    let as_before = keys
        .into_iter()
        .chain(results)
        .zip(aggregate.schema.iter())
        .map(|(value, (table, field))| {
            cast(value, field.data_type().clone()).alias_qualified(table.cloned(), field.name())
        });
    Ok(Some(Partials {
        driver,
        states,
        schema,
        subtotal,
        merge: project(Vec::new(), as_before, merged)?,
    }))
}

fn nullable(schema: &arrow::datatypes::Schema) -> arrow::datatypes::Schema {
    arrow::datatypes::Schema::new(
        schema
            .fields()
            .iter()
            .map(|field| field.as_ref().clone().with_nullable(true))
            .collect::<Vec<_>>(),
    )
}

/// The aggregates of the two halves, side by side.
#[derive(Default)]
struct Measures {
    partial: Vec<Expr>,
    merged: Vec<Expr>,
}

impl Measures {
    /// Returns what `call` comes to, in terms of the merged aggregates.
    fn add(&mut self, call: &AggregateFunction) -> Expr {
        let sum = Arc::new(mended(sum_udaf()));
        match call.func.name() {
            // With no drop there is no state, and a sum of nothing is null where a count of nothing is 0.
            "count" => coalesce(vec![self.measure(call, count_udaf(), &sum), lit(0_i64)]),
            "avg" => {
                self.measure(call, sum.clone(), &sum)
                    / nullif(self.measure(call, count_udaf(), &sum), lit(0_i64))
            }
            _ => self.measure(call, call.func.clone(), &call.func),
        }
    }

    fn measure(
        &mut self,
        call: &AggregateFunction,
        partial: Arc<AggregateUDF>,
        merge: &AggregateUDF,
    ) -> Expr {
        let (state, merged) = (
            format!("state_{}", self.partial.len()),
            format!("merged_{}", self.merged.len()),
        );
        self.partial.push(
            Expr::AggregateFunction(AggregateFunction {
                func: partial,
                params: call.params.clone(),
            })
            .alias(&state),
        );
        self.merged
            .push(merge.call(vec![ident(state)]).alias(&merged));
        ident(merged)
    }
}
