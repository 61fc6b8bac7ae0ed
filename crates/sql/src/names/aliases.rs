//! A select item's name, used by a later item or in `WHERE`. A column of the same name comes first.

use std::collections::{HashMap, HashSet};
use std::ops::ControlFlow;

use datafusion::sql::sqlparser::ast::{
    Expr, Select, SelectItem, TableFactor, Visit, visit_expressions,
};

use super::scope::Scope;
use crate::refusal::{Refusal, Result};
use crate::syntax::template::{check_size, name_of, named};
use crate::syntax::volatile_function;
use crate::text::check_nesting;

pub(super) fn resolve(select: &mut Select, tables: &[TableFactor], scope: &Scope) -> Result<()> {
    let mut reused = reused_names(select);
    if reused.is_empty() {
        return Ok(());
    }
    for tables in scope.outer.iter().map(Vec::as_slice).chain([tables]) {
        // Tables that refer to an outer query cannot be planned alone. Any real fault in them is met later.
        let Ok(columns) = scope.columns(tables) else {
            return Ok(());
        };
        reused.retain(|name| columns.iter().all(|column| column.name != *name));
    }

    let mut values = HashMap::new();
    for item in &mut select.projection {
        if let SelectItem::UnnamedExpr(Expr::Identifier(name)) = item
            && values.contains_key(&name_of(name))
        {
            *item = named(Expr::Identifier(name.clone()), &name_of(name));
        }
        scope.substitute(item, &values)?;
        if let SelectItem::ExprWithAlias { expr, alias } = item
            && reused.contains(&name_of(alias))
        {
            if let Some(function) =
                volatile_function(expr, scope.session).filter(|function| is_random(function, scope))
            {
                let why = format!(
                    "{alias} would call {function}() anew at each use. Compute it in a WITH step first"
                );
                return Err(Refusal::at(expr, why));
            }
            check_size(expr)?;
            values.insert(name_of(alias), check_nesting(expr.clone())?);
        }
    }
    scope.substitute(&mut select.selection, &values)
}

fn is_random(function: &str, scope: &Scope) -> bool {
    scope.session.scalar_functions()[function]
        .signature()
        .volatility
        == datafusion::logical_expr::Volatility::Volatile
}

/// The aliases that also stand as a bare name after their own item.
fn reused_names(select: &Select) -> HashSet<String> {
    let (mut later, mut reused) = (HashSet::new(), HashSet::new());
    add_names(&select.selection, &mut later);
    for item in select.projection.iter().rev() {
        if let SelectItem::ExprWithAlias { alias, .. } = item {
            reused.extend(later.get(&name_of(alias)).cloned());
        }
        add_names(item, &mut later);
    }
    reused
}

fn add_names(tree: &impl Visit, names: &mut HashSet<String>) {
    let _ = visit_expressions(tree, |part| {
        if let Expr::Identifier(name) = part {
            names.insert(name_of(name));
        }
        ControlFlow::<()>::Continue(())
    });
}
