//! The options that all commands share.

use std::path::PathBuf;

use lakewright_engine::Engine;
use lakewright_project::Project;
use serde::Serialize;

use super::terminal;

/// What every command is given.
pub struct Context {
    pub project: PathBuf,
    pub json: bool,
}

impl Context {
    /// A mistake in a model stops only the commands that compile it.
    pub fn engine(&self, vars: &[(String, String)]) -> anyhow::Result<Engine> {
        Ok(crate::runner::open_engine(Project::load_leniently(
            &self.project,
            vars,
        )?)?)
    }

    /// Prints a result as JSON or, by default, as `text` puts it.
    pub fn print<T: Serialize>(
        &self,
        result: &T,
        text: impl FnOnce(&T) -> String,
    ) -> anyhow::Result<()> {
        let text = match self.json {
            true => serde_json::to_string_pretty(result)?,
            false => text(result),
        };
        Ok(terminal::print(text.trim_end())?)
    }
}
