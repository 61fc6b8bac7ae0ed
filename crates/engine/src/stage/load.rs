//! Decodes one landing file into data files that are not yet committed.

use std::io;
use std::sync::Arc;
use std::time::Duration;

use chrono::NaiveDate;
use lakewright_decode::{self as decode, Damage, Detected, ReadOptions, Reader, Span};
use lakewright_lake::{DataFile, TableName};
use lakewright_models::Fingerprint;
use lakewright_models::names::staging_table;
use lakewright_project::Source;
use serde::{Deserialize, Serialize};
use tokio::sync::mpsc;
use tokio::task::spawn_blocking;

use super::survey::{Finding, Glance};
use super::write::DropWriter;
use crate::Result;
use crate::landing::{Download, LandingFile};
use crate::tables::staging;
use crate::tables::view::View;
use crate::work::{Site, Task, Work, cores};

const READ_ATTEMPTS: u32 = 3;
const FIRST_PAUSE: Duration = Duration::from_millis(50);
/// A larger landing file may be encoded on several cores. A smaller one would leave each with a small data file.
const SHARED_FILE_BYTES: u64 = 32 << 20;
/// One thread reads and hashes the file for all, and keeps no more than these busy.
const MOST_CORES: usize = 12;
/// What a thread cuts into columns at a time.
const PIECE_BYTES: usize = 3 << 20;

#[derive(Clone, Copy, PartialEq, Serialize, Deserialize)]
pub(crate) enum Depth {
    /// For a preview: opens files to learn their columns, and writes nothing.
    Headers,
    Rows,
}

/// Finds the hash of each file's content.
#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct Hash;

/// Decodes files of one source.
#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct Load {
    table: Arc<TableName>,
    pub(super) options: Arc<ReadOptions>,
    /// For each required column, its name and its aliases.
    required: Arc<[(String, Vec<String>)]>,
    view: Arc<View>,
    pub(super) depth: Depth,
    /// How many large files are loaded together, and so share the cores.
    pub(super) large_files: usize,
}

#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct NewDrop {
    pub file: LandingFile,
    pub id: i64,
    pub date: NaiveDate,
    /// Set where other tasks load the rest of the file.
    pub span: Option<Span>,
}

impl NewDrop {
    pub(super) fn is_large(&self) -> bool {
        self.file.bytes > SHARED_FILE_BYTES
    }
}

#[derive(Serialize, Deserialize)]
pub(crate) struct Loaded {
    pub hash: Fingerprint,
    /// An error is the reason why the file is rejected.
    pub rows: Result<Rows, String>,
}

#[derive(Default, Serialize, Deserialize)]
pub(crate) struct Rows {
    pub columns: Vec<String>,
    pub lacks_header: bool,
    pub detected: Detected,
    pub damage: Damage,
    pub finding: Option<Finding>,
    /// In place of the finding, for a span.
    pub glance: Option<Glance>,
    pub staged: Vec<DataFile>,
    pub malformed: Vec<DataFile>,
}

impl Rows {
    /// How many are staged, and how many malformed.
    pub fn counts(&self) -> [u64; 2] {
        [&self.staged, &self.malformed].map(|files| files.iter().map(|file| file.rows).sum())
    }
}

/// A fault in the landing zone, which costs one file. One in the lake stops the step.
#[derive(Debug, thiserror::Error, Serialize, Deserialize)]
#[error("{cause}")]
pub(crate) struct Unreadable {
    cause: String,
    /// Whether the listed version of the file no longer exists, so that reading it again is of no use.
    pub has_changed: bool,
}

impl From<io::Error> for Unreadable {
    fn from(error: io::Error) -> Self {
        Self {
            cause: error.to_string(),
            has_changed: error.kind() == io::ErrorKind::ResourceBusy,
        }
    }
}

pub(super) type Attempt<T> = Result<Result<T, Unreadable>>;

impl Task for Hash {
    const NAME: &str = "Hash";
}

impl Work for Hash {
    type Item = LandingFile;
    type Output = Result<Fingerprint, Unreadable>;

    fn bytes(file: &LandingFile) -> u64 {
        file.bytes
    }

    async fn run(self, site: Site, file: LandingFile) -> Attempt<Fingerprint> {
        with_retries(|| hash(download(&site, &file))).await
    }
}

impl Task for Load {
    const NAME: &str = "Load";
}

impl Work for Load {
    type Item = NewDrop;
    type Output = Result<Loaded, Unreadable>;

    fn bytes(drop: &NewDrop) -> u64 {
        let offset = |end: fn(Span) -> Option<decode::Place>| Some(end(drop.span?)?.offset);
        offset(|span| span.to).unwrap_or(drop.file.bytes) - offset(|span| span.from).unwrap_or(0)
    }

    async fn run(self, site: Site, drop: NewDrop) -> Attempt<Loaded> {
        with_retries(|| self.load_once(&site, &drop)).await
    }
}

pub(super) fn download(site: &Site, file: &LandingFile) -> Download {
    Download::new(site.landing.clone(), file.clone(), site.control.clone())
}

async fn hash(download: Download) -> Attempt<Fingerprint> {
    Ok(spawn_blocking(move || Ok(download.hash()?)).await?)
}

