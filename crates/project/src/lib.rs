//! Turns project files into a validated definition.
//!
//! A project is a folder with `lakewright.toml`, `common/*.sql` and `business/*.sql`.
//! [`Project::load`] checks all that can be checked without planning the SQL, which is only text
//! here. Each [`Error`] says where the fault is and what to write instead.

mod chart;
mod cluster;
mod column;
mod document;
mod error;
mod location;
mod model;
mod model_test;
mod project;
mod schedule;
mod source;
mod variable;
mod versioning;

pub use chart::{Chart, ChartKind};
pub use cluster::ClusterAddress;
pub use column::{Column, OnInvalid};
pub use error::Error;
pub use location::Location;
pub use model::{Allowance, Check, Layer, Model, Otherwise, Reference};
pub use model_test::{ModelTest, Row};
pub use project::{PROJECT_FILE, Project};
pub use schedule::Schedule;
pub use source::{AfterLoad, OnChange, Source};
pub use variable::Value;
pub use versioning::Versioning;

/// Whether a source or a model may have this name: `[a-z][a-z0-9_]*`. It becomes a folder's name
/// and an SQL identifier.
pub fn is_valid_name(name: &str) -> bool {
    name.starts_with(|first: char| first.is_ascii_lowercase())
        && name
            .bytes()
            .all(|byte| matches!(byte, b'a'..=b'z' | b'0'..=b'9' | b'_'))
}

const NAME_RULE: &str = "use lower-case letters, digits and _, starting with a letter";
