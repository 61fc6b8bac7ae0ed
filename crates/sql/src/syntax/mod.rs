//! Rewrites of the syntax tree that need to know no column.
//!
//! They put other dialects' spellings into DataFusion's, and refuse what it would otherwise pass over in silence or
//! answer with a dump of the tree.

pub(crate) mod calls;
mod clauses;
mod expressions;
mod json;
mod macros;
mod similar;
pub(crate) mod template;
mod windows;

use std::ops::ControlFlow;

use datafusion::execution::SessionState;
use datafusion::sql::sqlparser::ast::{Expr, Query, Select, TableFactor, VisitMut, VisitorMut};

pub use calls::volatile_function;
pub(crate) use expressions::{PACKED_ROWS, name_casts};

use crate::refusal::{Refusal, Result};

pub(crate) fn respell(tree: &mut impl VisitMut, session: &SessionState) -> Result<()> {
    outcome(tree.visit(&mut Respelling(session)))
}

struct Respelling<'a>(&'a SessionState);

impl VisitorMut for Respelling<'_> {
    type Break = Refusal;

    fn pre_visit_query(&mut self, query: &mut Query) -> ControlFlow<Refusal> {
        flow(clauses::query(query))
    }

    fn pre_visit_select(&mut self, select: &mut Select) -> ControlFlow<Refusal> {
        flow(clauses::select(select))
    }

    fn pre_visit_table_factor(&mut self, table: &mut TableFactor) -> ControlFlow<Refusal> {
        flow(clauses::table(table))
    }

    fn pre_visit_expr(&mut self, expression: &mut Expr) -> ControlFlow<Refusal> {
        if let Expr::Function(call) = expression {
            windows::claim_null_treatment(call);
        }
        ControlFlow::Continue(())
    }

    fn post_visit_expr(&mut self, expression: &mut Expr) -> ControlFlow<Refusal> {
        flow(expressions::respell(expression, self.0).map_err(|refusal| refusal.or_at(expression)))
    }
}

pub(crate) fn flow(result: Result<()>) -> ControlFlow<Refusal> {
    result.map_or_else(ControlFlow::Break, ControlFlow::Continue)
}

pub(crate) fn outcome(flow: ControlFlow<Refusal>) -> Result<()> {
    flow.break_value().map_or(Ok(()), Err)
}
