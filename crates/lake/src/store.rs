//! A folder or an S3 prefix, behind one interface.

use std::fmt;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use futures::TryStreamExt;
use object_store::aws::{AmazonS3Builder, AmazonS3ConfigKey};
use object_store::path::Path;
use object_store::prefix::PrefixStore;
use object_store::{BackoffConfig, ObjectMeta, ObjectStore, ObjectStoreExt, RetryConfig};
use tokio::sync::OnceCell;

use crate::folder::Folder;
use crate::removal::Place;
use crate::{Error, Result};

/// The root of a lake or a landing zone. Paths given to [`Store::objects`] are relative to it.
#[derive(Clone, Debug)]
pub struct Store {
    objects: Arc<dyn ObjectStore>,
    location: String,
    /// What to check when the store does not answer.
    remedy: String,
    pub(crate) place: Place,
    /// Made when it is first needed, since loading the certificates takes a while.
    pub(crate) http: Arc<OnceCell<reqwest::Client>>,
}

impl Store {
    /// The folder is made when something is first written to it.
    pub fn folder(root: PathBuf) -> Result<Self> {
        let location = root.display().to_string();
        let folder = Folder::new(root).map_err(|error| {
            Error::Settings(format!("cannot use the folder {location}: {error}"))
        })?;
        let folder = Arc::new(folder);
        Ok(Self {
            objects: folder.clone(),
            place: Place::Folder(folder),
            http: Arc::default(),
            location,
            remedy: "Check that it is a folder, that this user may read and write it, and that the disk has space.".into(),
        })
    }

    /// Takes the endpoint, region and keys from the `AWS_*` variables.
    pub fn s3(bucket: &str, prefix: &str, instance_credentials: bool) -> Result<Self> {
        let location = format!("s3://{bucket}/{prefix}")
            .trim_end_matches('/')
            .to_owned();
        let refuse =
            |why: &dyn fmt::Display| Error::Settings(format!("cannot use {location}: {why}"));
        let builder = AmazonS3Builder::from_env();
        let setting = |key| {
            builder
                .get_config_value(&key)
                .filter(|value| !value.is_empty())
        };

        // With no keys object_store would ask the cloud's metadata address, whatever the endpoint.
        let has_keys = setting(AmazonS3ConfigKey::AccessKeyId).is_some()
            && setting(AmazonS3ConfigKey::SecretAccessKey).is_some();
        if !has_keys && !instance_credentials {
            return Err(refuse(
                &"there are no S3 credentials. Set AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY, or put \
                  `instance_credentials = true` in lakewright.toml to use the machine's role",
            ));
        }
        let endpoint =
            setting(AmazonS3ConfigKey::S3Endpoint).or_else(|| setting(AmazonS3ConfigKey::Endpoint));
        if let Some(endpoint) = &endpoint {
            let url = url::Url::parse(endpoint)
                .ok()
                .filter(|url| ["http", "https"].contains(&url.scheme()));
            let url = url.ok_or_else(|| {
                refuse(&"AWS_ENDPOINT_URL must be a URL such as http://localhost:9000")
            })?;
            if url.password().is_some() {
                return Err(refuse(
                    &"AWS_ENDPOINT_URL must not hold a password. Put it in AWS_SECRET_ACCESS_KEY",
                ));
            }
            if url.scheme() == "http" && std::env::var_os("AWS_ALLOW_HTTP").is_none() {
                return Err(refuse(
                    &"AWS_ENDPOINT_URL is plain HTTP. Set AWS_ALLOW_HTTP=true to allow that",
                ));
            }
        }
        let remedy = format!(
            "Check that the server ({}) is up, that the bucket exists, and that the keys may use it.",
            endpoint
                .as_deref()
                .unwrap_or("AWS; AWS_ENDPOINT_URL names another")
        );

        // A run retries whole steps too, so each request gives up soon.
        let backoff = BackoffConfig {
            max_backoff: Duration::from_secs(1),
            ..BackoffConfig::default()
        };
        let retry = RetryConfig {
            backoff,
            max_retries: 3,
            retry_timeout: Duration::from_secs(20),
        };
        let bucket = builder
            .with_bucket_name(bucket)
            .with_retry(retry)
            .build()
            .map_err(|error| refuse(&error))?;
        let prefix = Path::parse(prefix).map_err(|error| refuse(&error))?;
        Ok(Self {
            objects: Arc::new(PrefixStore::new(bucket.clone(), prefix.clone())),
            place: Place::Bucket { bucket, prefix },
            http: Arc::default(),
            location,
            remedy,
        })
    }

    /// Puts a layer in front of the store, such as one that counts requests or fails them.
    pub fn wrapped(
        mut self,
        layer: impl FnOnce(Arc<dyn ObjectStore>) -> Arc<dyn ObjectStore>,
    ) -> Self {
        self.objects = layer(self.objects);
        self
    }

    pub fn objects(&self) -> &Arc<dyn ObjectStore> {
        &self.objects
    }

    pub async fn list(&self, folder: Option<&Path>) -> Result<Vec<ObjectMeta>> {
        self.objects
            .list(folder)
            .try_collect()
            .await
            .map_err(|error| self.fault(error))
    }

    /// None if there is no such file.
    pub async fn find(&self, file: &Path) -> Result<Option<ObjectMeta>> {
        match self.objects.head(file).await {
            // A `PrefixStore` leaves its prefix on.
            Ok(meta) => Ok(Some(ObjectMeta {
                location: file.clone(),
                ..meta
            })),
            Err(object_store::Error::NotFound { .. }) => Ok(None),
            Err(error) => Err(self.fault(error)),
        }
    }

    /// Asks the store one cheap question.
    pub async fn check(&self) -> Result<()> {
        self.list(Some(&Path::from("_lakewright/probe")))
            .await
            .map(drop)
    }

    /// A failure of this store, with its name and what to check.
    pub fn fault(&self, cause: impl fmt::Display) -> Error {
        Error::Storage(format!("cannot use {self}: {cause}. {}", self.remedy))
    }
}

impl fmt::Display for Store {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.location)
    }
}
