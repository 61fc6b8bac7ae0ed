//! The clauses of a query. The structs are taken apart in full, so that a clause which a newer parser adds cannot be
//! ignored unseen.

use std::mem;
use std::ops::ControlFlow;

use datafusion::sql::sqlparser::ast::{
    Distinct, Expr, FunctionArg, FunctionArgExpr, GroupByExpr, GroupByWithModifier, Ident, Join,
    JoinConstraint, JoinOperator, LateralView, LimitClause, OrderByExpr, OrderByKind, Query,
    Select, SelectFlavor, SelectItem, SetExpr, Spanned, TableFactor, TopQuantity, Value,
    visit_expressions,
};

use super::template;
use super::{calls, macros, windows};
use crate::refusal::{Refusal, Result};

/// Refuses the first of `clauses` that is there. Each comes with its name, and what to write in its place.
fn refuse(place: &impl Spanned, clauses: &[(bool, &str, &str)]) -> Result<()> {
    match clauses.iter().find(|(is_there, ..)| *is_there) {
        Some((_, clause, remedy)) => Err(Refusal::at(
            place,
            format!("{clause} is not supported. {remedy}"),
        )),
        None => Ok(()),
    }
}

const LEAVE_OUT: &str = "Leave it out";
const USE_QUALIFY: &str = "Use QUALIFY with rank(), row_number() or percent_rank()";
const USE_SPINE: &str = "Make the missing rows with generate_series, and join to them";
const USE_FILTER: &str =
    "Use ORDER BY random() LIMIT n, or for the same rows each time a filter such as id % 10 = 0";

pub(super) fn query(query: &mut Query) -> Result<()> {
    let Query {
        with: _,
        body,
        order_by,
        limit_clause,
        fetch,
        locks: _,
        for_clause,
        settings,
        format_clause,
        pipe_operators: _,
    } = query;
    let (mut limit, mut picks_ties) = (None, false);
    if let Some(fetch) = fetch.take() {
        picks_ties = fetch.with_ties || fetch.percent;
        limit = Some(fetch.quantity.unwrap_or_else(|| template::number(1)));
    }
    if let SetExpr::Select(select) = body.as_mut() {
        windows::inline(order_by, &select.named_window);
        if let Some(top) = select.top.take_if(|_| limit.is_none()) {
            picks_ties = top.with_ties || top.percent;
            limit = top.quantity.map(|quantity| match quantity {
                TopQuantity::Expr(rows) => rows,
                TopQuantity::Constant(rows) => template::number(rows),
            });
        }
        if let Some(order) = order_by
            && let OrderByKind::All(options) = order.kind
            && !select.projection.iter().any(is_wildcard)
        {
            let by_position = |position| OrderByExpr {
                expr: template::number(position),
                options,
                with_fill: None,
            };
            order.kind =
                OrderByKind::Expressions((1..=select.projection.len()).map(by_position).collect());
        }
    }
    let fills = order_by.as_ref().is_some_and(|order| match &order.kind {
        OrderByKind::Expressions(keys) => keys.iter().any(|key| key.with_fill.is_some()),
        OrderByKind::All(_) => false,
    });
    let limits_by = matches!(limit_clause, Some(LimitClause::LimitOffset { limit_by, .. }) if !limit_by.is_empty());
    let has_limit = !matches!(
        limit_clause,
        None | Some(LimitClause::LimitOffset { limit: None, .. })
    );
    refuse(
        body.as_ref(),
        &[
            (picks_ties, "WITH TIES or PERCENT", USE_QUALIFY),
            (
                limit.is_some() && has_limit,
                "LIMIT beside FETCH or TOP",
                "Keep one of them",
            ),
            (limits_by, "LIMIT BY", USE_QUALIFY),
            (fills, "WITH FILL", USE_SPINE),
            (for_clause.is_some(), "FOR XML or FOR JSON", LEAVE_OUT),
            (
                settings.is_some() || format_clause.is_some(),
                "SETTINGS or FORMAT",
                LEAVE_OUT,
            ),
        ],
    )?;
    if limit.is_some() {
        let offset = match limit_clause.take() {
            Some(LimitClause::LimitOffset { offset, .. }) => offset,
            _ => None,
        };
        *limit_clause = Some(LimitClause::LimitOffset {
            limit,
            offset,
            limit_by: Vec::new(),
        });
    }
    Ok(())
}

