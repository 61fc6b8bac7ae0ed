//! Run history and queue, on SQLite or PostgreSQL.
//!
//! Nothing here is needed for the lake to be right: deleting the database loses history only.
//!
//! Any process may [`enqueue`](RunStore::enqueue) a run or read the history. Only the holder of
//! the [`Turn`] may carry one out:
//!
//! ```
//! use lakewright_runs::{Report, RunRequest, RunStatus, RunStore, Trigger};
//!
//! # tokio::runtime::Runtime::new().unwrap().block_on(async {
//! # let folder = tempfile::tempdir().unwrap();
//! # let url = format!("sqlite:{}", folder.path().join("runs.db").display());
//! let store = RunStore::open(&url).await?;
//! let request = RunRequest::Retract { path: "trips/2024-01.csv".into() };
//! store.enqueue(request, Trigger::Http, None).await?;
//!
//! let turn = store.take_turn().await?;
//! while let Some(run) = turn.start_next().await? {
//!     turn.finish(run.id, RunStatus::Succeeded, &Report::default()).await?;
//! }
//! # Ok::<(), lakewright_runs::Error>(()) }).unwrap();
//! ```

mod database;
mod error;
mod facts;
mod hiding;
mod history;
mod lease;
mod lock;
mod queue;
mod record;
mod row;
#[cfg(test)]
mod tests;
mod turn;

pub use database::RunStore;
pub use error::Error;
pub use facts::{Alarm, News};
pub use hiding::{Hide, hidden_in};
pub use history::{Cursor, RunFilter, RunPage};
pub use queue::{MAX_QUEUED, Unfinished};
pub use record::*;
pub use turn::{MAX_ATTEMPTS, Pulse, Turn};
