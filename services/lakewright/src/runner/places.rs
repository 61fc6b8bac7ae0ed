//! A landing zone or a lake that was there and is gone, as with a volume that is not mounted. Only the run database can know.

use std::collections::BTreeSet;

use lakewright_engine::{Engine, Error};
use lakewright_runs::RunRequest;

/// `known` are the places that runs have found.
pub async fn check(
    engine: &Engine,
    known: &BTreeSet<String>,
    request: &RunRequest,
) -> Result<(), Error> {
    if known.is_empty() {
        return Ok(());
    }
    // A store that fails is for the run itself to meet, and to wait for.
    let Ok([landing, lake]) = engine.places().await else {
        return Ok(());
    };
    // A full refresh makes do with either of the two, and a correction needs only the lake.
    let (needs_landing, needs_lake) = match request {
        RunRequest::Ingest(ingest) => (!ingest.full_refresh || !lake.1, !ingest.full_refresh),
        RunRequest::Retract { .. } | RunRequest::Restore { .. } => (false, true),
    };
    let is_gone = |(name, is_there): &(String, bool)| !is_there && known.contains(name);
    let (name, otherwise) = match () {
        () if is_gone(&lake) && needs_lake => (
            lake.0,
            "to build it anew from the landing zone, run `lakewright run --full-refresh`",
        ),
        () if is_gone(&landing) && needs_landing => {
            (landing.0, "if it is meant to be empty, make the folder")
        }
        () => return Ok(()),
    };
    Err(Error::Storage(format!(
        "{name} was there in earlier runs, and is gone. Mount it or put it back; {otherwise}"
    )))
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
