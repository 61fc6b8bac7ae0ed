//! `PIVOT` as filtered aggregates, and `UNPIVOT` as `unnest`.

use std::ops::ControlFlow;
use std::slice;

use datafusion::sql::sqlparser::ast::{
    BinaryOperator, Expr, ExprWithAlias, GroupByExpr, Ident, NullInclusion, PivotValueSource,
    SelectItem, TableFactor, visit_expressions, visit_expressions_mut,
};

use super::scope::{Column, Scope};
use crate::refusal::{Refusal, Result};
use crate::syntax::calls::{self, add_filter, call};
use crate::syntax::template::{self, column_name, derived, joined, name_of, named, select};

pub(super) fn as_select(whole: &TableFactor, scope: &Scope) -> Result<TableFactor> {
    match whole {
        TableFactor::Pivot {
            table,
            aggregate_functions,
            value_column,
            value_source: PivotValueSource::List(values),
            default_on_null,
            alias,
        } => {
            let mut keys = scope.columns(slice::from_ref(table))?;
            let unasked = scope.unasked(&keys);
            keys.retain(|key| !unasked.contains(&key.name.as_str()));
            let measures = aggregate_functions.iter().map(|measure| &measure.expr);
            let keys: Vec<_> = others(keys, measures.chain(value_column)).collect();

            let mut items: Vec<_> = keys.iter().cloned().map(SelectItem::UnnamedExpr).collect();
            for value in values {
                for measure in aggregate_functions {
                    let mut cell =
                        filtered(&measure.expr, &has_value(value_column, &value.expr)?, scope)?;
                    if let Some(default) = default_on_null {
                        cell = call("coalesce", vec![cell, default.clone()]);
                    }
                    items.push(named(
                        cell,
                        &heading(value, measure, aggregate_functions.len())?,
                    ));
                }
            }
            let rows = select(items, [(**table).clone()], |select| {
                select.group_by = GroupByExpr::Expressions(keys, Vec::new())
            });
            Ok(derived(rows, alias.clone()))
        }
        TableFactor::Unpivot {
            table,
            value: value @ Expr::Identifier(value_name),
            name,
            columns,
            null_inclusion,
            alias,
        } => {
            let values = columns.iter().map(|column| &column.expr);
            let mut items: Vec<_> = others(scope.columns(slice::from_ref(table))?, values.clone())
                .map(SelectItem::UnnamedExpr)
                .collect();
            let labels = columns.iter().map(|column| template::text(label(column)));
            for (list, name) in [
                (labels.collect(), name),
                (values.cloned().collect(), value_name),
            ] {
                items.push(named(
                    call("unnest", vec![call("make_array", list)]),
                    &name_of(name),
                ));
            }
            let mut rows = select(items, [(**table).clone()], |_| {});
            if *null_inclusion != Some(NullInclusion::IncludeNulls) {
                let all = derived(
                    rows,
                    Some(template::table_alias(Ident::new("_unpivoted"), [])),
                );
                rows = select(template::star(), [all], |select| {
                    select.selection = Some(Expr::IsNotNull(Box::new(value.clone())))
                });
            }
            Ok(derived(rows, alias.clone()))
        }
        TableFactor::Pivot { .. } => Err(Refusal::new(
            "a table's columns cannot depend on its rows. List the values: FOR kind IN ('a', 'b')",
        )),
        _ => Err(Refusal::new(
            "UNPIVOT makes one column of values. For several, write a SELECT for each group, with UNION ALL",
        )),
    }
}

/// The columns that none of `used` names.
fn others<'a>(
    mut columns: Vec<Column>,
    used: impl Iterator<Item = &'a Expr>,
) -> impl Iterator<Item = Expr> {
    for expression in used {
        let _ = visit_expressions(expression, |part| {
            if let Some(name) = column_name(part) {
                columns.retain(|column| column.name != name_of(name));
            }
            ControlFlow::<()>::Continue(())
        });
    }
    columns.into_iter().map(|column| column.value)
}

fn parts(value: &Expr) -> &[Expr] {
    match value {
        Expr::Tuple(parts) => parts,
        one => slice::from_ref(one),
    }
}

fn has_value(columns: &[Expr], value: &Expr) -> Result<Expr> {
    if parts(value).len() != columns.len() {
        return Err(Refusal::at(
            value,
            format!(
                "each value needs a part for each of the {} columns after FOR",
                columns.len()
            ),
        ));
    }
    let equals = |(column, part): (&Expr, &Expr)| {
        // DuckDB takes a bare word for text.
        let part =
            column_name(part).map_or_else(|| part.clone(), |word| template::text(&word.value));
        Expr::IsNotDistinctFrom(Box::new(column.clone()), Box::new(part))
    };
    Ok(joined(
        columns.iter().zip(parts(value)).map(equals).collect(),
        &BinaryOperator::And,
    ))
}

fn filtered(measure: &Expr, condition: &Expr, scope: &Scope) -> Result<Expr> {
    let (mut cell, mut has_aggregate) = (measure.clone(), false);
    let _ = visit_expressions_mut(&mut cell, |part| {
        if let Expr::Function(call) = part
            && scope
                .session
                .aggregate_functions()
                .contains_key(&calls::name(call))
        {
            add_filter(call, condition.clone());
            has_aggregate = true;
        }
        ControlFlow::<()>::Continue(())
    });
    has_aggregate
        .then_some(cell)
        .ok_or_else(|| Refusal::new("PIVOT needs an aggregate, such as sum(amount)"))
}

fn label(item: &ExprWithAlias) -> String {
    let text = |part: &Expr| match (template::as_text(part), column_name(part)) {
        (Some(text), _) => text.to_owned(),
        (_, Some(name)) => name_of(name),
        _ => part.to_string(),
    };
    let own = || {
        parts(&item.expr)
            .iter()
            .map(text)
            .collect::<Vec<_>>()
            .join("_")
    };
    item.alias.as_ref().map_or_else(own, name_of)
}

fn heading(value: &ExprWithAlias, measure: &ExprWithAlias, measures: usize) -> Result<String> {
    match &measure.alias {
        Some(name) => Ok(format!("{}_{}", label(value), name_of(name))),
        None if measures == 1 => Ok(label(value)),
        None => Err(Refusal::at(
            &measure.expr,
            "with several aggregates, each needs a name. Add one with AS",
        )),
    }
}
