//! The read-only SQL box.

use std::time::{Duration, Instant};

use askama::Template;
use axum::Form;
use axum::extract::{Query, State};
use axum::response::Html;
use lakewright_engine::TableInfo;
use serde::Deserialize;

use super::frame::{Page, Trouble, render};
use super::grid::Grid;
use super::wording::{Counted, Readable};
use crate::http::Problem;
use crate::service::AppState;

const ROWS_SHOWN: usize = 500;

#[derive(Deserialize)]
pub struct Statement {
    #[serde(default)]
    sql: String,
}

#[derive(Template)]
#[template(path = "sql.html")]
struct SqlPage {
    sql: String,
    tables: Vec<TableInfo>,
}

#[derive(Template)]
#[template(path = "sql_result.html")]
struct SqlResult {
    result: Result<Grid, Problem>,
    elapsed: Duration,
}

/// A link can fill the box, but only a person runs it.
pub async fn page(
    State(state): State<AppState>,
    Query(Statement { mut sql }): Query<Statement>,
) -> Result<Page, Trouble> {
    let tables = state.read(async |engine| engine.tables().await).await?;
    if sql.is_empty() {
        let example = tables.iter().rfind(|table| table.layer != "system");
        sql = starter(example.map_or("system.drops", |table| &table.name));
    }
    Page::new("SQL", SqlPage { sql, tables })
}

/// A mistake in the SQL is an ordinary result here, shown where the rows would be.
pub async fn result(
    State(state): State<AppState>,
    Form(Statement { sql }): Form<Statement>,
) -> Result<Html<String>, Problem> {
    let (limits, start) = (state.settings.query_limits(), Instant::now());
    let result = state
        .read(move |engine| async move {
            Grid::of(engine.query(&sql, &[], limits).await?, ROWS_SHOWN).await
        })
        .await;
    render(SqlResult {
        result: result.map_err(Problem::from),
        elapsed: start.elapsed(),
    })
}

pub fn starter(table: &str) -> String {
    format!("SELECT *\nFROM {table}\nLIMIT 100")
}
