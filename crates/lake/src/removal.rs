//! Takes one version of a file out of a landing zone, and never a later one that has come in its place.

use std::sync::Arc;
use std::time::Duration;

use futures::{TryStreamExt, future};
use object_store::aws::AmazonS3;
use object_store::path::Path;
use object_store::signer::Signer;
use object_store::{ObjectMeta, ObjectStoreExt};
use reqwest::{Method, StatusCode};

use crate::folder::Folder;
pub use crate::folder::is_half_removed;
use crate::{Result, Store};

/// The folder at a store's root that removed files may go to.
pub const ARCHIVE: &str = "_archive";

const REQUEST_TIME: Duration = Duration::from_secs(30);

/// What a store is, for all that object_store's interface cannot ask of it.
#[derive(Clone, Debug)]
pub(crate) enum Place {
    Folder(Arc<Folder>),
    Bucket { s3: Option<AmazonS3>, prefix: Path },
}

impl Store {
    /// Every file outside [`ARCHIVE`], at a cost that does not grow with the archive.
    pub async fn list_unarchived(&self) -> Result<Vec<ObjectMeta>> {
        let (archive, mut has_archive) = (format!("{ARCHIVE}/"), false);
        let is_before = |file: &ObjectMeta| {
            has_archive = file.location.as_ref().starts_with(&archive);
            future::ok(!has_archive)
        };
        let before = self
            .objects()
            .list(None)
            .try_take_while(is_before)
            .try_collect()
            .await;
        let mut files: Vec<_> = before.map_err(|error| self.fault(error))?;
        if has_archive {
            // Listings are in key order, and `0` comes next after `/`.
            let offset = Path::from(format!("{ARCHIVE}0"));
            let mut after = self.objects().list_with_offset(None, &offset);
            while let Some(file) = after.try_next().await.map_err(|error| self.fault(error))? {
                // Not every server knows the offset.
                files.extend((file.location > offset).then_some(file));
            }
        }
        Ok(files)
    }

    /// Moves the file `to` another path, or deletes it. Does nothing if it is gone, or no longer has this ETag.
    pub async fn remove(&self, file: &Path, e_tag: &str, to: Option<&Path>) -> Result<()> {
        let removed = match &self.place {
            Place::Folder(folder) => folder.remove(file, e_tag, to).await,
            Place::Bucket { s3, prefix } => {
                let key = prefix.parts().chain(file.parts()).collect();
                self.remove_object(s3.as_ref(), &key, file, e_tag, to).await
            }
        };
        match removed {
            Err(object_store::Error::NotFound { .. }) => Ok(()),
            removed => Ok(removed?),
        }
    }

    /// Gives a file that [`is_half_removed`] its name back.
    pub async fn put_back(&self, file: &Path) -> Result<()> {
        match &self.place {
            Place::Folder(folder) => Ok(folder.put_back(file).await?),
            Place::Bucket { .. } => Ok(()),
        }
    }

    async fn remove_object(
        &self,
        s3: Option<&AmazonS3>,
        key: &Path,
        file: &Path,
        e_tag: &str,
        to: Option<&Path>,
    ) -> object_store::Result<()> {
        let objects = self.objects();
        let has_changed = async || {
            Ok::<_, object_store::Error>(objects.head(file).await?.e_tag.as_deref() != Some(e_tag))
        };
        if has_changed().await? {
            return Ok(());
        }
        if let Some(to) = to {
            objects.copy(file, to).await?;
            if has_changed().await? {
                return objects.delete(to).await;
            }
        }

        // object_store has no conditional delete. A server that ignores the condition leaves only the check above.
        let Some(bucket) = s3 else {
            return objects.delete(file).await;
        };
        let failed = |cause: String| object_store::Error::Generic {
            store: "S3",
            source: cause.into(),
        };
        let url = bucket
            .signed_url(Method::DELETE, key, REQUEST_TIME * 10)
            .await?;
        let reply = async {
            let client = self
                .http
                .get_or_try_init(async || reqwest::Client::builder().timeout(REQUEST_TIME).build());
            client
                .await?
                .delete(url)
                .header("If-Match", e_tag)
                .send()
                .await
        };
        // The URL is as good as a key for some minutes.
        let reply = reply
            .await
            .map_err(|error| failed(error.without_url().to_string()))?;
        match reply.status() {
            status if status.is_success() => Ok(()),
            StatusCode::PRECONDITION_FAILED | StatusCode::NOT_FOUND => Ok(()),
            StatusCode::NOT_IMPLEMENTED => objects.delete(file).await,
            status => Err(failed(format!("the server answered {status}"))),
        }
    }
}
