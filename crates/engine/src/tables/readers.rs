//! How far the models have come in reading each table, which says how much of its history is needed.

use std::collections::HashMap;
use std::sync::{Arc, LazyLock};

use lakewright_lake::Snapshot;
use lakewright_models::{Editions, ModelState};

/// By the name that SQL has for the table.
#[derive(Default)]
pub(crate) struct Readers(HashMap<String, Editions>);

impl Readers {
    /// A state that cannot be read fails its own model, and needs no history.
    pub fn among(models: impl IntoIterator<Item = Arc<Snapshot>>) -> Self {
        let mut readers = Self::default();
        let states = models
            .into_iter()
            .map(|table| table.unpaged_state::<ModelState>());
        for state in states.flatten().flatten() {
            for (input, edition) in state.editions_read() {
                readers.0.entry(input.clone()).or_default().insert(edition);
            }
        }
        readers
    }

    pub fn of(&self, table: &str) -> &Editions {
        static NONE: LazyLock<Editions> = LazyLock::new(Editions::new);
        self.0.get(table).unwrap_or(&NONE)
    }
}
