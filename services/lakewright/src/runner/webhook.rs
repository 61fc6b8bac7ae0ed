//! Tells the project's webhook of runs in trouble, and of alarms that are raised or cleared.

use std::time::Duration;

use lakewright_runs::{Alarm, AlarmKind, DropOutcome, News, Run, RunStatus, TableStatus};
use serde_json::{Value, json};

use super::Ended;

const TRIES: u32 = 3;
const TIMEOUT: Duration = Duration::from_secs(5);
const LINES_SHOWN: usize = 5;
const LINE_CHARACTERS: usize = 400;

/// What a run is worth telling.
#[derive(Clone, Copy)]
pub struct Occasion {
    /// Nobody asked for this very run: it is a tick's, or a repeat. Only what is new in it counts.
    pub is_routine: bool,
    /// Recoveries and stray files count too.
    pub is_unattended: bool,
}

pub fn about_run(ended: &Ended, occasion: Occasion) -> Option<Value> {
    let Ended { run, news, .. } = ended;
    let mut troubles = ended.troubles();
    troubles.retain(|alarm| alarm.kind != AlarmKind::FileUnmatched);
    // A run reports a file as rejected or held only once, so those are always new.
    let held = (run.report.drops.iter())
        .filter_map(|drop| drop.message.as_deref())
        .filter(|message| message.contains(lakewright_engine::HELD));
    let is_told = news
        .raised
        .iter()
        .any(|alarm| alarm.kind == AlarmKind::FileHeld);
    let held = Vec::from_iter(held.filter(|_| !is_told).map(line));
    let is_new =
        !held.is_empty() || run.report.files(DropOutcome::Rejected) > 0 || !news.raised.is_empty();
    let has_trouble = matches!(run.status, RunStatus::Failed | RunStatus::Partial);
    if !(has_trouble && (is_new || !occasion.is_routine)
        || occasion.is_unattended && !news.is_empty())
    {
        return None;
    }
    troubles.retain(|alarm| !news.raised.iter().any(|new| new.cause == alarm.cause));
    let lines = news
        .raised
        .iter()
        .chain(&troubles)
        .map(describe)
        .chain(held);
    let text = text(Some(headline(run)), lines.collect(), news);
    Some(json!({"text": text, "run": run, "raised": news.raised, "cleared": news.cleared}))
}

pub fn about_alarms(news: &News) -> Option<Value> {
    let headline = (!news.raised.is_empty()).then(|| "Lakewright needs attention.".into());
    let text = text(headline, news.raised.iter().map(describe).collect(), news);
    (!news.is_empty())
        .then(|| json!({"text": text, "run": null, "raised": news.raised, "cleared": news.cleared}))
}

pub async fn send(url: Option<&str>, body: Option<Value>) {
    let (Some(url), Some(body)) = (url, body) else {
        return;
    };
    for tries in 1..=TRIES {
        match post(url, &body).await {
            Ok(()) => return,
            Err(error) if tries == TRIES => {
                // A webhook's URL is its secret.
                let error = format!("{:#}", anyhow::Error::from(error.without_url()));
                tracing::error!(
                    run = body["run"]["id"].as_str(),
                    error,
                    "the webhook was not delivered"
                );
            }
            Err(_) => tokio::time::sleep(Duration::from_millis(500) * tries).await,
        }
    }
}

async fn post(url: &str, body: &Value) -> reqwest::Result<()> {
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

fn headline(run: &Run) -> String {
    let tables = run
        .report
        .tables
        .iter()
        .filter(|table| table.status == TableStatus::Failed);
    format!(
        "Lakewright run {} ended {}. Files not loaded: {}. Tables failed: {}.",
        run.id,
        run.status,
        run.report.files(DropOutcome::Rejected) + run.report.files(DropOutcome::Failed),
        tables.count()
    )
}

fn text(headline: Option<String>, troubles: Vec<String>, news: &News) -> String {
    let abridged = |mut lines: Vec<String>| {
        let more = lines.split_off(LINES_SHOWN.min(lines.len())).len();
        lines.extend((more > 0).then(|| format!("And {more} more.")));
        lines
    };
    let recovered = |alarm: &Alarm| format!("Lakewright recovered from {}", line(&name(alarm)));
    let recoveries = abridged(news.cleared.iter().map(recovered).collect());
    [Vec::from_iter(headline), abridged(troubles), recoveries]
        .concat()
        .join("\n")
}

fn name(alarm: &Alarm) -> String {
    format!("{} {}", alarm.kind, alarm.subject)
        .trim_end()
        .to_owned()
}

fn describe(alarm: &Alarm) -> String {
    line(&format!("{}: {}", name(alarm), alarm.cause))
}

/// Chat services read markup, and a cause quotes file names and values. So it is set as code, without the signs that act even there.
fn line(text: &str) -> String {
    let inert = |sign: char| match sign {
        '`' => '\'',
        '<' => '‹',
        '>' => '›',
        '@' => '＠',
        sign if sign.is_control() => ' ',
        sign => sign,
    };
    format!(
        "`{}`",
        String::from_iter(text.chars().take(LINE_CHARACTERS).map(inert))
    )
}
