//! The run history.

use std::collections::HashMap;
use std::sync::Arc;

use axum::extract::State;
use axum::http::{HeaderMap, StatusCode, header};
use axum::response::{IntoResponse, Response};
use axum::{Extension, Json};
use bytes::Bytes;
use lakewright_runs::{Cursor, Run, RunFilter, RunPage, RunStatus, RunStore};
use serde::Deserialize;
use tokio::sync::Mutex;
use utoipa::IntoParams;
use uuid::Uuid;

use super::Problem;
use super::extract::{self, Path, Query};
use crate::service::AppState;

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
pub struct Listing {
    #[param(inline, nullable = false)]
    status: Option<RunStatus>,
    #[param(minimum = 1, maximum = 1000, default = 50)]
    limit: Option<u32>,
    /// The `next_cursor` of the page before.
    #[param(value_type = Option<String>, pattern = "^[0-9]+$")]
    cursor: Option<Cursor>,
}

/// List runs, newest first
#[utoipa::path(
    get, path = "/runs", tag = "runs", params(Listing),
    responses(
        (status = 200, description = "A page of runs", body = RunPage, headers(("ETag" = String))),
        (status = 304, description = "The page is still the one that If-None-Match names"),
    ),
)]
pub async fn list_runs(
    State(state): State<AppState>,
    Extension(pages): Extension<Arc<RunPages>>,
    Query(listing): Query<Listing>,
    headers: HeaderMap,
) -> Result<Response, Problem> {
    let filter = RunFilter {
        status: listing.status,
        cursor: listing.cursor,
        limit: extract::limit(listing.limit, 50, 1000)?,
    };
    Ok(pages.get(&state.store, filter).await?.answer(&headers))
}

/// Show one run, with its progress if it is running
#[utoipa::path(
    get, path = "/runs/{id}", tag = "runs", params(("id" = Uuid, Path)),
    responses(
        (status = 200, description = "The run", body = Run, headers(("ETag" = String))),
        (status = 304, description = "The run is still as If-None-Match has it"),
    ),
)]
pub async fn get_run(
    State(state): State<AppState>,
    Path(id): Path<String>,
    headers: HeaderMap,
) -> Result<Response, Problem> {
    let run = state
        .store
        .get(run_id(&id)?)
        .await?
        .ok_or_else(no_such_run)?;
    Ok(Tagged::new(&run)?.answer(&headers))
}

/// Cancel a run
///
/// Tables that the run has already refreshed stay so, and the next run does the rest.
#[utoipa::path(
    post, path = "/runs/{id}/cancel", tag = "runs", params(("id" = Uuid, Path)),
    responses(
        (status = 200, description = "The run is cancelled", body = Run),
        (status = 202, description = "The run has been asked to stop", body = Run),
    ),
)]
pub async fn cancel_run(
    State(state): State<AppState>,
    Path(id): Path<String>,
) -> Result<(StatusCode, Json<Run>), Problem> {
    let run = state
        .store
        .cancel(run_id(&id)?)
        .await?
        .ok_or_else(no_such_run)?;
    state.queue.wake();
    match run.status {
        RunStatus::Cancelled => Ok((StatusCode::OK, Json(run))),
        RunStatus::Running => Ok((StatusCode::ACCEPTED, Json(run))),
        ended => {
            let detail = format!("This run has already ended, as {ended}.");
            Err(Problem::new(StatusCode::CONFLICT, detail))
        }
    }
}

fn run_id(text: &str) -> Result<Uuid, Problem> {
    text.parse().map_err(|_| no_such_run())
}

fn no_such_run() -> Problem {
    Problem::not_found("There is no run with this id. GET /runs lists those that are kept.")
}

/// Pages that were rendered at the database's current revision. A poll that finds one here costs
/// the database a single row, however long the history is.
#[derive(Default)]
pub struct RunPages(Mutex<(i64, HashMap<RunFilter, Tagged>)>);

impl RunPages {
    const MAX_BYTES: usize = 16 << 20;
    const MAX_PAGES: usize = 64;

    async fn get(&self, store: &RunStore, filter: RunFilter) -> Result<Tagged, Problem> {
        let revision = store.revision().await?;
        // Held while a page is rendered, so that many pollers render it once between them.
        let mut cache = self.0.lock().await;
        let (rendered_at, pages) = &mut *cache;
        if *rendered_at != revision {
            *rendered_at = revision;
            pages.clear();
        }
        if let Some(page) = pages.get(&filter) {
            return Ok(page.clone());
        }

        let page = Tagged::new(&store.list(&filter).await?)?;
        let held: usize = pages.values().map(|page| page.json.len()).sum();
        if pages.len() >= Self::MAX_PAGES || held > Self::MAX_BYTES {
            pages.clear();
        }
        pages.insert(filter, page.clone());
        Ok(page)
    }
}

/// JSON with an ETag that depends on its content alone, and so is the same on every instance.
#[derive(Clone)]
struct Tagged {
    json: Bytes,
    etag: String,
}

impl Tagged {
    fn new(value: &impl serde::Serialize) -> Result<Self, Problem> {
        let json = serde_json::to_vec(value).map_err(Problem::internal)?;
        let etag = format!("\"{}\"", &blake3::hash(&json).to_hex()[..32]);
        Ok(Self {
            json: json.into(),
            etag,
        })
    }

    fn answer(self, request: &HeaderMap) -> Response {
        let lists = request
            .get_all(header::IF_NONE_MATCH)
            .iter()
            .filter_map(|list| list.to_str().ok());
        let mut held = lists.flat_map(|list| list.split(',')).map(str::trim);
        let unchanged = held.any(|tag| tag == "*" || tag.trim_start_matches("W/") == self.etag);

        let headers = [
            (header::ETAG, self.etag.as_str()),
            (header::CACHE_CONTROL, "no-cache"),
        ];
        if unchanged {
            return (StatusCode::NOT_MODIFIED, headers).into_response();
        }
        (
            headers,
            [(header::CONTENT_TYPE, "application/json")],
            self.json,
        )
            .into_response()
    }
}
