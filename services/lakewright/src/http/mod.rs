//! The HTTP interface: its routes, who may use them, and their description.

mod access;
mod drops;
mod events;
mod extract;
mod landing;
mod openapi;
mod probes;
mod problem;
mod query;
mod runs;
mod tables;
mod trigger;

use std::sync::Arc;
use std::time::Instant;

use axum::extract::{MatchedPath, Request, State};
use axum::http::{HeaderValue, Method, StatusCode, header};
use axum::middleware::{Next, from_fn_with_state};
use axum::response::Response;
use axum::routing::put;
use axum::{Extension, Router};
use utoipa::OpenApi;
use utoipa_axum::router::OpenApiRouter;
use utoipa_axum::routes;

pub use problem::Problem;
pub use query::{RowFormat, RowsRequest, send_rows};

use crate::service::{Access, AppState};

/// The API, with `pages` beside it. Both are behind the same check of the caller, and are counted
/// and logged alike.
pub fn router(state: AppState, pages: Router<AppState>) -> Router {
    let open = OpenApiRouter::with_openapi(openapi::Api::openapi())
        .routes(routes!(probes::health))
        .routes(routes!(probes::readiness));
    let reading = OpenApiRouter::default()
        .routes(routes!(runs::list_runs))
        .routes(routes!(runs::get_run))
        .routes(routes!(drops::list_drops))
        .routes(routes!(tables::list_tables))
        .routes(routes!(tables::get_table))
        .routes(routes!(tables::table_rows))
        .routes(routes!(tables::table_versions))
        .routes(routes!(tables::table_profile))
        .routes(routes!(query::query))
        .routes(routes!(probes::status))
        .routes(routes!(probes::metrics))
        .routes(routes!(openapi::description))
        .route_layer(Extension(Arc::new(runs::RunPages::default())))
        .route_layer(from_fn_with_state(Access::Read, access::require));
    let writing = OpenApiRouter::default()
        .routes(routes!(trigger::ingest))
        .routes(routes!(trigger::retract))
        .routes(routes!(trigger::restore))
        .routes(routes!(runs::cancel_run))
        .routes(routes!(events::s3_event))
        // OpenAPI has no way to write a wildcard, so `Api` lists this one under its own path.
        .route("/landing/{*path}", put(landing::upload))
        .route_layer(from_fn_with_state(Access::Write, access::require));
    let (api, description) = open.merge(reading).merge(writing).split_for_parts();

    api.layer(openapi::served(description))
        .merge(pages)
        .fallback(no_such_route)
        .method_not_allowed_fallback(no_such_method)
        .layer(from_fn_with_state(state.clone(), access::identify))
        .layer(from_fn_with_state(state.clone(), observe))
        .with_state(state)
}

async fn no_such_route() -> Problem {
    Problem::not_found("There is no such route. GET /openapi.json lists them.")
}

async fn no_such_method(method: Method) -> Problem {
    let detail = format!("This route does not take {method}. The Allow header says what it takes.");
    Problem::new(StatusCode::METHOD_NOT_ALLOWED, detail)
}

/// Counts and logs each request by its route's pattern: a path or a query could hold anything.
async fn observe(State(state): State<AppState>, request: Request, next: Next) -> Response {
    let began = Instant::now();
    let method = request.method().clone();
    let route = request.extensions().get::<MatchedPath>().cloned();
    let route = route.as_ref().map_or("none", MatchedPath::as_str);

    let mut response = next.run(request).await;
    let no_sniffing = HeaderValue::from_static("nosniff");
    response
        .headers_mut()
        .insert(header::X_CONTENT_TYPE_OPTIONS, no_sniffing);

    let took = began.elapsed();
    state
        .metrics
        .answered(&method, route, response.status(), took);
    let (status, seconds) = (response.status().as_u16(), took.as_secs_f64());
    // Pollers and probes would drown all else.
    if method.is_safe() {
        tracing::debug!(%method, route, status, seconds, "request");
    } else {
        tracing::info!(%method, route, status, seconds, "request");
    }
    response
}
