//! The program as a process: its threads, memory, logs and signals, and a call that it refuses.

#[cfg(all(target_os = "linux", target_env = "gnu"))]
pub mod allocator;
pub mod budget;
pub mod logging;
pub mod signals;
pub mod workers;

/// A mistake in how the program was called, as opposed to work that failed. It exits with 2.
#[derive(Debug, thiserror::Error)]
#[error("{0}")]
pub struct WrongCall(pub String);
