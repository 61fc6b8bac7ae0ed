//! What a serving instance is behind its routes: shared state, the queue's worker and the schedules.

mod alarms;
mod live_project;
mod metrics;
mod queue;
pub mod schedule;
mod settings;
mod state;
mod tokens;
mod worker;

pub use alarms::watch_sources;
pub use live_project::LiveProject;
pub use metrics::Standing;
pub use settings::Settings;
pub use state::{AppState, ReadError};
pub use tokens::{Access, Tokens};
pub use worker::Worker;
