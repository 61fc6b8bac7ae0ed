//! Uploads into the landing zone.

use std::io;
use std::sync::{Arc, OnceLock};

use axum::Json;
use axum::body::Body;
use axum::extract::State;
use axum::http::StatusCode;
use bytes::Bytes;
use bytesize::ByteSize;
use futures::{Stream, StreamExt, TryStreamExt, stream};
use serde::Serialize;
use tokio::time::timeout;
use utoipa::ToSchema;

use super::Problem;
use super::extract::{BODY_TIMEOUT, Path, too_large, within_declared_limit};
use crate::service::AppState;

#[derive(Serialize, ToSchema)]
pub struct Uploaded {
    path: String,
    bytes: u64,
}

/// Put a file in the landing zone
///
/// The file appears whole or not at all, and replaces any at that path. No run is started.
#[utoipa::path(
    put, path = "/landing/{path}", tag = "drops",
    params((
        "path" = String, Path, example = "trips/2024-01.csv",
        description = "Relative to the landing zone. Its slashes need no escaping.",
    )),
    request_body(content_type = "application/octet-stream", description = "The file's bytes"),
    responses((status = 201, description = "The file is in place", body = Uploaded)),
)]
pub async fn upload(
    State(state): State<AppState>,
    Path(path): Path<String>,
    body: Body,
) -> Result<(StatusCode, Json<Uploaded>), Problem> {
    let limit = state.settings.max_upload;
    // The engine only learns that the body broke off; the caller is told why.
    let fault = Arc::new(OnceLock::new());
    let chunks = chunks(within_declared_limit(body, limit)?, limit).map_err({
        let fault = fault.clone();
        move |problem| io::Error::other(fault.get_or_init(|| problem).detail.clone())
    });

    // Making the folder again would hide that its volume is missing.
    if matches!(&state.engine().await.project().landing, lakewright_project::Location::Folder(folder) if !folder.exists())
        && let Some(loss) = state.losses().await.landing
    {
        return Err(loss.into());
    }
    let uploaded = state.errand(|engine| async move {
        let bytes = engine.upload(&path, chunks.boxed()).await?;
        Ok(Uploaded { path, bytes })
    });
    match uploaded.await {
        Ok(uploaded) => Ok((StatusCode::CREATED, Json(uploaded))),
        Err(error) => Err(fault.get().cloned().unwrap_or_else(|| error.into())),
    }
}

fn chunks(body: Body, limit: ByteSize) -> impl Stream<Item = Result<Bytes, Problem>> {
    stream::try_unfold(
        (body.into_data_stream(), 0),
        move |(mut body, before)| async move {
            let Ok(next) = timeout(BODY_TIMEOUT, body.try_next()).await else {
                return Err(Problem::new(
                    StatusCode::REQUEST_TIMEOUT,
                    "The upload stalled.",
                ));
            };
            let broken = |cause| Problem::bad_request(format!("The upload broke off: {cause}"));
            let Some(chunk) = next.map_err(broken)? else {
                return Ok(None);
            };
            match before + chunk.len() as u64 {
                total if total > limit.as_u64() => Err(too_large(limit)),
                total => Ok(Some((chunk, (body, total)))),
            }
        },
    )
}
