//! The engine, with whatever this build can add to it.

use lakewright_engine::{Engine, Error};
use lakewright_project::Project;

pub fn open_engine(project: Project) -> Result<Engine, Error> {
    let engine = Engine::open(project)?;
    #[cfg(feature = "cluster")]
    let engine = engine.with_cluster(std::sync::Arc::new(lakewright_cluster::Client::default()));
    Ok(engine)
}
