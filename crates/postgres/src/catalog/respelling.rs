//! What the catalog's parser leaves, and DataFusion cannot plan.

use std::ops::ControlFlow;

use datafusion::sql::sqlparser::ast::{
    Expr, SelectItem, SetExpr, Statement, visit_expressions_mut,
};
use datafusion::sql::sqlparser::dialect::PostgreSqlDialect;
use datafusion::sql::sqlparser::parser::Parser;

use super::pruning::aggregates;

pub(super) fn respell(statement: &mut Statement) {
    let _ = visit_expressions_mut(statement, |expression| {
        match expression {
            // It takes a correlated subquery only if it can see that one row comes of it.
            Expr::Subquery(query) if query.order_by.is_none() => {
                if let SetExpr::Select(select) = &mut *query.body
                    && !aggregates(select)
                    && let [
                        SelectItem::UnnamedExpr(value)
                        | SelectItem::ExprWithAlias { expr: value, .. },
                    ] = &mut select.projection[..]
                {
                    let greatest = format!("max({value})");
                    replace(value, &greatest);
                    query.limit_clause = None;
                }
            }
            // It knows only the backslash.
            Expr::Like {
                pattern,
                escape_char,
                ..
            } if let Some(escape) = escape_char.clone() => {
                let escaped = format!(r"replace({pattern}, {escape}, '\')");
                replace(pattern, &escaped);
                *escape_char = None;
            }
            _ => {}
        }
        ControlFlow::<()>::Continue(())
    });
}

fn replace(expression: &mut Expr, sql: &str) {
    let parser = Parser::new(&PostgreSqlDialect {}).try_with_sql(sql);
    if let Ok(other) = parser.and_then(|mut parser| parser.parse_expr()) {
        *expression = other;
    }
}
