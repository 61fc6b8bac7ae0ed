//! Runs a project on an Apache DataFusion Ballista cluster.
//!
//! Scheduling, shuffles and retries are Ballista's. This crate adds one operator, which carries the engine's own work
//! to the executors, and the [`Client`] through which the engine hands plans over.

mod client;
mod codec;
mod executor;
mod failure;
mod job;
mod operator;
mod scheduler;
mod terms;

use ballista_core::config::TaskSchedulingPolicy;
use datafusion::execution::{SessionState, SessionStateBuilder};
use datafusion::prelude::SessionConfig;

pub use client::Client;
pub use executor::Executor;
pub use scheduler::Scheduler;

/// Executors work only for a service of the same version and build.
pub const VERSION: &str = concat!(env!("CARGO_PKG_VERSION"), "+", env!("LAKEWRIGHT_BUILD"));
/// A plan lists every file that it reads, so it can be far larger than gRPC's usual limit.
const MESSAGE_BYTES: u32 = 256 << 20;
/// Executors ask for work. When the scheduler pushes it, Ballista 55 never frees the core of a task that ends after its
/// stage was rolled back, so losing one executor can leave the others idle for good.
const SCHEDULING: TaskSchedulingPolicy = TaskSchedulingPolicy::PullStaged;

/// Knows every function that a model can call.
fn session(config: SessionConfig) -> SessionState {
    let mut builder = SessionStateBuilder::new_with_default_features().with_config(config);
    let ours = lakewright_engine::cluster::functions().into_iter();
    let functions = builder.scalar_functions().get_or_insert_default();
    functions.extend(ours.map(std::sync::Arc::new));
    let ours = lakewright_engine::cluster::aggregate_functions().into_iter();
    let aggregates = builder.aggregate_functions().get_or_insert_default();
    aggregates.extend(ours.map(std::sync::Arc::new));
    builder.build()
}
