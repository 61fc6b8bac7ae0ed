//! A store in a bucket of Google Cloud Storage.

use std::sync::Arc;

use object_store::gcp::{GoogleCloudStorageBuilder, GoogleConfigKey as Key};

use super::{Bucket, check_endpoint, keys, lacks_credentials, patience, settings};
use crate::{Result, Store};

impl Store {
    /// Takes the keys from the `GOOGLE_*` variables.
    pub fn google(bucket: &str, prefix: &str, instance_credentials: bool) -> Result<Self> {
        Self::in_bucket(
            &format!("gs://{bucket}"),
            prefix,
            open(bucket, instance_credentials),
        )
    }
}

fn open(name: &str, instance_credentials: bool) -> Result<Bucket, String> {
    let mut builder = GoogleCloudStorageBuilder::new().with_http_connector(keys::Connector);
    for (key, value) in settings("GOOGLE_", |key, sign| {
        *key != Key::BaseUrl || sign.is_ascii_graphic()
    })? {
        builder = builder.with_config(key, value);
    }
    let setting = |key| builder.get_config_value(&key);
    let keys = [
        Key::ApplicationCredentials,
        Key::ServiceAccount,
        Key::ServiceAccountKey,
    ];
    if keys.into_iter().all(|key| setting(key).is_none()) && !instance_credentials {
        let variables = "GOOGLE_APPLICATION_CREDENTIALS to a key's file, or GOOGLE_SERVICE_ACCOUNT_KEY to its text";
        return Err(lacks_credentials("Google", variables));
    }
    let endpoint = setting(Key::BaseUrl);
    endpoint
        .iter()
        .try_for_each(|endpoint| check_endpoint(endpoint, "GOOGLE_BASE_URL", "GOOGLE_"))?;
    let objects = builder
        .with_bucket_name(name)
        .with_retry(patience())
        .build()
        .map_err(|error| error.to_string())?;
    Ok(Bucket {
        objects: Arc::new(objects),
        s3: None,
        server: endpoint.unwrap_or_else(|| "Google".into()),
    })
}
