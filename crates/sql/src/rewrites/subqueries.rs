//! `IN`, `ANY` and `ALL` over a subquery, in terms of `EXISTS`.
//!
//! Such a comparison is true if a row matches, and otherwise null if a null leaves that open. DataFusion forgets the
//! second part everywhere but in one plain form of `NOT IN`.

use std::sync::Arc;

use datafusion::common::tree_node::{Transformed, TransformedResult, TreeNode};
use datafusion::common::{DFSchema, ExprSchema, Result, ScalarValue};
use datafusion::functions_aggregate::expr_fn::bool_or;
use datafusion::logical_expr::expr::SetQuantifier;
use datafusion::logical_expr::utils::conjunction;
use datafusion::logical_expr::{
    BinaryExpr, LogicalPlan, LogicalPlanBuilder, Operator, binary_expr, case, exists, in_subquery,
    not_exists, scalar_subquery, when,
};
use datafusion::prelude::{Expr, ident, lit, not};

use super::{Rewritten, columns, correlation, expressions, replaced};
use crate::plans::unaliased;
use crate::refusal::Refusal;
use crate::syntax::PACKED_ROWS;

/// `values op ANY (rows)`, or its negation.
struct Comparison {
    values: Vec<Expr>,
    op: Operator,
    rows: Arc<LogicalPlan>,
    negated: bool,
}

pub(super) fn expand(node: LogicalPlan) -> Result<Transformed<LogicalPlan>> {
    correlation::check(&node)?;
    let only_keeps_rows = matches!(node, LogicalPlan::Filter(_) | LogicalPlan::Join(_));
    expressions(node, |whole, outer| within(whole, only_keeps_rows, outer))?
        .map_data(LogicalPlan::recompute_schema)
}

/// Where `null_is_false`, the result may be false in place of null, which takes less work.
fn within(whole: Expr, null_is_false: bool, outer: &DFSchema) -> Rewritten {
    let whole = match whole {
        Expr::Not(inner) if let Expr::InSubquery(mut test) = (*inner).clone() => {
            test.negated = !test.negated;
            Expr::InSubquery(test)
        }
        other => other,
    };
    let passes_it_on = null_is_false
        && matches!(
            whole,
            Expr::BinaryExpr(BinaryExpr {
                op: Operator::And | Operator::Or,
                ..
            })
        );
    whole
        .map_children(|part| within(part, passes_it_on, outer))?
        .transform_data(|whole| {
            let expanded = match (&whole, Comparison::of(&whole)?) {
                (Expr::Exists(test), _) => correlation::has_its_one_row(&test.subquery.subquery)?
                    .map(|has_row| signed(has_row, test.negated)),
                (Expr::ScalarSubquery(lookup), _) => correlation::as_aggregate(&lookup.subquery)?,
                (_, Some(comparison)) => Some(comparison.expanded(null_is_false, outer)?),
                (_, None) => None,
            };
            replaced(whole, expanded)
        })
}

fn signed(test: Expr, negated: bool) -> Expr {
    if negated { not(test) } else { test }
}

impl Comparison {
    fn of(expression: &Expr) -> Result<Option<Self>> {
        let (value, op, rows, negated) = match expression {
            Expr::InSubquery(test) => (&test.expr, Operator::Eq, &test.subquery, test.negated),
            Expr::SetComparison(test) if test.quantifier == SetQuantifier::Any => {
                (&test.expr, test.op, &test.subquery, false)
            }
            Expr::SetComparison(test) => {
                let opposite = test
                    .op
                    .negate()
                    .ok_or_else(|| Refusal::new("ALL goes with =, <>, <, <=, > or >="))?;
                (&test.expr, opposite, &test.subquery, true)
            }
            _ => return Ok(None),
        };
        let mut rows = rows.subquery.clone();
        let mut values = vec![value.as_ref().clone()];
        if let Some((members, unpacked)) = members(value).zip(unpacked(&rows)) {
            (values, rows) = (members.to_vec(), unpacked);
        }
        match rows.schema().fields().len() {
            width if width == values.len() => Ok(Some(Self {
                values,
                op,
                rows,
                negated,
            })),
            width => Err(Refusal::new(format!(
                "the subquery has {width} columns, and must have {}. Select only what is compared",
                values.len()
            ))
            .into()),
        }
    }

    fn expanded(self, null_is_false: bool, outer: &DFSchema) -> Result<Expr> {
        let Self {
            values,
            op,
            rows,
            negated,
        } = self;
        if let [value] = values.as_slice() {
            if let Some(has_row) = correlation::has_its_one_row(&rows)? {
                return Ok(signed(
                    has_row.and(binary_expr(value.clone(), op, scalar_subquery(rows))),
                    negated,
                ));
            }
            if null_is_false && !negated && op == Operator::Eq {
                return Ok(in_subquery(value.clone(), rows));
            }
        }
        correlation::check_apart(&values, &rows)?;

        // Under names of their own, since the subquery may read the very table that it is compared with.
        let name = |index: usize| format!("__item_{index}");
        let items = columns(rows.schema())
            .into_iter()
            .enumerate()
            .map(|(index, item)| item.alias(name(index)));
        let items = LogicalPlanBuilder::from(rows.clone()).project(items)?;
        let mut tests = Vec::new();
        for (index, value) in values.iter().enumerate() {
            tests.push(binary_expr(
                from_outside(value.clone(), outer)?,
                op,
                ident(name(index)),
            ));
        }
        let passing = |tests: Vec<Expr>| {
            items
                .clone()
                .filter(conjunction(tests).unwrap_or(lit(true)))?
                .build()
                .map(Arc::new)
        };
        let matches = passing(tests.clone())?;
        if null_is_false && !negated {
            return Ok(exists(matches));
        }

        let is_open = match values.as_slice() {
            // One pass over the subquery, where the general form compares it with each outer row.
            [value] if !correlation::is_correlated(&rows) => {
                let has_null = items
                    .clone()
                    .aggregate(Vec::<Expr>::new(), [bool_or(ident(name(0)).is_null())])?;
                case(scalar_subquery(Arc::new(has_null.build()?)))
                    .when(lit(true), lit(true))
                    .when(lit(false), value.clone().is_null())
                    .otherwise(lit(false))?
            }
            _ => exists(passing(
                tests.into_iter().map(Expr::is_not_false).collect(),
            )?),
        };
        if null_is_false {
            return Ok(not_exists(matches).and(not(is_open)));
        }
        when(exists(matches), lit(!negated))
            .when(is_open, lit(ScalarValue::Boolean(None)))
            .otherwise(lit(negated))
    }
}

fn members(row: &Expr) -> Option<&[Expr]> {
    match unaliased(row) {
        Expr::ScalarFunction(call) if call.name() == "struct" => Some(&call.args),
        _ => None,
    }
}

/// The query whose columns `syntax` put into one struct.
fn unpacked(rows: &LogicalPlan) -> Option<Arc<LogicalPlan>> {
    match rows.inputs().as_slice() {
        [LogicalPlan::SubqueryAlias(inner)] if inner.alias.table() == PACKED_ROWS => {
            Some(inner.input.clone())
        }
        _ => None,
    }
}

/// The value as a subquery has to refer to it.
fn from_outside(value: Expr, outer: &DFSchema) -> Result<Expr> {
    value
        .transform_up(|part| match part {
            Expr::Column(column) => {
                let field = outer.field_from_column(&column)?.clone();
                Ok(Transformed::yes(Expr::OuterReferenceColumn(field, column)))
            }
            other => Ok(Transformed::no(other)),
        })
        .data()
}
