//! Trying a project out without publishing anything: its `tests`, and the `diff` that a run would make.

pub(crate) mod diff;
pub(crate) mod tests;

use tempfile::TempDir;

use crate::{Error, Result};

fn scratch_folder() -> Result<TempDir> {
    TempDir::with_prefix("lakewright-trial-").map_err(|error| {
        Error::Storage(format!(
            "cannot make a temporary folder: {error}. TMPDIR says where"
        ))
    })
}
