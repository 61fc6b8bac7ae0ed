//! Changes to physical plans.
//!
//! [`rules`] mend DataFusion's plan. In one that runs in this process, `replace` then puts operators of our own where
//! DataFusion's would be slow or run out of memory: `parts` for sorts, and with it `join`, `grouping` and `windows`, and
//! `groups` for `row_number`.

mod constants;
pub(crate) mod doubles;
mod grouping;
mod groups;
mod join;
mod parts;
mod quantiles;
pub(crate) mod replace;
mod stand_in;
pub(crate) mod streams;
#[cfg(test)]
mod tests;
mod windows;
mod yielding;

use std::sync::Arc;

use datafusion::physical_optimizer::PhysicalOptimizerRule;
use datafusion::physical_optimizer::filter_pushdown::FilterPushdown;
use datafusion::physical_optimizer::join_selection::JoinSelection;
use datafusion::physical_optimizer::optimizer::PhysicalOptimizer;

pub(crate) fn rules() -> Vec<Arc<dyn PhysicalOptimizerRule + Send + Sync>> {
    let mut rules = PhysicalOptimizer::new().rules;
    let mut add_after = |other: &str, rule: Arc<dyn PhysicalOptimizerRule + Send + Sync>| {
        let place = rules.iter().position(|rule| rule.name() == other);
        rules.insert(place.map_or(0, |place| place + 1), rule);
    };
    add_after(
        JoinSelection::new().name(),
        Arc::new(constants::ForgetPaddedConstants),
    );
    add_after(
        FilterPushdown::new().name(),
        Arc::new(constants::ForgetUnappliedFilters),
    );
    rules.push(Arc::new(yielding::YieldAfterJoins));
    rules
}
