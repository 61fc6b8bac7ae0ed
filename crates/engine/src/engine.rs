//! The crate's front door. Each method hands its step what that needs.

use std::io;
use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use futures::Stream;
use lakewright_lake::{Encodings, Lake, Store};
use lakewright_project::{Location, Project, Value};
use lakewright_runs::{Ingest, Report, RunRequest, RunStatus};

use crate::inspect::catalog::{self, Relation, TableInfo, TableVersion};
use crate::inspect::plan::{self, Plan};
use crate::inspect::profile::{self, Profile};
use crate::inspect::query::{Answer, ClientOptions, Query, QueryHost, QueryLimits, Reader, Rows};
use crate::inspect::removal::{self, Removal};
use crate::inspect::request;
use crate::inspect::standing::Compilations;
use crate::inspect::verify::{self, Verification};
use crate::mirror::{LedgerRow, Ledgers};
use crate::run::Run;
use crate::trial::diff::{self, Diff};
use crate::upkeep::{self, Maintenance};
use crate::work::{Cluster, RunControl, Sites};
use crate::{Result, landing, tables};

/// One project, with its landing zone and its lake. Cheap to clone.
#[derive(Clone, Debug)]
pub struct Engine {
    project: Arc<Project>,
    sites: Sites,
    query_host: Option<Arc<dyn QueryHost>>,
    compilations: Compilations,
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
            sites: Sites {
                landing,
                lake: writing_for(&project, Lake::new(lake)),
                cluster: None,
            },
            project: Arc::new(project),
            query_host: None,
            compilations: Compilations::default(),
        }
    }

    /// Lets the project's `cluster` setting take effect. Without this, a run refuses a project that has one.
    pub fn with_cluster(mut self, cluster: Arc<dyn Cluster>) -> Self {
        self.sites.cluster = Some(cluster);
        self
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
        let mut engine = if stores(&project) == stores(&self.project) {
            let (landing, lake) = (self.sites.landing.clone(), self.sites.lake.clone());
            let lake = writing_for(&project, lake);
            Self {
                project: Arc::new(project),
                sites: Sites {
                    landing,
                    lake,
                    cluster: None,
                },
                query_host: None,
                compilations: Compilations::default(),
            }
        } else {
            Self::open(project)?
        };
        engine.sites.cluster = self.sites.cluster.clone();
        engine.query_host = self.query_host.clone();
        Ok(engine)
    }

    /// Keeps its own connections, but holds no second copy of what the other has read of the same lake.
    pub fn with_snapshots_of(mut self, other: &Self) -> Self {
        self.sites.lake = self.sites.lake.with_snapshots_of(&other.sites.lake);
        self
    }

    /// Has queries and profiles computed by `host`, and not in this process.
    pub fn with_query_host(mut self, host: Arc<dyn QueryHost>) -> Self {
        self.query_host = Some(host);
        self
    }

    pub fn project(&self) -> &Project {
        &self.project
    }

    /// Whether the landing zone and the lake both answer.
    pub async fn check_stores(&self) -> Result<()> {
        futures::try_join!(self.sites.landing.check(), self.sites.lake.store().check())?;
        Ok(())
    }

    /// Refuses a lake whose store would let two writers make the same commit. It writes one small file.
    pub async fn check_commits_exclude(&self) -> Result<()> {
        Ok(self
            .sites
            .lake
            .store()
            .check_refuses_second_create()
            .await?)
    }

    pub async fn check_lake(&self) -> Result<()> {
        Ok(self.sites.lake.store().check().await?)
    }

    /// Of the landing zone and the lake. The run database keeps these, so they must stay as they are.
    pub fn place_names(&self) -> [String; 2] {
        let Project { landing, lake, .. } = self.project();
        [
            format!("the landing zone {landing}"),
            format!("the lake {lake}"),
        ]
    }

    /// Those names, each with whether the place is there. In a bucket, a landing zone is there even if it is empty.
    pub async fn places(&self) -> Result<[(String, bool); 2]> {
        let [landing, lake] = self.place_names();
        let lacks_folder =
            matches!(&self.project.landing, Location::Folder(folder) if !folder.exists());
        Ok([
            (landing, !lacks_folder),
            (lake, self.sites.lake.has_tables().await?),
        ])
    }

    /// Refuses a request that no run could carry out.
    pub async fn check_request(&self, request: &RunRequest) -> Result<()> {
        request::check_request(&self.project, &self.sites.lake, request).await
    }

    /// Carries out the request, and brings every table up to date.
    ///
    /// Safe beside other processes on the same lake: whoever loses a race to commit starts over from the winner's
    /// version, and so finds less to do.
    pub async fn run(&self, request: &RunRequest, control: &RunControl) -> (RunStatus, Report) {
        let run = Run {
            project: &self.project,
            sites: &self.sites,
            request,
            control,
        };
        run.carry_out().await
    }

    /// Keeps every version that was current within `retention`, by default the project's. Safe beside runs and
    /// readers, as long as none of them takes longer than that.
    pub async fn maintain(&self, retention: Option<Duration>) -> Result<Maintenance> {
        upkeep::maintain(&self.project, &self.sites, retention).await
    }

    /// Stores `body` at `path` and returns its length. No run can see the file before its last byte is stored.
    pub async fn upload(
        &self,
        path: &str,
        body: impl Stream<Item = io::Result<Bytes>> + Send + Unpin,
    ) -> Result<u64> {
        landing::upload(&self.sites.landing, &self.project.landing, path, body).await
    }

    /// The landing path of an S3 object, if it is a file that a source would take.
    pub fn landing_path(&self, bucket: &str, key: &str) -> Option<String> {
        landing::path_of_object(&self.project, bucket, key)
    }

    /// Plans every model, against the columns that are declared, staged, or in the headers of waiting files.
    pub async fn validate(&self) -> Result<()> {
        plan::validate(&self.project, &self.sites).await
    }

    pub async fn plan(&self, request: &Ingest) -> Result<Plan> {
        plan::plan(&self.project, &self.sites, request).await
    }

    /// Recomputes every model from its inputs' stored rows, with no shortcut, and accounts for every staged record.
    pub async fn verify(&self) -> Result<Verification> {
        self.verify_selected(&Ingest::default()).await
    }

    /// Only the tables that the request selects.
    pub async fn verify_selected(&self, request: &Ingest) -> Result<Verification> {
        verify::verify(&self.project, &self.sites.lake, request).await
    }

    /// What carrying out the request would change. Only a temporary folder is written to.
    pub async fn diff(&self, request: &Ingest, control: &RunControl) -> Result<Diff> {
        diff::diff(&self.project, &self.sites, request, control).await
    }

    /// What a request to drop or to erase would remove.
    pub async fn removal(&self, request: &RunRequest) -> Result<Removal> {
        self.check_request(request).await?;
        removal::removal(&self.project, &self.sites.lake, request).await
    }

    /// The project's tables, each after those that it is built from.
    pub async fn tables(&self) -> Result<Vec<TableInfo>> {
        catalog::tables(&self.project, &self.sites.lake, &self.compilations).await
    }

    /// The sources that have gone too long without a file, each with a sentence that says so.
    pub async fn stale_sources(&self) -> Result<Vec<(String, String)>> {
        catalog::stale_sources(&self.project, &self.sites.lake).await
    }

    /// A table's latest commits, newest first.
    pub async fn versions(&self, table: &str, limit: usize) -> Result<Vec<TableVersion>> {
        catalog::versions(&self.project, &self.sites.lake, table, limit).await
    }

    /// The ledger, by source and path.
    pub async fn drops(&self) -> Result<Vec<LedgerRow>> {
        Ok(self.ledgers().await?.rows())
    }

    /// The same, for picking a few rows out of many.
    pub async fn ledgers(&self) -> Result<Ledgers> {
        catalog::ledgers(&self.project, &self.sites.lake).await
    }

    /// Runs one `SELECT`, `EXPLAIN`, `DESCRIBE` or `SHOW` on the tables' latest versions.
    /// `$1`, `$2` stand for `params`, and `$name` for the project's variables.
    pub async fn query(&self, sql: &str, params: &[Value], limits: QueryLimits) -> Result<Rows> {
        self.reader().query(sql, params, limits).await
    }

    /// The same, as a database client asks it.
    pub async fn query_for_client(
        &self,
        sql: &str,
        client: ClientOptions,
        limits: QueryLimits,
    ) -> Result<Rows> {
        self.reader().start(sql, &[], client, limits).await
    }

    /// The schemas that tables and views can be in.
    pub fn schemas() -> Vec<&'static str> {
        lakewright_models::names::schemas().collect()
    }

    /// What a query can read now.
    pub async fn relations(&self) -> Result<Vec<Relation>> {
        catalog::relations(&self.project, &self.sites.lake).await
    }

    /// Profiles `layer.name`. The time limit is for the whole profile.
    pub async fn profile(&self, table: &str, limits: QueryLimits) -> Result<Profile> {
        profile::profile(self.reader(), table, limits).await
    }

    fn reader(&self) -> Reader<'_> {
        Reader {
            project: &self.project,
            lake: &self.sites.lake,
            host: self.query_host.as_deref(),
        }
    }
}

