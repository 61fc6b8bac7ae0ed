//! Shares a large file out among a cluster's executors.
//!
//! A first pass over equal ranges hashes them, counts their lines and finds a cut near the start of each. Then a task
//! loads each span between two cuts. If one of them cannot vouch for its records, the file is loaded whole after all.

use std::io::{self, BufRead, BufReader, Read, Seek, SeekFrom};
use std::ops::Range;
use std::sync::Arc;

use blake3::hazmat::{
    ChainingValue, HasherExt, Mode, merge_subtrees_non_root, merge_subtrees_root,
};
use lakewright_decode::{self as decode, Place, ReadOptions, Reader, Span};
use serde::{Deserialize, Serialize};
use tokio::task::spawn_blocking;

use super::load::{
    Attempt, Depth, Load, Loaded, NewDrop, Rows, Unreadable, download, with_retries,
};
use super::survey::Glance;
use crate::Result;
use crate::landing::{Download, LandingFile};
use crate::work::{Site, Task, Work};

/// A range's length is a power of two, so that its hash is a branch of the file's.
const RANGE_BYTES: Range<u64> = 16 << 20..1 << 30;
/// Enough for the cores of most machines.
const EXECUTOR_RANGES: u64 = 16;
const BLOCK_BYTES: usize = 1 << 20;

/// The first pass.
#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct Mark(Arc<ReadOptions>);

#[derive(Serialize, Deserialize)]
pub(crate) struct Marked {
    hash: ChainingValue,
    line_feeds: u64,
    /// With its line counted from the start of the range.
    cut: Option<Place>,
}

impl Task for Mark {
    const NAME: &str = "Mark";
}

impl Work for Mark {
    type Item = (LandingFile, Range<u64>);
    /// None for a file that can only be read whole.
    type Output = Result<Option<Marked>, Unreadable>;

    fn bytes((_, range): &Self::Item) -> u64 {
        range.end - range.start
    }

    async fn run(self, site: Site, (file, range): Self::Item) -> Attempt<Option<Marked>> {
        let attempt = || {
            let (mark, bytes) = (self.clone(), download(&site, &file));
            let (path, range) = (file.path.clone(), range.clone());
            async { Ok(spawn_blocking(move || Ok(mark.read(bytes, &path, range)?)).await?) }
        };
        with_retries(attempt).await
    }
}

impl Mark {
    fn read(
        &self,
        mut bytes: Download,
        path: &str,
        range: Range<u64>,
    ) -> io::Result<Option<Marked>> {
        let reader = match Reader::open(Box::new(bytes.clone()), path, &self.0) {
            Ok(reader) => reader,
            Err(decode::Error::Io(error)) => return Err(error),
            Err(decode::Error::Rejected(_)) => return Ok(None),
        };
        bytes.seek(SeekFrom::Start(range.start))?;
        let mut blocks = BufReader::with_capacity(BLOCK_BYTES, bytes.take(range.end - range.start));
        let line_feeds_in = |text: &[u8]| memchr::memchr_iter(b'\n', text).count() as u64;

        let start = blocks.fill_buf()?;
        let cut = reader.cut_in(start).map(|cut| Place {
            offset: range.start + cut as u64,
            line: 1 + line_feeds_in(&start[..cut]),
        });
        if cut.is_none() && start.len() == BLOCK_BYTES {
            return Ok(None);
        }
        let (mut hasher, mut line_feeds) = (blake3::Hasher::new(), 0);
        hasher.set_input_offset(range.start);
        while let block @ [_, ..] = blocks.fill_buf()? {
            hasher.update(block);
            line_feeds += line_feeds_in(block);
            let length = block.len();
            blocks.consume(length);
        }
        Ok(Some(Marked {
            hash: hasher.finalize_non_root(),
            line_feeds,
            cut,
        }))
    }
}

