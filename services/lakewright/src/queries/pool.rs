//! The service's workers. One is killed when it is dropped, so a query that nobody waits for stops at once.

use std::io;
use std::path::PathBuf;
use std::process::Stdio;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Instant;

use arrow::datatypes::SchemaRef;
use futures::future::BoxFuture;
use futures::{StreamExt, stream};
use lakewright_engine::{Answer, Error, Query, QueryHost};
use tempfile::TempDir;
use tokio::io::{AsyncWriteExt, BufReader};
use tokio::process::{Child, ChildStdin, ChildStdout, Command};

use super::frames::{self, Frame};
use super::{COMMAND, IDLE_LIFE, Job, SCRATCH};
use crate::process::budget;

/// Holds those that are between queries. The caller limits how many are at work.
#[derive(Clone, Debug, Default)]
pub struct Pool(Arc<Mutex<Vec<(Worker, Instant)>>>);

#[derive(Debug)]
struct Worker {
    process: Child,
    queries: ChildStdin,
    answers: BufReader<ChildStdout>,
    /// For what it spills, which it cannot clear away once it is killed.
    _scratch: Option<TempDir>,
}

impl QueryHost for Pool {
    fn start(&self, query: Query) -> BoxFuture<'_, Result<Answer, Error>> {
        Box::pin(self.compute(Job::Lake(query.into())))
    }
}

impl Pool {
    pub async fn compute(&self, job: Job) -> Result<Answer, Error> {
        let mut worker = self.take()?;
        let mut line =
            serde_json::to_vec(&job).map_err(|error| Error::Failed(error.to_string()))?;
        line.push(b'\n');
        // If it has died, reading its answer says how.
        let _ = worker.queries.write_all(&line).await;
        match worker.next_frame().await? {
            (Frame::Columns(schema), _) => Ok(self.clone().rows(worker, schema)),
            (end, _) => Err(self.end(worker, end).err().unwrap_or(Error::Cancelled)),
        }
    }

    fn idle(&self) -> MutexGuard<'_, Vec<(Worker, Instant)>> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn take(&self) -> Result<Worker, Error> {
        let mut idle = self.idle();
        idle.retain_mut(|(worker, since)| {
            since.elapsed() < IDLE_LIFE / 2 && matches!(worker.process.try_wait(), Ok(None))
        });
        let worker = idle
            .pop()
            .map_or_else(Worker::spawn, |(worker, _)| Ok(worker));
        worker.map_err(|error| {
            Error::Failed(format!("cannot start a process for the query: {error}"))
        })
    }

    fn rows(self, worker: Worker, schema: SchemaRef) -> Answer {
        let next = |(pool, mut worker, schema): (Self, Worker, SchemaRef)| async move {
            match worker.next_frame().await? {
                (Frame::Rows { .. }, bytes) => Ok(Some((
                    frames::decode(&bytes, schema.clone())?,
                    (pool, worker, schema),
                ))),
                (end, _) => pool.end(worker, end).map(|()| None),
            }
        };
        let batches = stream::try_unfold((self, worker, schema.clone()), next).boxed();
        Answer { schema, batches }
    }

    fn end(&self, worker: Worker, frame: Frame) -> Result<(), Error> {
        let Frame::End {
            error,
            takes_another,
        } = frame
        else {
            return Err(Error::Failed(
                "a query's process answered out of turn".into(),
            ));
        };
        if takes_another {
            self.idle().push((worker, Instant::now()));
        }
        error.map_or(Ok(()), Err)
    }
}

impl Worker {
    fn spawn() -> io::Result<Self> {
        // That link still leads to this very program after an upgrade has replaced its file.
        let link = Some(PathBuf::from("/proc/self/exe")).filter(|link| link.exists());
        let mut command = Command::new(link.map_or_else(std::env::current_exe, Ok)?);
        // Ctrl-C is for the service, which lets open requests end.
        #[cfg(unix)]
        command.arg0("lakewright").process_group(0);
        let _scratch = TempDir::with_prefix("lakewright-query-").ok();
        let scratch = _scratch
            .iter()
            .flat_map(|folder| [SCRATCH, "TMPDIR", "TMP"].map(|name| (name, folder.path())));
        command.arg(COMMAND).envs(scratch).kill_on_drop(true);
        let mut process = command
            .stdin(Stdio::piped())
            .stdout(Stdio::piped())
            .stderr(Stdio::null())
            .spawn()?;
        let pipes = process.stdin.take().zip(process.stdout.take());
        let (queries, answers) = pipes.ok_or(io::ErrorKind::BrokenPipe)?;
        Ok(Self {
            process,
            queries,
            answers: BufReader::new(answers),
            _scratch,
        })
    }

    async fn next_frame(&mut self) -> Result<(Frame, Vec<u8>), Error> {
        let cause = match Frame::read(&mut self.answers).await {
            Ok(frame) => return Ok(frame),
            Err(cause) if cause.kind() == io::ErrorKind::UnexpectedEof => cause,
            Err(cause) => {
                return Err(Error::InvalidRequest(format!(
                    "the result cannot be passed on: {cause}"
                )));
            }
        };
        let what = match self.process.wait().await {
            Ok(status) if status.code() == Some(budget::EXHAUSTED) => {
                "needs more memory than it may use".into()
            }
            Ok(status) => format!("ended its process ({status}), most likely for want of memory"),
            Err(_) => format!("ended its process ({cause})"),
        };
        Err(Error::Limit(format!(
            "the query {what}. Ask for less, use `lakewright query`, or raise LAKEWRIGHT_QUERY_MEMORY."
        )))
    }
}
