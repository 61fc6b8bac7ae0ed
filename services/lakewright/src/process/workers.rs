//! Runtimes. Engine work gets threads of its own, because it computes for long stretches without
//! yielding, and would stall requests, signals and timers that shared them.

use std::io;
use std::time::Duration;

use lakewright_engine::Error;
use tokio::runtime::{Builder, Runtime};
use tokio::task::{JoinError, JoinHandle};
use tracing::Instrument;

/// Planning recurses through the SQL, with large frames in an unoptimised build. Stack that is
/// never touched costs no memory.
const STACK_BYTES: usize = 64 << 20;

pub struct Workers(Option<Runtime>);

impl Workers {
    pub fn start(name: &str, threads: usize) -> io::Result<Self> {
        runtime(name, threads).map(|runtime| Self(Some(runtime)))
    }

    /// Starts `work`, which goes on to its end even if the handle is dropped.
    pub fn spawn<T: Send + 'static>(
        &self,
        work: impl Future<Output = T> + Send + 'static,
    ) -> JoinHandle<T> {
        let runtime = self.0.as_ref().expect("the runtime is taken only on drop");
        runtime.spawn(work.in_current_span())
    }

    /// Whether all its threads are at rest, now or within a moment.
    pub async fn falls_idle(&self) -> bool {
        let Some(metrics) = self.0.as_ref().map(Runtime::metrics) else {
            return true;
        };
        let is_parked = |thread| metrics.worker_park_unpark_count(thread) % 2 == 1;
        for _ in 0..20 {
            if (0..metrics.num_workers()).all(is_parked) {
                return true;
            }
            tokio::time::sleep(Duration::from_millis(1)).await;
        }
        false
    }
}

impl Drop for Workers {
    fn drop(&mut self) {
        if let Some(runtime) = self.0.take() {
            runtime.shutdown_background();
        }
    }
}

pub fn cores() -> usize {
    std::thread::available_parallelism().map_or(1, usize::from)
}

/// Makes an error of a panic in the engine, so that it costs one run or request and no more.
pub fn crashed(cause: JoinError) -> Error {
    Error::Failed(format!("internal error: {cause}"))
}

/// Runs the program's main future, and does not wait for tasks that it leaves behind.
pub fn block_on<F: Future<Output: Send>>(main: impl FnOnce() -> F + Send) -> io::Result<F::Output> {
    let runtime = runtime("main", cores().max(2))?;
    let thread = std::thread::Builder::new().stack_size(STACK_BYTES);
    let output = std::thread::scope(|scope| {
        let thread = thread.spawn_scoped(scope, || runtime.block_on(main()))?;
        Ok(thread
            .join()
            .unwrap_or_else(|panic| std::panic::resume_unwind(panic)))
    });
    runtime.shutdown_background();
    output
}

fn runtime(name: &str, threads: usize) -> io::Result<Runtime> {
    Builder::new_multi_thread()
        .thread_name(name)
        .worker_threads(threads)
        .thread_stack_size(STACK_BYTES)
        .enable_all()
        .build()
}
