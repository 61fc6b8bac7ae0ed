//! Spreads work over the cores.

use futures::{StreamExt, TryStreamExt, stream};
use tokio_util::task::AbortOnDropHandle;

use crate::Result;

/// A file with more rows is read in shares, one for each core.
pub(crate) const SHARED_FILE_ROWS: u64 = 1 << 20;

pub(crate) fn cores() -> usize {
    std::thread::available_parallelism().map_or(1, usize::from)
}

/// Runs each job as a task of its own, `at_once` at a time, and returns their results in order.
/// The first error, or dropping the future, stops them all.
pub(crate) async fn run_all<T, F>(jobs: Vec<F>, at_once: usize) -> Result<Vec<T>>
where
    T: Send + 'static,
    F: Future<Output = Result<T>> + Send + 'static,
{
    let start = |(index, job): (usize, F)| async move {
        Ok::<_, crate::Error>((index, AbortOnDropHandle::new(tokio::spawn(job)).await??))
    };
    let mut results: Vec<_> = stream::iter(jobs.into_iter().enumerate())
        .map(start)
        .buffer_unordered(at_once)
        .try_collect()
        .await?;
    results.sort_by_key(|(index, _)| *index);
    Ok(results.into_iter().map(|(_, result)| result).collect())
}
