//! A run: pin, compile, stage, refresh, mirror.
//!
//! [`Engine::run`] brings a lake in line with a project and its landing zone. It keeps nothing between calls but a
//! cache: all that it needs to know is in the lake, so any run finishes what an earlier one left undone.
//!
//! ```no_run
//! # async fn example() -> Result<(), Box<dyn std::error::Error>> {
//! use lakewright_engine::{Engine, RunControl};
//! use lakewright_runs::{Ingest, RunRequest, Trigger};
//!
//! let engine = Engine::open(lakewright_project::Project::load("my-project".as_ref(), &[])?)?;
//! let control = RunControl::new(uuid::Uuid::now_v7(), Trigger::Cli);
//! let (status, report) = engine.run(&RunRequest::Ingest(Ingest::default()), &control).await;
//! println!("{status}: {} files", report.drops.len());
//! # Ok(()) }
//! ```
//!
//! Every method needs a multi-threaded Tokio runtime, and can keep its threads busy for long stretches.

pub mod cluster;
mod engine;
mod error;

mod inspect;
mod run;
mod trial;
mod upkeep;

// The steps of a run, in their order.
mod pin;

mod compile;

mod stage;

mod refresh;

mod mirror;

// What the steps stand on.
mod landing;
mod tables;
mod work;

pub use engine::{Engine, QueryRunner, store};
pub use error::{Error, Result};
pub use inspect::catalog::{ColumnInfo, Relation, TableInfo, TableVersion};
pub use inspect::difference::{RowChange, RowChanges};
pub use inspect::plan::{Plan, PlannedDrop, PlannedSchedule, PlannedTable};
pub use inspect::profile::{ColumnProfile, Profile, Quantiles};
pub use inspect::query::{Answer, ClientOptions, Query, QueryHost, QueryLimits, Rows};
pub use inspect::removal::{ErasedFile, Removal, RemovedTable};
pub use inspect::verify::{TableVerdict, Verification};
pub use mirror::{LedgerItem, LedgerRow, Ledgers};
pub use tables::ledger::{HELD, hiding};
pub use trial::diff::{ColumnDiff, Diff, RefusalDiff, TableDiff};
pub use trial::tests::{Mismatch, TestOutcome, test};
pub use upkeep::{MaintainedTable, Maintenance};
pub use work::{RunControl, StoppedFile};
