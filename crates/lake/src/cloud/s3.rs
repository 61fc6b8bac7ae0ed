//! A store in an S3 bucket.

use std::sync::Arc;

use object_store::aws::{AmazonS3Builder, AmazonS3ConfigKey as Key};

use super::{Bucket, check_endpoint, fits_a_host, keys, lacks_credentials, patience, settings};
use crate::{Result, Store};

impl Store {
    /// Takes the endpoint, region and keys from the `AWS_*` variables.
    pub fn s3(bucket: &str, prefix: &str, instance_credentials: bool) -> Result<Self> {
        Self::in_bucket(
            &format!("s3://{bucket}"),
            prefix,
            open(bucket, instance_credentials),
        )
    }
}

fn open(name: &str, instance_credentials: bool) -> Result<Bucket, String> {
    let fit = |key: &Key, sign: char| match key {
        Key::Region | Key::DefaultRegion => fits_a_host(sign),
        Key::Endpoint | Key::S3Endpoint => sign.is_ascii_graphic(),
        Key::AccessKeyId | Key::Token => !sign.is_control(),
        _ => true,
    };
    let mut builder = AmazonS3Builder::new().with_http_connector(keys::Connector);
    for (key, value) in settings("AWS_", fit)? {
        builder = builder.with_config(key, value);
    }
    let setting = |key| builder.get_config_value(&key);
    if setting(Key::AccessKeyId)
        .and(setting(Key::SecretAccessKey))
        .is_none()
        && !instance_credentials
    {
        return Err(
            lacks_credentials("S3", "AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY")
                + ". Profiles and SSO are not read: `aws configure export-credentials --format env` gives their keys",
        );
    }
    let endpoint = setting(Key::S3Endpoint).or_else(|| setting(Key::Endpoint));
    endpoint
        .iter()
        .try_for_each(|endpoint| check_endpoint(endpoint, "AWS_ENDPOINT_URL", "AWS_"))?;
    let bucket = builder
        .with_bucket_name(name)
        .with_retry(patience())
        .build()
        .map_err(|error| error.to_string())?;
    Ok(Bucket {
        objects: Arc::new(bucket.clone()),
        s3: Some(bucket),
        server: endpoint.unwrap_or_else(|| "AWS; AWS_ENDPOINT_URL names another".into()),
    })
}
