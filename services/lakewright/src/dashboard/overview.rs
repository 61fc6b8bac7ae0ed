//! The first page: the pipeline as a graph, the last and the next run, and what needs a person.

use std::collections::HashMap;

use askama::Template;
use axum::Extension;
use axum::extract::State;
use chrono::{DateTime, Utc};
use lakewright_engine::{LedgerItem, Ledgers, TableInfo};
use lakewright_project::Project;
use lakewright_runs::{Alarm, AlarmKind, DropOutcome, Run, RunFilter, TableStatus};

use super::files::FileView;
use super::frame::{Page, Trouble};
use super::paging::link;
use super::run_view::RunView;
use super::wording::{Counted, Readable, tone};
use crate::service::{Access, AppState};

const LAYERS: [(&str, &str); 3] = [
    ("staging", "text, as it came"),
    ("common", "typed and checked"),
    ("business", "ready for BI"),
];
const CONCERNS_SHOWN: usize = 5;

#[derive(Template)]
#[template(path = "overview.html")]
struct Overview {
    project: Project,
    project_error: Option<String>,
    tables: Vec<TableInfo>,
    files: Ledgers,
    last_run: Option<Run>,
    next_run: Option<DateTime<Utc>>,
    alarms: Vec<Alarm>,
    can_write: bool,
}

struct Concern {
    state: &'static str,
    subject: String,
    link: String,
    detail: String,
}

pub async fn page(
    State(state): State<AppState>,
    Extension(access): Extension<Access>,
) -> Result<Page, Trouble> {
    let project = state.engine().await.project().clone();
    let (tables, files, stale) = state
        .read(async |engine| {
            tokio::try_join!(engine.tables(), engine.ledgers(), engine.stale_sources())
        })
        .await?;
    let filter = RunFilter {
        status: None,
        cursor: None,
        limit: 10,
    };
    // The page has most to say when the database is down.
    let recent = state.store.list_digests(&filter).await.unwrap_or_default();
    // The lake knows these kinds better: to the second, and file by file.
    let mut alarms = state.standing_alarms().await;
    alarms.retain(|alarm| {
        !matches!(
            alarm.kind,
            AlarmKind::SourceStale | AlarmKind::FileRejected | AlarmKind::FileHeld
        )
    });
    alarms.extend(
        stale
            .iter()
            .map(|(source, why)| Alarm::new(AlarmKind::SourceStale, source, why)),
    );
    let overview = Overview {
        project_error: state.project_error().await,
        tables: untangled(tables),
        files,
        alarms,
        last_run: recent.runs.into_iter().find(|run| !run.is_active()),
        next_run: project
            .schedule
            .as_ref()
            .and_then(|schedule| schedule.next_after(Utc::now())),
        can_write: access == Access::Write,
        project,
    };
    Page::new("Overview", overview)
}

/// Puts each model level with the mean of its inputs, so that few of the graph's edges cross.
/// `tables` comes in dependency order.
fn untangled(mut tables: Vec<TableInfo>) -> Vec<TableInfo> {
    let mut heights: HashMap<String, f64> = HashMap::new();
    for (place, table) in tables.iter().enumerate() {
        let inputs: Vec<f64> = table
            .inputs
            .iter()
            .filter_map(|input| heights.get(input).copied())
            .collect();
        let height = match inputs.len() {
            0 => place as f64,
            count => inputs.iter().sum::<f64>() / count as f64,
        };
        heights.insert(table.name.clone(), height);
    }
    tables.sort_by(|a, b| heights[&a.name].total_cmp(&heights[&b.name]));
    tables
}

/// Where an upload goes: the folders of a source's glob that come before any wildcard.
fn folder_of(glob: &str) -> &str {
    let literal = glob.split(['*', '?', '[', '{']).next().unwrap_or_default();
    literal.rfind('/').map_or("", |end| &literal[..=end])
}

impl Overview {
    fn name(&self) -> String {
        let folder = self.project.root.file_name();
        folder.map_or("Overview".into(), |name| {
            name.to_string_lossy().into_owned()
        })
    }

