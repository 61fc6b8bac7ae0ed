//! The process that computes queries, one at a time.

use std::io;
use std::sync::Arc;

use futures::TryStreamExt;
use lakewright_engine::{Error, QueryRunner};
use lakewright_postgres::catalog;
use tokio::sync::{Mutex, mpsc};
use tokio::time::timeout;

use super::frames::{self, Frame};
use super::{IDLE_LIFE, Job, SCRATCH};
use crate::process::budget;
use crate::process::workers::{self, Workers};

/// For what DataFusion does not count against its own limit, such as the buffers of a scan.
const HEADROOM_BYTES: u64 = 128 << 20;
/// A worker that has freed more than this ends, as the sure way to give it back.
const MOST_SLACK_BYTES: usize = 64 << 20;
/// A row has to fit the service too, several times over while it is spelt.
const ROWS_IN_MEMORY: u64 = 8;

pub async fn answer_queries() -> anyhow::Result<()> {
    // Where memory runs out for all, Linux should end this process rather than the service.
    let _ = std::fs::write("/proc/self/oom_score_adj", "1000");
    let (sender, mut lines) = mpsc::unbounded_channel();
    std::thread::spawn(move || {
        for line in io::stdin().lines().map_while(Result::ok) {
            let _ = sender.send(line);
        }
        // The service has gone, and no query may outlive it.
        let _ = std::env::var_os(SCRATCH).map(std::fs::remove_dir_all);
        std::process::exit(0);
    });

    // Half as many threads as a run has, so that a run keeps most of the machine.
    let threads = Workers::start("query", (workers::cores() / 2).max(2))?;
    let runner = Arc::new(Mutex::new(QueryRunner::default()));
    while let Ok(Some(line)) = timeout(IDLE_LIFE, lines.recv()).await {
        let work = threads.spawn(answer(runner.clone(), serde_json::from_str(&line)?));
        let error = work.await.map_err(workers::crashed).flatten().err();
        // After an error or a LIMIT, a thread may still be deep in work that nobody wants.
        let is_clean = threads.falls_idle().await;
        let takes_another = is_clean && budget::slack() < MOST_SLACK_BYTES;
        Frame::End {
            error,
            takes_another,
        }
        .write(&[])?;
    }
    Ok(())
}

async fn answer(runner: Arc<Mutex<QueryRunner>>, job: Job) -> Result<(), Error> {
    let memory = match &job {
        Job::Lake(query) => query.memory,
        Job::Catalog { memory, .. } => *memory,
    };
    budget::allow(memory.saturating_add(HEADROOM_BYTES));
    let mut answer = match job {
        Job::Lake(query) => runner.lock().await.run(*query).await?,
        Job::Catalog {
            request, tables, ..
        } => {
            let rows = catalog::answer(&request, &tables).await;
            rows.map_err(|error| Error::InvalidRequest(error.strip_backtrace()))?
                .into()
        }
    };
    let write = |frame: Frame, payload: &[u8]| frame.write(payload).map_err(|_| Error::Cancelled);
    write(Frame::Columns(answer.schema), &[])?;
    let longest_row = (memory / ROWS_IN_MEMORY).max(16 << 20);
    let mut send = |part: Vec<u8>| match part.len() {
        bytes if bytes as u64 <= longest_row => write(Frame::Rows { bytes }, &part),
        _ => Err(Error::Limit(format!(
            "a row of the result is larger than {}. Ask for less, use `lakewright query`, or raise LAKEWRIGHT_QUERY_MEMORY.",
            bytesize::ByteSize(longest_row)
        ))),
    };
    while let Some(batch) = answer.batches.try_next().await? {
        frames::encode(&batch, &mut send)?;
    }
    Ok(())
}
