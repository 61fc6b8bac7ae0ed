//! The dashboard: pages rendered on the server, and one small script that keeps them live.
//!
//! Pages only read. Whatever changes the lake goes from the script to the JSON API, so the
//! dashboard can do nothing that its token could not do with curl.

mod chart;
mod files;
mod frame;
mod grid;
mod insights;
mod overview;
mod paging;
mod quality;
mod run_view;
mod runs;
mod sign_in;
mod sql;
mod table;
mod wording;

use axum::Router;
use axum::http::header::{CACHE_CONTROL, CONTENT_TYPE};
use axum::middleware::from_fn_with_state;
use axum::routing::{MethodRouter, get};

use crate::service::AppState;

pub fn routes(state: &AppState) -> Router<AppState> {
    Router::new()
        .route("/", get(overview::page))
        .route("/ui/activity", get(frame::activity))
        .route("/ui/runs", get(runs::list))
        .route("/ui/runs/{id}", get(runs::one))
        .route("/ui/files", get(files::page))
        .route("/ui/quality", get(quality::page))
        .route("/ui/quality.csv", get(quality::download))
        .route("/ui/tables/{name}", get(table::page))
        .route("/ui/tables/{name}/profile", get(table::profile))
        .route("/ui/insights", get(insights::page))
        .route("/ui/sql", get(sql::page).post(sql::result))
        .route_layer(axum::middleware::from_fn(sign_in::require_reader))
        .route_layer(from_fn_with_state(state.clone(), frame::wrap))
        .route(
            "/ui/style.css",
            asset("text/css; charset=utf-8", include_str!("assets/style.css")),
        )
        .route(
            "/ui/script.js",
            asset(
                "text/javascript; charset=utf-8",
                include_str!("assets/script.js"),
            ),
        )
        .route(
            "/ui/icon.svg",
            asset("image/svg+xml", include_str!("assets/icon.svg")),
        )
}

fn asset(content_type: &'static str, text: &'static str) -> MethodRouter<AppState> {
    get(move || async move {
        (
            [(CONTENT_TYPE, content_type), (CACHE_CONTROL, "no-cache")],
            text,
        )
    })
}
