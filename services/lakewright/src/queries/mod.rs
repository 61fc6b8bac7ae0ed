//! Queries in processes of their own, which can be ended whatever a function is doing, and whose crash costs one query.
//!
//! The service's `pool` writes a query as a line of JSON, and the `worker` answers in `frames`.

mod frames;
mod pool;
mod worker;

use std::time::Duration;

use lakewright_engine::Query;
use lakewright_postgres::{Request, catalog};
use serde::{Deserialize, Serialize};

pub use pool::Pool;
pub use worker::answer_queries;

#[derive(Serialize, Deserialize)]
pub enum Job {
    Lake(Box<Query>),
    /// A query of PostgreSQL's catalog. `memory` is in bytes.
    Catalog {
        request: Box<Request>,
        tables: Vec<catalog::Table>,
        memory: u64,
    },
}

/// The hidden command that starts a worker.
pub const COMMAND: &str = "query-worker";

/// The variable that names a worker's own temporary folder.
const SCRATCH: &str = "LAKEWRIGHT_QUERY_SCRATCH";

/// A worker ends after this long without a query, and so gives back what it has cached.
const IDLE_LIFE: Duration = Duration::from_secs(300);
