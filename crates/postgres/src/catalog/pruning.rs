//! Cuts out the parts of a query that can have no row.
//!
//! Tools ask about indexes, constraints, triggers and the like in SQL that only PostgreSQL can plan. The lake has none of
//! those, so all that is needed of such a `SELECT` is the names of its columns.

use std::ops::ControlFlow;

use datafusion::sql::sqlparser::ast::{
    Expr, Function, FunctionArguments, GroupByExpr, Ident, JoinOperator, ObjectName, Query, Select,
    SelectItem, SetExpr, Statement, TableFactor, Value, Visit, VisitMut, Visitor, VisitorMut,
};
use datafusion::sql::sqlparser::dialect::PostgreSqlDialect;
use datafusion::sql::sqlparser::parser::Parser;

const AGGREGATES: [&str; 8] = [
    "count",
    "sum",
    "min",
    "max",
    "bool_or",
    "bool_and",
    "array_agg",
    "string_agg",
];

pub(super) fn prune(statement: &mut Statement, is_empty: impl Fn(&ObjectName) -> bool) {
    let _ = VisitMut::visit(statement, &mut Pruner(is_empty));
}

struct Pruner<F>(F);

impl<F: Fn(&ObjectName) -> bool> VisitorMut for Pruner<F> {
    type Break = ();

    fn post_visit_query(&mut self, query: &mut Query) -> ControlFlow<()> {
        if self.prune(&mut query.body) {
            query.order_by = None;
        }
        ControlFlow::Continue(())
    }

    fn post_visit_expr(&mut self, expression: &mut Expr) -> ControlFlow<()> {
        *expression = match expression {
            Expr::Subquery(query) if is_void(&query.body) => Expr::value(Value::Null),
            // `ARRAY(SELECT ...)`
            Expr::Function(Function {
                args: FunctionArguments::Subquery(query),
                ..
            }) if is_void(&query.body) => Expr::value(Value::Null),
            Expr::Exists { subquery, negated }
            | Expr::InSubquery {
                subquery, negated, ..
            } if is_void(&subquery.body) => Expr::value(Value::Boolean(*negated)),
            _ => return ControlFlow::Continue(()),
        };
        ControlFlow::Continue(())
    }
}

impl<F: Fn(&ObjectName) -> bool> Pruner<F> {
    /// Whether it has no row.
    fn prune(&self, body: &mut SetExpr) -> bool {
        match body {
            SetExpr::Select(select) if self.has_no_row(select) => {
                if let Some(void) = void_like(select) {
                    *body = void;
                }
            }
            SetExpr::SetOperation { left, right, .. } => {
                let are_void = [self.prune(left), self.prune(right)];
                if are_void == [true; 2] {
                    *body = *left.clone();
                }
            }
            _ => {}
        }
        is_void(body)
    }

    fn has_no_row(&self, select: &Select) -> bool {
        let is_empty = |table: &TableFactor| match table {
            TableFactor::Table {
                name, args: None, ..
            } => self.0(name),
            // No table has options.
            TableFactor::Table { .. } | TableFactor::UNNEST { .. } => {
                table.to_string().contains(".reloptions)")
            }
            TableFactor::Derived { subquery, .. } => is_void(&subquery.body),
            _ => false,
        };
        let reads_nothing = select.from.iter().any(|from| {
            from.joins
                .iter()
                .fold(is_empty(&from.relation), |was_empty, join| {
                    match join.join_operator {
                        JoinOperator::Join(_)
                        | JoinOperator::Inner(_)
                        | JoinOperator::CrossJoin(_) => was_empty || is_empty(&join.relation),
                        JoinOperator::Left(_) | JoinOperator::LeftOuter(_) => was_empty,
                        _ => false,
                    }
                })
        });
        let is_grouped =
            matches!(&select.group_by, GroupByExpr::Expressions(keys, _) if !keys.is_empty());
        reads_nothing && (is_grouped || !aggregates(select))
    }
}

/// Subqueries aside.
pub(super) fn aggregates(select: &Select) -> bool {
    struct Search {
        depth: usize,
    }

    impl Visitor for Search {
        type Break = ();

        fn pre_visit_query(&mut self, _: &Query) -> ControlFlow<()> {
            self.depth += 1;
            ControlFlow::Continue(())
        }

        fn post_visit_query(&mut self, _: &Query) -> ControlFlow<()> {
            self.depth -= 1;
            ControlFlow::Continue(())
        }

        fn pre_visit_expr(&mut self, expression: &Expr) -> ControlFlow<()> {
            match expression {
                Expr::Function(call)
                    if self.depth == 0 && AGGREGATES.contains(&last_name(&call.name).as_str()) =>
                {
                    ControlFlow::Break(())
                }
                _ => ControlFlow::Continue(()),
            }
        }
    }

    Visit::visit(&select.projection, &mut Search { depth: 0 }).is_break()
}

pub(super) fn last_name(name: &ObjectName) -> String {
    let last = name.0.last().and_then(|part| part.as_ident());
    last.map(|ident| ident.value.to_lowercase())
        .unwrap_or_default()
}

fn is_void(body: &SetExpr) -> bool {
    let never = Expr::value(Value::Boolean(false));
    matches!(body, SetExpr::Select(select) if select.from.is_empty() && select.selection == Some(never))
}

/// None if it has a `*`.
fn void_like(select: &Select) -> Option<SetExpr> {
    let mut void = Parser::new(&PostgreSqlDialect {})
        .try_with_sql("SELECT 1 WHERE false")
        .ok()?
        .parse_select()
        .ok()?;
    let mut names = Vec::<Ident>::new();
    for item in &select.projection {
        let name = match item {
            SelectItem::ExprWithAlias { alias: name, .. }
            | SelectItem::UnnamedExpr(Expr::Identifier(name)) => Some(name),
            SelectItem::UnnamedExpr(Expr::CompoundIdentifier(parts)) => parts.last(),
            SelectItem::UnnamedExpr(_) => None,
            _ => return None,
        };
        let name = name
            .filter(|name| names.iter().all(|taken| taken.value != name.value))
            .cloned();
        names.push(name.unwrap_or_else(|| Ident::new(format!("column{}", names.len() + 1))));
    }
    void.projection = names
        .into_iter()
        .map(|alias| SelectItem::ExprWithAlias {
            expr: Expr::value(Value::Null),
            alias,
        })
        .collect();
    Some(SetExpr::Select(void.into()))
}
