//! Where table data is worked on: in this process, or on the executors of a cluster.
//!
//! Whatever reads or writes rows is a [`Work`] or the sink of a model's plan. Either can be serialised, and returns
//! only the names of the files it wrote, so the same code serves both places.

use std::sync::Arc;

use lakewright_lake::{Draft, Lake, Store};
use lakewright_project::Project;
use serde::Serialize;
use serde::de::DeserializeOwned;

use super::control::RunControl;
use super::operation::Task;
use super::remote::{Cluster, Remote};
use super::tasks::run_all;
use crate::{Error, Result};

/// What one step of a run works with.
#[derive(Clone)]
pub(crate) struct Site {
    pub landing: Store,
    pub draft: Draft,
    pub control: RunControl,
    pub remote: Option<Arc<Remote>>,
}

/// Something to do to each of many items. An item may be done twice, and only one of the outputs be kept.
pub(crate) trait Work: Task + Clone + Send + Sync + 'static {
    type Item: Serialize + DeserializeOwned + Send + 'static;
    type Output: Serialize + DeserializeOwned + Send + 'static;

    /// About how much it reads, so that small items can travel together.
    fn bytes(item: &Self::Item) -> u64;

    fn run(self, site: Site, item: Self::Item)
    -> impl Future<Output = Result<Self::Output>> + Send;
}

/// The stores, and the cluster if this build has one: all that it takes to make a [`Site`].
#[derive(Clone, Debug)]
pub(crate) struct Sites {
    pub landing: Store,
    pub lake: Lake,
    pub cluster: Option<Arc<dyn Cluster>>,
}

impl Sites {
    /// In this process, whatever the project says.
    pub fn local(&self, control: &RunControl) -> Site {
        Site {
            landing: self.landing.clone(),
            draft: self.lake.draft(),
            control: control.clone(),
            remote: None,
        }
    }

    /// Where the project wants its work done.
    pub fn open(&self, project: &Arc<Project>, control: &RunControl) -> Result<Site> {
        let remote = match (&project.cluster, &self.cluster) {
            (None, _) => None,
            (Some(address), Some(cluster)) => {
                let (cluster, project) = (cluster.clone(), project.clone());
                Some(Arc::new(Remote::new(
                    cluster,
                    address.clone(),
                    project,
                    self.lake.encodings(),
                )))
            }
            (Some(address), None) => {
                return Err(Error::InvalidProject(format!(
                    "`cluster` is set to {address}, but this binary was built without cluster support. \
                     Build it with `--features cluster`, or set LAKEWRIGHT_CLUSTER=off"
                )));
            }
        };
        Ok(Site {
            remote,
            ..self.local(control)
        })
    }
}

impl Site {
    /// The outputs, in the order of the items. `at_once` is for this process; a cluster has its own limits.
    pub async fn each<W: Work>(
        &self,
        work: W,
        items: Vec<W::Item>,
        at_once: usize,
    ) -> Result<Vec<W::Output>> {
        if let Some(remote) = &self.remote {
            return remote.each(work, items, W::bytes).await;
        }
        let job = |item| work.clone().run(self.clone(), item);
        run_all(items.into_iter().map(job).collect(), at_once).await
    }

    /// The executors that have worked for this site.
    pub fn executors(&self) -> Vec<String> {
        let remote = self.remote.as_ref();
        remote.map(|remote| remote.executors()).unwrap_or_default()
    }
}
