//! A store in an S3 bucket: its settings, and how patient it is.

mod keys;

use std::fmt;
use std::sync::Arc;
use std::time::Duration;

use object_store::aws::{AmazonS3Builder, AmazonS3ConfigKey};
use object_store::path::Path;
use object_store::prefix::PrefixStore;
use object_store::{BackoffConfig, RetryConfig};

use crate::removal::Place;
use crate::{Error, Result, Store};

impl Store {
    /// Takes the endpoint, region and keys from the `AWS_*` variables.
    pub fn s3(bucket: &str, prefix: &str, instance_credentials: bool) -> Result<Self> {
        let location = format!("s3://{bucket}/{prefix}")
            .trim_end_matches('/')
            .to_owned();
        let refuse =
            |why: &dyn fmt::Display| Error::Settings(format!("cannot use {location}: {why}"));
        let builder = from_environment().map_err(|why| refuse(&why))?;
        let setting = |key| builder.get_config_value(&key);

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
            if url.scheme() == "http"
                && std::env::var("AWS_ALLOW_HTTP")
                    .unwrap_or_default()
                    .trim()
                    .is_empty()
            {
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

        // A request outlasts a second or two of trouble. For longer, a run starts over, and then the service repeats it.
        let backoff = BackoffConfig {
            init_backoff: Duration::from_millis(300),
            max_backoff: Duration::from_secs(1),
            ..BackoffConfig::default()
        };
        let retry = RetryConfig {
            backoff,
            max_retries: 4,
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
}

/// An empty variable is unset, and a secret from a file may end in a line break. object_store panics on either.
fn from_environment() -> Result<AmazonS3Builder, String> {
    let mut builder = AmazonS3Builder::new().with_http_connector(keys::Connector);
    for (name, value) in std::env::vars_os() {
        let (name, value) = (name.to_string_lossy(), value.to_string_lossy());
        let (Ok(key), value) = (name.to_ascii_lowercase().parse(), value.trim()) else {
            continue;
        };
        let fits = |sign: char| match key {
            AmazonS3ConfigKey::Region | AmazonS3ConfigKey::DefaultRegion => {
                sign.is_ascii_alphanumeric() || "-_.".contains(sign)
            }
            AmazonS3ConfigKey::Endpoint | AmazonS3ConfigKey::S3Endpoint => sign.is_ascii_graphic(),
            AmazonS3ConfigKey::AccessKeyId | AmazonS3ConfigKey::Token => !sign.is_control(),
            _ => true,
        };
        if name.starts_with("AWS_") && !value.is_empty() {
            if !value.chars().all(fits) {
                return Err(format!(
                    "{name} has a line break, or another sign that it cannot have. Set it again"
                ));
            }
            builder = builder.with_config(key, value);
        }
    }
    Ok(builder)
}
