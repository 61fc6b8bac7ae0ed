//! A model's columns: those that its SQL selects, and the lineage that is added to them.

use arrow::datatypes::{Schema, SchemaRef};
use datafusion::logical_expr::LogicalPlan;
use datafusion::prelude::Expr;
use lakewright_lake::{DROP, LINEAGE, is_lineage, storable};
use lakewright_project::Model;
use lakewright_sql::Refusal;
use lakewright_sql::wording::suggest;

use crate::analysis::lineage::{Carried, hidden, hidden_column, project};
use crate::{Error, Result};

/// The table's schema, and a plan that has its columns first and any hidden lineage after them.
pub(crate) fn output(
    written: &LogicalPlan,
    carried: Option<Carried>,
    store_lineage: bool,
    model: &Model,
) -> Result<(LogicalPlan, SchemaRef)> {
    if written.schema().fields().is_empty() {
        return Err(Refusal::new(
            "it selects no column. List the columns after SELECT, or write *",
        )
        .into());
    }
    let mut names = Vec::new();
    let mut selected = Vec::new();
    for column in written.schema().columns() {
        // `*` over a join brings each side's lineage, which a subquery numbers `_line:1`. The first side's is the row's.
        let stem = column.name.split(':').next().unwrap_or_default();
        let is_repeat = is_lineage(stem) && names.iter().any(|name| name == stem);
        // Corrections find their rows by `_drop`, so it is never left to the SQL.
        let is_replaced = store_lineage && stem == DROP;
        if !is_repeat && !is_replaced {
            names.push(column.name.clone());
            selected.push(Expr::Column(column.clone()).alias(column.name));
        }
    }
    if let Some(twice) = names
        .iter()
        .enumerate()
        .find_map(|(index, name)| names[..index].contains(name).then_some(name))
    {
        return Err(Refusal::new(format!(
            "two columns are named `{twice}`. Leave one out, or rename it with AS"
        ))
        .into());
    }

    let mut lineage = Vec::new();
    if let Some(Carried { plan, .. }) = &carried {
        for (name, _) in LINEAGE {
            let column = hidden_column(plan.schema(), name)?;
            if store_lineage && !names.iter().any(|selected| selected == name) {
                selected.push(column.clone().alias(name));
            }
            lineage.push(column.alias(hidden(name)));
        }
    }
    let width = selected.len();
    let plan = project(
        selected,
        lineage,
        carried.map_or_else(|| written.clone(), |carried| carried.plan),
    )?;

    let fields = plan.schema().fields().iter().take(width);
    let fields = fields.map(|field| {
        field
            .as_ref()
            .clone()
            .with_nullable(!model.not_null.contains(field.name()))
    });
    let schema = storable(&Schema::new(fields.collect::<Vec<_>>()))
        .map_err(|error| Refusal::new(error.to_string()))?;
    Ok((plan, schema))
}

/// `rows` has the columns that the SQL gives, and `table` those that are stored.
pub(crate) fn check_named_columns(model: &Model, rows: &Schema, table: &Schema) -> Result<()> {
    let of_rows = [
        ("unique_key", &model.unique_key),
        ("not_null", &model.not_null),
        ("track", &model.versioning.track),
    ];
    let of_rows = (of_rows.into_iter()).flat_map(|(setting, columns)| {
        columns
            .iter()
            .map(move |column| (setting, column.as_str(), rows))
    });
    let charted = model.charts.iter().flat_map(|chart| chart.columns());
    let of_table = charted.map(|column| ("a chart", column, table));
    let described = model
        .columns
        .keys()
        .map(|column| ("[columns]", column.as_str(), table));
    for (setting, column, schema) in of_rows.chain(of_table).chain(described) {
        if schema.index_of(column).is_err() {
            let known = schema.fields().iter().map(|field| field.name().clone());
            return Err(Error::Failed(format!(
                "{setting} names `{column}`, which the model does not select. {}",
                suggest(column, known)
            )));
        }
    }
    Ok(())
}
