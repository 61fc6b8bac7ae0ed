//! The lake's tables.

use axum::Json;
use axum::extract::State;
use axum::http::HeaderMap;
use axum::response::Response;
use lakewright_engine::{Profile, TableInfo, TableVersion};
use serde::{Deserialize, Serialize};
use utoipa::{IntoParams, ToSchema};

use super::Problem;
use super::extract::{self, Path, Query};
use super::query::{RowFormat, RowSet, RowsRequest, send_rows};
use crate::service::AppState;

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Path)]
pub struct TablePath {
    /// `staging`, `common`, `business` or `system`. Rows and profiles also take `source`.
    #[param(example = "system")]
    layer: String,
    #[param(example = "drops")]
    name: String,
}

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
pub struct RowOptions {
    /// 10,000 by default for JSON. CSV without a limit is the whole table, or an error.
    #[param(minimum = 1, maximum = 1000000)]
    limit: Option<u64>,
    /// Without it, `Accept: text/csv` asks for CSV.
    #[param(inline, nullable = false)]
    format: Option<RowFormat>,
}

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
pub struct VersionOptions {
    #[param(minimum = 1, maximum = 1000, default = 50)]
    limit: Option<u32>,
}

#[derive(Serialize, ToSchema)]
pub struct TableList {
    /// Each table comes after those that it reads.
    tables: Vec<TableInfo>,
}

#[derive(Serialize, ToSchema)]
pub struct VersionList {
    /// Newest first.
    versions: Vec<TableVersion>,
}

/// List the tables, with schema, version, location, freshness and lineage
#[utoipa::path(
    get, path = "/tables", tag = "tables",
    responses((status = 200, description = "Every stored table", body = TableList)),
)]
pub async fn list_tables(State(state): State<AppState>) -> Result<Json<TableList>, Problem> {
    let tables = state
        .read(|engine| async move { engine.tables().await })
        .await?;
    Ok(Json(TableList { tables }))
}

/// Show one table
#[utoipa::path(
    get, path = "/tables/{layer}/{name}", tag = "tables", params(TablePath),
    responses((status = 200, description = "The table", body = TableInfo)),
)]
pub async fn get_table(
    State(state): State<AppState>,
    Path(path): Path<TablePath>,
) -> Result<Json<TableInfo>, Problem> {
    let name = path.resolve(&state).await?;
    let tables = state
        .read(|engine| async move { engine.tables().await })
        .await?;
    let table = tables.into_iter().find(|table| table.name == name);
    table.map(Json).ok_or_else(|| path.not_found())
}

/// Read a table's rows
#[utoipa::path(
    get, path = "/tables/{layer}/{name}/rows", tag = "tables", params(TablePath, RowOptions),
    responses((
        status = 200, description = "The rows",
        content((RowSet = "application/json"), (String = "text/csv")),
    )),
)]
pub async fn table_rows(
    State(state): State<AppState>,
    Path(path): Path<TablePath>,
    Query(options): Query<RowOptions>,
    headers: HeaderMap,
) -> Result<Response, Problem> {
    let name = path.resolve(&state).await?;
    let request = RowsRequest {
        sql: format!(r#"SELECT * FROM "{}"."{}""#, path.layer, path.name),
        params: Vec::new(),
        limit: options.limit,
        format: options.format.unwrap_or(RowFormat::accepted(&headers)),
        file_name: format!("{name}.csv"),
    };
    send_rows(&state, request).await
}

/// List a table's latest Delta versions
#[utoipa::path(
    get, path = "/tables/{layer}/{name}/versions", tag = "tables", params(TablePath, VersionOptions),
    responses((status = 200, description = "The versions", body = VersionList)),
)]
pub async fn table_versions(
    State(state): State<AppState>,
    Path(path): Path<TablePath>,
    Query(options): Query<VersionOptions>,
) -> Result<Json<VersionList>, Problem> {
    let limit = extract::limit(options.limit, 50, 1000)? as usize;
    let name = path.resolve(&state).await?;
    let versions = state.read(|engine| async move { engine.versions(&name, limit).await });
    Ok(Json(VersionList {
        versions: versions.await?,
    }))
}

/// Count nulls and duplicates, and give each column's range and quantiles
#[utoipa::path(
    get, path = "/tables/{layer}/{name}/profile", tag = "tables", params(TablePath),
    responses((status = 200, description = "The profile", body = Profile)),
)]
pub async fn table_profile(
    State(state): State<AppState>,
    Path(path): Path<TablePath>,
) -> Result<Json<Profile>, Problem> {
    let (name, limits) = (path.resolve(&state).await?, state.settings.query_limits());
    let profile = state.read(|engine| async move { engine.profile(&name, limits).await });
    Ok(Json(profile.await?))
}

impl TablePath {
    /// `layer.name`, if the project has that table. Only then are the two safe in SQL and headers.
    async fn resolve(&self, state: &AppState) -> Result<String, Problem> {
        let engine = state.engine().await;
        let (project, name) = (engine.project(), self.name.as_str());
        let exists = match self.layer.as_str() {
            "staging" | "source" => project.source(name).is_some(),
            "system" => matches!(name, "drops" | "quarantine"),
            layer => project
                .models
                .iter()
                .any(|model| model.layer.as_str() == layer && model.name == name),
        };
        exists
            .then(|| format!("{}.{name}", self.layer))
            .ok_or_else(|| self.not_found())
    }

    fn not_found(&self) -> Problem {
        let Self { layer, name } = self;
        Problem::not_found(format!(
            "There is no table {layer}.{name}. GET /tables lists them."
        ))
    }
}
