//! Small JSON files at the lake's root that only save time. Each holds facts that cannot go stale, so the last writer
//! may win, and one that is missing or garbled is as good as none.

use lakewright_lake::Store;
use object_store::ObjectStoreExt;
use object_store::path::Path;
use serde::Serialize;
use serde::de::DeserializeOwned;

use crate::Result;

/// A fault of the store is an error, or the caller would write over what the note has.
pub(crate) async fn read<T: DeserializeOwned>(lake: &Store, path: &Path) -> Result<Option<T>> {
    match async { lake.objects().get(path).await?.bytes().await }.await {
        Ok(bytes) => Ok(serde_json::from_slice(&bytes).ok()),
        Err(object_store::Error::NotFound { .. }) => Ok(None),
        Err(error) => Err(lake.fault(error).into()),
    }
}

pub(crate) async fn write(lake: &Store, path: &Path, note: &impl Serialize) -> Result<()> {
    let json = serde_json::to_vec(note).expect("a note has no map keys that JSON lacks");
    let stored = lake.objects().put(path, json.into()).await;
    Ok(stored.map(drop).map_err(|error| lake.fault(error))?)
}
