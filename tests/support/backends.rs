//! A place of its own for each test in the object stores and the PostgreSQL of `scripts/test-servers`.

use std::path::Path;
use std::process::Command;

use futures::TryStreamExt;
use object_store::aws::AmazonS3Builder;
use object_store::azure::MicrosoftAzureBuilder;
use object_store::{ObjectStore, ObjectStoreExt, path::Path as Key};
use uuid::Uuid;

use super::{Outcome, files_under, required_variable};

const ACCESS_KEY: &str = "test";
const SECRET_KEY: &str = "testsecret";
/// The same, in Base64.
const AZURE_KEY: &str = "dGVzdHNlY3JldA==";

/// An empty prefix. Paths are relative to it: `landing/trips/a.csv`.
pub struct Bucket {
    pub endpoint: String,
    pub prefix: String,
    scheme: &'static str,
    keys: Vec<(&'static str, String)>,
    store: Box<dyn ObjectStore>,
    runtime: tokio::runtime::Runtime,
}

impl Bucket {
    pub const NAME: &str = "lakewright";

    pub fn on_s3() -> Self {
        let endpoint = required_variable("LAKEWRIGHT_TEST_S3");
        let store = AmazonS3Builder::new()
            .with_endpoint(&endpoint)
            .with_allow_http(true)
            .with_bucket_name(Self::NAME)
            .with_access_key_id(ACCESS_KEY)
            .with_secret_access_key(SECRET_KEY);
        let keys = [
            ("AWS_ENDPOINT_URL", &*endpoint),
            ("AWS_ALLOW_HTTP", "true"),
            ("AWS_REGION", "us-east-1"),
            ("AWS_ACCESS_KEY_ID", ACCESS_KEY),
            ("AWS_SECRET_ACCESS_KEY", SECRET_KEY),
        ];
        Self::fresh("s3", &endpoint, &keys, store.build().unwrap())
    }

    pub fn on_azure() -> Self {
        let endpoint = required_variable("LAKEWRIGHT_TEST_AZURE");
        let store = MicrosoftAzureBuilder::new()
            .with_endpoint(format!("{endpoint}/{ACCESS_KEY}"))
            .with_allow_http(true)
            .with_container_name(Self::NAME)
            .with_account(ACCESS_KEY)
            .with_access_key(AZURE_KEY);
        let keys = [
            ("AZURE_STORAGE_USE_EMULATOR", "true"),
            ("AZURITE_BLOB_STORAGE_URL", &endpoint),
            ("AZURE_STORAGE_ACCOUNT_NAME", ACCESS_KEY),
            ("AZURE_STORAGE_ACCOUNT_KEY", AZURE_KEY),
        ];
        Self::fresh("az", &endpoint, &keys, store.build().unwrap())
    }

    fn fresh(
        scheme: &'static str,
        endpoint: &str,
        keys: &[(&'static str, &str)],
        store: impl ObjectStore,
    ) -> Self {
        Self {
            endpoint: endpoint.into(),
            prefix: Uuid::new_v4().simple().to_string(),
            scheme,
            keys: keys
                .iter()
                .map(|(name, value)| (*name, value.to_string()))
                .collect(),
            store: Box::new(store),
            runtime: tokio::runtime::Runtime::new().unwrap(),
        }
    }

    pub fn url(&self, path: &str) -> String {
        format!("{}://{}/{}/{path}", self.scheme, Self::NAME, self.prefix)
    }

    /// Moves a project's landing zone and lake here: `project.set_envs(bucket.env())`.
    pub fn env(&self) -> Vec<(&'static str, String)> {
        let places = [
            ("LAKEWRIGHT_LANDING", self.url("landing")),
            ("LAKEWRIGHT_LAKE", self.url("lake")),
        ];
        [&places[..], &self.keys].concat()
    }

    pub fn put(&self, path: &str, content: impl AsRef<[u8]>) {
        let (key, payload) = (self.key(path), content.as_ref().to_vec().into());
        self.runtime
            .block_on(self.store.put(&key, payload))
            .unwrap();
    }

    /// For a key on S3 that object_store will not write. `path` is percent-encoded.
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
            Self::NAME,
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
