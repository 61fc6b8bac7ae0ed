//! Finds out, before a run changes anything, whether the executors can do its work.

use object_store::path::Path;
use object_store::{ObjectStoreExt, PutPayload};
use serde::{Deserialize, Serialize};
use uuid::Uuid;

use super::operation::Task;
use super::site::{Site, Work};
use crate::{Error, Result};

/// Looks for a file that the service has just written. An executor that has another folder or server under the lake's
/// name would write files that the service then commits, and nobody can read.
#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct Probe {
    marker: String,
}

impl Task for Probe {
    const NAME: &str = "Probe";
}

impl Work for Probe {
    type Item = ();
    type Output = ();

    /// Each is then a task of its own.
    fn bytes((): &()) -> u64 {
        u64::MAX
    }

    async fn run(self, site: Site, (): ()) -> Result<()> {
        let lake = site.draft.lake().store();
        match lake.objects().head(&Path::from(self.marker)).await {
            Ok(_) => Ok(()),
            Err(object_store::Error::NotFound { .. }) => Err(Error::Storage(format!(
                "an executor sees another {lake} than the service does. Give every machine the same S3 endpoint, \
                 or mount the same folder on each"
            ))),
            Err(error) => Err(lake.fault(format_args!("on an executor: {error}")).into()),
        }
    }
}

impl Site {
    /// Sends as many probes as there are executors. One executor can take two, so another may go unasked.
    pub async fn check_cluster(&self) -> Result<()> {
        let Some(remote) = &self.remote else {
            return Ok(());
        };
        let executors = remote.size().await?;
        let lake = self.draft.lake().store();
        let marker = format!("_lakewright/probe/{}", Uuid::now_v7().simple());
        let path = Path::from(marker.as_str());
        let written = lake.objects().put(&path, PutPayload::from("probe")).await;
        written.map_err(|error| lake.fault(error))?;
        let outcome = self.each(Probe { marker }, vec![(); executors], 1).await;
        let deleted = lake.objects().delete(&path).await;
        outcome?;
        Ok(deleted.map_err(|error| lake.fault(error))?)
    }
}
