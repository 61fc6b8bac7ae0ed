//! Logs go to standard error, as text or as one JSON object a line.

use std::io::{IsTerminal, stderr};

use tracing_subscriber::EnvFilter;

#[derive(Clone, Copy, Debug, PartialEq, Eq, clap::ValueEnum)]
pub enum LogFormat {
    Text,
    Json,
}

/// Libraries are silent: they can quote secrets, and they log errors that are expected and handled.
pub const SERVICE_FILTER: &str = "lakewright=info";
/// A command says in its result all that a log would.
pub const COMMAND_FILTER: &str = "lakewright=error";

pub fn start(format: LogFormat, filter: &str) -> anyhow::Result<()> {
    let colour = stderr().is_terminal() && std::env::var_os("NO_COLOR").is_none();
    let logs = tracing_subscriber::fmt()
        .with_writer(stderr)
        .with_ansi(colour && format == LogFormat::Text)
        .log_internal_errors(false)
        .with_env_filter(EnvFilter::try_new(filter)?);
    match format {
        LogFormat::Text => logs.with_target(false).init(),
        LogFormat::Json => {
            logs.json().flatten_event(true).with_span_list(false).init();
            std::panic::set_hook(Box::new(|panic| tracing::error!("{panic}")));
        }
    }
    Ok(())
}
