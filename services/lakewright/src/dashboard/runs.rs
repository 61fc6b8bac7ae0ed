//! The list of runs, and one run.

use std::time::Duration;

use askama::Template;
use axum::Extension;
use axum::extract::{Path, Query, State};
use lakewright_runs::{Cursor, Run, RunFilter, RunStatus, TableReport};
use serde::Deserialize;

use super::frame::{Page, Trouble};
use super::paging::{PAGE_SIZE, Paging, link};
use super::run_view::RunView;
use super::wording::{Counted, InBytes, Readable, tone};
use crate::http::Problem;
use crate::service::{Access, AppState};

#[derive(Deserialize)]
pub struct ListQuery {
    status: Option<RunStatus>,
    cursor: Option<Cursor>,
}

#[derive(Template)]
#[template(path = "runs.html")]
struct RunsPage {
    runs: Vec<Run>,
    status: &'static str,
    newest: Option<String>,
    older: Option<String>,
    can_write: bool,
}

pub async fn list(
    State(state): State<AppState>,
    Extension(access): Extension<Access>,
    Query(ListQuery { status, cursor }): Query<ListQuery>,
) -> Result<Page, Trouble> {
    let page = state
        .store
        .list_digests(&RunFilter {
            status,
            cursor,
            limit: 25,
        })
        .await?;
    let status = status.map_or("", RunStatus::as_str);
    let from = |cursor: &str| link("/ui/runs", &[("status", status), ("cursor", cursor)]);
    let content = RunsPage {
        runs: page.runs,
        status,
        newest: cursor.map(|_| from("")),
        older: page.next_cursor.map(|cursor| from(&cursor.to_string())),
        can_write: access == Access::Write,
    };
    Page::new("Runs", content)
}

#[derive(Deserialize)]
pub struct RunQuery {
    #[serde(default)]
    page: usize,
}

#[derive(Template)]
#[template(path = "run.html")]
struct RunPage {
    run: Run,
    paging: Paging,
    can_write: bool,
}

impl RunPage {
    fn time_of(table: &TableReport) -> Duration {
        Duration::try_from_secs_f64(table.seconds).unwrap_or_default()
    }
}

pub async fn one(
    State(state): State<AppState>,
    Extension(access): Extension<Access>,
    Path(id): Path<String>,
    Query(query): Query<RunQuery>,
) -> Result<Page, Trouble> {
    let unknown =
        || Problem::not_found("No run has this id. It may have expired from the history.");
    let id = id.parse().map_err(|_| unknown())?;
    let mut run = state.store.get(id).await?.ok_or_else(unknown)?;
    // Among thousands of files, the few that went wrong belong on the first page.
    let drops = &mut run.report.drops;
    drops.sort_by_key(|drop| (tone(drop.outcome.as_str()) != "bad", drop.message.is_none()));
    let paging = Paging::new(query.page, drops.len(), &format!("/ui/runs/{id}"), &[]);
    Page::new(
        "Run",
        RunPage {
            run,
            paging,
            can_write: access == Access::Write,
        },
    )
}
