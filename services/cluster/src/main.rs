//! The `lakewright-cluster` binary: Ballista's scheduler and executor, with Lakewright's operator and stores.

use std::io::{IsTerminal, stderr};

use clap::{Parser, Subcommand};
use lakewright_cluster::{Executor, Scheduler};
use tracing_subscriber::EnvFilter;

/// Reading a plan recurses through it, with large frames in an unoptimised build.
const STACK_BYTES: usize = 64 << 20;
/// The last part silences a warning, at every stage, that executors send no metrics.
const LOG_FILTER: &str =
    "lakewright=info,ballista=warn,ballista_scheduler::state::execution_stage=error";

/// Spreads Lakewright's runs over machines. It checks nobody's identity, so keep its network private.
#[derive(Parser)]
#[command(name = "lakewright-cluster", version = lakewright_cluster::VERSION)]
struct Arguments {
    #[command(subcommand)]
    role: Role,

    /// Which log lines to write to standard error
    #[arg(long, global = true, value_name = "FILTER", env = "LAKEWRIGHT_LOG")]
    #[arg(default_value = LOG_FILTER)]
    log: String,
}

#[derive(Subcommand)]
enum Role {
    /// Hand the service's plans to the executors
    Scheduler(Scheduler),
    /// Decode files, evaluate models and write Parquet, with the AWS_* credentials of this process
    Executor(Executor),
}

fn main() -> anyhow::Result<()> {
    let Arguments { role, log } = Arguments::parse();
    tracing_subscriber::fmt()
        .with_writer(stderr)
        .with_ansi(stderr().is_terminal())
        .with_env_filter(EnvFilter::try_new(log)?)
        .init();
    let runtime = tokio::runtime::Builder::new_multi_thread()
        .thread_stack_size(STACK_BYTES)
        .enable_all()
        .build()?;
    match role {
        Role::Scheduler(scheduler) => runtime.block_on(scheduler.serve()),
        Role::Executor(executor) => runtime.block_on(executor.serve()),
    }
}
