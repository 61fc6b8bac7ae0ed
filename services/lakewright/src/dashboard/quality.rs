//! What was refused: totals for each table and rule, and the quarantined rows themselves.

use askama::Template;
use axum::extract::{Query, State};
use axum::response::Response;
use lakewright_engine::{Engine, Error, LedgerRow, QueryLimits, TableInfo};
use lakewright_project::{Otherwise, Project, Value};
use serde::Deserialize;

use super::frame::{Page, Trouble};
use super::grid::Head;
use super::paging::{PAGE_SIZE, Paging, link};
use super::wording::{Counted, Readable, percent, shortened};
use crate::http::{Problem, RowFormat, RowsRequest, send_rows};
use crate::service::AppState;

const COLUMNS: &str = "table_name, source_file, line, rule, message, record";
/// Rows that come from no single file have no line, and still need one order from page to page.
const NEWEST_FILE_FIRST: &str = "_drop DESC NULLS LAST, line, table_name, record";
/// A page is found by sorting all the rows before it in memory.
const BROWSABLE_ROWS: usize = 10_000;

#[derive(Clone, Default, Deserialize)]
#[serde(default)]
pub struct Filter {
    table: String,
    rule: String,
    file: String,
    q: String,
    page: usize,
}

impl Filter {
    fn parameters(&self) -> [(&str, &str); 4] {
        [
            ("table", &self.table),
            ("rule", &self.rule),
            ("file", &self.file),
            ("q", &self.q),
        ]
    }

    fn is_empty(&self) -> bool {
        self.parameters().iter().all(|(_, value)| value.is_empty())
    }

    /// What was typed is bound as values, and never becomes SQL or a pattern.
    fn rows(&self) -> (String, Vec<Value>) {
        let conditions = [
            ("table_name = ?", self.table.as_str()),
            ("rule = ?", &self.rule),
            ("source_file = ?", &self.file),
            (
                "contains(lower(concat_ws(' ', source_file, message, record)), ?)",
                &self.q.trim().to_lowercase(),
            ),
        ];
        let (mut sql, mut values) = ("system.quarantine WHERE true".to_owned(), Vec::new());
        for (condition, value) in conditions
            .into_iter()
            .filter(|(_, value)| !value.is_empty())
        {
            values.push(Value::Text(value.to_owned()));
            sql += " AND ";
            sql += &condition.replace('?', &format!("${}", values.len()));
        }
        (sql, values)
    }
}

/// One step at which rows can be refused. What goes in comes out clean or refused.
struct Step {
    name: String,
    clean: u64,
    /// Every check that quarantines, also those that no row fails; the commonest first.
    rules: Vec<Rule>,
}

struct Rule {
    name: String,
    expects: Option<String>,
    refused: u64,
}

impl Step {
    fn refused(&self) -> u64 {
        self.rules.iter().map(|rule| rule.refused).sum()
    }

    fn records(&self) -> u64 {
        self.clean + self.refused()
    }
}

struct Refusal {
    table: String,
    file: String,
    line: String,
    rule: String,
    message: String,
    /// By column; the raw text of a malformed record has no name.
    values: Vec<(String, Option<String>)>,
}

#[derive(Default, Template)]
#[template(path = "quality.html")]
struct QualityPage {
    filter: Filter,
    steps: Vec<Step>,
    held_rows: u64,
    refusals: Vec<Refusal>,
    paging: Paging,
}

impl QualityPage {
    fn rule_names(&self) -> std::collections::BTreeSet<&str> {
        let rules = self.steps.iter().flat_map(|step| &step.rules);
        rules.map(|rule| rule.name.as_str()).collect()
    }

    fn rows_link(table: &str, rule: &str) -> String {
        link("/ui/quality", &[("table", table), ("rule", rule)]) + "#rows"
    }

    fn download_link(&self) -> String {
        link("/ui/quality.csv", &self.filter.parameters())
    }
}

pub async fn page(
    State(state): State<AppState>,
    Query(filter): Query<Filter>,
) -> Result<Page, Trouble> {
    let limits = state.settings.query_limits();
    let content = state
        .read(move |engine| read(engine, filter, limits))
        .await?;
    Page::new("Quality", content)
}

pub async fn download(
    State(state): State<AppState>,
    Query(filter): Query<Filter>,
) -> Result<Response, Problem> {
    let (rows, params) = filter.rows();
    let request = RowsRequest {
        sql: format!("SELECT {COLUMNS}, partition_date FROM {rows}"),
        params,
        limit: None,
        format: RowFormat::Csv,
        file_name: "quarantine.csv".into(),
    };
    send_rows(&state, request).await
}