/// The far side of a [`QueryHost`]. It keeps connections and snapshots from one query to the next.
#[derive(Default)]
pub struct QueryRunner(Option<((Location, bool), Lake)>);

impl QueryRunner {
    pub async fn run(&mut self, query: Query) -> Result<Answer> {
        let open = match self.0.take().filter(|(known, _)| *known == query.lake) {
            Some(open) => open,
            None => (
                query.lake.clone(),
                Lake::new(store(&query.lake.0, query.lake.1)?),
            ),
        };
        query.start(&self.0.insert(open).1).await
    }
}

fn writing_for(project: &Project, lake: Lake) -> Lake {
    let encodings = match project.plain_encoding {
        true => Encodings::Plain,
        false => Encodings::Compact,
    };
    lake.with_encodings(encodings)
        .with_descriptions(tables::descriptions(project))
}

/// Opens a landing zone or a lake with this process's credentials.
pub fn store(location: &Location, instance_credentials: bool) -> Result<Store> {
    Ok(match location {
        Location::Folder(folder) => Store::folder(folder.clone())?,
        Location::S3 { bucket, prefix } => Store::s3(bucket, prefix, instance_credentials)?,
        Location::Azure { container, prefix } => {
            Store::azure(container, prefix, instance_credentials)?
        }
        Location::Google { bucket, prefix } => Store::google(bucket, prefix, instance_credentials)?,
    })
}
