//! `after_load`: takes files out of the landing zone once their rows are committed.
//!
//! It keeps no record of its own. A file that a crash left is found again by the next listing, as loaded and still there.

use std::collections::HashMap;

use lakewright_lake::{ARCHIVE, Store};
use lakewright_project::{AfterLoad, Project};
use lakewright_sql::wording::count;
use object_store::path::Path;

use super::{Listing, REQUESTS_AT_ONCE};
use crate::Result;
use crate::work::{RunControl, run_all};

/// A listed file that one source has no more need of.
pub(crate) struct Departure {
    pub path: String,
    /// Its folder within the archive.
    pub shelf: String,
}

/// False if a file had to stay, which a notice then says.
pub(crate) async fn clear(
    project: &Project,
    store: &Store,
    listing: &Listing,
    departures: Vec<Departure>,
    control: &RunControl,
) -> Result<bool> {
    for file in listing
        .half_removed
        .iter()
        .filter_map(|path| Path::parse(path).ok())
    {
        match store.put_back(&file).await {
            Ok(()) => control.notice(format!(
                "{file} was left by a run that was cut off, and has its name back"
            )),
            Err(error) => {
                control.notice(format!("{file} could not be given its name back: {error}"))
            }
        }
    }

    let mut votes = HashMap::<_, Vec<_>>::new();
    for Departure { path, shelf } in departures {
        votes.entry(path).or_default().push(shelf);
    }
    let job = |(path, shelves): (String, Vec<String>)| {
        let takers = project
            .sources
            .iter()
            .filter(|source| source.matches(&path));
        let wishes: Vec<_> = takers.map(|source| source.after_load).collect();
        let e_tag = listing
            .get(&path)?
            .e_tag
            .clone()
            .filter(|_| wishes.len() == shelves.len())?;
        let to = match wishes.contains(&AfterLoad::Archive) {
            true => Some(Path::parse(format!("{ARCHIVE}/{}/{path}", shelves[0])).ok()?),
            false => None,
        };
        let (store, file) = (store.clone(), Path::parse(&path).ok()?);
        Some(async move {
            let removed = store.remove(&file, &e_tag, to.as_ref()).await;
            Ok(removed.err().map(|error| format!("{path}: {error}")))
        })
    };
    let jobs = votes.into_iter().filter_map(job).collect();
    let failures = control
        .unless_cancelled(run_all(jobs, REQUESTS_AT_ONCE))
        .await?;
    let failures: Vec<_> = failures.into_iter().flatten().collect();
    if let Some(first) = failures.iter().min() {
        control.notice(format!(
            "`after_load` could not take {} out of the landing zone, such as {first}. Let Lakewright write and delete \
             there; the next run that lists it tries again",
            count(failures.len(), "loaded file")
        ));
    }
    Ok(failures.is_empty() && listing.half_removed.is_empty())
}
