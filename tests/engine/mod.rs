//! The promises: exactly once, incremental equals full, and every record accounted for.

mod after_load;
mod ageing;
mod changes;
mod crashes;
mod drops;
mod faults;
mod format;
mod histories;
mod idle;
mod large;
mod maintenance;
mod memory;
mod models;
mod retractions;
mod rules;
mod store;
mod strategies;
mod upgrade;
mod verify;
mod versions;

use std::collections::BTreeMap;
use std::sync::LazyLock;

use arrow::util::display::{ArrayFormatter, FormatOptions};
use lakewright_engine::{Engine, QueryLimits, RunControl};
use lakewright_project::Project;
use lakewright_runs::{Ingest, Report, RunRequest, RunStatus, Trigger};
use serde_json::Value;
use tokio::runtime::{Builder, Runtime};

use crate::support::{TestProject, files_under};

const SALES: &str = r#"
[sources.sales.columns]
id = { type = "int", required = true }
shop = "text"
amount = "int"
"#;

const CLEAN_SALES: &str = r#"/* lakewright
[checks]
positive = "amount > 0"
*/
SELECT id, shop, amount FROM source.sales"#;

const TOTALS: &str =
    "SELECT shop, count(*) AS sales, sum(amount) AS total FROM common.sales GROUP BY shop";

/// One source, one checked model over it, and one aggregate over that.
fn sales_project() -> TestProject {
    let project = TestProject::new(SALES);
    project
        .write("common/sales.sql", CLEAN_SALES)
        .write("business/totals.sql", TOTALS);
    project
}

fn sales(rows: &str) -> String {
    format!("id,shop,amount\n{rows}")
}

/// Each row's values, joined by commas.
pub(crate) fn lines(project: &TestProject, sql: &str) -> Vec<String> {
    let text = |value: &Value| {
        value
            .as_str()
            .map_or_else(|| value.to_string(), str::to_owned)
    };
    let line = |row: &Value| {
        row.as_object()
            .unwrap()
            .values()
            .map(text)
            .collect::<Vec<_>>()
            .join(",")
    };
    project
        .query(sql)
        .as_array()
        .unwrap()
        .iter()
        .map(line)
        .collect()
}

/// `path outcome` for each file that the run acted on.
fn outcomes(run: &Value) -> Vec<String> {
    let outcome = |drop: &Value| {
        format!(
            "{} {}",
            drop["path"].as_str().unwrap(),
            drop["outcome"].as_str().unwrap()
        )
    };
    run["drops"]
        .as_array()
        .unwrap()
        .iter()
        .map(outcome)
        .collect()
}

fn commits(project: &TestProject) -> Vec<String> {
    let mut files = files_under(&project.path("lake"));
    files.retain(|file| file.contains("_delta_log/"));
    files
}

#[track_caller]
pub(crate) fn assert_says(text: impl ToString, words: &[&str]) {
    let text = text.to_string();
    for word in words {
        assert!(text.contains(word), "no {word:?} in: {text}");
    }
}

/// For tests that compare whole lakes hundreds of times, or replace the store, and so call the engine directly.
pub(crate) fn block_on<T: Send + 'static>(work: impl Future<Output = T> + Send + 'static) -> T {
    static RUNTIME: LazyLock<Runtime> = LazyLock::new(|| {
        Builder::new_multi_thread()
            .worker_threads(4)
            .thread_stack_size(64 << 20)
            .enable_all()
            .build()
            .unwrap()
    });
    RUNTIME.block_on(RUNTIME.spawn(work)).unwrap()
}

/// Opens the project's own folders, whatever the environment says.
fn open(project: &TestProject) -> Engine {
    let folder = |name| lakewright_lake::Store::folder(project.path(name)).unwrap();
    Engine::with_stores(
        Project::load(project.root(), &[]).unwrap(),
        folder("landing"),
        folder("lake"),
    )
}

async fn ingest(engine: &Engine) -> (RunStatus, Report) {
    carry_out(engine, RunRequest::Ingest(Ingest::default())).await
}

async fn carry_out(engine: &Engine, request: RunRequest) -> (RunStatus, Report) {
    let control = RunControl::new(uuid::Uuid::now_v7(), Trigger::Cli);
    engine.run(&request, &control).await
}

/// Sorted rows by table. `_drop` and `system.drops` are left out: they record the history, which a rebuild lacks.
async fn contents(engine: &Engine) -> BTreeMap<String, Vec<String>> {
    let mut tables = BTreeMap::new();
    for table in engine
        .tables()
        .await
        .unwrap()
        .into_iter()
        .filter(|table| table.name != "system.drops")
    {
        let rows = rows_of(engine, &format!("SELECT * FROM {}", table.name)).await;
        tables.insert(table.name, rows);
    }
    tables
}

async fn rows_of(engine: &Engine, sql: &str) -> Vec<String> {
    let batches = engine
        .query(sql, &[], QueryLimits::default())
        .await
        .unwrap()
        .collect()
        .await
        .unwrap();
    let options = FormatOptions::new().with_null("null");
    let mut rows = Vec::new();
    for batch in batches {
        let columns = batch
            .schema_ref()
            .fields()
            .iter()
            .zip(batch.columns())
            .filter(|(field, _)| field.name() != "_drop");
        let columns: BTreeMap<_, _> = columns
            .map(|(field, array)| {
                (
                    field.name(),
                    ArrayFormatter::try_new(array, &options).unwrap(),
                )
            })
            .collect();
        let row = |row| {
            columns
                .iter()
                .map(|(name, values)| format!("{name}={}", values.value(row)))
                .collect::<Vec<_>>()
                .join(" ")
        };
        rows.extend((0..batch.num_rows()).map(row));
    }
    rows.sort();
    rows
}
