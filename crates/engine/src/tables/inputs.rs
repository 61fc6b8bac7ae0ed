//! The tables that models read, each pinned to one version.

use std::collections::HashMap;
use std::sync::Arc;

use lakewright_lake::Snapshot;
use lakewright_models::{
    Compiled, Content, Decision, EVENTS, Fingerprint, History, ModelState, Occasion, Slices, Stored,
};
use lakewright_project::Source;

use super::input::Input;
use super::ledger::Ledger;
use super::staging;
use super::view::View;
use crate::Result;

/// By the name that SQL has for them. A table that failed in this run is not among them.
#[derive(Clone, Default)]
pub(crate) struct Inputs(HashMap<String, Arc<Input>>);

impl Inputs {
    pub fn get(&self, name: &str) -> Option<&Input> {
        self.0.get(name).map(Arc::as_ref)
    }

    /// What it takes to bring `table`, which is the model's, in line with these.
    pub fn decide(
        &self,
        model: &Compiled,
        table: &Snapshot,
        occasion: Occasion,
    ) -> Result<Decision> {
        table.check_is_ours()?;
        let stored = table.paged_state()?.map(|state| Stored {
            state,
            schema: table.schema.clone(),
            rows: table.rows(),
            is_overwritten: table.overwrite.is_some(),
        });
        let input = |name: &str| self.get(name).map(Input::described);
        Ok(lakewright_models::decide(model, stored, input, occasion))
    }

    pub fn add_source(&mut self, source: &Source, snapshot: Arc<Snapshot>, ledger: Ledger) {
        let view = Arc::new(View::new(source, &staging::columns(&snapshot.schema)));
        let staged = Input::staged(snapshot.clone(), &ledger);
        self.0.insert(snapshot.name.to_string(), Arc::new(staged));
        let name = view.name.clone();
        (self.0).insert(name, Arc::new(Input::typed(snapshot, view, ledger)));
    }

    /// The one table that the rest of a model of snapshots reads.
    pub fn of_events(events: Snapshot, history: &History) -> Self {
        let content = Content {
            basis: Fingerprint::default(),
            slices: Slices::Whole,
        };
        let input = Input::stored(Arc::new(events), content, Fingerprint::default(), history);
        Self([(EVENTS.into(), Arc::new(input))].into())
    }

    /// For a source that is not being staged. Nothing is added if its table is not typed as the project says.
    pub fn add_source_as_stored(&mut self, source: &Source, table: Arc<Snapshot>) -> Result<()> {
        let ledger = Ledger::of(&table)?;
        if table.is_undisturbed()
            && ledger.types == View::fingerprint(source)
            && !ledger.is_typed_by_earlier_release()
        {
            self.add_source(source, table, Ledger::clone(&ledger));
        }
        Ok(())
    }

    /// Likewise for a model that is not being refreshed.
    pub fn add_model_as_stored(&mut self, model: &Compiled, table: Arc<Snapshot>) -> Result<()> {
        let state = table
            .paged_state::<ModelState>()?
            .filter(|state| model.is_stored_like(state));
        if let Some(state) =
            state.filter(|state| table.is_undisturbed() && state.rows == table.rows())
        {
            self.add_model(table, &state);
        }
        Ok(())
    }

    /// For files that no table has.
    pub fn add_files(&mut self, name: &str, table: Snapshot) {
        let dates = table
            .files
            .iter()
            .filter_map(|file| Some((file.partition_date?, Fingerprint::default())));
        let content = Content {
            basis: Fingerprint::default(),
            slices: Slices::Dates(dates.collect()),
        };
        let input = Input::stored(
            Arc::new(table),
            content,
            Fingerprint::default(),
            &History::default(),
        );
        self.0.insert(name.into(), Arc::new(input));
    }

    pub fn add_model(&mut self, snapshot: Arc<Snapshot>, state: &ModelState) {
        let name = snapshot.name.to_string();
        self.0.insert(name, Arc::new(Input::model(snapshot, state)));
    }
}
