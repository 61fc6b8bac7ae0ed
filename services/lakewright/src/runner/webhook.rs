//! Tells the project's webhook of runs that failed or were partial.

use std::time::Duration;

use lakewright_runs::{DropOutcome, Run, RunStatus, TableStatus};
use serde_json::json;

const TRIES: u32 = 3;
const TIMEOUT: Duration = Duration::from_secs(5);

pub async fn notify(url: Option<&str>, run: &Run) {
    let (Some(url), RunStatus::Failed | RunStatus::Partial) = (url, run.status) else {
        return;
    };
    let body = json!({ "text": headline(run), "run": run });
    for tries in 1..=TRIES {
        match post(url, &body).await {
            Ok(()) => return,
            Err(error) if tries == TRIES => {
                // A webhook's URL is its secret.
                let error = format!("{:#}", anyhow::Error::from(error.without_url()));
                tracing::error!(run = %run.id, error, "the webhook was not delivered");
            }
            Err(_) => tokio::time::sleep(Duration::from_millis(500) * tries).await,
        }
    }
}

async fn post(url: &str, body: &serde_json::Value) -> reqwest::Result<()> {
    let client = reqwest::Client::builder()
        .redirect(reqwest::redirect::Policy::none())
        .timeout(TIMEOUT)
        .build()?;
    client
        .post(url)
        .json(body)
        .send()
        .await?
        .error_for_status()
        .map(drop)
}

/// Counts only: chat services read markup in `text`, so file names and messages stay in `run`.
fn headline(run: &Run) -> String {
    let (drops, tables) = (run.report.drops.iter(), run.report.tables.iter());
    let files =
        drops.filter(|drop| matches!(drop.outcome, DropOutcome::Rejected | DropOutcome::Failed));
    let tables = tables.filter(|table| table.status == TableStatus::Failed);
    format!(
        "Lakewright run {} ended {}. Files not loaded: {}. Tables failed: {}.",
        run.id,
        run.status,
        files.count(),
        tables.count()
    )
}