/// For each drop, what came of loading it in spans. None for those that are still to be loaded.
pub(super) async fn load_large(
    site: &Site,
    load: &Load,
    drops: &[NewDrop],
) -> Result<Vec<Option<Loaded>>> {
    let executors = match &site.remote {
        Some(remote) if load.depth == Depth::Rows && load.large_files > 0 => remote.size().await?,
        _ => 0,
    };
    let shares = executors / load.large_files.max(1);
    let each = drops.iter().map(|drop| async move {
        match drop.is_large() && shares > 1 {
            true => in_spans(site, load, drop, shares as u64).await,
            false => Ok(None),
        }
    });
    futures::future::try_join_all(Vec::from_iter(each)).await
}

async fn in_spans(site: &Site, load: &Load, drop: &NewDrop, shares: u64) -> Result<Option<Loaded>> {
    let size = drop.file.bytes;
    let step = (size / shares / EXECUTOR_RANGES)
        .next_power_of_two()
        .clamp(RANGE_BYTES.start, RANGE_BYTES.end);
    let range = |number: u64| {
        (
            drop.file.clone(),
            number * step..size.min((number + 1) * step),
        )
    };
    let ranges = (0..size.div_ceil(step)).map(range).collect();
    let marks = site.each(Mark(load.options.clone()), ranges, 1).await?;
    let Some(marks) = marks
        .into_iter()
        .map(|mark| mark.ok()?)
        .collect::<Option<Vec<_>>>()
    else {
        return Ok(None);
    };
    let (left, right) = branches(&marks);
    let hash = merge_subtrees_root(&left, &right, Mode::Hash).into();

    let (mut cuts, mut lines_before) = (vec![None], marks[0].line_feeds);
    for mark in &marks[1..] {
        // The last span needs enough rows to tell where the table ends.
        let cut = mark
            .cut
            .filter(|cut| size - cut.offset > BLOCK_BYTES as u64);
        cuts.extend(cut.map(|cut| {
            Some(Place {
                line: cut.line + lines_before,
                ..cut
            })
        }));
        lines_before += mark.line_feeds;
    }
    cuts.push(None);
    let span = |ends: &[Option<Place>]| NewDrop {
        file: LandingFile {
            hash: Some(hash),
            ..drop.file.clone()
        },
        span: Some(Span {
            from: ends[0],
            to: ends[1],
        }),
        ..*drop
    };
    let spans = site
        .each(load.clone(), cuts.windows(2).map(span).collect(), 1)
        .await?;
    let spans: Option<Vec<_>> = spans.into_iter().map(|span| span.ok()?.rows.ok()).collect();
    let Some(mut rows) = spans.and_then(|spans| spans.into_iter().reduce(joined)) else {
        return Ok(None);
    };
    rows.finding = (rows.glance.take()).and_then(|glance| glance.finding(&rows.detected));
    let rows = match rows.damage.check(load.options.max_malformed) {
        Ok(()) => Ok(rows),
        Err(rejection) => Err(rejection.to_string()),
    };
    Ok(Some(Loaded { hash, rows }))
}

fn joined(mut rows: Rows, later: Rows) -> Rows {
    rows.staged.extend(later.staged);
    rows.malformed.extend(later.malformed);
    rows.damage.add(later.damage);
    Rows {
        glance: (rows.glance.into_iter().chain(later.glance)).reduce(Glance::merged),
        detected: later.detected,
        ..rows
    }
}

/// Of BLAKE3's tree over two or more ranges, whose left branch is always full.
fn branches(marks: &[Marked]) -> (ChainingValue, ChainingValue) {
    let hash = |marks: &[Marked]| match marks {
        [only] => only.hash,
        _ => {
            let (left, right) = branches(marks);
            merge_subtrees_non_root(&left, &right, Mode::Hash)
        }
    };
    let (left, right) = marks.split_at(marks.len().next_power_of_two() / 2);
    (hash(left), hash(right))
}
