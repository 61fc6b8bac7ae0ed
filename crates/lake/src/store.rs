//! A folder or a prefix in a bucket, behind one interface.

use std::fmt;
use std::path::PathBuf;
use std::sync::Arc;

use futures::TryStreamExt;
use object_store::path::Path;
use object_store::{ObjectMeta, ObjectStore, ObjectStoreExt, PutMode};
use tokio::sync::OnceCell;

use crate::folder::Folder;
use crate::removal::Place;
use crate::{Error, Result};

/// The root of a lake or a landing zone. Paths given to [`Store::objects`] are relative to it.
#[derive(Clone, Debug)]
pub struct Store {
    pub(crate) objects: Arc<dyn ObjectStore>,
    pub(crate) location: String,
    /// What to check when the store does not answer.
    pub(crate) remedy: String,
    pub(crate) place: Place,
    /// Made when it is first needed, since loading the certificates takes a while.
    pub(crate) http: Arc<OnceCell<reqwest::Client>>,
    /// Set once that is known.
    pub(crate) refuses_second_create: Arc<OnceCell<()>>,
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
            // It makes a file by a hard link, which fails if there is one.
            refuses_second_create: Arc::new(OnceCell::from(())),
            location,
            remedy: "Check that it is a folder, that this user may read and write it, and that the disk has space.".into(),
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

    /// Commits depend on that, and some servers take the condition and ignore it. The file that is tried stays.
    pub async fn check_refuses_second_create(&self) -> Result<()> {
        use object_store::Error::{AlreadyExists, NotImplemented, NotSupported, Precondition};
        let probe = Path::from("_lakewright/create-probe");
        let check = async || {
            for _ in 0..2 {
                match self
                    .objects
                    .put_opts(&probe, "probe".into(), PutMode::Create.into())
                    .await
                {
                    Err(AlreadyExists { .. } | Precondition { .. }) => return Ok(()),
                    Ok(_) | Err(NotImplemented { .. } | NotSupported { .. }) => {}
                    Err(error) => return Err(self.fault(error)),
                }
            }
            Err(Error::Settings(format!(
                "cannot keep a lake in {self}: the store does not refuse to create a file that exists, so two runs could \
                 overwrite each other's commits. Upgrade it to a version with conditional writes, or use another"
            )))
        };
        self.refuses_second_create
            .get_or_try_init(check)
            .await
            .copied()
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
