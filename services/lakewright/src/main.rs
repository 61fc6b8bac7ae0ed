//! The `lakewright` binary: the command line, and the service that `serve` starts.

mod add;
#[cfg(all(target_os = "linux", target_env = "gnu"))]
mod allocator;
mod cli;
mod dashboard;
mod demo;
mod engine;
mod examples;
mod http;
mod logging;
mod rows;
mod runner;
mod service;
mod signals;
mod webhook;
mod workers;

use std::process::ExitCode;

use clap::Parser;

fn main() -> ExitCode {
    #[cfg(all(target_os = "linux", target_env = "gnu"))]
    allocator::tune();
    let arguments = cli::Arguments::parse();
    workers::block_on(|| cli::execute(arguments))
        .map_err(anyhow::Error::from)
        .flatten()
        .unwrap_or_else(cli::report_failure)
}
