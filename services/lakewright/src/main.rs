//! The `lakewright` binary: the command line, and the server that `serve` starts.
//!
//! A module imports only from those below it in this list, which `tests/layout.rs` checks.
//!
//! - `cli`: the commands
//! - `server`: listens, assembles the next four, and winds them up
//! - `sql_port`: the service as PostgreSQL's clients see it
//! - `dashboard`: pages
//! - `http`: the JSON API, and who may call it
//! - `service`: the shared state, the queue's worker and the schedules
//! - `runner`: carries out one run, for a command or for the service
//! - `queries`: the processes that compute the service's queries
//! - `scaffold`: new projects, sources and demo files
//! - `rows`: query results as text
//! - `process`: threads, memory, logs and signals

mod cli;
mod dashboard;
mod http;
mod process;
mod queries;
mod rows;
mod runner;
mod scaffold;
mod server;
mod service;
mod sql_port;

use std::process::ExitCode;

use clap::Parser;

fn main() -> ExitCode {
    #[cfg(all(target_os = "linux", target_env = "gnu"))]
    process::allocator::tune();
    // Not among the commands, so that neither help nor completions offer it.
    if std::env::args_os().skip(1).eq([queries::COMMAND]) {
        let ended = process::workers::block_on(queries::answer_queries);
        return ExitCode::from(u8::from(!matches!(ended, Ok(Ok(())))));
    }
    let arguments = cli::Arguments::parse();
    process::workers::block_on(|| cli::execute(arguments))
        .map_err(anyhow::Error::from)
        .flatten()
        .unwrap_or_else(cli::report_failure)
}
