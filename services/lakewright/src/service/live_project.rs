//! The project as its files now define it.

use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::SystemTime;

use lakewright_engine::{Engine, Error};
use lakewright_project::{PROJECT_FILE, Project};

/// Follows edits. After one that breaks the project it keeps the last definition that loaded, so
/// that tables stay readable. Runs never use that: they fail, and say why.
#[derive(Clone)]
pub struct LiveProject {
    root: Arc<Path>,
    /// Has connections of its own, so that a run's traffic is not served by the query threads.
    for_runs: Arc<Mutex<Engine>>,
    loaded: Arc<Mutex<Loaded>>,
}

struct Loaded {
    files: Vec<FileStamp>,
    current: Current,
}

#[derive(Clone)]
pub struct Current {
    pub engine: Engine,
    /// Why the files on disk do not load.
    pub error: Option<String>,
}

type FileStamp = (PathBuf, u64, Option<SystemTime>);

impl LiveProject {
    pub fn open(root: &Path) -> Result<Self, Error> {
        let files = stamps(root);
        let project = load(root)?;
        let for_runs = Arc::new(Mutex::new(crate::runner::open_engine(project.clone())?));
        let current = Current {
            engine: crate::runner::open_engine(project)?,
            error: None,
        };
        let loaded = Arc::new(Mutex::new(Loaded { files, current }));
        Ok(Self {
            root: root.into(),
            for_runs,
            loaded,
        })
    }

    /// Loads the project anew, blocking while it does.
    pub fn for_run(&self) -> Result<Engine, Error> {
        let mut engine = lock(&self.for_runs);
        *engine = engine.reopen(load(&self.root)?)?;
        Ok(engine.clone())
    }

    pub async fn current(&self) -> Current {
        let this = self.clone();
        let refreshed = tokio::task::spawn_blocking(move || this.refresh()).await;
        refreshed.unwrap_or_else(|_| lock(&self.loaded).current.clone())
    }

    fn refresh(&self) -> Current {
        let mut loaded = lock(&self.loaded);
        let files = stamps(&self.root);
        if files != loaded.files {
            loaded.files = files;
            match load(&self.root).and_then(|project| loaded.current.engine.reopen(project)) {
                Ok(engine) => {
                    loaded.current = Current {
                        engine,
                        error: None,
                    }
                }
                Err(error) => {
                    tracing::warn!(%error, "the project no longer loads, so runs will fail");
                    loaded.current.error = Some(error.to_string());
                }
            }
        }
        loaded.current.clone()
    }
}

fn load(root: &Path) -> Result<Project, Error> {
    Project::load(root, &[]).map_err(|invalid| Error::InvalidProject(invalid.to_string()))
}

fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

fn stamps(root: &Path) -> Vec<FileStamp> {
    let folders = ["common", "business"].map(|layer| std::fs::read_dir(root.join(layer)));
    let models = folders.into_iter().flatten().flatten().flatten();
    let paths = models
        .map(|entry| entry.path())
        .chain([root.join(PROJECT_FILE)]);
    let stamp = |path: PathBuf| {
        let metadata = path.metadata().ok()?;
        Some((path, metadata.len(), metadata.modified().ok()))
    };
    paths.filter_map(stamp).collect()
}
