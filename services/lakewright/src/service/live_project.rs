//! The project as its files now define it.

use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant, SystemTime};

use lakewright_engine::{Engine, Error};
use lakewright_project::{PROJECT_FILE, Project};

use crate::queries::Pool;

/// Whether a model compiles depends on the files too, which another instance may have loaded.
const VERDICT_LIFE: Duration = Duration::from_secs(60);
const VERDICT_PATIENCE: Duration = Duration::from_secs(5);

/// Follows edits. After one that breaks the project it keeps the last definition that loaded, so
/// that tables stay readable. Runs never use that: they fail, and say why.
#[derive(Clone)]
pub struct LiveProject {
    root: Arc<Path>,
    /// Has connections of its own, so that a run's traffic is not served by the query threads.
    for_runs: Arc<Mutex<Engine>>,
    loaded: Arc<Mutex<Loaded>>,
    pub queries: Pool,
}

struct Loaded {
    files: Vec<FileStamp>,
    current: Current,
}

#[derive(Clone)]
pub struct Current {
    pub engine: Engine,
    /// Why the files on disk do not load.
    error: Option<String>,
    /// When the models were last compiled, and what came of it.
    verdict: Arc<Mutex<Option<Verdict>>>,
}

type Verdict = (Instant, Option<String>);

impl Current {
    fn new(engine: Engine) -> Self {
        Self {
            engine,
            error: None,
            verdict: Arc::default(),
        }
    }

    /// None also if the lake keeps that from being known.
    pub async fn fault(&self) -> Option<String> {
        if self.error.is_some() {
            return self.error.clone();
        }
        let recent = lock(&self.verdict)
            .clone()
            .filter(|(when, _)| when.elapsed() < VERDICT_LIFE);
        if let Some((_, fault)) = recent {
            return fault;
        }
        let fault = match tokio::time::timeout(VERDICT_PATIENCE, self.engine.validate()).await {
            Ok(Ok(())) => None,
            Ok(Err(Error::InvalidProject(fault))) => Some(fault),
            Ok(Err(_)) | Err(_) => return None,
        };
        *lock(&self.verdict) = Some((Instant::now(), fault.clone()));
        fault
    }
}

type FileStamp = (PathBuf, u64, Option<SystemTime>);

impl LiveProject {
    pub fn open(root: &Path) -> Result<Self, Error> {
        let files = stamps(root);
        let project = load(root)?;
        let for_runs = Arc::new(Mutex::new(crate::runner::open_engine(project.clone())?));
        let for_reads = crate::runner::open_engine(project)?;
        let queries = Pool::default();
        let current = Current::new(for_reads.with_query_host(Arc::new(queries.clone())));
        let loaded = Arc::new(Mutex::new(Loaded { files, current }));
        Ok(Self {
            root: root.into(),
            for_runs,
            loaded,
            queries,
        })
    }

    /// Loads the project anew, blocking while it does.
    pub fn for_run(&self) -> Result<Engine, Error> {
        let mut engine = lock(&self.for_runs);
        *engine = engine
            .reopen(load(&self.root)?)?
            .with_snapshots_of(&self.refresh().engine);
        Ok(engine.clone())
    }

    /// Call when files were loaded, since their columns may mend or break a model.
    pub fn forget_verdict(&self) {
        *lock(&lock(&self.loaded).current.verdict) = None;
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
                Ok(engine) => loaded.current = Current::new(engine),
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
    Project::load_leniently(root, &[]).map_err(|invalid| Error::InvalidProject(invalid.to_string()))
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
