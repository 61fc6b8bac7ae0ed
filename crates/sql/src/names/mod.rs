//! Rewrites of the syntax tree that need to know the columns of each `FROM`.
//!
//! They learn those by having DataFusion plan `SELECT *` over a table, and only for a query that needs it.

mod aliases;
mod pivot;
mod scope;
mod using;
mod wildcard;

use std::mem;
use std::ops::ControlFlow;

use datafusion::execution::SessionState;
use datafusion::sql::sqlparser::ast::{
    Cte, OrderBy, Query, Select, SetExpr, TableFactor, TableWithJoins, VisitMut, VisitorMut,
};

use scope::Scope;
pub use scope::Unasked;

use crate::refusal::{Refusal, Result};
use crate::syntax::{flow, outcome, template};

pub(crate) fn resolve(
    tree: &mut impl VisitMut,
    session: &SessionState,
    unasked: Unasked,
) -> Result<()> {
    subqueries(tree, &mut Scope::new(session, unasked))
}

/// Resolves each outermost query in the tree.
fn subqueries(tree: &mut impl VisitMut, scope: &mut Scope) -> Result<()> {
    outcome(tree.visit(&mut Outermost { scope, depth: 0 }))
}

struct Outermost<'a, 'b> {
    scope: &'a mut Scope<'b>,
    depth: usize,
}

impl VisitorMut for Outermost<'_, '_> {
    type Break = Refusal;

    fn pre_visit_query(&mut self, _: &mut Query) -> ControlFlow<Refusal> {
        self.depth += 1;
        ControlFlow::Continue(())
    }

    fn post_visit_query(&mut self, found: &mut Query) -> ControlFlow<Refusal> {
        self.depth -= 1;
        flow(if self.depth == 0 {
            query(found, self.scope)
        } else {
            Ok(())
        })
    }
}

fn query(whole: &mut Query, scope: &mut Scope) -> Result<()> {
    let known = scope.steps.len();
    if let Some(with) = &mut whole.with {
        for step in &mut with.cte_tables {
            let before = scope.steps.len();
            if with.recursive
                && let SetExpr::SetOperation { left, .. } = step.query.body.as_mut()
            {
                body(left, &mut None, scope)?;
                let mut first_rows = template::select(Vec::new(), [], |_| {});
                first_rows.body = left.clone();
                scope.steps.push((
                    Cte {
                        query: first_rows,
                        ..step.clone()
                    },
                    false,
                ));
            }
            query(&mut step.query, scope)?;
            scope.steps.truncate(before);
            scope.steps.push((step.clone(), with.recursive));
        }
    }
    body(&mut whole.body, &mut whole.order_by, scope)?;
    scope.steps.truncate(known);
    Ok(())
}

fn body(rows: &mut SetExpr, order_by: &mut Option<OrderBy>, scope: &mut Scope) -> Result<()> {
    match rows {
        SetExpr::Select(rows) => select(rows, order_by, scope),
        SetExpr::SetOperation { left, right, .. } => {
            body(left, &mut None, scope)?;
            body(right, &mut None, scope)
        }
        other => subqueries(other, scope),
    }
}

fn select(select: &mut Select, order_by: &mut Option<OrderBy>, scope: &mut Scope) -> Result<()> {
    let mut from = mem::take(&mut select.from);
    let mut tables = Vec::new();
    for joined in &mut from {
        joined_tables(joined, &mut tables, scope)?;
    }

    scope.outer.push(tables.clone());
    subqueries(select, scope)?;
    subqueries(order_by, scope)?;
    for join in from.iter_mut().flat_map(|joined| &mut joined.joins) {
        subqueries(&mut join.join_operator, scope)?;
    }
    scope.outer.pop();

    if using::is_in(&from) || wildcard::has_options(select) {
        let columns = using::resolve(&mut from, select, order_by, scope)?;
        wildcard::expand(select, &columns)?;
    }
    aliases::resolve(select, &tables, scope)?;
    select.from = from;
    Ok(())
}

/// Resolves each table, and adds it to those that came `before` it.
fn joined_tables(
    joined: &mut TableWithJoins,
    before: &mut Vec<TableFactor>,
    scope: &mut Scope,
) -> Result<()> {
    let rest = joined.joins.iter_mut().map(|join| &mut join.relation);
    for next in [&mut joined.relation].into_iter().chain(rest) {
        match next {
            TableFactor::NestedJoin {
                table_with_joins,
                alias: None,
            } => joined_tables(table_with_joins, before, scope)?,
            _ => {
                table(next, before, scope)?;
                before.push(next.clone());
            }
        }
    }
    Ok(())
}

fn table(found: &mut TableFactor, before: &[TableFactor], scope: &mut Scope) -> Result<()> {
    match found {
        TableFactor::Derived {
            lateral: true,
            subquery,
            ..
        } => {
            scope.outer.push(before.to_vec());
            query(subquery, scope)?;
            scope.outer.pop();
        }
        TableFactor::NestedJoin {
            table_with_joins,
            alias,
        } => {
            let mut rows = template::select(template::star(), [], |select| {
                select.from = vec![(**table_with_joins).clone()]
            });
            query(&mut rows, scope)?;
            *found = template::derived(rows, alias.take());
        }
        TableFactor::Pivot { table: input, .. } | TableFactor::Unpivot { table: input, .. } => {
            table(input, &[], scope)?;
            *found = pivot::as_select(found, scope).map_err(|refusal| refusal.or_at(found))?;
        }
        other => subqueries(other, scope)?,
    }
    Ok(())
}
