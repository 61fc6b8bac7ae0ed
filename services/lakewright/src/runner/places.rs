//! A landing zone or a lake that was there and is gone, as with a volume that is not mounted. Only the run database can know.

use std::collections::BTreeSet;

use lakewright_engine::{Engine, Error};
use lakewright_runs::RunRequest;

/// For each of the two, the error to give if it is gone.
#[derive(Default)]
pub struct Losses {
    pub landing: Option<Error>,
    pub lake: Option<Error>,
    has_lake: bool,
}

impl Losses {
    /// `known` are the places that runs have found. A store that fails is for the caller itself to meet, and to wait for.
    pub async fn find(engine: &Engine, known: &BTreeSet<String>) -> Self {
        if known.is_empty() {
            return Self::default();
        }
        let Ok([landing, lake]) = engine.places().await else {
            return Self::default();
        };
        let loss = |(name, is_there): (String, bool), otherwise| {
            (!is_there && known.contains(&name)).then(|| {
                Error::Storage(format!("{name} was there in earlier runs, and is gone. Mount it or put it back; {otherwise}"))
            })
        };
        Self {
            has_lake: lake.1,
            landing: loss(landing, "if it is meant to be empty, make the folder"),
            lake: loss(
                lake,
                "to build it anew from the landing zone, run `lakewright run --full-refresh`",
            ),
        }
    }

    /// A full refresh makes do with either of the two, and a correction needs only the lake.
    pub fn allow(self, request: &RunRequest) -> Result<(), Error> {
        let loss = match request {
            RunRequest::Ingest(ingest) if ingest.full_refresh => {
                self.landing.filter(|_| !self.has_lake)
            }
            RunRequest::Ingest(_) => self.lake.or(self.landing),
            _ => self.lake,
        };
        loss.map_or(Ok(()), Err)
    }
}

/// Those that are there now, and not yet known.
pub async fn new_ones(engine: &Engine, known: &BTreeSet<String>) -> Vec<String> {
    if engine.place_names().iter().all(|name| known.contains(name)) {
        return Vec::new();
    }
    let places = engine.places().await.into_iter().flatten();
    places
        .filter_map(|(name, is_there)| is_there.then_some(name))
        .collect()
}
