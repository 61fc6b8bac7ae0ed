//! Operators, casts and literals.

use std::mem;
use std::ops::ControlFlow;

use datafusion::execution::SessionState;
use datafusion::sql::sqlparser::ast::{
    AccessExpr, BinaryOperator, DataType, ExactNumberInfo, Expr, Ident, Interval, Query,
    SelectItem, SetExpr, Subscript, TimezoneInfo, TypedString, UnaryOperator, Value, VisitMut,
    visit_expressions_mut,
};

use super::template::{self, binary, expression, joined};
use super::{calls, json, similar};
use crate::functions::markers::OPAQUE;
use crate::refusal::{Refusal, Result};

/// The name of the table that [`as_rows`] reads.
pub(crate) const PACKED_ROWS: &str = "_packed_rows";

/// Its parts have been respelt already.
pub(super) fn respell(whole: &mut Expr, session: &SessionState) -> Result<()> {
    *whole = match whole {
        Expr::Function(call) => match calls::expand(call, session)? {
            Some(expanded) => expanded,
            None => return Ok(()),
        },
        Expr::BinaryOp { left, op, right } => match (left.as_ref(), &*op, right.as_ref()) {
            (_, BinaryOperator::DuckIntegerDivide, _) => expression("$1 / $2", &[left, right])?,
            (_, BinaryOperator::Arrow, _) => json::step("json_get_json", left, right)?,
            (_, BinaryOperator::LongArrow, _) => json::step("json_as_text", left, right)?,
            (Expr::Tuple(these), BinaryOperator::Eq | BinaryOperator::NotEq, Expr::Tuple(_)) => {
                negated_if(*op == BinaryOperator::NotEq, rows_equal(these, right)?)
            }
            _ => return Ok(()),
        },
        Expr::InList {
            expr,
            list,
            negated,
        } if let Expr::Tuple(row) = expr.as_ref() => {
            let matches = list.iter().map(|other| rows_equal(row, other));
            negated_if(
                *negated,
                joined(matches.collect::<Result<_>>()?, &BinaryOperator::Or),
            )
        }
        Expr::InSubquery {
            expr,
            subquery,
            negated,
        } if let Expr::Tuple(row) = expr.as_ref() => Expr::InSubquery {
            expr: Box::new(calls::call("struct", row.clone())),
            subquery: as_rows(subquery.clone(), row.len()),
            negated: *negated,
        },
        Expr::Like { any: true, .. } | Expr::ILike { any: true, .. } => {
            return Err(Refusal::new(
                "LIKE ANY is not supported. Write each LIKE, with OR between them",
            ));
        }
        Expr::Like {
            pattern,
            escape_char,
            ..
        }
        | Expr::ILike {
            pattern,
            escape_char,
            ..
        } => {
            if let Some(escape) = escape_char.take() {
                **pattern = similar::with_backslashes(pattern, &escape.value)?;
            }
            return Ok(());
        }
        Expr::SimilarTo {
            negated,
            expr,
            pattern,
            escape_char,
        } => {
            let regex = similar::regex(pattern, escape_char.as_ref().map(|escape| &escape.value))?;
            negated_if(
                *negated,
                expression("regexp_like($1, $2)", &[expr, &regex])?,
            )
        }
        Expr::RLike {
            negated,
            expr,
            pattern,
            ..
        } => negated_if(
            *negated,
            expression("regexp_like($1, $2)", &[expr, pattern])?,
        ),
        // Always an instant, so that `t AT TIME ZONE 'UTC' AT TIME ZONE zone` gives the zone's clock for any timestamp.
        Expr::AtTimeZone {
            timestamp,
            time_zone,
        } if template::as_text(time_zone).is_some_and(|zone| zone.eq_ignore_ascii_case("UTC")) => {
            expression("CAST($1 AS TIMESTAMPTZ)", &[timestamp])?
        }
        Expr::AtTimeZone {
            timestamp,
            time_zone,
        } => expression("timezone($1, $2)", &[time_zone, timestamp])?,
        Expr::Interval(interval)
            if interval.leading_field.is_some() && !is_literal(&interval.value) =>
        {
            let count = mem::replace(interval.value.as_mut(), template::text("1"));
            binary(
                count,
                BinaryOperator::Multiply,
                Expr::Interval(interval.clone()),
            )
        }
        Expr::Interval(Interval { value, .. }) if !is_literal(value) => {
            return Err(Refusal::new(
                "an INTERVAL of a computed length needs its unit: INTERVAL (n) DAY",
            ));
        }
        Expr::Cast { data_type, .. } | Expr::TypedString(TypedString { data_type, .. }) => {
            respell_type(data_type);
            return Ok(());
        }
        Expr::Value(literal) => {
            if let Value::Number(digits, _) = &mut literal.value {
                digits.retain(|digit| digit != '_');
            }
            return Ok(());
        }
        // DataFusion would make this `nth_value`, of which a query can have only one order.
        Expr::CompoundFieldAccess { root, access_chain }
            if let (Expr::Function(list), [AccessExpr::Subscript(Subscript::Index { index })]) =
                (template::unbracketed(root), access_chain.as_slice())
                && calls::name(list) == "array_agg" =>
        {
            expression("array_element($1, $2)", &[root, index])?
        }
        // DataFusion plans the items of a literal with no outer row in sight.
        Expr::Array(list) => calls::call("make_array", mem::take(&mut list.elem)),
        Expr::Collate { .. } => {
            return Err(Refusal::new(
                "COLLATE is not supported. Compare or sort lower(text)",
            ));
        }
        Expr::JsonAccess { .. } => {
            return Err(Refusal::new(
                "`:` does not read JSON. Use text ->> '$.path'",
            ));
        }
        Expr::Convert { .. } => {
            return Err(Refusal::new(
                "CONVERT is not supported. Use CAST(value AS type)",
            ));
        }
        Expr::IsNormalized { .. }
        | Expr::InUnnest { .. }
        | Expr::MatchAgainst { .. }
        | Expr::Prefixed { .. }
        | Expr::OuterJoin(_)
        | Expr::Prior(_)
        | Expr::MemberOf(_) => {
            return Err(Refusal::new(
                "this operator is not supported. To look in a list use list_contains(list, value), and in text regexp_like",
            ));
        }
        _ => return Ok(()),
    };
    Ok(())
}