fn is_wildcard(item: &SelectItem) -> bool {
    matches!(
        item,
        SelectItem::Wildcard(_) | SelectItem::QualifiedWildcard(..)
    )
}

pub(super) fn select(select: &mut Select) -> Result<()> {
    let named = mem::take(&mut select.named_window);
    windows::inline(select, &named);
    let Select {
        select_token,
        optimizer_hints: _,
        distinct,
        select_modifiers: _,
        top,
        top_before_distinct: _,
        projection,
        exclude,
        into: _,
        from,
        lateral_views,
        prewhere,
        selection: _,
        connect_by,
        group_by,
        cluster_by,
        distribute_by: _,
        sort_by,
        having: _,
        named_window: _,
        qualify: _,
        window_before_qualify: _,
        value_table_mode,
        flavor,
    } = select;
    let has_several_aliases =
        |item: &SelectItem| matches!(item, SelectItem::ExprWithAliases { .. });
    refuse(
        &select_token.0,
        &[
            (top.is_some(), "TOP in this place", "Use LIMIT"),
            (
                exclude.is_some(),
                "EXCLUDE after a list of columns",
                "Put it right after the *",
            ),
            (prewhere.is_some(), "PREWHERE", "Use WHERE"),
            (!connect_by.is_empty(), "CONNECT BY", "Use WITH RECURSIVE"),
            (
                !cluster_by.is_empty() || !sort_by.is_empty(),
                "CLUSTER BY or SORT BY",
                LEAVE_OUT,
            ),
            (
                value_table_mode.is_some(),
                "SELECT AS STRUCT",
                "Use named_struct('name', value)",
            ),
            (
                projection.iter().any(has_several_aliases),
                "More than one name for a column",
                "Use CROSS JOIN unnest(list) WITH ORDINALITY",
            ),
        ],
    )?;

    if mem::replace(flavor, SelectFlavor::Standard) == SelectFlavor::FromFirstNoSelect {
        *projection = template::star();
    }
    projection.iter_mut().for_each(keep_heading);
    if let Some(Distinct::On(keys)) = distinct {
        keys.iter_mut()
            .try_for_each(|key| by_position(key, projection))?;
    }
    subtotals(group_by).map_err(|refusal| refusal.or_at(&select_token.0))?;
    if let GroupByExpr::Expressions(keys, _) = group_by {
        for key in keys {
            if let Expr::Rollup(sets) | Expr::Cube(sets) | Expr::GroupingSets(sets) = key {
                sets.iter_mut()
                    .flatten()
                    .try_for_each(|key| by_position(key, projection))?;
            }
        }
    }
    for view in mem::take(lateral_views) {
        let join = lateral_view(view)?;
        let table = from
            .last_mut()
            .ok_or_else(|| Refusal::new("LATERAL VIEW needs a FROM"))?;
        table.joins.push(join);
    }
    from.iter_mut()
        .flat_map(|table| &mut table.joins)
        .try_for_each(join)
}

/// Puts a select item in place of its number, where DataFusion would take that for a constant.
fn by_position(key: &mut Expr, items: &[SelectItem]) -> Result<()> {
    let Some(position) = matches!(key, Expr::Value(_))
        .then(|| key.to_string().parse::<usize>().ok())
        .flatten()
    else {
        return Ok(());
    };
    *key = match items
        .get(..position)
        .filter(|items| !items.iter().any(is_wildcard))
        .and_then(<[_]>::last)
    {
        Some(SelectItem::UnnamedExpr(expr) | SelectItem::ExprWithAlias { expr, .. }) => {
            expr.clone()
        }
        _ => {
            return Err(Refusal::at(
                key,
                format!("no column can be told by the number {position} here. Write its name"),
            ));
        }
    };
    Ok(())
}

