//! SQL and its answers, from the files beside this one.
//!
//! A case is a query, and then a line with `=>` and its rows: `;` between rows, in sorted order, and `,` between values.
//! `=> error: words` is a failure while running, and `=> line N: words` a refusal before that.

use std::sync::Arc;

use arrow::util::display::{ArrayFormatter, FormatOptions};
use datafusion::datasource::MemTable;
use datafusion::logical_expr::LogicalPlan;
use datafusion::prelude::{SessionConfig, SessionContext};

use crate::*;

/// Real tables, since DataFusion would work out a query over constants while planning.
async fn with_tables(context: SessionContext) -> SessionContext {
    for table in include_str!("tables.sql").split_terminator(";\n") {
        let (name, rows) = table.trim().split_once(" AS ").unwrap();
        let rows = context.sql(rows).await.unwrap().collect().await.unwrap();
        let name = name.rsplit(' ').next().unwrap();
        let table = MemTable::try_new(rows[0].schema(), vec![rows]).unwrap();
        context.register_table(name, Arc::new(table)).unwrap();
    }
    context
}

async fn ours(sql: &str) -> String {
    let context = with_tables(session([], 1 << 30).unwrap()).await;
    // As for a small model. Some faults show only then.
    context
        .state_ref()
        .write()
        .config_mut()
        .options_mut()
        .execution
        .target_partitions = 1;
    let state = context.state();
    let planned = async {
        let plan = plan(&state, parse_statement(sql, Limits::QUERY)?, |_| Vec::new()).await?;
        // As a model is: analysed when it is compiled, and again when it runs.
        let plan = state
            .analyzer()
            .execute_and_check(plan, state.config_options(), |_, _| {})?;
        rehearse(&state, &plan).await?;
        Ok::<_, Refusal>(plan)
    };
    match planned.await {
        Ok(plan) => rows(&context, plan).await,
        Err(refusal) => format!("line {}: {refusal}", refusal.line_in(sql)),
    }
}

async fn datafusions(sql: &str) -> String {
    let config = SessionConfig::new()
        .with_target_partitions(1)
        .set_str("datafusion.execution.time_zone", "UTC");
    let context = with_tables(SessionContext::new_with_config(config)).await;
    match context.state().create_logical_plan(sql).await {
        Ok(plan) => rows(&context, plan).await,
        Err(error) => format!("refused: {error}"),
    }
}

async fn rows(context: &SessionContext, plan: LogicalPlan) -> String {
    let batches = match async { context.execute_logical_plan(plan).await?.collect().await }.await {
        Ok(batches) => batches,
        Err(error) => return format!("error: {error}"),
    };
    let options = FormatOptions::new()
        .with_null("null")
        .with_timestamp_tz_format(Some("%Y-%m-%dT%H:%M:%S%.f"));
    let mut rows = Vec::new();
    for batch in batches {
        let columns = batch
            .columns()
            .iter()
            .map(|column| ArrayFormatter::try_new(column, &options).unwrap());
        let columns: Vec<_> = columns.collect();
        let row = |row| {
            Vec::from_iter(columns.iter().map(|column| column.value(row).to_string())).join(",")
        };
        rows.extend((0..batch.num_rows()).map(row));
    }
    rows.sort();
    rows.join("; ")
}

fn cases(file: &str) -> Vec<(String, &str)> {
    let (mut cases, mut sql) = (Vec::new(), Vec::new());
    for line in file
        .lines()
        .filter(|line| !line.is_empty() && !line.starts_with("--"))
    {
        match line.strip_prefix("=>") {
            Some(answer) => cases.push((std::mem::take(&mut sql).join("\n"), answer.trim())),
            None => sql.push(line),
        }
    }
    assert!(sql.is_empty() && !cases.is_empty());
    cases
}

fn agrees(found: &str, expected: &str) -> bool {
    match expected
        .split_once(": ")
        .filter(|(kind, _)| *kind == "error" || kind.starts_with("line "))
    {
        Some((kind, words)) => found.starts_with(&format!("{kind}: ")) && found.contains(words),
        None => found == expected,
    }
}

/// Planning recurses, with large frames in an unoptimised build.
fn check(file: &'static str, fault: impl AsyncFn(&str, &str) -> Option<String> + Send + 'static) {
    let faults = async move || {
        let mut faults = Vec::new();
        for (sql, expected) in cases(file) {
            faults.extend(
                fault(&sql, expected)
                    .await
                    .map(|fault| format!("{sql}\n  expected {expected}\n  {fault}")),
            );
        }
        faults
    };
    let thread = std::thread::Builder::new().stack_size(64 << 20);
    let runtime = tokio::runtime::Builder::new_current_thread()
        .build()
        .unwrap();
    let faults = thread
        .spawn(move || runtime.block_on(faults()))
        .unwrap()
        .join()
        .unwrap();
    assert!(faults.is_empty(), "\n{}", faults.join("\n"));
}

async fn wrong_answer(sql: &str, expected: &str) -> Option<String> {
    let found = ours(sql).await;
    let is_plain = found.len() < 700
        && !["Internal error", "Span", "Ident {", "Column {"]
            .iter()
            .any(|dump| found.contains(dump));
    (!agrees(&found, expected) || !is_plain).then(|| format!("found    {found}"))
}

#[test]
fn everyday_sql_runs() {
    check(include_str!("idioms.sql"), wrong_answer);
}

#[test]
fn what_is_unsupported_is_refused_with_its_line_and_a_remedy() {
    check(include_str!("refusals.sql"), wrong_answer);
}

#[test]
fn what_datafusion_gets_wrong_comes_out_right() {
    check(include_str!("workarounds.sql"), wrong_answer);
}

/// When this fails after an upgrade, remove the code that the case's comment names, and move the case to the idioms.
#[test]
fn each_workaround_is_still_needed() {
    check(include_str!("workarounds.sql"), async |sql, expected| {
        let found = datafusions(sql).await;
        let refuses_too = expected.starts_with("line ")
            && (found.starts_with("refused: ") || found.starts_with("error: "));
        (agrees(&found, expected) || refuses_too)
            .then(|| format!("and DataFusion alone now gives {found}"))
    });
}