fn is_literal(expression: &Expr) -> bool {
    match expression {
        Expr::UnaryOp { expr, .. } => is_literal(expr),
        Expr::Value(value) => value.value != Value::Null,
        _ => false,
    }
}

fn negated_if(negated: bool, condition: Expr) -> Expr {
    match negated {
        true => Expr::UnaryOp {
            op: UnaryOperator::Not,
            expr: Box::new(condition),
        },
        false => condition,
    }
}

/// DataFusion would compare structs, in which a null equals a null.
fn rows_equal(these: &[Expr], other: &Expr) -> Result<Expr> {
    match other {
        Expr::Tuple(those) if those.len() == these.len() => {
            let pairs = these.iter().zip(those);
            let pairs = pairs.map(|(a, b)| binary(a.clone(), BinaryOperator::Eq, b.clone()));
            Ok(joined(pairs.collect(), &BinaryOperator::And))
        }
        _ => Err(Refusal::at(
            other,
            format!(
                "this must be {} values in brackets, like the other side",
                these.len()
            ),
        )),
    }
}

/// The query with its columns in one struct, since the planner lets `IN` have no more. `rewrites::subqueries` unpacks it.
fn as_rows(mut query: Box<Query>, width: usize) -> Box<Query> {
    if let SetExpr::Select(select) = query.body.as_mut() {
        // No two columns may have one name.
        for index in 1..select.projection.len() {
            if let (earlier, [item @ SelectItem::UnnamedExpr(_), ..]) =
                select.projection.split_at_mut(index)
                && earlier.contains(item)
                && let SelectItem::UnnamedExpr(value) = item
            {
                *item = template::named(value.clone(), &format!("_again_{index}"));
            }
        }
    }
    let names: Vec<_> = (0..width)
        .map(|index| Ident::new(format!("_value_{index}")))
        .collect();
    let row = calls::call(
        "struct",
        names.iter().cloned().map(Expr::Identifier).collect(),
    );
    let rows = template::derived(
        query,
        Some(template::table_alias(Ident::new(PACKED_ROWS), names)),
    );
    template::select(vec![SelectItem::UnnamedExpr(row)], [rows], |_| {})
}

fn respell_type(data_type: &mut DataType) {
    *data_type = match data_type.to_string().to_lowercase().as_str() {
        "datetime" | "timestamp_ntz" => DataType::Timestamp(None, TimezoneInfo::None),
        "json" | "jsonb" => DataType::Text,
        "int64" | "long" => DataType::BigInt(None),
        "float64" => DataType::DoublePrecision,
        "hugeint" => DataType::Decimal(ExactNumberInfo::PrecisionAndScale(38, 0)),
        _ => return,
    };
}

/// Has each cast's type count towards the name of its expression. DataFusion leaves it out, and then takes
/// `min(CAST(t AS DATE))` and `min(t)` for two columns of one name.
pub(crate) fn name_casts(tree: &mut impl VisitMut) {
    let _ = visit_expressions_mut(tree, |part| {
        if let Expr::Cast { data_type, .. } = part {
            let label = template::text(data_type.to_string());
            *part = calls::call(OPAQUE.name, vec![part.clone(), label]);
        }
        ControlFlow::<()>::Continue(())
    });
}