/// A column without a name is headed by what was written, and not by what a macro makes of it.
fn keep_heading(item: &mut SelectItem) {
    let is_macro = |part: &Expr| match part {
        Expr::Function(call) if macros::is_only_a_macro(&calls::name(call)) => {
            ControlFlow::Break(())
        }
        _ => ControlFlow::Continue(()),
    };
    if let SelectItem::UnnamedExpr(expression) = item
        && visit_expressions(expression, is_macro).is_break()
    {
        *item = template::named(expression.clone(), &expression.to_string());
    }
}

/// `GROUP BY a, b WITH ROLLUP` and its kin.
fn subtotals(group_by: &mut GroupByExpr) -> Result<()> {
    let (keys, modifiers) = match group_by {
        GroupByExpr::Expressions(keys, modifiers) => (keys, mem::take(modifiers)),
        GroupByExpr::All(modifiers) => (&mut Vec::new(), mem::take(modifiers)),
    };
    let singly = || keys.iter().map(|key| vec![key.clone()]).collect();
    *keys = vec![match modifiers.as_slice() {
        [] => return Ok(()),
        [GroupByWithModifier::Rollup] if !keys.is_empty() => Expr::Rollup(singly()),
        [GroupByWithModifier::Cube] if !keys.is_empty() => Expr::Cube(singly()),
        [GroupByWithModifier::GroupingSets(sets)] => sets.clone(),
        _ => {
            return Err(Refusal::new(
                "this WITH after GROUP BY is not supported. Use GROUP BY ROLLUP (a, b)",
            ));
        }
    }];
    Ok(())
}

fn lateral_view(view: LateralView) -> Result<Join> {
    let list = match &view.lateral_view {
        Expr::Function(call) if calls::name(call) == "explode" => calls::arguments(call),
        _ => None,
    };
    let (Some(lists), Some(name)) = (
        list,
        view.lateral_view_name
            .0
            .last()
            .and_then(|name| name.as_ident()),
    ) else {
        return Err(Refusal::at(
            &view,
            "LATERAL VIEW takes only explode(list). Use CROSS JOIN unnest(list) WITH ORDINALITY AS t(value, position)",
        ));
    };
    Ok(Join {
        relation: TableFactor::UNNEST {
            alias: Some(template::table_alias(
                name.clone(),
                view.lateral_col_alias.clone(),
            )),
            array_exprs: lists.into_iter().cloned().collect(),
            with_offset: false,
            with_offset_alias: None,
            with_ordinality: false,
        },
        global: false,
        join_operator: match view.outer {
            true => JoinOperator::Left(JoinConstraint::On(Expr::value(Value::Boolean(true)))),
            false => JoinOperator::CrossJoin(JoinConstraint::None),
        },
    })
}

fn join(join: &mut Join) -> Result<()> {
    use JoinOperator::*;
    join.join_operator = match join.join_operator.clone() {
        Semi(on) => LeftSemi(on),
        Anti(on) => LeftAnti(on),
        AsOf { .. } => {
            return refuse(
                &join.relation,
                &[(
                    true,
                    "ASOF JOIN",
                    "Join on >=, and keep the latest match with QUALIFY row_number() OVER (...) = 1",
                )],
            );
        }
        CrossApply | OuterApply | ArrayJoin | LeftArrayJoin | InnerArrayJoin | StraightJoin(_) => {
            return refuse(
                &join.relation,
                &[(
                    true,
                    "This kind of join",
                    "Use JOIN, or CROSS JOIN unnest(list) AS t(value)",
                )],
            );
        }
        supported => supported,
    };
    Ok(())
}

