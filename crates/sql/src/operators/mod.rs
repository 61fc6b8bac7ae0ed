//! Changes to physical plans.

pub(crate) mod doubles;
mod padding;
pub(crate) mod row_number;
mod yielding;

use std::sync::Arc;

use datafusion::physical_optimizer::PhysicalOptimizerRule;
use datafusion::physical_optimizer::join_selection::JoinSelection;
use datafusion::physical_optimizer::optimizer::PhysicalOptimizer;

pub(crate) fn rules() -> Vec<Arc<dyn PhysicalOptimizerRule + Send + Sync>> {
    let mut rules = PhysicalOptimizer::new().rules;
    let join_selection = rules
        .iter()
        .position(|rule| rule.name() == JoinSelection::new().name());
    rules.insert(
        join_selection.map_or(0, |place| place + 1),
        Arc::new(padding::ForgetPaddedConstants),
    );
    rules.push(Arc::new(yielding::YieldAfterJoins));
    rules
}
