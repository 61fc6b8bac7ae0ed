//! Changes to logical plans. Most work around DataFusion, and `tests/workarounds` shows when each can go.

mod arithmetic;
mod calls;
mod comparisons;
mod correlation;
mod intervals;
mod lateral;
mod marks;
mod microseconds;
mod set_operations;
mod subqueries;
mod totals;
pub(crate) mod utc;

use std::sync::Arc;

use datafusion::common::config::ConfigOptions;
use datafusion::common::tree_node::{Transformed, TransformedResult, TreeNode};
use datafusion::common::{DFSchema, Result};
use datafusion::logical_expr::LogicalPlan;
use datafusion::logical_expr::expr_rewriter::NamePreserver;
use datafusion::logical_expr::utils::merge_schema;
use datafusion::optimizer::analyzer::type_coercion::TypeCoercion;
use datafusion::optimizer::{Analyzer, AnalyzerRule, Optimizer, OptimizerRule};
use datafusion::prelude::Expr;

pub(crate) use intervals::Intervals;

/// What is done once, to a plan as it comes from SQL.
pub(crate) fn restructure(plan: LogicalPlan) -> Result<LogicalPlan> {
    plan.transform_up_with_subqueries(|node| {
        lateral::unnest_in_place(node)?
            .transform_data(set_operations::count_copies)?
            .transform_data(subqueries::expand)
    })
    .data()
}

/// What is done to expressions, around DataFusion's casts. A plan is analysed several times, so doing it again must
/// change nothing more.
#[derive(Debug)]
struct TypedRewrites;

impl AnalyzerRule for TypedRewrites {
    fn name(&self) -> &str {
        "typed_rewrites"
    }

    fn analyze(&self, plan: LogicalPlan, config: &ConfigOptions) -> Result<LogicalPlan> {
        let coerce = |plan| TypeCoercion::new().analyze(plan, config);
        let plan = coerce(
            everywhere(plan, |part, rows| {
                calls::rewrite(part, rows)?
                    .transform_data(|part| comparisons::measure_alike(part, rows))
            })?
            .data,
        )?;
        let narrowed = microseconds::narrow(plan)?;
        let plan = if narrowed.transformed {
            coerce(narrowed.data)?
        } else {
            narrowed.data
        };
        arithmetic::make_exact(everywhere(plan, comparisons::shield)?.data)
    }
}

pub(crate) fn analyzer_rules() -> Vec<Arc<dyn AnalyzerRule + Send + Sync>> {
    let mut rules = Analyzer::new().rules;
    rules.retain(|rule| rule.name() != TypeCoercion::new().name());
    rules.push(Arc::new(TypedRewrites));
    rules
}

pub(crate) fn optimizer_rules() -> Vec<Arc<dyn OptimizerRule + Send + Sync>> {
    let mut rules = Optimizer::new().rules;
    let decorrelation = rules
        .iter()
        .position(|rule| rule.name() == marks::decorrelation().name());
    rules.insert(
        decorrelation.unwrap_or_default(),
        Arc::new(marks::JoinExists),
    );
    let filters = Arc::new(totals::PushFiltersDownToTotals::default());
    for rule in rules
        .iter_mut()
        .filter(|rule| rule.name() == filters.name())
    {
        *rule = filters.clone();
    }
    rules.push(Arc::new(utc::DivideTimestamps));
    rules
}

type Rewritten = Result<Transformed<Expr>>;

/// Rewrites each part of each expression in the plan, innermost first.
fn everywhere(
    plan: LogicalPlan,
    rewrite: fn(Expr, &DFSchema) -> Rewritten,
) -> Result<Transformed<LogicalPlan>> {
    plan.transform_up_with_subqueries(|node| {
        expressions(node, |whole, rows| {
            whole.transform_up(|part| rewrite(part, rows))
        })?
        .map_data(LogicalPlan::recompute_schema)
    })
}

/// Rewrites one node's expressions, given the columns of its inputs. The node's own columns keep their names.
fn expressions(
    node: LogicalPlan,
    mut rewrite: impl FnMut(Expr, &DFSchema) -> Rewritten,
) -> Result<Transformed<LogicalPlan>> {
    let (rows, names) = (merge_schema(&node.inputs()), NamePreserver::new(&node));
    let mut keeping_its_name = |whole: Expr| {
        let name = names.save(&whole);
        Ok(rewrite(whole, &rows)?.update_data(|whole| name.restore(whole)))
    };
    node.map_expressions(|whole| match whole {
        // Each of their members is a column.
        Expr::GroupingSet(_) => whole.map_children(&mut keeping_its_name),
        whole => keeping_its_name(whole),
    })
}

fn replaced(original: Expr, replacement: Option<Expr>) -> Rewritten {
    Ok(replacement.map_or(Transformed::no(original), Transformed::yes))
}

fn columns(schema: &DFSchema) -> Vec<Expr> {
    schema.columns().into_iter().map(Expr::Column).collect()
}

fn constant_text(expression: &Expr) -> Option<&str> {
    expression.as_literal()?.try_as_str()?
}