async fn read(engine: Engine, filter: Filter, limits: QueryLimits) -> Result<QualityPage, Error> {
    let ask = async |sql: String, values: &[Value]| {
        Head::of(engine.query(&sql, values, limits).await?, usize::MAX).await
    };
    let (tables, ledgers) = tokio::try_join!(engine.tables(), engine.ledgers())?;
    if tables
        .iter()
        .any(|table| table.name == "system.quarantine" && table.version.is_none())
    {
        return Ok(QualityPage::default());
    }
    let held = ledgers.items().filter(|file| file.is_held());
    let held: Vec<_> = held.map(|file| file.row()).collect();
    let totals = ask(
        "SELECT table_name, rule, count(*) FROM system.quarantine GROUP BY 1, 2".into(),
        &[],
    )
    .await?;
    let totals = Total::all(&totals)?;

    let (rows, values) = filter.rows();
    let matching = if filter.file.is_empty() && filter.q.is_empty() {
        let is_chosen = |choice: &str, name: &str| choice.is_empty() || choice == name;
        let chosen = totals.iter().filter(|total| {
            is_chosen(&filter.table, &total.table) && is_chosen(&filter.rule, &total.rule)
        });
        chosen.map(|total| total.refused as usize).sum()
    } else {
        let count = ask(format!("SELECT count(*) FROM {rows}"), &values).await?;
        count.numbers(0)?[0].unwrap_or_default() as usize
    };
    let paging = Paging::reaching(
        BROWSABLE_ROWS,
        filter.page,
        matching,
        "/ui/quality",
        &filter.parameters(),
    );
    let order = format!(
        "ORDER BY {NEWEST_FILE_FIRST} LIMIT {PAGE_SIZE} OFFSET {}",
        paging.offset
    );
    let refusals = ask(format!("SELECT {COLUMNS} FROM {rows} {order}"), &values).await?;
    Ok(QualityPage {
        steps: steps(engine.project(), &tables, &totals, &held),
        held_rows: held.iter().map(|file| file.rows).sum(),
        refusals: Refusal::all(&refusals)?,
        paging,
        filter,
    })
}

struct Total {
    table: String,
    rule: String,
    refused: u64,
}

impl Total {
    fn all(head: &Head) -> Result<Vec<Self>, Error> {
        let rows = head
            .texts(0)?
            .into_iter()
            .zip(head.texts(1)?)
            .zip(head.numbers(2)?);
        let totals = rows.filter_map(|((table, rule), count)| {
            Some(Self {
                table: table?,
                rule: rule?,
                refused: count? as u64,
            })
        });
        Ok(totals.collect())
    }
}

fn steps(
    project: &Project,
    tables: &[TableInfo],
    totals: &[Total],
    held: &[LedgerRow],
) -> Vec<Step> {
    let step = |name: String, clean| {
        let refusing = totals.iter().filter(|total| total.table == name);
        let mut rules: Vec<_> = refusing
            .map(|total| Rule {
                name: total.rule.clone(),
                expects: None,
                refused: total.refused,
            })
            .collect();
        let models = project
            .models
            .iter()
            .filter(|model| format!("{}.{}", model.layer.as_str(), model.name) == name);
        for check in models.flat_map(|model| &model.checks) {
            let expects = Some(check.expect.clone());
            if let Some(rule) = rules.iter_mut().find(|rule| rule.name == check.name) {
                rule.expects = expects;
            } else if matches!(check.otherwise, Otherwise::Quarantine) {
                rules.push(Rule {
                    name: check.name.clone(),
                    expects,
                    refused: 0,
                });
            }
        }
        rules.sort_by(|a, b| (b.refused, &a.name).cmp(&(a.refused, &b.name)));
        Step { name, clean, rules }
    };

    let mut steps = Vec::new();
    for table in tables.iter().filter(|table| table.layer != "system") {
        steps.push(step(table.name.clone(), table.rows));
        if let Some(source) = table.name.strip_prefix("staging.") {
            let mut typed = step(format!("source.{source}"), table.rows);
            let held: u64 = held
                .iter()
                .filter(|file| file.source == source)
                .map(|file| file.rows)
                .sum();
            typed.clean = table.rows.saturating_sub(held + typed.refused());
            steps.push(typed);
        }
    }
    steps.retain(|step| !step.rules.is_empty() || !step.name.starts_with("business."));
    steps
}

impl Refusal {
    fn all(head: &Head) -> Result<Vec<Self>, Error> {
        let columns = (0..6)
            .map(|column| head.texts(column))
            .collect::<Result<Vec<_>, _>>()?;
        let refusal = |row: usize| {
            let text = |column: usize| columns[column][row].clone().unwrap_or_default();
            Self {
                table: text(0),
                file: text(1),
                line: text(2),
                rule: text(3),
                message: shortened(&text(4), 500),
                values: values_of(&text(5), text(0).starts_with("staging.")),
            }
        };
        Ok((0..head.rows()).map(refusal).collect())
    }
}

fn values_of(record: &str, is_raw: bool) -> Vec<(String, Option<String>)> {
    let fields = serde_json::from_str::<serde_json::Map<_, _>>(record).ok();
    let Some(fields) = fields.filter(|_| !is_raw) else {
        return vec![(String::new(), Some(shortened(record, 2000)))];
    };
    let text = |value| match value {
        serde_json::Value::Null => None,
        serde_json::Value::String(text) => Some(shortened(&text, 200)),
        other => Some(shortened(&other.to_string(), 200)),
    };
    fields
        .into_iter()
        .map(|(name, value)| (name, text(value)))
        .collect()
}