impl Load {
    pub fn new(source: &Source, depth: Depth, drops: &[NewDrop]) -> Self {
        let required = source.columns.iter().filter(|column| column.required);
        Self {
            table: Arc::new(staging_table(source)),
            options: Arc::new(source.read.clone()),
            required: required
                .map(|column| (column.name.clone(), column.aliases.clone()))
                .collect(),
            view: Arc::new(View::new(source, &[])),
            depth,
            large_files: drops.iter().filter(|drop| drop.is_large()).count(),
        }
    }

    async fn load_once(&self, site: &Site, drop: &NewDrop) -> Attempt<Loaded> {
        let file = &drop.file;
        let download = download(site, file);
        let rows = match self.decode(site, download.clone(), drop).await? {
            Ok(rows) => Ok(rows),
            Err(Fault::Rejected(cause)) => Err(cause),
            Err(Fault::Unreadable(error)) => return Ok(Err(error.into())),
        };
        let hash = match (file.hash, self.depth) {
            // Its size already shows that it is like no other, which is all that a preview needs of a hash.
            (None, Depth::Headers) => Ok(Fingerprint::of(&(&file.path, &file.e_tag))),
            _ => hash(download).await?,
        };
        Ok(hash.map(|hash| Loaded { hash, rows }))
    }

    async fn decode(
        &self,
        site: &Site,
        download: Download,
        drop: &NewDrop,
    ) -> Result<Result<Rows, Fault>> {
        let (load, name, span) = (self.clone(), drop.file.path.clone(), drop.span);
        let reader = match spawn_blocking(move || open(download, &name, span, &load)).await? {
            Ok(reader) => reader,
            Err(fault) => return Ok(Err(fault)),
        };
        let (columns, lacks_header) = (reader.columns().to_vec(), reader.lacks_header());
        if self.depth == Depth::Headers {
            return Ok(Ok(Rows {
                columns,
                lacks_header,
                ..Rows::default()
            }));
        }

        // A large file gets the cores that other files leave idle. Its spans fill them by being many.
        let encoders = match drop.is_large() && drop.span.is_none() {
            true => (cores() / self.large_files).clamp(1, MOST_CORES),
            false => 1,
        };
        let mut reader = reader.on_threads(encoders, PIECE_BYTES);
        let (sender, chunks) = mpsc::channel(encoders + 1);
        let decoding = spawn_blocking(move || {
            while let Some(chunk) = reader.next_chunk()? {
                if sender.blocking_send(chunk).is_err() {
                    break;
                }
            }
            Ok::<_, Fault>((reader.detected(), reader.damage().clone()))
        });

        let writer = DropWriter {
            draft: site.draft.clone(),
            table: self.table.clone(),
            schema: staging::schema(&columns),
            path: drop.file.path.clone(),
            id: drop.id,
            date: drop.date,
            glance: Glance::new(&self.view, &columns),
        };
        let stored = writer.write(chunks, encoders).await?;
        let (for_span, for_file) = match drop.span {
            Some(_) => (stored.glance, None),
            None => (None, stored.glance),
        };
        Ok(decoding.await?.map(|(detected, damage)| Rows {
            damage,
            columns,
            lacks_header,
            finding: for_file.and_then(|glance| glance.finding(&detected)),
            glance: for_span,
            detected,
            staged: stored.staged,
            malformed: stored.malformed,
        }))
    }
}

enum Fault {
    Rejected(String),
    Unreadable(io::Error),
}

impl From<decode::Error> for Fault {
    fn from(error: decode::Error) -> Self {
        match error {
            decode::Error::Io(error) => Self::Unreadable(error),
            rejected => Self::Rejected(rejected.to_string()),
        }
    }
}

fn open(download: Download, path: &str, span: Option<Span>, load: &Load) -> Result<Reader, Fault> {
    let reader = Reader::open(Box::new(download), path, &load.options)?;
    let has = |name: &String| reader.columns().contains(name);
    let mut required = load.required.iter();
    let lacking = required.find(|(name, aliases)| !has(name) && !aliases.iter().any(has));
    if let Some((name, _)) = lacking {
        const SHOWN: usize = 20;
        let found: Vec<_> = reader
            .columns()
            .iter()
            .take(SHOWN)
            .map(String::as_str)
            .collect();
        let more = if reader.columns().len() > SHOWN {
            ", ..."
        } else {
            ""
        };
        return Err(Fault::Rejected(format!(
            "lacks the required column `{name}`; its header has {}{more}. If one of those is meant, add it to the column's `aliases`",
            found.join(", ")
        )));
    }
    Ok(match span {
        Some(span) => reader.within(span)?,
        None => reader,
    })
}

pub(super) async fn with_retries<T, F: Future<Output = Attempt<T>>>(
    attempt: impl Fn() -> F,
) -> Attempt<T> {
    for failures in 0..READ_ATTEMPTS - 1 {
        match attempt().await? {
            Err(error) if !error.has_changed => {
                tokio::time::sleep(FIRST_PAUSE * 4u32.pow(failures)).await
            }
            outcome => return Ok(outcome),
        }
    }
    attempt().await
}
