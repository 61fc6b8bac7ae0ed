//! Settings that belong to one instance rather than to the project.

use std::path::PathBuf;
use std::time::Duration;

use bytesize::ByteSize;
use lakewright_engine::QueryLimits;

#[derive(Clone, Debug, clap::Args)]
pub struct Settings {
    /// The address to listen on. Any but loopback needs LAKEWRIGHT_TOKEN [default: 127.0.0.1:8080]
    #[arg(long, value_name = "ADDR", env = "LAKEWRIGHT_LISTEN")]
    pub listen: Option<String>,

    /// Also serve the tables over PostgreSQL's protocol, read-only, at an address such as 127.0.0.1:5433
    #[arg(long, value_name = "ADDR", env = "LAKEWRIGHT_SQL_LISTEN")]
    pub sql_listen: Option<String>,

    /// A PEM file with the SQL port's certificate and its chain. The port then takes only TLS
    #[arg(
        long,
        value_name = "FILE",
        env = "LAKEWRIGHT_SQL_CERTIFICATE",
        requires = "sql_key"
    )]
    pub sql_certificate: Option<PathBuf>,

    /// A PEM file with that certificate's private key
    #[arg(
        long,
        value_name = "FILE",
        env = "LAKEWRIGHT_SQL_KEY",
        requires = "sql_certificate"
    )]
    pub sql_key: Option<PathBuf>,

    /// How many connections the SQL port takes at once
    #[arg(long, value_name = "COUNT", env = "LAKEWRIGHT_SQL_CONNECTIONS")]
    #[arg(default_value_t = 100, value_parser = clap::value_parser!(u16).range(1..))]
    pub sql_connections: u16,

    /// How long a query may take, sending its rows included
    #[arg(long, value_name = "DURATION", env = "LAKEWRIGHT_QUERY_TIMEOUT")]
    #[arg(default_value = "30s", value_parser = humantime::parse_duration)]
    pub query_timeout: Duration,

    /// The memory that one query may use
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
    /// Beside the port that a PostgreSQL server on the same machine would have.
    pub const USUAL_SQL_ADDRESS: &str = "127.0.0.1:5433";

    pub fn query_limits(&self) -> QueryLimits {
        QueryLimits {
            memory: Some(self.query_memory.as_u64()),
            time: Some(self.query_timeout),
        }
    }
}