    fn layer(&self, layer: &str) -> Vec<&TableInfo> {
        self.tables
            .iter()
            .filter(|table| table.layer == layer)
            .collect()
    }

    fn short_name(table: &TableInfo) -> &str {
        table
            .name
            .split_once('.')
            .map_or(&table.name, |(_, name)| name)
    }

    fn inputs(table: &TableInfo) -> Vec<String> {
        match table.name.strip_prefix("staging.") {
            Some(source) => vec![format!("landing.{source}")],
            None => table.inputs.clone(),
        }
    }

    fn state_of(&self, table: &TableInfo) -> &'static str {
        let mut reports = self.last_run.iter().flat_map(|run| &run.report.tables);
        match reports.find(|report| report.name == table.name) {
            Some(report) if report.status != TableStatus::Succeeded => report.status.as_str(),
            _ if table.stale => "stale",
            _ if table.out_of_date => "out of date",
            _ if table.version.is_none() => "not built",
            _ if table.rows == 0 => "empty",
            _ => "fresh",
        }
    }

    /// Of one source, or with "" of all.
    fn live_files(&self, source: &str) -> usize {
        self.files_of(source).filter(|file| file.is_live()).count()
    }

    fn rejected_files(&self, source: &str) -> usize {
        self.files_of(source)
            .filter(|file| file.outcome() == DropOutcome::Rejected)
            .count()
    }

    fn files_of(&self, source: &str) -> impl Iterator<Item = LedgerItem<'_>> {
        self.files
            .items()
            .filter(move |file| source.is_empty() || file.source == source)
    }

    fn staged_rows(&self) -> u64 {
        self.layer("staging").iter().map(|table| table.rows).sum()
    }

    fn refused_rows(&self) -> u64 {
        let quarantine = self
            .tables
            .iter()
            .find(|table| table.name == "system.quarantine");
        quarantine.map_or(0, |table| table.rows)
    }

    /// The gravest first.
    fn concerns(&self) -> Vec<Concern> {
        let is_stopped =
            |file: &LedgerItem| file.is_held() || file.outcome() == DropOutcome::Rejected;
        let mut stopped: Vec<_> = self.files.items().filter(is_stopped).collect();
        stopped.sort_by_key(LedgerItem::order);
        let stopped = stopped
            .iter()
            .rev()
            .map(LedgerItem::row)
            .map(|file| Concern {
                state: file.state(),
                link: link("/ui/files", &[("q", &file.path)]),
                detail: file.why().unwrap_or_default().into(),
                subject: file.path,
            });
        let alarms = self.alarms.iter().map(|alarm| self.concern(alarm));
        let (strays, others): (Vec<_>, Vec<_>) =
            alarms.partition(|concern| concern.state == "unmatched");
        others.into_iter().chain(stopped).chain(strays).collect()
    }

    fn concern(&self, alarm: &Alarm) -> Concern {
        let last_run = self.last_run.as_ref();
        let mut link = last_run.map_or("/ui/runs".into(), |run| format!("/ui/runs/{}", run.id));
        let (state, subject) = match alarm.kind {
            AlarmKind::ScheduleStopped => ("failed", "The schedule".into()),
            AlarmKind::StoreFailed | AlarmKind::RunFailed => ("failed", "The last run".into()),
            AlarmKind::MaintenanceFailed => ("failed", "Maintenance".into()),
            AlarmKind::TableFailed
            | AlarmKind::FileUnreadable
            | AlarmKind::FileRejected
            | AlarmKind::FileHeld => ("failed", alarm.subject.clone()),
            AlarmKind::FileUnmatched => ("unmatched", alarm.subject.clone()),
            AlarmKind::SourceStale => {
                link = format!("/ui/tables/staging.{}", alarm.subject);
                ("stale", format!("staging.{}", alarm.subject))
            }
        };
        Concern {
            state,
            subject,
            link,
            detail: alarm.cause.clone(),
        }
    }
}
