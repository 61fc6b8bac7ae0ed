//! The PostgreSQL protocol and catalog, over any read-only source of rows. It knows no lake.
//!
//! `server` takes connections and `login` admits them. A `session` splits what it is sent into `statements`, answers
//! those about its `settings` itself, and gives the rest to a [`Backend`]. That has [`catalog`] answer the queries by which
//! tools find tables. `parameters` and `values` translate in and out, by the table of `types`.
//!
//! pgwire frames the messages. Its handlers are not used: they hold a whole result in memory, and cancel only a query's
//! start. Nor is arrow-pg, which fails on decimals of over 28 digits.

pub mod catalog;
mod login;
mod parameters;
mod portal;
mod server;
mod session;
mod settings;
mod statements;
mod text;
mod types;
mod values;
mod wire;

use arrow::array::RecordBatch;
use arrow::datatypes::SchemaRef;
use futures::future::BoxFuture;
use futures::stream::BoxStream;
use lakewright_sql::Argument;
use serde::{Deserialize, Serialize};

pub use server::{Server, Tls};
pub use settings::Settings;

pub trait Backend: Send + Sync + 'static {
    fn needs_password(&self) -> bool;

    fn accepts(&self, password: &str) -> bool;

    /// The names of the schemas that have its tables.
    fn schemas(&self) -> Vec<&'static str>;

    /// Dropping the future or the rows stops the query.
    fn start(&self, request: Request) -> BoxFuture<'_, Result<Rows, Failure>>;
}

#[derive(Clone, Serialize, Deserialize)]
pub struct Request {
    pub sql: String,
    pub arguments: Vec<Argument>,
    /// Whether it asks about tables, rather than for their rows.
    pub is_of_catalog: bool,
    /// Then no rows are wanted. The schema's metadata may give the SQL type of each open argument, under `$1` and so on.
    pub describes_only: bool,
    pub settings: Settings,
}

pub struct Rows {
    pub schema: SchemaRef,
    pub batches: BoxStream<'static, Result<RecordBatch, Failure>>,
}

#[derive(Clone, Debug)]
pub struct Failure {
    /// An SQLSTATE.
    pub code: &'static str,
    pub message: String,
}

impl Failure {
    pub fn new(code: &'static str, message: impl ToString) -> Self {
        Self {
            code,
            message: message.to_string(),
        }
    }

    fn protocol(message: impl ToString) -> Self {
        Self::new("08P01", message)
    }
}

impl From<std::io::Error> for Failure {
    fn from(error: std::io::Error) -> Self {
        Self::new("08006", error)
    }
}

impl From<arrow::error::ArrowError> for Failure {
    fn from(error: arrow::error::ArrowError) -> Self {
        Self::new(
            "22000",
            format!("the result cannot be sent: {error}. Cast that column to another type"),
        )
    }
}
