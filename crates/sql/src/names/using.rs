//! `USING` and `NATURAL`, written out as `ON`.
//!
//! The two keys become one column: the left one, the right one after a `RIGHT JOIN`, and whichever is there after a
//! `FULL JOIN`. DataFusion keeps either, by the alphabetical order of the tables' names.

use std::collections::HashMap;

use datafusion::sql::sqlparser::ast::{
    BinaryOperator, Expr, Ident, Join, JoinConstraint, JoinOperator, OrderBy, OrderByKind, Select,
    SelectItem, TableFactor, TableWithJoins,
};

use super::scope::{Column, Scope};
use crate::refusal::{Refusal, Result};
use crate::syntax::template::{self, binary, joined, name_of};

pub(super) fn is_in(from: &[TableWithJoins]) -> bool {
    let is_nested = |table: &TableFactor| matches!(table, TableFactor::NestedJoin { table_with_joins, .. } if is_in(std::slice::from_ref(table_with_joins)));
    let merges = |join: &Join| {
        is_nested(&join.relation)
            || matches!(
                constraint(&mut join.join_operator.clone()),
                Some(JoinConstraint::Using(_) | JoinConstraint::Natural)
            )
    };
    from.iter()
        .any(|tables| is_nested(&tables.relation) || tables.joins.iter().any(merges))
}

/// Rewrites the joins, and each bare use of their keys in the rest of the query. Returns the columns of its `*`.
pub(super) fn resolve(
    from: &mut [TableWithJoins],
    select: &mut Select,
    order_by: &mut Option<OrderBy>,
    scope: &Scope,
) -> Result<Vec<Column>> {
    let mut joins = Joins {
        scope,
        tables: Vec::new(),
        keys: Vec::new(),
    };
    let mut columns = Vec::new();
    for tables in from {
        columns.extend(joins.columns(tables)?);
    }
    let mut keys = joins.values(&columns);

    for item in &mut select.projection {
        if let SelectItem::UnnamedExpr(key @ Expr::Identifier(_)) = item
            && let Expr::Identifier(name) = &key
            && keys.contains_key(&name_of(name))
        {
            *item = template::named(key.clone(), &name_of(name));
        }
    }
    scope.substitute(select, &keys)?;
    // There a name that stands alone is first of all a column of the result.
    if let Some(OrderBy {
        kind: OrderByKind::Expressions(order),
        ..
    }) = order_by
    {
        let (alone, within): (Vec<_>, Vec<_>) = order
            .iter_mut()
            .partition(|key| matches!(key.expr, Expr::Identifier(_)));
        within
            .into_iter()
            .try_for_each(|key| scope.substitute(key, &keys))?;
        for item in &select.projection {
            match item {
                SelectItem::ExprWithAlias { alias, .. } => drop(keys.remove(&name_of(alias))),
                SelectItem::Wildcard(_) => keys.clear(),
                _ => {}
            }
        }
        alone
            .into_iter()
            .try_for_each(|key| scope.substitute(key, &keys))?;
    }
    Ok(columns)
}

struct Joins<'a> {
    scope: &'a Scope<'a>,
    /// Those so far, which a lateral one can refer to.
    tables: Vec<TableFactor>,
    /// The names of the keys so far.
    keys: Vec<String>,
}

