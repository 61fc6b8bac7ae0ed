//! Carries a change through any plan, by computing again the keys that it touches.
//!
//! 1. `trace` finds the columns of the result whose values can be told for the rows that change, and picks the key.
//! 2. `touched` maps the rows that left and came in the inputs to values of that key.
//! 3. `restrict` makes a plan that gives the model's rows for those values alone, and reads as little as it can.
//!
//! Replacing the stored rows of those values is right whichever columns the key has, and however many values too many
//! are named. So every doubt here is settled by naming more, and only the cost depends on a good choice.
//!
//! All three read the optimised plan, in which subqueries have become joins and `DISTINCT` a grouping.

mod among;
mod cost;
mod keys;
pub(crate) mod nodes;
mod restrict;
mod rows;
mod sieve;
mod subqueries;
mod touched;
mod trace;

use std::collections::BTreeSet;
use std::sync::{Arc, Mutex};

use arrow::datatypes::SchemaRef;
use async_trait::async_trait;
use datafusion::catalog::TableProvider;
use datafusion::common::tree_node::TreeNodeRecursion;
use datafusion::error::DataFusionError;
use datafusion::execution::{SendableRecordBatchStream, SessionState};
use datafusion::logical_expr::LogicalPlan;
use lakewright_sql as sql;

pub use among::{decode_function, encode_function};
pub use cost::{Budget, Size};
pub use keys::Keys;
pub use restrict::Restricted;
pub use sieve::Sieve;
pub use subqueries::{null_of, with_values};
pub(crate) use trace::{Tracer, is_keyable};

/// The rows of a model's inputs.
#[async_trait]
pub trait Tables: Send + Sync {
    /// Nothing, for a table that is no input.
    fn size(&self, table: &str) -> Size;

    /// Those parts of the table that may have rows which pass the sieve. None for a table that is no input.
    fn narrowed(&self, table: &str, sieve: &Sieve) -> Option<(Arc<dyn TableProvider>, Size)>;

    /// These columns of the rows that left a changed table or came to it.
    async fn touched(
        &self,
        table: &str,
        columns: SchemaRef,
    ) -> Result<SendableRecordBatchStream, DataFusionError>;

    async fn run(
        &self,
        plan: &LogicalPlan,
        reads: Size,
    ) -> Result<SendableRecordBatchStream, DataFusionError>;
}

/// Why a change was not followed to the end.
#[derive(Debug)]
pub enum Stop {
    /// A rebuild is cheaper, for this reason.
    Dearer(String),
    /// It can reach any row, for this reason.
    Everywhere(&'static str),
    Fault(DataFusionError),
}

impl<E: Into<DataFusionError>> From<E> for Stop {
    fn from(error: E) -> Self {
        Self::Fault(error.into())
    }
}

pub type Followed<T> = Result<T, Stop>;

/// Follows one change through a plan.
pub struct Follower<'a> {
    tracer: Tracer<'a>,
    tables: &'a dyn Tables,
    session: &'a SessionState,
    budget: Mutex<Budget>,
}

impl<'a> Follower<'a> {
    pub fn new(
        changed: &'a BTreeSet<String>,
        tables: &'a dyn Tables,
        session: &'a SessionState,
        budget: Budget,
    ) -> Self {
        Self {
            tracer: Tracer(changed),
            tables,
            session,
            budget: Mutex::new(budget),
        }
    }

    pub fn budget(&self) -> std::sync::MutexGuard<'_, Budget> {
        (self.budget.lock()).unwrap_or_else(std::sync::PoisonError::into_inner)
    }
}

/// What the plan reads with no restriction.
pub fn reads(plan: &LogicalPlan, tables: &dyn Tables) -> Result<Size, DataFusionError> {
    let mut total = Size::default();
    plan.apply_with_subqueries(|node| {
        if let LogicalPlan::TableScan(scan) = node {
            total = total + tables.size(&sql::table_name(&scan.table_name));
        }
        Ok(TreeNodeRecursion::Continue)
    })?;
    Ok(total)
}
