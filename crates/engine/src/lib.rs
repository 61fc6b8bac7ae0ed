//! A run: discover, stage, plan, refresh, check.
//!
//! [`Engine::run`] brings a lake in line with a project and its landing zone. It keeps nothing between calls but a
//! cache: all that it needs to know is in the lake, so any run finishes what an earlier one left undone.
//!
//! ```no_run
//! # async fn example() -> Result<(), Box<dyn std::error::Error>> {
//! use lakewright_engine::{Engine, RunControl};
//! use lakewright_runs::{Ingest, RunRequest, Trigger};
//!
//! let engine = Engine::open(lakewright_project::Project::load("my-project".as_ref(), &[])?)?;
//! let control = RunControl::new(uuid::Uuid::now_v7(), Trigger::Cli);
//! let (status, report) = engine.run(&RunRequest::Ingest(Ingest::default()), &control).await;
//! println!("{status}: {} files", report.drops.len());
//! # Ok(()) }
//! ```
//!
//! Every method needs a multi-threaded Tokio runtime, and can keep its threads busy for long stretches.

mod catalog;
pub mod cluster;
mod content;
mod control;
mod error;
mod fingerprint;
mod functions;
mod landing;
mod maintain;
mod model;
mod pinned;
mod plan;
mod prepare;
mod profile;
mod publish;
mod quarantine;
mod report;
mod request;
mod retry;
mod rewrite;
mod run;
mod settled;
mod site;
mod sql;
mod staging;
mod system;
mod tasks;
mod verify;
mod view;
mod wording;

use std::sync::Arc;

use lakewright_lake::{Encodings, Lake, Store};
use lakewright_project::{Location, Project};

pub use catalog::{ColumnInfo, TableInfo, TableVersion};
pub use control::RunControl;
pub use error::{Error, Result};
pub use maintain::{MaintainedTable, Maintenance};
pub use plan::{Plan, PlannedDrop, PlannedTable};
pub use profile::{ColumnProfile, Profile, Quantiles};
pub use sql::{QueryLimits, Rows};
pub use system::LedgerRow;
pub use verify::{TableVerdict, Verification};

/// One project, with its landing zone and its lake. Cheap to clone.
#[derive(Clone, Debug)]
pub struct Engine {
    project: Arc<Project>,
    landing: Store,
    lake: Lake,
    cluster: Option<Arc<dyn cluster::Cluster>>,
}

impl Engine {
    /// Checks the stores' settings, but sends them nothing.
    pub fn open(project: Project) -> Result<Self> {
        let (landing, lake) = (
            store(&project.landing, project.instance_credentials)?,
            store(&project.lake, project.instance_credentials)?,
        );
        Ok(Self::with_stores(project, landing, lake))
    }

    /// Uses these stores in place of those that the project names.
    pub fn with_stores(project: Project, landing: Store, lake: Store) -> Self {
        Self {
            lake: Lake::new(lake).with_encodings(encodings(&project)),
            project: Arc::new(project),
            landing,
            cluster: None,
        }
    }

    /// Lets the project's `cluster` setting take effect. Without this, a run refuses a project that has one.
    pub fn with_cluster(self, cluster: Arc<dyn cluster::Cluster>) -> Self {
        Self {
            cluster: Some(cluster),
            ..self
        }
    }

    /// An engine for a newer definition of the project. It keeps connections and snapshots if the stores are the same.
    pub fn reopen(&self, project: Project) -> Result<Self> {
        let stores = |project: &Project| {
            (
                project.landing.to_string(),
                project.lake.to_string(),
                project.instance_credentials,
            )
        };
        if stores(&project) == stores(&self.project) {
            Ok(Self {
                lake: self.lake.clone().with_encodings(encodings(&project)),
                project: Arc::new(project),
                ..self.clone()
            })
        } else {
            Ok(Self {
                cluster: self.cluster.clone(),
                ..Self::open(project)?
            })
        }
    }

    pub fn project(&self) -> &Project {
        &self.project
    }

    /// Whether the landing zone and the lake both answer.
    pub async fn check_stores(&self) -> Result<()> {
        futures::try_join!(self.landing.check(), self.lake.store().check())?;
        Ok(())
    }
}

fn encodings(project: &Project) -> Encodings {
    match project.plain_encoding {
        true => Encodings::Plain,
        false => Encodings::Compact,
    }
}

/// Opens a landing zone or a lake with this process's credentials.
pub fn store(location: &Location, instance_credentials: bool) -> Result<Store> {
    Ok(match location {
        Location::Folder(folder) => Store::folder(folder.clone())?,
        Location::S3 { bucket, prefix } => Store::s3(bucket, prefix, instance_credentials)?,
    })
}
