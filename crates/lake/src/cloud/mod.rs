//! Stores in a cloud's bucket. They share how settings are read, how patient a request is, and a rule on credentials:
//! with none given, object_store would ask the machine's metadata address, so the project has to allow that.

mod azure;
mod google;
mod keys;
mod s3;

use std::fmt::Display;
use std::str::FromStr;
use std::sync::Arc;
use std::time::Duration;

use object_store::aws::AmazonS3;
use object_store::path::Path;
use object_store::prefix::PrefixStore;
use object_store::{BackoffConfig, ObjectStore, RetryConfig};

use crate::removal::Place;
use crate::{Error, Result, Store};

struct Bucket {
    objects: Arc<dyn ObjectStore>,
    /// Only there can a delete have a condition.
    s3: Option<AmazonS3>,
    /// For messages.
    server: String,
}

impl Store {
    /// `url` is the bucket's. An error of `bucket` says what is wrong with its settings.
    fn in_bucket(url: &str, prefix: &str, bucket: Result<Bucket, String>) -> Result<Self> {
        let location = format!("{url}/{prefix}").trim_end_matches('/').to_owned();
        let refuse = |why: &dyn Display| Error::Settings(format!("cannot use {location}: {why}"));
        let Bucket {
            objects,
            s3,
            server,
        } = bucket.map_err(|why| refuse(&why))?;
        let prefix = Path::parse(prefix).map_err(|error| refuse(&error))?;
        Ok(Self {
            objects: Arc::new(PrefixStore::new(objects, prefix.clone())),
            place: Place::Bucket { s3, prefix },
            http: Arc::default(),
            refuses_second_create: Arc::default(),
            location,
            remedy: format!(
                "Check that the server ({server}) is up, that the bucket exists, and that the keys may use it."
            ),
        })
    }
}

/// A request outlasts a second or two of trouble. For longer, a run starts over, and then the service repeats it.
fn patience() -> RetryConfig {
    let backoff = BackoffConfig {
        init_backoff: Duration::from_millis(300),
        max_backoff: Duration::from_secs(1),
        ..BackoffConfig::default()
    };
    RetryConfig {
        backoff,
        max_retries: 4,
        retry_timeout: Duration::from_secs(20),
    }
}

/// The variables that start with `family`, if each has only signs that `fit` it.
///
/// An empty one is unset, and a secret from a file may end in a line break. object_store panics on either.
fn settings<K: FromStr>(
    family: &str,
    fit: impl Fn(&K, char) -> bool,
) -> Result<Vec<(K, String)>, String> {
    let mut settings = Vec::new();
    for (name, value) in std::env::vars_os() {
        let (name, value) = (name.to_string_lossy(), value.to_string_lossy());
        let value = value.trim();
        if name.starts_with(family)
            && !value.is_empty()
            && let Ok(key) = name.to_ascii_lowercase().parse()
        {
            if !value.chars().all(|sign| fit(&key, sign)) {
                return Err(format!(
                    "{name} has a line break, or another sign that it cannot have. Set it again"
                ));
            }
            settings.push((key, value.to_owned()));
        }
    }
    Ok(settings)
}

fn fits_a_host(sign: char) -> bool {
    sign.is_ascii_alphanumeric() || "-_.".contains(sign)
}

fn lacks_credentials(cloud: &str, variables: &str) -> String {
    format!(
        "there are no {cloud} credentials. Set {variables}, or put `instance_credentials = true` in lakewright.toml to \
         use the machine's role"
    )
}

/// `variable` gave the endpoint, and is of that `family`.
fn check_endpoint(endpoint: &str, variable: &str, family: &str) -> Result<(), String> {
    let url = url::Url::parse(endpoint)
        .ok()
        .filter(|url| ["http", "https"].contains(&url.scheme()));
    let url =
        url.ok_or_else(|| format!("{variable} must be a URL such as http://localhost:9000"))?;
    if url.password().is_some() || url.query().is_some() {
        return Err(format!(
            "{variable} must not hold a password. The keys have {family}* variables of their own"
        ));
    }
    let allowance = std::env::var(format!("{family}ALLOW_HTTP")).unwrap_or_default();
    if url.scheme() == "http" && allowance.trim().is_empty() {
        return Err(format!(
            "{variable} is plain HTTP. Set {family}ALLOW_HTTP=true to allow that"
        ));
    }
    Ok(())
}
