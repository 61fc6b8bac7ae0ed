//! Puts new rows in place of some stored ones, and writes again only the files in which a row differs.

pub(crate) mod compare;
pub(crate) mod marked;

use std::collections::{BTreeMap, HashSet};

use futures::TryStreamExt;
use lakewright_lake::{DataFile, Draft};

use crate::Result;
use crate::tables::rewrite::Destination;
use crate::work::{cores, run_all};
use compare::{Exchange, Log};
use marked::{FILES_PER_CORE, Marked, only};

/// A file with up to this many rows is merged into any that is written beside it.
const SLIGHT_ROWS: u64 = 1024;
/// For files that end by their size alone.
const LARGE_ROWS: u64 = 1 << 20;

pub(crate) struct Patched {
    pub files: Vec<DataFile>,
    /// The rows that were not there before.
    pub came: u64,
}

/// `files` without their `stale` rows, and with those of `fresh`. What differs goes into `log`.
pub(crate) async fn patch(
    draft: &Draft,
    to: &Destination,
    files: Vec<DataFile>,
    stale: Vec<Marked>,
    fresh: Vec<DataFile>,
    log: Option<Log>,
) -> Result<Patched> {
    let mut untouched = BTreeMap::<_, Vec<_>>::new();
    for file in files {
        untouched.entry(file.partition_date).or_default().push(file);
    }
    let job = |(date, exchange)| {
        let files = untouched.remove(&date).unwrap_or_default();
        patch_date(draft.clone(), to.clone(), files, exchange, log.clone())
    };
    let jobs = Exchange::by_date(stale, fresh)
        .into_iter()
        .map(job)
        .collect();
    let dates = run_all(jobs, cores() * FILES_PER_CORE).await?;
    let came = dates.iter().map(|date| date.came).sum();
    let patched = dates.into_iter().map(|date| date.files);
    let files = untouched.into_values().chain(patched).flatten().collect();
    Ok(Patched { files, came })
}

async fn patch_date(
    draft: Draft,
    to: Destination,
    mut files: Vec<DataFile>,
    mut exchange: Exchange,
    log: Option<Log>,
) -> Result<Patched> {
    exchange.cancel_out(draft.lake(), &to.schema).await?;
    let Exchange { old, new } = exchange;
    let came: u64 = new.iter().map(Marked::count).sum();
    let rewritten: HashSet<_> = old.iter().map(|rows| &rows.file.path).collect();
    files.retain(|file| !rewritten.contains(&file.path));

    // A large file stays apart from the others, so that its range of keys does not widen.
    let large = to.file_rows.unwrap_or(LARGE_ROWS) / 2;
    let pieces = (old.into_iter().map(Piece::Old)).chain(new.into_iter().map(Piece::New));
    let (apart, mut together): (Vec<_>, Vec<_>) = pieces.partition(|piece| piece.rows() >= large);
    let rows = together.iter().map(Piece::rows).sum();
    together.extend(
        take_smaller(&mut files, rows, large)
            .into_iter()
            .map(Piece::Whole),
    );

    let groups = apart.into_iter().map(|piece| vec![piece]).chain([together]);
    let jobs = groups.map(|pieces| write(draft.clone(), to.clone(), pieces, log.clone()));
    files.extend(run_all(jobs.collect(), cores()).await?.concat());
    Ok(Patched { files, came })
}

/// A file that has rows for a new one.
enum Piece {
    /// Its marked rows leave.
    Old(Marked),
    /// Its marked rows come.
    New(Marked),
    Whole(DataFile),
}

impl Piece {
    fn rows(&self) -> u64 {
        match self {
            Self::Old(rows) => rows.file.rows - rows.count(),
            Self::New(rows) => rows.count(),
            Self::Whole(file) => file.rows,
        }
    }
}

async fn write(
    draft: Draft,
    to: Destination,
    pieces: Vec<Piece>,
    log: Option<Log>,
) -> Result<Vec<DataFile>> {
    let (lake, schema) = (draft.lake(), &to.schema);
    if let [Piece::New(rows)] = pieces.as_slice()
        && rows.count() == rows.file.rows
    {
        if let Some(log) = &log {
            log.copy(lake, schema, rows).await?;
        }
        return Ok(vec![rows.file.clone()]);
    }

    let mut writer = to.writer(&draft).mixing_drops();
    for piece in pieces {
        let (rows, keeps_marked, log) = match piece {
            Piece::Old(rows) => (rows, false, log.as_ref()),
            Piece::New(rows) => (rows, true, log.as_ref()),
            Piece::Whole(file) => (Marked::all(file), true, None),
        };
        let mut batches = rows.read(lake, schema).await?;
        while let Some((rows, marks)) = batches.try_next().await? {
            let marked = only(&rows, &marks)?;
            if let Some(log) = log {
                log.write(&marked).await?;
            }
            let kept = if keeps_marked {
                marked
            } else {
                only(&rows, &!&marks)?
            };
            writer.write(&kept).await?;
        }
    }
    Ok(writer.finish().await?)
}

/// Takes out the files to merge with `rows` rows that are written anyway: each no larger than all before it. So a date
/// keeps few files, and a row is copied few times.
fn take_smaller(files: &mut Vec<DataFile>, mut rows: u64, large: u64) -> Vec<DataFile> {
    files.sort_by_key(|file| std::cmp::Reverse(file.rows));
    let mut smaller = Vec::new();
    while let Some(file) =
        files.pop_if(|file| rows > 0 && file.rows <= rows.max(SLIGHT_ROWS).min(large))
    {
        rows += file.rows;
        smaller.push(file);
    }
    smaller
}
