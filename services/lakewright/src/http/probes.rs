//! What orchestrators and Prometheus ask.

use std::time::Duration;

use axum::extract::State;
use axum::http::{StatusCode, header};
use axum::response::IntoResponse;
use axum::{Extension, Json};
use lakewright_engine::Error;
use lakewright_runs::Alarm;
use serde::{Deserialize, Serialize};
use tokio::time::timeout;
use utoipa::{IntoParams, ToSchema};

use super::Problem;
use super::extract::Query;
use crate::service::{Access, AppState, Standing};

/// Under Prometheus's default scrape time-out, so that a store that hangs is reported as down.
const PATIENCE: Duration = Duration::from_secs(8);

#[derive(Serialize, ToSchema)]
pub struct Health {
    /// Always `ok`.
    status: &'static str,
}

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
pub struct Scope {
    /// `lake` asks only whether the tables can be read.
    #[param(inline, nullable = false)]
    only: Option<Part>,
}

#[derive(Clone, Copy, Deserialize, ToSchema)]
#[serde(rename_all = "lowercase")]
enum Part {
    Lake,
}

#[derive(Serialize, ToSchema)]
pub struct Status {
    /// The gravest first.
    alarms: Vec<Alarm>,
    /// The process that is running or doing maintenance. Null if none is.
    turn: Option<String>,
    /// Why the project's files do not load, or a model does not compile.
    project_error: Option<String>,
}

/// Say whether the process is alive
#[utoipa::path(
    get, path = "/healthz", tag = "service", security(()),
    responses((status = 200, description = "It is", body = Health)),
)]
pub async fn health() -> Json<Health> {
    Json(Health { status: "ok" })
}

/// Say whether the landing zone, the lake and the run database all answer
#[utoipa::path(
    get, path = "/readyz", tag = "service", params(Scope), security(()),
    responses((status = 200, description = "They do", body = Health)),
)]
pub async fn readiness(
    State(state): State<AppState>,
    Extension(access): Extension<Access>,
    Query(Scope { only }): Query<Scope>,
) -> Result<Json<Health>, Problem> {
    let stores = state.errand(|engine| {
        in_time(async move {
            match only {
                Some(Part::Lake) => engine.check_lake().await,
                None => engine.check_stores().await,
            }
        })
    });
    let database = in_time(async {
        match only {
            Some(Part::Lake) => Ok(()),
            None => (state.store.revision().await.map(drop))
                .map_err(|error| Error::Storage(error.to_string())),
        }
    });
    let (part, error) = match tokio::join!(stores, database) {
        (Ok(()), Ok(())) => return Ok(health().await),
        (Err(error), _) => ("The landing zone or the lake", error),
        (_, Err(error)) => ("The run database", error),
    };
    tracing::warn!(part, %error, "not ready");
    // Probes need no token, and the cause names hosts and buckets.
    let detail = match access {
        Access::None => format!("{part} is not ready. The service's log says why."),
        _ => format!("{part} is not ready: {error}"),
    };
    Err(Problem::new(StatusCode::SERVICE_UNAVAILABLE, detail))
}

/// Show the alarms that stand, and who has the turn to run
#[utoipa::path(
    get, path = "/status", tag = "service",
    responses((status = 200, description = "How things stand", body = Status)),
)]
pub async fn status(State(state): State<AppState>) -> Json<Status> {
    let (alarms, turn, project_error) = tokio::join!(
        state.standing_alarms(),
        state.store.turn_holder(),
        state.project_error()
    );
    Json(Status {
        alarms,
        turn: turn.ok().flatten(),
        project_error,
    })
}

/// Give metrics in Prometheus's text format
#[utoipa::path(
    get, path = "/metrics", tag = "service",
    responses((status = 200, description = "The metrics", body = String, content_type = "text/plain")),
)]
pub async fn metrics(State(state): State<AppState>) -> Result<impl IntoResponse, Problem> {
    let tables = in_time(async {
        let tables = state.errand(async |engine| engine.tables().await).await?;
        match tables.iter().any(|table| table.version.is_some()) {
            true => Ok(tables),
            false => state.losses().await.lake.map_or(Ok(tables), Err),
        }
    });
    let (tables, unfinished, alarms, project_error) = tokio::join!(
        tables,
        timeout(PATIENCE, state.store.unfinished()),
        state.standing_alarms(),
        state.project_error()
    );
    let standing = Standing {
        tables: tables
            .inspect_err(|error| tracing::warn!(%error, "no table metrics"))
            .ok(),
        unfinished: unfinished.ok().and_then(Result::ok),
        project_valid: project_error.is_none(),
        alarms,
    };
    let text = state.metrics.render(&standing).map_err(Problem::internal)?;
    Ok((
        [(
            header::CONTENT_TYPE,
            "text/plain; version=0.0.4; charset=utf-8",
        )],
        text,
    ))
}

async fn in_time<T>(check: impl Future<Output = Result<T, Error>>) -> Result<T, Error> {
    let silent = |_| Error::Storage(format!("no answer in {} seconds", PATIENCE.as_secs()));
    timeout(PATIENCE, check).await.map_err(silent)?
}
