//! Which columns a name can mean at some place in a query.

use std::collections::HashMap;
use std::ops::ControlFlow;

use datafusion::execution::SessionState;
use datafusion::sql::parser::Statement;
use datafusion::sql::sqlparser::ast::helpers::attached_token::AttachedToken;
use datafusion::sql::sqlparser::ast::{
    self, Cte, Expr, Query, Select, TableFactor, VisitMut, VisitorMut, With, visit_expressions,
};
use futures::FutureExt;

use crate::refusal::{Refusal, Result};
use crate::syntax::template::{self, name_of, quoted};
use crate::syntax::{flow, outcome};

/// Given a table's columns, those that it has without anyone having asked for them. `NATURAL JOIN` does not match on
/// them, and `PIVOT` does not group by them.
pub type Unasked = fn(&[&str]) -> Vec<&'static str>;

#[derive(Clone)]
pub(super) struct Column {
    pub name: String,
    /// How to refer to it beyond doubt.
    pub value: Expr,
}

pub(super) struct Scope<'a> {
    pub session: &'a SessionState,
    unasked: Unasked,
    /// The `WITH` steps so far, each with whether it may be recursive.
    pub steps: Vec<(Cte, bool)>,
    /// The tables of each enclosing query that a subquery here can refer to.
    pub outer: Vec<Vec<TableFactor>>,
}

impl<'a> Scope<'a> {
    pub fn new(session: &'a SessionState, unasked: Unasked) -> Self {
        Self {
            session,
            unasked,
            steps: Vec::new(),
            outer: Vec::new(),
        }
    }

    /// The columns of these tables, side by side.
    pub fn columns(&self, tables: &[TableFactor]) -> Result<Vec<Column>> {
        if tables.is_empty() {
            return Ok(Vec::new());
        }
        let mut query = template::select(template::star(), tables.iter().cloned(), |_| {});
        query.with = (!self.steps.is_empty()).then(|| With {
            with_token: AttachedToken::empty(),
            recursive: self.steps.iter().any(|(_, recursive)| *recursive),
            cte_tables: self.steps.iter().map(|(step, _)| step.clone()).collect(),
        });
        let statement = Statement::Statement(Box::new(ast::Statement::Query(query)));
        let plan = self.session.statement_to_plan(statement).now_or_never();
        let plan = plan.expect("a session's tables are all in memory")?;
        let column = |column: datafusion::common::Column| {
            let mut path = column
                .relation
                .map(|table| table.to_vec())
                .unwrap_or_default();
            path.push(column.name.clone());
            let value = match path.as_slice() {
                [name] => Expr::Identifier(quoted(name)),
                path => Expr::CompoundIdentifier(path.iter().map(|part| quoted(part)).collect()),
            };
            Column {
                name: column.name,
                value,
            }
        };
        Ok(plan.schema().columns().into_iter().map(column).collect())
    }

    pub fn unasked(&self, columns: &[Column]) -> Vec<&'static str> {
        (self.unasked)(&Vec::from_iter(
            columns.iter().map(|column| column.name.as_str()),
        ))
    }

    /// Puts each value in place of its bare name, except in a subquery whose own tables have that name.
    pub fn substitute(
        &self,
        tree: &mut impl VisitMut,
        values: &HashMap<String, Expr>,
    ) -> Result<()> {
        if values.is_empty() {
            return Ok(());
        }
        outcome(tree.visit(&mut Substitution {
            scope: self,
            values,
            hidden: Vec::new(),
            sealed: 0,
        }))
    }
}

struct Substitution<'a> {
    scope: &'a Scope<'a>,
    values: &'a HashMap<String, Expr>,
    /// For each subquery that the visit is in, its own names.
    hidden: Vec<Vec<String>>,
    /// How many tables or `WITH` queries the visit is in. Their names are left alone.
    sealed: usize,
}

impl Substitution<'_> {
    fn own_names(&self, select: &Select) -> Result<Vec<String>> {
        let tables = select.from.iter().flat_map(|joined| {
            [&joined.relation]
                .into_iter()
                .chain(joined.joins.iter().map(|join| &join.relation))
        });
        let columns = self.scope.columns(&Vec::from_iter(tables.cloned()))?;
        Ok(columns.into_iter().map(|column| column.name).collect())
    }
}

impl VisitorMut for Substitution<'_> {
    type Break = Refusal;

    fn pre_visit_query(&mut self, query: &mut Query) -> ControlFlow<Refusal> {
        self.sealed += usize::from(query.with.is_some());
        // What is outside its selects, such as its ORDER BY, is about its own columns.
        self.hidden.push(self.values.keys().cloned().collect());
        ControlFlow::Continue(())
    }

    fn post_visit_query(&mut self, query: &mut Query) -> ControlFlow<Refusal> {
        self.sealed -= usize::from(query.with.is_some());
        self.hidden.pop();
        ControlFlow::Continue(())
    }

    fn pre_visit_select(&mut self, select: &mut Select) -> ControlFlow<Refusal> {
        if self.sealed > 0 || self.hidden.is_empty() {
            return ControlFlow::Continue(());
        }
        flow(self.own_names(select).map(|names| {
            self.hidden.pop();
            self.hidden.push(names);
        }))
    }

    fn post_visit_select(&mut self, _: &mut Select) -> ControlFlow<Refusal> {
        if let Some(names) = self.hidden.last_mut() {
            *names = self.values.keys().cloned().collect();
        }
        ControlFlow::Continue(())
    }

    fn pre_visit_table_factor(&mut self, table: &mut TableFactor) -> ControlFlow<Refusal> {
        self.sealed += usize::from(is_sealed(table));
        ControlFlow::Continue(())
    }

    fn post_visit_table_factor(&mut self, table: &mut TableFactor) -> ControlFlow<Refusal> {
        self.sealed -= usize::from(is_sealed(table));
        ControlFlow::Continue(())
    }

    fn post_visit_expr(&mut self, part: &mut Expr) -> ControlFlow<Refusal> {
        if let Expr::Identifier(name) = part
            && let name = name_of(name)
            && let Some(value) = self.values.get(&name)
            && self.sealed == 0
            && !self.hidden.iter().flatten().any(|own| *own == name)
        {
            if let Some(captured) = self
                .hidden
                .iter()
                .flatten()
                .find(|own| mentions(value, own))
            {
                let why = format!(
                    "`{name}` is computed from `{captured}`, which is also a column of this subquery. Compute it in a WITH step first"
                );
                return ControlFlow::Break(Refusal::at(part, why));
            }
            *part = value.clone();
        }
        ControlFlow::Continue(())
    }
}

fn mentions(value: &Expr, name: &str) -> bool {
    let search = visit_expressions(value, |part| {
        match template::column_name(part).map(name_of) {
            Some(found) if found == name => ControlFlow::Break(()),
            _ => ControlFlow::Continue(()),
        }
    });
    search.is_break()
}

fn is_sealed(table: &TableFactor) -> bool {
    matches!(table, TableFactor::Derived { lateral: false, .. })
}
