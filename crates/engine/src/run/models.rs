//! Refreshes each model as soon as those that it reads have ended.

use std::collections::HashSet;
use std::sync::Arc;

use futures::stream::FuturesUnordered;
use futures::{FutureExt, StreamExt};
use lakewright_lake::Snapshot;
use lakewright_models::{Compiled, ModelState, Occasion, Parsed};
use lakewright_runs::{Strategy, TableReport, TableStatus};
use tokio::sync::RwLock;

use super::Run;
use super::step::{Ended, Outcome, STEPS_AT_ONCE, Step};
use crate::error::Halt;
use crate::pin::{Pinned, Selection};
use crate::refresh::Refresh;
use crate::tables::{Inputs, Readers};
use crate::work::table_report;
use crate::{Error, Result};

/// `inputs` are the sources that are up to date. No model starts after a halt.
pub(super) async fn refresh_all(
    run: Run<'_>,
    pinned: &Pinned,
    compiled: &[Result<Compiled>],
    mut inputs: Inputs,
    selection: &Selection,
) -> Ended<Arc<Snapshot>> {
    let forced = pinned.models.refreshed_by(run.request);
    let shared = &Shared {
        run,
        pinned,
        selection,
        readers: pinned.readers(),
        memory: RwLock::new(()),
    };
    let mut waiting: Vec<_> = pinned.models.0.iter().zip(compiled).collect();
    for (parsed, model) in waiting.extract_if(.., |(parsed, _)| !selection.has(&parsed.table)) {
        // If its state cannot be read, those after it are skipped.
        let _ = model
            .as_ref()
            .map(|model| inputs.add_model_as_stored(model, pinned.table(&parsed.table)));
    }
    let mut unfinished: HashSet<_> = waiting
        .iter()
        .map(|(parsed, _)| parsed.table.to_string())
        .collect();
    let (mut running, mut outcomes) = (FuturesUnordered::new(), Vec::new());
    loop {
        while running.len() < STEPS_AT_ONCE
            && let Some(ready) = waiting.iter().position(|(parsed, _)| {
                parsed
                    .inputs
                    .iter()
                    .all(|input| !unfinished.contains(input))
            })
        {
            let (parsed, model) = waiting.remove(ready);
            let name = parsed.table.to_string();
            let step = refresh(
                shared,
                parsed,
                model,
                inputs.clone(),
                forced.contains(&name),
            );
            running.push(step.map(|outcome| (name, outcome)).boxed());
        }
        let Some((name, outcome)) = running.next().await else {
            return outcomes.into_iter().collect();
        };
        unfinished.remove(&name);
        if outcome.is_err() {
            waiting.clear();
        }
        outcomes.push(outcome.map(|done| {
            let (table, state) = done?;
            inputs.add_model(table.clone(), &state);
            Some(table)
        }));
    }
}

/// What the models of one pass have in common.
struct Shared<'a> {
    run: Run<'a>,
    pinned: &'a Pinned,
    selection: &'a Selection,
    readers: Readers,
    /// Held for reading by each model at work, and for writing by one that needs all of `memory_limit`.
    memory: RwLock<()>,
}

async fn refresh(
    Shared {
        run,
        pinned,
        selection,
        readers,
        memory,
    }: &Shared<'_>,
    parsed: &Parsed,
    model: &Result<Compiled>,
    inputs: Inputs,
    full_refresh: bool,
) -> Outcome<(Arc<Snapshot>, ModelState)> {
    let table = pinned.table(&parsed.table);
    if let Some(failed) = model
        .as_ref()
        .map_or(&parsed.inputs, |model| &model.inputs)
        .iter()
        .find(|input| inputs.get(input).is_none())
    {
        let reason = selection.why_lacking(failed);
        run.control.report_table(TableReport {
            status: TableStatus::Skipped,
            version: table.version(),
            ..table_report(parsed.table.to_string(), Strategy::Unchanged, reason)
        });
        run.control.end_step();
        return Ok(None);
    }

    let step = Step::begin(run.site()?, &table);
    let mut strategy = Strategy::Full;
    let work = async {
        let model = model.as_ref().map_err(Error::clone)?;
        let occasion = Occasion {
            run: run.control.id,
            full_refresh,
        };
        let decision = inputs.decide(model, &table, occasion)?;
        strategy = decision.strategy;
        let refresh = Refresh {
            model,
            settings: &parsed.model,
            table: &table,
            inputs: &inputs,
            session: &pinned.session,
            site: &step.site,
            project: run.project,
            read_at: readers.of(&parsed.table.to_string()),
        };
        let beside_others = memory.read().await;
        let mut outcome = refresh.run(decision).await;
        drop(beside_others);
        if let Err(Halt::Error(Error::Limit(_))) = outcome {
            let _alone = memory.write().await;
            outcome = refresh.run(inputs.decide(model, &table, occasion)?).await;
        }
        let (after, state, report) = outcome?;
        step.report(report, &after);
        Ok((after, state))
    };
    let outcome = work.await;
    step.end(strategy, outcome).await
}
