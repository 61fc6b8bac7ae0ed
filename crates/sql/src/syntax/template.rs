//! Builds syntax trees from SQL text of our own. What users wrote goes in as trees, never as text.

use std::ops::ControlFlow;

use datafusion::sql::sqlparser::ast::{
    BinaryOperator, Expr, Ident, Query, Select, SelectItem, SetExpr, TableAlias, TableFactor,
    TableWithJoins, Value, VisitMut, visit_expressions, visit_expressions_mut,
};
use datafusion::sql::sqlparser::parser::Parser;
use datafusion::sql::sqlparser::tokenizer::Tokenizer;

use crate::grammar::Grammar;
use crate::refusal::{Refusal, Result};

/// A template may repeat an argument, so nested ones can multiply.
const MOST_NODES: usize = 20_000;

/// Its tokens have no place, so that no error is reported on a template's line.
fn parser(sql: &str) -> Parser<'static> {
    let tokens = Tokenizer::new(&Grammar, sql).tokenize();
    Parser::new(&Grammar).with_tokens(tokens.expect("a template is SQL"))
}

/// The template with `$1`, `$2` still in it.
pub(crate) fn blank(template: &str) -> Expr {
    parser(template).parse_expr().expect("a template is SQL")
}

pub(crate) fn expression(template: &str, arguments: &[&Expr]) -> Result<Expr> {
    filled(blank(template), arguments)
}

pub(crate) fn filled(mut blank: Expr, arguments: &[&Expr]) -> Result<Expr> {
    fill(&mut blank, arguments);
    check_size(&blank)?;
    Ok(blank)
}

fn fill(tree: &mut impl VisitMut, arguments: &[&Expr]) {
    let _ = visit_expressions_mut(tree, |part| {
        if let Expr::Value(value) = part
            && let Value::Placeholder(name) = &value.value
            && let Ok(position) = name[1..].parse::<usize>()
        {
            *part = arguments[position - 1].clone();
        }
        ControlFlow::<()>::Continue(())
    });
}

pub(crate) fn check_size(expression: &Expr) -> Result<()> {
    let mut nodes = 0;
    let _ = visit_expressions(expression, |part| {
        nodes += usize::from(!matches!(part, Expr::Value(_)));
        ControlFlow::<()>::Continue(())
    });
    match nodes > MOST_NODES {
        true => Err(Refusal::new(
            "this expression is too large once its parts are written out. Split it into WITH steps",
        )),
        false => Ok(()),
    }
}

/// `SELECT items FROM tables`, to which `more` can add clauses.
pub(crate) fn select(
    items: Vec<SelectItem>,
    tables: impl IntoIterator<Item = TableFactor>,
    more: impl FnOnce(&mut Select),
) -> Box<Query> {
    let mut query = parser("SELECT *").parse_query().expect("a template is SQL");
    if let SetExpr::Select(select) = query.body.as_mut() {
        select.projection = items;
        let alone = |relation| TableWithJoins {
            relation,
            joins: Vec::new(),
        };
        select.from = tables.into_iter().map(alone).collect();
        more(select);
    }
    query
}

pub(crate) fn star() -> Vec<SelectItem> {
    vec![SelectItem::Wildcard(Default::default())]
}

pub(crate) fn derived(subquery: Box<Query>, alias: Option<TableAlias>) -> TableFactor {
    TableFactor::Derived {
        lateral: false,
        subquery,
        alias,
        sample: None,
    }
}

pub(crate) fn table_alias(name: Ident, columns: impl IntoIterator<Item = Ident>) -> TableAlias {
    let column = |name| datafusion::sql::sqlparser::ast::TableAliasColumnDef {
        name,
        data_type: None,
    };
    TableAlias {
        explicit: true,
        name,
        columns: columns.into_iter().map(column).collect(),
        at: None,
    }
}

pub(crate) fn named(expr: Expr, name: &str) -> SelectItem {
    SelectItem::ExprWithAlias {
        expr,
        alias: quoted(name),
    }
}

pub(crate) fn quoted(name: &str) -> Ident {
    Ident::with_quote('"', name)
}

/// The name as DataFusion compares it.
pub(crate) fn name_of(name: &Ident) -> String {
    match name.quote_style {
        Some(_) => name.value.clone(),
        None => name.value.to_ascii_lowercase(),
    }
}

pub(crate) fn text(text: impl Into<String>) -> Expr {
    Expr::value(Value::SingleQuotedString(text.into()))
}

pub(crate) fn number(number: impl ToString) -> Expr {
    Expr::value(Value::Number(number.to_string(), false))
}

pub(crate) fn unbracketed(mut expression: &Expr) -> &Expr {
    while let Expr::Nested(inner) = expression {
        expression = inner;
    }
    expression
}

pub(crate) fn as_text(expression: &Expr) -> Option<&str> {
    match unbracketed(expression) {
        Expr::Value(value) if let Value::SingleQuotedString(text) = &value.value => Some(text),

        _ => None,
    }
}

pub(crate) fn binary(left: Expr, op: BinaryOperator, right: Expr) -> Expr {
    let (left, right) = (Box::new(left), Box::new(right));
    Expr::BinaryOp { left, op, right }
}

/// The parts joined by AND or OR, as a balanced tree, so that a long list is not a deep one.
pub(crate) fn joined(mut parts: Vec<Expr>, op: &BinaryOperator) -> Expr {
    if parts.len() <= 1 {
        let neutral = Expr::value(Value::Boolean(*op == BinaryOperator::And));
        return parts.pop().unwrap_or(neutral);
    }
    let rest = parts.split_off(parts.len() / 2);
    binary(joined(parts, op), op.clone(), joined(rest, op))
}

pub(crate) fn column_name(expression: &Expr) -> Option<&Ident> {
    match expression {
        Expr::Identifier(name) => Some(name),
        Expr::CompoundIdentifier(path) => path.last(),
        _ => None,
    }
}
