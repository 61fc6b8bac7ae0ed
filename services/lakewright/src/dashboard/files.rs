//! The ledger: each file, how it was read, and what became of it.

use askama::Template;
use axum::Extension;
use axum::extract::{Query, State};
use lakewright_engine::LedgerRow;
use lakewright_runs::DropOutcome;
use serde::Deserialize;

use super::frame::{Page, Trouble};
use super::paging::{PAGE_SIZE, Paging, link};
use super::wording::{Counted, InBytes, Readable};
use crate::service::{Access, AppState};

const STATES: [&str; 6] = [
    "loaded",
    "replaced",
    "duplicate",
    "held",
    "rejected",
    "retracted",
];

#[derive(Default, Deserialize)]
#[serde(default)]
pub struct Filter {
    q: String,
    source: String,
    state: String,
    page: usize,
}

#[derive(Template)]
#[template(path = "files.html")]
struct FilesPage {
    filter: Filter,
    /// How many of the files that match the search are in each state.
    counts: Vec<(&'static str, usize)>,
    files: Vec<LedgerRow>,
    paging: Paging,
    can_write: bool,
}

impl FilesPage {
    fn showing(&self, state: &str) -> String {
        link(
            "/ui/files",
            &[
                ("q", &self.filter.q),
                ("source", &self.filter.source),
                ("state", state),
            ],
        )
    }
}

pub async fn page(
    State(state): State<AppState>,
    Extension(access): Extension<Access>,
    Query(filter): Query<Filter>,
) -> Result<Page, Trouble> {
    let mut files = state.read(async |engine| engine.drops().await).await?;
    files.retain(|file| filter.source.is_empty() || file.source == filter.source);
    let wanted = filter.q.trim().to_lowercase();
    let has_wanted = |text: &String| text.to_lowercase().contains(&wanted);
    files.retain(|file| has_wanted(&file.path) || file.message.iter().any(has_wanted));

    let count = |state| files.iter().filter(|file| file.state() == state).count();
    let mut counts = STATES.map(|state| (state, count(state))).to_vec();
    counts.retain(|(state, count)| *count > 0 || *state == filter.state);

    files.retain(|file| filter.state.is_empty() || file.state() == filter.state);
    files.sort_by(|a, b| (b.recorded_at, &b.path).cmp(&(a.recorded_at, &a.path)));
    let kept = [
        ("q", filter.q.as_str()),
        ("source", &filter.source),
        ("state", &filter.state),
    ];
    let paging = Paging::new(filter.page, files.len(), "/ui/files", &kept);
    let files = files
        .into_iter()
        .skip(paging.offset)
        .take(PAGE_SIZE)
        .collect();
    let can_write = access == Access::Write;
    Page::new(
        "Files",
        FilesPage {
            filter,
            counts,
            files,
            paging,
            can_write,
        },
    )
}

/// What the pages say about a file.
pub trait FileView {
    fn state(&self) -> &'static str;
    fn why(&self) -> Option<&str>;
    fn reading(&self) -> String;
}

impl FileView for LedgerRow {
    /// A held file is staged, but to an operator the news is that it went no further.
    fn state(&self) -> &'static str {
        if self.held && self.live {
            "held"
        } else {
            self.outcome.as_str()
        }
    }

    fn why(&self) -> Option<&str> {
        self.message.as_deref().or(match self.outcome {
            DropOutcome::Replaced => Some("Its bytes changed, so its old rows left every layer."),
            DropOutcome::Retracted => {
                Some("Its rows are in no table until it is restored or its bytes change.")
            }
            _ => None,
        })
    }

    fn reading(&self) -> String {
        let delimiter = self
            .delimiter
            .as_ref()
            .map(|delimiter| match delimiter.as_str() {
                "," => "commas".into(),
                ";" => "semicolons".into(),
                "\t" => "tabs".into(),
                other => format!("split at “{other}”"),
            });
        let skipped = self.skipped_lines.filter(|lines| *lines > 0);
        let facts = [
            Some(self.bytes.in_bytes()),
            self.compression.clone(),
            self.format.clone(),
            self.encoding.clone(),
            delimiter,
            skipped.map(|lines| format!("{} skipped", lines.counted("line"))),
            self.decimal_mark
                .as_ref()
                .map(|mark| format!("decimals as 1{mark}5")),
            self.date_order
                .as_ref()
                .map(|order| format!("{order} dates")),
        ];
        facts.into_iter().flatten().collect::<Vec<_>>().join(" · ")
    }
}
