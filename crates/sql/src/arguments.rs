//! The values of a prepared statement's `$1`, `$2`, which have more types than a project's variables.

use std::collections::HashMap;
use std::ops::ControlFlow;

use arrow::datatypes::DataType;
use datafusion::common::tree_node::{TreeNode, TreeNodeRecursion};
use datafusion::logical_expr::{self, LogicalPlan};
use datafusion::sql::sqlparser::ast::{self, CastKind, Expr, VisitMut, visit_expressions_mut};
use datafusion::sql::sqlparser::parser::Parser;
use serde::{Deserialize, Serialize};

use crate::grammar::Grammar;
use crate::refusal::Result;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub enum Argument {
    /// Not given, and of no known type.
    Open,
    Null,
    Int(i64),
    Text(String),
    /// Bytes, as two digits each.
    Hex(String),
    /// To the type that this SQL names.
    Cast(Box<Self>, String),
    List(Vec<Self>),
}

impl Argument {
    /// None if it is open.
    fn expression(&self) -> Result<Option<Expr>> {
        Ok(Some(match self {
            Self::Open => return Ok(None),
            Self::Null => Expr::value(ast::Value::Null),
            Self::Int(number) => Expr::value(ast::Value::Number(number.to_string(), false)),
            Self::Text(text) => Expr::value(ast::Value::SingleQuotedString(text.clone())),
            Self::Hex(digits) => Expr::value(ast::Value::HexStringLiteral(digits.clone())),
            Self::Cast(value, to) => Expr::Cast {
                kind: CastKind::Cast,
                expr: Box::new(value.expression()?.unwrap_or(Expr::value(ast::Value::Null))),
                data_type: Parser::new(&Grammar).try_with_sql(to)?.parse_data_type()?,
                array: false,
                format: None,
            },
            Self::List(items) => Expr::Array(ast::Array {
                elem: items
                    .iter()
                    .filter_map(|item| item.expression().transpose())
                    .collect::<Result<_>>()?,
                named: false,
            }),
        }))
    }
}

/// They go into the tree, never the text. A placeholder that has no argument, or an open one, stays.
pub fn bind_arguments(tree: &mut impl VisitMut, arguments: &[Argument]) -> Result<()> {
    let literals: Vec<_> = arguments
        .iter()
        .map(Argument::expression)
        .collect::<Result<_>>()?;
    let literal = |name: &str| {
        literals
            .get(
                name.strip_prefix('$')?
                    .parse::<usize>()
                    .ok()?
                    .checked_sub(1)?,
            )?
            .clone()
    };
    let _ = visit_expressions_mut(tree, |expression| {
        if let Expr::Value(value) = expression
            && let ast::Value::Placeholder(name) = &value.value
            && let Some(literal) = literal(name)
        {
            *expression = literal;
        }
        ControlFlow::<()>::Continue(())
    });
    Ok(())
}

/// Those that the plan shows, by `$n`. Some drivers ask before they send a value.
pub fn placeholder_types(plan: &LogicalPlan) -> HashMap<String, DataType> {
    let inferred = plan.get_parameter_types().unwrap_or_default().into_iter();
    let mut types = HashMap::from_iter(inferred.filter_map(|(name, known)| Some((name, known?))));
    let mut note = |value: &logical_expr::Expr, known: &DataType| {
        if let logical_expr::Expr::Placeholder(placeholder) = value {
            types
                .entry(placeholder.id.clone())
                .or_insert_with(|| known.clone());
        }
    };
    let _ = plan.apply_with_subqueries(|node| {
        node.apply_expressions(|whole| {
            match node {
                LogicalPlan::Limit(_) => note(whole, &DataType::Int64),
                LogicalPlan::Filter(_) => note(whole, &DataType::Boolean),
                _ => {}
            }
            whole.apply(|part| {
                if let logical_expr::Expr::Cast(cast) = part {
                    note(&cast.expr, cast.field.data_type());
                }
                Ok(TreeNodeRecursion::Continue)
            })
        })
    });
    types
}
