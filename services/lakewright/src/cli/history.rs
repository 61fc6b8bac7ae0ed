//! `runs`: the history. It needs the run database alone, so it works while the lake does not.

use lakewright_project::Project;
use lakewright_runs::{Run, RunFilter, RunPage, RunStatus, RunStore};
use uuid::Uuid;

use super::context::Context;
use super::summary;
use super::terminal::{Table, number, or_blank, seconds, time};
use crate::process::WrongCall;

pub async fn show(context: &Context, id: Uuid) -> anyhow::Result<()> {
    let mut runs = Vec::new();
    if let Some(store) = open(context).await? {
        runs = as_they_stand(&store, store.get(id).await?.into_iter().collect()).await?;
        store.close().await;
    }
    let missing = || {
        WrongCall(format!(
            "there is no run {id}; `lakewright runs` lists them"
        ))
    };
    context.print(runs.first().ok_or_else(missing)?, summary::run)
}

pub async fn list(context: &Context, status: Option<RunStatus>, limit: u32) -> anyhow::Result<()> {
    let mut page = RunPage::default();
    if let Some(store) = open(context).await? {
        page = store
            .list(&RunFilter {
                status,
                cursor: None,
                limit,
            })
            .await?;
        page.runs = as_they_stand(&store, page.runs).await?;
        page.runs
            .retain(|run| status.is_none_or(|status| run.status == status));
        store.close().await;
    }
    context.print(&page, |page| match page.runs.is_empty() {
        true => "No runs to show.".to_owned(),
        false => table(&page.runs),
    })
}

async fn open(context: &Context) -> anyhow::Result<Option<RunStore>> {
    let project = Project::load_leniently(&context.project, &[])?;
    Ok(RunStore::open_existing(&project.database).await?)
}

/// After a crash, a run stays `running` in the database until the next one starts. If nobody holds
/// the turn, it is shown as it will then be recorded.
async fn as_they_stand(store: &RunStore, mut runs: Vec<Run>) -> anyhow::Result<Vec<Run>> {
    for run in runs
        .iter_mut()
        .filter(|run| run.status == RunStatus::Running)
    {
        if let Some(_turn) = store.try_turn().await?
            && let Some(current) = store.get(run.id).await?
        {
            *run = if current.status == RunStatus::Running {
                current.cut_off()
            } else {
                current
            };
        }
    }
    Ok(runs)
}

fn table(runs: &[Run]) -> String {
    let mut table = Table::new(&[
        "RUN",
        "CREATED (UTC)",
        "TRIGGER",
        "STATUS",
        "TIME>",
        "FILES>",
        "ROWS>",
        "JOB",
    ]);
    for run in runs {
        let job = run.request.to_string();
        table.row([
            run.id.to_string(),
            time(run.created_at),
            run.trigger.to_string(),
            run.status.to_string(),
            or_blank(crate::runner::duration(run).map(seconds)),
            number(run.report.drops.len() as u64),
            number(run.report.drops.iter().map(|drop| drop.rows).sum()),
            job,
        ]);
    }
    table.text()
}
