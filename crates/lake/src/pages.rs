//! The part of a state that grows with the years: a map, of which a commit writes only what changed.
//!
//! The latest changes stand in the state's own file. When there are more than a few they become a *page*, which takes in
//! each earlier page that is not much larger. So a state has few pages, and an entry is written again only a few times.

use std::collections::BTreeSet;
use std::io::{self, BufRead, BufReader, BufWriter, Write};

use bytes::Bytes;
use futures::future::try_join_all;
use object_store::ObjectStoreExt;
use object_store::path::Path;
use serde::de::{DeserializeOwned, IgnoredAny};
use serde::{Deserialize, Serialize};
use serde_json::value::{RawValue, to_raw_value};

use crate::{Draft, Error, Lake, Result, TableName};

const MOST_RECENT: usize = 16;
/// A page stays as it is while it has this many times the entries of all that came after it.
const GROWTH: usize = 2;
const ZSTD_LEVEL: i32 = 1;

/// A state with such a map. Its `Serialize` leaves the map out.
pub trait Paged: Clone + Serialize + DeserializeOwned + Send + Sync + 'static {
    type Key: Ord + Serialize + DeserializeOwned + Send;
    type Value: Serialize + DeserializeOwned;

    /// The keys that have another value in `before`, or none in one of the two. Without `before`, all keys.
    fn changed_keys(&self, before: Option<&Self>) -> Vec<Self::Key>;

    /// Whether no entry of `before` may stay in a page, as the ones that later entries outrank otherwise do.
    fn disowns(&self, _before: &Self) -> bool {
        false
    }

    fn get(&self, key: &Self::Key) -> Option<Self::Value>;

    fn set(&mut self, key: Self::Key, value: Option<Self::Value>);
}

/// Where a map's entries are. Each is `[key, value]`, with null for a key that is gone, and a later one wins.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(crate) struct Entries {
    pages: Vec<Page>,
    recent: Vec<Box<RawValue>>,
}

/// A file in the table's private folder, with an entry on each line.
#[derive(Clone, Debug, Serialize, Deserialize)]
struct Page {
    name: String,
    entries: usize,
}

impl Page {
    fn path(&self, table: &TableName) -> Path {
        table.private_folder().join(self.name.as_str())
    }
}

impl Entries {
    pub fn is_empty(&self) -> bool {
        self.pages.is_empty() && self.recent.is_empty()
    }

    pub fn paths(&self, table: &TableName) -> impl Iterator<Item = Path> {
        self.pages.iter().map(|page| page.path(table))
    }

    /// `pages` has the bytes of each of [`Self::paths`].
    pub fn read_into<S: Paged>(&self, state: &mut S, pages: &[Bytes]) -> io::Result<()> {
        let mut enter = |entry: &str| {
            let (key, value) = serde_json::from_str(entry)?;
            state.set(key, value);
            Ok(())
        };
        for (page, bytes) in self.pages.iter().zip(pages) {
            each_entry(page, bytes, &mut enter)?;
        }
        self.recent.iter().try_for_each(|entry| enter(entry.get()))
    }

    /// Those of `state`, where these are of `before`.
    pub async fn updated<S: Paged>(
        &self,
        draft: &Draft,
        table: &TableName,
        before: Option<&S>,
        state: &S,
    ) -> Result<Self> {
        let mut keys = BTreeSet::from_iter(state.changed_keys(before));
        for entry in &self.recent {
            keys.insert(key_of::<S>(entry.get())?);
        }
        let mut pages = self.pages.clone();
        if keys.len() <= MOST_RECENT {
            let recent = keys.iter().map(|key| to_raw_value(&(key, state.get(key))));
            let recent = recent.collect::<Result<_, _>>()?;
            return Ok(Self { pages, recent });
        }

        let (mut merged, mut count) = (Vec::new(), keys.len());
        while let Some(page) = pages.pop_if(|page| page.entries < count * GROWTH) {
            count += page.entries;
            merged.push(page);
        }
        // The state is all in memory, so writing it whole also makes up for a page that was lost.
        if pages.is_empty() || !add_keys::<S>(&mut keys, draft.lake(), table, &merged).await? {
            (pages, keys) = (Vec::new(), BTreeSet::from_iter(state.changed_keys(None)));
        }
        let page = Page {
            name: format!("page-{}.jsonl.zst", uuid::Uuid::now_v7().simple()),
            entries: keys.len(),
        };
        let bytes = encode(state, keys).map_err(|error| Error::Data(error.to_string()))?;
        draft.put(page.path(table), bytes).await?;
        pages.push(page);
        let recent = Vec::new();
        Ok(Self { pages, recent })
    }
}

/// False if a page is missing or damaged.
async fn add_keys<S: Paged>(
    keys: &mut BTreeSet<S::Key>,
    lake: &Lake,
    table: &TableName,
    pages: &[Page],
) -> Result<bool> {
    let fetched = try_join_all(pages.iter().map(|page| lake.fetch(page.path(table)))).await?;
    Ok(pages.iter().zip(fetched).all(|(page, bytes)| {
        let add = |entry: &str| {
            keys.insert(key_of::<S>(entry)?);
            Ok(())
        };
        bytes.is_some_and(|bytes| each_entry(page, &bytes, add).is_ok())
    }))
}

impl Lake {
    /// None if there is no such file.
    pub(crate) async fn fetch(&self, file: Path) -> Result<Option<Bytes>> {
        match self.store.objects().get(&file).await {
            Err(object_store::Error::NotFound { .. }) => Ok(None),
            found => Ok(Some(found?.bytes().await?)),
        }
    }
}

fn key_of<S: Paged>(entry: &str) -> serde_json::Result<S::Key> {
    serde_json::from_str::<(S::Key, IgnoredAny)>(entry).map(|(key, _)| key)
}

fn encode<S: Paged>(state: &S, keys: BTreeSet<S::Key>) -> io::Result<Vec<u8>> {
    let mut encoder = zstd::Encoder::new(Vec::new(), ZSTD_LEVEL)?;
    encoder.include_checksum(true)?;
    let mut lines = BufWriter::new(encoder);
    for key in keys {
        serde_json::to_writer(&mut lines, &(&key, state.get(&key)))?;
        lines.write_all(b"\n")?;
    }
    lines.into_inner()?.finish()
}

fn each_entry(
    page: &Page,
    bytes: &[u8],
    mut visit: impl FnMut(&str) -> io::Result<()>,
) -> io::Result<()> {
    let mut lines = BufReader::new(zstd::Decoder::with_buffer(bytes)?);
    let (mut line, mut count) = (String::new(), 0);
    while lines.read_line(&mut line)? > 0 {
        visit(&line)?;
        line.clear();
        count += 1;
    }
    match count == page.entries {
        true => Ok(()),
        false => Err(io::Error::other(format!("{} is not whole", page.name))),
    }
}

#[cfg(test)]
mod tests;