pub(super) fn table(table: &mut TableFactor) -> Result<()> {
    if let TableFactor::Function {
        name,
        args,
        with_ordinality,
        alias,
        ..
    } = table
        && name.to_string().eq_ignore_ascii_case("unnest")
        && let [FunctionArg::Unnamed(FunctionArgExpr::Expr(list))] = args.as_slice()
    {
        *table = TableFactor::UNNEST {
            alias: alias.take(),
            array_exprs: vec![list.clone()],
            with_offset: false,
            with_offset_alias: None,
            with_ordinality: *with_ordinality,
        };
    }
    const NUMBER_ROWS: &str = "Use unnest(list) WITH ORDINALITY AS t(value, position)";
    match table {
        TableFactor::Table {
            name,
            alias: _,
            args,
            with_hints: _,
            version,
            with_ordinality,
            partitions,
            json_path,
            sample,
            index_hints: _,
        } => {
            let reads_a_table = |part: &Expr| match part {
                Expr::Subquery(_) | Expr::Identifier(_) | Expr::CompoundIdentifier(_) => {
                    ControlFlow::Break(())
                }
                _ => ControlFlow::Continue(()),
            };
            refuse(
                name,
                &[
                    (sample.is_some(), "TABLESAMPLE", USE_FILTER),
                    (
                        version.is_some(),
                        "Reading an earlier version",
                        "Filter on partition_date",
                    ),
                    (
                        *with_ordinality,
                        "WITH ORDINALITY on this function",
                        NUMBER_ROWS,
                    ),
                    (
                        !partitions.is_empty() || json_path.is_some(),
                        "A partition or path after a table's name",
                        "Use WHERE",
                    ),
                    (
                        visit_expressions(args, reads_a_table).is_break(),
                        "A column or subquery as a table function's argument",
                        "Use CROSS JOIN unnest(generate_series(first, last, step)) AS t(value)",
                    ),
                ],
            )
        }
        TableFactor::Derived {
            subquery, sample, ..
        } => refuse(
            subquery.as_ref(),
            &[(sample.is_some(), "TABLESAMPLE", USE_FILTER)],
        ),
        TableFactor::Function {
            name,
            with_ordinality,
            ..
        } => refuse(
            name,
            &[(
                *with_ordinality,
                "WITH ORDINALITY on this function",
                NUMBER_ROWS,
            )],
        ),
        TableFactor::UNNEST {
            alias,
            array_exprs,
            with_offset,
            with_ordinality,
            ..
        } => {
            let Some(list) = array_exprs.first().cloned() else {
                return Ok(());
            };
            refuse(
                &list,
                &[
                    (*with_offset, "WITH OFFSET", NUMBER_ROWS),
                    (
                        *with_ordinality && array_exprs.len() > 1,
                        "WITH ORDINALITY on several lists",
                        NUMBER_ROWS,
                    ),
                ],
            )?;
            if let Some(alias) = alias
                .as_mut()
                .filter(|alias| alias.columns.is_empty() && array_exprs.len() == 1)
            {
                let columns = [
                    Some(alias.name.clone()),
                    with_ordinality.then(|| Ident::new("ordinality")),
                ];
                *alias = template::table_alias(alias.name.clone(), columns.into_iter().flatten());
            }
            if mem::take(with_ordinality) {
                array_exprs.push(template::expression(
                    "generate_series(1, CAST(array_length($1) AS BIGINT))",
                    &[&list],
                )?);
            }
            Ok(())
        }
        TableFactor::NestedJoin {
            table_with_joins, ..
        } => table_with_joins.joins.iter_mut().try_for_each(join),
        TableFactor::Pivot { .. } | TableFactor::Unpivot { .. } => Ok(()),
        other => refuse(
            other,
            &[(
                true,
                "This kind of table",
                "For JSON use unnest(json_get_array(text)), and for patterns of rows lag() and lead()",
            )],
        ),
    }
}
