//! The ledger: each file, how it was read, and what became of it.

use std::cmp::Reverse;

use askama::Template;
use axum::Extension;
use axum::extract::{Query, State};
use lakewright_engine::{LedgerItem, LedgerRow, Ledgers};
use lakewright_runs::DropOutcome;
use serde::Deserialize;

use super::frame::{Page, Trouble};
use super::paging::{PAGE_SIZE, Paging, link};
use super::wording::{Counted, InBytes, Readable};
use crate::service::{Access, AppState};

const STATES: [&str; 7] = [
    "loaded",
    "replaced",
    "duplicate",
    "held",
    "rejected",
    "retracted",
    "expired",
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
    fn new(ledgers: &Ledgers, filter: Filter, can_write: bool) -> Self {
        let wanted = filter.q.trim().to_lowercase();
        let has_wanted = |text: &str| wanted.is_empty() || text.to_lowercase().contains(&wanted);
        let matching = || {
            let files = (ledgers.items())
                .filter(|file| filter.source.is_empty() || file.source == filter.source);
            files.filter(|file| {
                has_wanted(file.path) || file.message().is_some_and(|text| has_wanted(&text))
            })
        };
        let state_of = |file: &LedgerItem| state(file.is_held(), file.outcome());
        let is_shown = |state: &str| filter.state.is_empty() || state == filter.state;

        let mut counts = STATES.map(|state| (state, 0)).to_vec();
        for own in matching().map(|file| state_of(&file)) {
            counts
                .iter_mut()
                .filter(|(state, _)| *state == own)
                .for_each(|(_, count)| *count += 1);
        }
        counts.retain(|(state, count)| *count > 0 || *state == filter.state);
        let total = counts
            .iter()
            .filter(|(state, _)| is_shown(state))
            .map(|(_, count)| count)
            .sum();
        let kept = [
            ("q", filter.q.as_str()),
            ("source", &filter.source),
            ("state", &filter.state),
        ];
        let paging = Paging::new(filter.page, total, "/ui/files", &kept);
        let files = matching().filter(|file| is_shown(state_of(file)));
        let files = LedgerItem::first_by(files, paging.offset + PAGE_SIZE, |file| {
            Reverse((file.recorded_at(), file.order()))
        });
        let shown = files.iter().skip(paging.offset);
        Self {
            files: shown.map(LedgerItem::row).collect(),
            filter,
            counts,
            paging,
            can_write,
        }
    }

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
    let can_write = access == Access::Write;
    let page = state.read(move |engine| async move {
        Ok(FilesPage::new(&engine.ledgers().await?, filter, can_write))
    });
    Page::new("Files", page.await?)
}

/// A held file is staged, but to an operator the news is that it went no further.
fn state(is_held: bool, outcome: DropOutcome) -> &'static str {
    if is_held { "held" } else { outcome.as_str() }
}

/// What the pages say about a file.
pub trait FileView {
    fn state(&self) -> &'static str;
    fn why(&self) -> Option<&str>;
    fn reading(&self) -> String;
}

impl FileView for LedgerRow {
    fn state(&self) -> &'static str {
        state(self.held, self.outcome)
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
