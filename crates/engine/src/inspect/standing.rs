//! Which tables are out of date, which only the compiled models can tell.

use std::collections::BTreeSet;
use std::sync::{Arc, Mutex, PoisonError};

use chrono::NaiveDate;
use lakewright_models::names::staging_table;
use lakewright_models::{Compiled, Occasion, Work};
use lakewright_project::Project;
use uuid::Uuid;

use crate::Result;
use crate::compile::{StagedColumns, compile, staged_columns};
use crate::pin::Pinned;
use crate::tables::Inputs;

type Key = (StagedColumns, NaiveDate);
type Models = Arc<Vec<Result<Compiled>>>;

/// The models of one project as they were last compiled, since pages and scrapes ask often.
#[derive(Clone, Default)]
pub(crate) struct Compilations(Arc<Mutex<Option<(Key, Models)>>>);

impl std::fmt::Debug for Compilations {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str("Compilations")
    }
}

impl Compilations {
    pub async fn of(&self, project: &Project, pinned: &Pinned) -> Result<Models> {
        let last = || self.0.lock().unwrap_or_else(PoisonError::into_inner);
        let key = (staged_columns(project, pinned), pinned.today);
        let known = last().clone().filter(|(known, _)| *known == key);
        if let Some((_, models)) = known {
            return Ok(models);
        }
        let models = Arc::new(compile(project, pinned, &key.0).await?);
        *last() = Some((key, models.clone()));
        Ok(models)
    }
}

/// The tables that a run would change even with no new file. One that varies by itself, as with `now()`, is not counted.
pub(crate) fn out_of_date(
    project: &Project,
    pinned: &Pinned,
    models: &[Result<Compiled>],
) -> BTreeSet<String> {
    let mut current = Inputs::default();
    for source in &project.sources {
        // A state that cannot be read leaves its table out of date.
        let _ = current.add_source_as_stored(source, pinned.table(&staging_table(source)));
    }
    for model in models.iter().flatten() {
        let (table, occasion) = (
            pinned.table(&model.table),
            Occasion {
                run: Uuid::nil(),
                full_refresh: false,
            },
        );
        if model
            .inputs
            .iter()
            .all(|input| current.get(input).is_some())
            && let Ok(decision) = current.decide(model, &table, occasion)
            && let Some(state) = decision.before
            && (decision.work == Work::Nothing || model.volatile_function().is_some())
        {
            current.add_model(table, &state);
        }
    }
    let sources = project
        .sources
        .iter()
        .map(|source| staging_table(source).to_string());
    let all = sources.chain(
        pinned
            .models
            .0
            .iter()
            .map(|parsed| parsed.table.to_string()),
    );
    all.filter(|name| current.get(name).is_none()).collect()
}
