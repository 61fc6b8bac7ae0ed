//! A place of its own for each test in the S3 server and the PostgreSQL of `scripts/test-servers`.

use std::path::Path;
use std::process::Command;

use futures::TryStreamExt;
use object_store::aws::{AmazonS3, AmazonS3Builder};
use object_store::{ObjectStore, ObjectStoreExt, path::Path as Key};
use uuid::Uuid;

use super::{Outcome, files_under, required_variable};

const ACCESS_KEY: &str = "test";
const SECRET_KEY: &str = "testsecret";

/// An empty prefix. Paths are relative to it: `landing/trips/a.csv`.
pub struct S3 {
    pub endpoint: String,
    pub prefix: String,
    store: AmazonS3,
    runtime: tokio::runtime::Runtime,
}

impl S3 {
    pub const BUCKET: &str = "lakewright";

    pub fn fresh() -> Self {
        let endpoint = required_variable("LAKEWRIGHT_TEST_S3");
        let store = AmazonS3Builder::new()
            .with_endpoint(&endpoint)
            .with_allow_http(true)
            .with_bucket_name(Self::BUCKET)
            .with_access_key_id(ACCESS_KEY)
            .with_secret_access_key(SECRET_KEY);
        Self {
            endpoint,
            prefix: Uuid::new_v4().simple().to_string(),
            store: store.build().unwrap(),
            runtime: tokio::runtime::Runtime::new().unwrap(),
        }
    }

    pub fn url(&self, path: &str) -> String {
        format!("s3://{}/{}/{path}", Self::BUCKET, self.prefix)
    }

    /// Moves a project's landing zone and lake here: `project.set_envs(s3.env())`.
    pub fn env(&self) -> Vec<(&'static str, String)> {
        vec![
            ("LAKEWRIGHT_LANDING", self.url("landing")),
            ("LAKEWRIGHT_LAKE", self.url("lake")),
            ("AWS_ENDPOINT_URL", self.endpoint.clone()),
            ("AWS_ALLOW_HTTP", "true".into()),
            ("AWS_REGION", "us-east-1".into()),
            ("AWS_ACCESS_KEY_ID", ACCESS_KEY.into()),
            ("AWS_SECRET_ACCESS_KEY", SECRET_KEY.into()),
        ]
    }

    pub fn put(&self, path: &str, content: impl AsRef<[u8]>) {
        let (key, payload) = (self.key(path), content.as_ref().to_vec().into());
        self.runtime
            .block_on(self.store.put(&key, payload))
            .unwrap();
    }

    /// For a key that object_store will not write. `path` is percent-encoded.
    pub fn put_raw(&self, path: &str, content: &str) {
        let mut curl = Command::new("curl");
        curl.args([
            "--silent",
            "--show-error",
            "--fail",
            "--noproxy",
            "*",
            "--request",
            "PUT",
        ])
        .args([
            "--aws-sigv4",
            "aws:amz:us-east-1:s3",
            "--user",
            &format!("{ACCESS_KEY}:{SECRET_KEY}"),
        ])
        .args([
            "--header",
            "x-amz-content-sha256: UNSIGNED-PAYLOAD",
            "--header",
            "content-type: text/csv",
            "--data-binary",
            content,
        ])
        .arg(format!(
            "{}/{}/{}/{path}",
            self.endpoint,
            Self::BUCKET,
            self.prefix
        ));
        Outcome::of(&mut curl).success();
    }

    /// Uploads all that is under the local folder `from`.
    pub fn copy_in(&self, from: &Path, to: &str) {
        for file in files_under(from) {
            self.put(
                &format!("{to}/{file}"),
                std::fs::read(from.join(&file)).unwrap(),
            );
        }
    }

    /// The sorted paths of the objects under `folder`.
    pub fn list(&self, folder: &str) -> Vec<String> {
        let listing = self.store.list(Some(&self.key(folder)));
        let listing =
            listing.map_ok(|object| object.location.as_ref()[self.prefix.len() + 1..].to_owned());
        let mut paths: Vec<String> = self.runtime.block_on(listing.try_collect()).unwrap();
        paths.sort();
        paths
    }

    fn key(&self, path: &str) -> Key {
        Key::parse(format!("{}/{path}", self.prefix)).unwrap()
    }
}

/// The URL of a new, empty database, for `LAKEWRIGHT_DATABASE`.
pub fn postgres_database() -> String {
    let server = required_variable("LAKEWRIGHT_TEST_POSTGRES");
    let name = format!("test_{}", Uuid::new_v4().simple());
    let create = format!("CREATE DATABASE {name}");
    Outcome::of(Command::new("psql").args(["--no-psqlrc", "--command", &create, &server]))
        .success();
    let mut url = url::Url::parse(&server).unwrap();
    url.set_path(&name);
    url.into()
}