impl Joins<'_> {
    /// What each key stands for, unless another of `columns` has its name.
    fn values(&self, columns: &[Column]) -> HashMap<String, Expr> {
        let value = |key: &String| Some((key.clone(), columns[only(columns, key)?].value.clone()));
        self.keys.iter().filter_map(value).collect()
    }

    fn columns(&mut self, tables: &mut TableWithJoins) -> Result<Vec<Column>> {
        let mut left = self.table(&mut tables.relation)?;
        for join in &mut tables.joins {
            self.scope
                .substitute(&mut join.relation, &self.values(&left))?;
            let right = self.table(&mut join.relation)?;
            left = self.join(left, right, join)?;
        }
        Ok(left)
    }

    fn table(&mut self, table: &mut TableFactor) -> Result<Vec<Column>> {
        match table {
            TableFactor::NestedJoin {
                table_with_joins, ..
            } => return self.columns(table_with_joins),
            TableFactor::Derived {
                alias: alias @ None,
                ..
            } => {
                *alias = Some(template::table_alias(
                    Ident::new(format!("_table_{}", self.tables.len())),
                    [],
                ));
            }
            _ => {}
        }
        self.tables.push(table.clone());
        let last = self.tables.len() - 1;
        if matches!(
            table,
            TableFactor::Table { .. } | TableFactor::Derived { lateral: false, .. }
        ) {
            return self.scope.columns(&self.tables[last..]);
        }
        let before = self.scope.columns(&self.tables[..last])?.len();
        Ok(self.scope.columns(&self.tables)?.split_off(before))
    }

    fn join(
        &mut self,
        mut left: Vec<Column>,
        mut right: Vec<Column>,
        join: &mut Join,
    ) -> Result<Vec<Column>> {
        use JoinOperator::*;
        let kind = join.join_operator.clone();
        let all_right = right.clone();
        match constraint(&mut join.join_operator) {
            Some(JoinConstraint::On(condition)) => {
                self.scope.substitute(
                    condition,
                    &self.values(&[left.clone(), right.clone()].concat()),
                )?;
            }
            Some(JoinConstraint::None) | None => {}
            Some(by_name) => {
                let mut conditions = Vec::new();
                for key in self.key_names(by_name, &left, &right) {
                    let (Some(ours), Some(theirs)) = (only(&left, &key), only(&right, &key)) else {
                        let why = format!(
                            "each side of the join must have exactly one column `{key}`. Join with ON, and name the tables"
                        );
                        return Err(Refusal::at(&join.relation, why));
                    };
                    let (ours, theirs) = (&mut left[ours].value, right.remove(theirs).value);
                    conditions.push(binary(ours.clone(), BinaryOperator::Eq, theirs.clone()));
                    match kind {
                        Right(_) | RightOuter(_) => *ours = theirs,
                        FullOuter(_) => {
                            *ours = template::expression("coalesce($1, $2)", &[ours, &theirs])?
                        }
                        _ => {}
                    }
                    self.keys.push(key);
                }
                *by_name = JoinConstraint::On(joined(conditions, &BinaryOperator::And));
            }
        }
        Ok(match kind {
            LeftSemi(_) | LeftAnti(_) => left,
            RightSemi(_) | RightAnti(_) => all_right,
            _ => [left, right].concat(),
        })
    }

    fn key_names(
        &self,
        constraint: &JoinConstraint,
        left: &[Column],
        right: &[Column],
    ) -> Vec<String> {
        if let JoinConstraint::Using(names) = constraint {
            let names = names.iter().filter_map(|name| name.0.last()?.as_ident());
            return names.map(name_of).collect();
        }
        let (ours, theirs) = (self.scope.unasked(left), self.scope.unasked(right));
        let is_key = |name: &String| {
            left.iter().any(|column| column.name == *name)
                && !(ours.contains(&name.as_str()) && theirs.contains(&name.as_str()))
        };
        right
            .iter()
            .map(|column| column.name.clone())
            .filter(is_key)
            .collect()
    }
}

/// The place of the one column that has this name.
fn only(columns: &[Column], name: &str) -> Option<usize> {
    let mut places = (0..columns.len()).filter(|place| columns[*place].name == name);
    places.next().filter(|_| places.next().is_none())
}

fn constraint(operator: &mut JoinOperator) -> Option<&mut JoinConstraint> {
    use JoinOperator::*;
    match operator {
        Join(on) | Inner(on) | Left(on) | LeftOuter(on) | Right(on) | RightOuter(on)
        | FullOuter(on) | LeftSemi(on) | RightSemi(on) | LeftAnti(on) | RightAnti(on) => Some(on),
        _ => None,
    }
}
