//! Clauses of window functions that DataFusion would pass over.

use std::convert::Infallible;
use std::ops::ControlFlow;

use datafusion::sql::sqlparser::ast::{
    Expr, Function, FunctionArg, FunctionArgExpr, FunctionArguments, Ident, NamedWindowDefinition,
    NamedWindowExpr, Query, VisitMut, VisitorMut, WindowSpec, WindowType,
};

use super::template::name_of;

/// Writes out each window that is one of `windows`, or is based on one. DataFusion knows them only in the select list, and
/// drops the name from `OVER (w ORDER BY x)`. Subqueries have their own.
pub(super) fn inline(tree: &mut impl VisitMut, windows: &[NamedWindowDefinition]) {
    if !windows.is_empty() {
        let _ = tree.visit(&mut Inlining { windows, depth: 0 });
    }
}

struct Inlining<'a> {
    windows: &'a [NamedWindowDefinition],
    depth: usize,
}

impl VisitorMut for Inlining<'_> {
    type Break = Infallible;

    fn pre_visit_query(&mut self, _: &mut Query) -> ControlFlow<Infallible> {
        self.depth += 1;
        ControlFlow::Continue(())
    }

    fn post_visit_query(&mut self, _: &mut Query) -> ControlFlow<Infallible> {
        self.depth -= 1;
        ControlFlow::Continue(())
    }

    fn post_visit_expr(&mut self, part: &mut Expr) -> ControlFlow<Infallible> {
        if self.depth == 0
            && let Expr::Function(call) = part
            && let Some(over) = &mut call.over
        {
            let own = match over {
                WindowType::NamedWindow(name) => based_on(name),
                WindowType::WindowSpec(window) => window.clone(),
            };
            if let Some(window) = completed(own, self.windows) {
                *over = WindowType::WindowSpec(window);
            }
        }
        ControlFlow::Continue(())
    }
}

fn based_on(name: &Ident) -> WindowSpec {
    WindowSpec {
        window_name: Some(name.clone()),
        partition_by: Vec::new(),
        order_by: Vec::new(),
        window_frame: None,
    }
}

fn completed(own: WindowSpec, windows: &[NamedWindowDefinition]) -> Option<WindowSpec> {
    let Some(name) = &own.window_name else {
        return Some(own);
    };
    let at = windows
        .iter()
        .position(|window| name_of(&window.0) == name_of(name))?;
    let base = match &windows[at].1 {
        NamedWindowExpr::NamedWindow(name) => based_on(name),
        NamedWindowExpr::WindowSpec(window) => window.clone(),
    };
    let base = completed(base, &windows[..at])?;
    Some(WindowSpec {
        window_name: None,
        partition_by: [base.partition_by, own.partition_by].concat(),
        order_by: [base.order_by, own.order_by].concat(),
        window_frame: own.window_frame.or(base.window_frame),
    })
}

/// In `lag(upper(x) IGNORE NULLS)` the parser gives the clause to `upper`, which ignores it.
pub(super) fn claim_null_treatment(call: &mut Function) {
    let FunctionArguments::List(list) = &mut call.args else {
        return;
    };
    let Some(FunctionArg::Unnamed(FunctionArgExpr::Expr(last))) = list.args.last_mut() else {
        return;
    };
    let mut last = last;
    while let Expr::BinaryOp { right: end, .. } | Expr::UnaryOp { expr: end, .. } = last {
        last = end;
    }
    if let Expr::Function(inner) = last
        && inner.over.is_none()
    {
        call.null_treatment = call.null_treatment.or(inner.null_treatment.take());
    }
}
