//! Settings that belong to one instance rather than to the project.

use std::time::Duration;

use bytesize::ByteSize;
use lakewright_engine::QueryLimits;

#[derive(Clone, Debug, clap::Args)]
pub struct Settings {
    /// The address to listen on. Any but loopback needs LAKEWRIGHT_TOKEN [default: 127.0.0.1:8080]
    #[arg(long, value_name = "ADDR", env = "LAKEWRIGHT_LISTEN")]
    pub listen: Option<String>,

    /// How long a query over HTTP may take, sending its rows included
    #[arg(long, value_name = "DURATION", env = "LAKEWRIGHT_QUERY_TIMEOUT")]
    #[arg(default_value = "30s", value_parser = humantime::parse_duration)]
    pub query_timeout: Duration,

    /// The memory that one query over HTTP may use
    #[arg(
        long,
        value_name = "SIZE",
        env = "LAKEWRIGHT_QUERY_MEMORY",
        default_value = "512MiB"
    )]
    pub query_memory: ByteSize,

    /// The largest file that PUT /landing takes
    #[arg(
        long,
        value_name = "SIZE",
        env = "LAKEWRIGHT_MAX_UPLOAD",
        default_value = "50GiB"
    )]
    pub max_upload: ByteSize,

    /// How long after a bucket notification the whole landing zone is listed, for any that got lost
    #[arg(long, value_name = "DURATION", env = "LAKEWRIGHT_LIST_AFTER_EVENTS")]
    #[arg(default_value = "10m", value_parser = humantime::parse_duration)]
    pub list_after_events: Duration,

    /// How long a shutdown lets a run go on before it is cancelled and queued again
    #[arg(long, value_name = "DURATION", env = "LAKEWRIGHT_SHUTDOWN_GRACE")]
    #[arg(default_value = "20s", value_parser = humantime::parse_duration)]
    pub shutdown_grace: Duration,
}

impl Settings {
    pub const DEFAULT_ADDRESS: &str = "127.0.0.1:8080";

    pub fn query_limits(&self) -> QueryLimits {
        QueryLimits {
            memory: Some(self.query_memory.as_u64()),
            time: Some(self.query_timeout),
        }
    }
}
