//! What other tools do to a table: commits that change its rows, and settings that bind its writers.

use std::collections::HashSet;

use arrow::datatypes::SchemaRef;
use deltalake::kernel::EagerSnapshot;
use deltalake::kernel::engine::arrow_conversion::TryIntoArrow;
use futures::{StreamExt, TryStreamExt, stream};

use crate::snapshot::data_file;
use crate::{Change, DataFile, Error, Lake, Result, Snapshot, TableName, storable};

/// The first commit since Lakewright's last that added or removed rows.
#[derive(Debug)]
pub struct Overwrite {
    /// Such as `RESTORE`.
    pub operation: String,
    pub version: u64,
    /// Lakewright's last.
    pub own_version: u64,
}

impl Snapshot {
    /// Fails for a table that another tool made, or raised to a protocol that is not ours.
    pub fn check_is_ours(&self) -> Result<()> {
        self.alien
            .clone()
            .map_or(Ok(()), |why| Err(Error::Foreign(why)))
    }

    /// Whether upkeep may touch it. A commit of ours would hide another tool's change, and vacuum make it final.
    pub fn is_undisturbed(&self) -> bool {
        self.alien.is_none() && self.overwrite.is_none()
    }

    pub(crate) fn check_allows<S>(&self, change: &Change<S>) -> Result<()> {
        self.check_is_ours()?;
        let setting = (self.head.as_ref())
            .and_then(|head| head.metadata.configuration().get("delta.appendOnly"));
        let is_append_only = setting.is_some_and(|value| value.eq_ignore_ascii_case("true"));
        if is_append_only && change.changes_rows && !change.remove.is_empty() {
            return Err(Error::Foreign(format!(
                "another tool set delta.appendOnly on {}, and this change would remove rows. Set it to false with that tool",
                self.name
            )));
        }
        Ok(())
    }
}

impl Lake {
    /// None if the commits after `own_version` only compacted, changed settings or undid each other. So too if they have
    /// expired, when only the count of rows can tell.
    pub(crate) async fn overwrite(
        &self,
        table: &TableName,
        own_version: u64,
        latest: u64,
        files: &[DataFile],
    ) -> Result<Option<Overwrite>> {
        if own_version >= latest || self.commit_meta(table, own_version + 1).await?.is_none() {
            return Ok(None);
        }
        let later = self
            .read_entries(table, (own_version + 1..=latest).collect())
            .await?;
        let Some(first) = later.into_iter().find(|entry| entry.changes_rows) else {
            return Ok(None);
        };
        let paths = |files: &[DataFile]| {
            HashSet::<String>::from_iter(files.iter().map(|file| file.path.clone()))
        };
        let own = self.read_version(table, own_version).await?;
        let is_undone = own.is_some_and(|(_, own)| paths(&own) == paths(files));
        Ok((!is_undone).then_some(Overwrite {
            operation: first.summary,
            version: first.version,
            own_version,
        }))
    }

    /// The schema and files of an earlier version. None if any of it has been cleared away.
    pub async fn whole_version(
        &self,
        table: &TableName,
        version: u64,
    ) -> Result<Option<(SchemaRef, Vec<DataFile>)>> {
        let Some((schema, files)) = self.read_version(table, version).await? else {
            return Ok(None);
        };
        let paths = Vec::from_iter(files.iter().map(DataFile::location));
        let found = stream::iter(paths).map(|path| async move { self.store.find(&path).await });
        let is_whole = found
            .buffered(16)
            .try_all(async |file| file.is_some())
            .await?;
        Ok(is_whole.then_some((schema, files)))
    }

    async fn read_version(
        &self,
        table: &TableName,
        version: u64,
    ) -> Result<Option<(SchemaRef, Vec<DataFile>)>> {
        if self.commit_meta(table, version).await?.is_none() {
            return Ok(None);
        }
        let delta = EagerSnapshot::try_new(self.log_store(table)?.as_ref(), Some(version)).await?;
        let schema = storable(&delta.schema().as_ref().try_into_arrow()?)?;
        let files = delta.log_data();
        Ok(Some((
            schema,
            files.iter().map(|file| data_file(table, &file)).collect(),
        )))
    }
}
