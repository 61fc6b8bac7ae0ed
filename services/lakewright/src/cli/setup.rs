//! `init` and `add`: making a project, and growing it.

use std::path::Path;

use anyhow::Context as _;
use serde_json::json;
use tokio_util::io::ReaderStream;

use super::context::Context;
use super::terminal::shell_word;
use crate::process::WrongCall;
use crate::scaffold;

const UPLOAD_CHUNK: usize = 1 << 20;

pub fn init(context: &Context, dir: Option<&Path>, example: Option<&str>) -> anyhow::Result<()> {
    let dir = dir.unwrap_or(&context.project);
    scaffold::examples::write_project(dir, example).map_err(wrong_call)?;
    let first_step = match example {
        Some(_) => "put files in landing/ (README.md says where to get them)",
        None => "lakewright add FILE",
    };
    let dir = dir.display().to_string();
    context.print(&json!({ "project": dir, "example": example }), |_| {
        let folder = shell_word(&dir);
        format!("Made a project in {dir}. Next:\n  cd {folder}\n  {first_step}\n  lakewright run")
    })
}

pub async fn add(context: &Context, file: &Path, name: Option<&str>) -> anyhow::Result<()> {
    // Before any file is edited: the upload will need a valid project, and its credentials.
    context.engine(&[])?;
    let added = scaffold::add::add(&context.project, file, name).map_err(wrong_call)?;

    let contents = ReaderStream::with_capacity(tokio::fs::File::open(file).await?, UPLOAD_CHUNK);
    let engine = context.engine(&[])?;
    engine
        .upload(&added.landing_path, contents)
        .await
        .with_context(|| {
            let place = format!("{}/{}", engine.project().landing, added.landing_path);
            format!("the source was added, but its file must still be copied to {place}")
        })?;
    context.print(&added, |added| {
        super::terminal::paragraph(&added.to_string())
    })
}

fn wrong_call(error: impl Into<anyhow::Error>) -> WrongCall {
    WrongCall(format!("{:#}", error.into()))
}
