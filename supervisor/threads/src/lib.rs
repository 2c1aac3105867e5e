//! Runs work that blocks on threads of its own, and turns panics into errors. This crate is a part of
//! Bulkhead, and may change with any release.
//!
//! Tokio's blocking pool is not used. It panics when the system has no thread to give, and it has one
//! queue, in which a restart could wait behind downloads that take an hour.

mod background;

pub use background::in_background;

use bulkhead_api::{Error, ErrorKind, Result};
use futures_util::{FutureExt, TryFutureExt};
use parking_lot::Mutex;
use std::any::Any;
use std::panic::{self, AssertUnwindSafe};
use std::sync::Arc;
use std::time::{Duration, Instant};
use tokio::runtime::Handle;
use tokio::sync::{Semaphore, oneshot};

static DISK_THREADS: ThreadLimit = ThreadLimit::new(64);
static SLOW_THREADS: ThreadLimit = ThreadLimit::new(512);

/// How long work waits for the system to allow another thread.
const THREAD_PATIENCE: Duration = Duration::from_secs(10);
const THREAD_RETRY_INTERVAL: Duration = Duration::from_millis(20);

/// Keeps a task that panics at once from spinning.
const RESTART_DELAY: Duration = Duration::from_millis(100);

/// Runs work that waits only for the local disk or the processor.
pub async fn blocking<T: Send + 'static>(work: impl FnOnce() -> Result<T> + Send + 'static) -> Result<T> {
    DISK_THREADS.run(work).await
}

/// As [`blocking`], for short work that must neither wait nor fail. If the system has no thread to give, it
/// runs on the caller's.
pub async fn blocking_urgent<T: Send + 'static>(work: impl FnOnce() -> Result<T> + Send + 'static) -> Result<T> {
    let (job, outcome) = DISK_THREADS.prepare(work).await;
    if job.spawn().is_err() {
        job.run();
    }
    outcome.await
}

/// Runs work that may wait long, as for a repository or the application's own code.
pub async fn blocking_slow<T: Send + 'static>(work: impl FnOnce() -> Result<T> + Send + 'static) -> Result<T> {
    SLOW_THREADS.run(work).await
}

/// Runs a future, and returns its panic as an error.
pub async fn catch_panic<T>(future: impl Future<Output = T>) -> Result<T> {
    AssertUnwindSafe(future).catch_unwind().await.map_err(panic_error)
}

/// Runs a long-lived task's loop, and begins it again after a panic. The panic hook has printed that.
pub async fn restart_after_panic<F: Future<Output = ()>>(mut task: impl FnMut() -> F) {
    while catch_panic(task()).await.is_err() {
        tokio::time::sleep(RESTART_DELAY).await;
    }
}

/// How many threads one kind of work may have at once. Further work waits, and delays no other kind.
pub struct ThreadLimit(Semaphore);

impl ThreadLimit {
    /// Starts no thread yet.
    pub const fn new(threads: usize) -> Self {
        Self(Semaphore::const_new(threads))
    }

    /// Runs `work` on a new thread, within the current Tokio runtime. Once begun, it cannot be cancelled.
    pub async fn run<T: Send + 'static>(&'static self, work: impl FnOnce() -> Result<T> + Send + 'static) -> Result<T> {
        let (job, outcome) = self.prepare(work).await;
        let began = Instant::now();
        while let Err(error) = job.spawn() {
            if began.elapsed() >= THREAD_PATIENCE {
                return Err(no_thread_error(&error));
            }
            tokio::time::sleep(THREAD_RETRY_INTERVAL).await;
        }
        outcome.await
    }

    /// Waits for a place under the limit. Returns the work as a job, and its outcome.
    async fn prepare<T: Send + 'static>(
        &'static self,
        work: impl FnOnce() -> Result<T> + Send + 'static,
    ) -> (Job, impl Future<Output = Result<T>>) {
        let permit = self.0.acquire().await;
        let tokio = Handle::current();
        let (sender, outcome) = oneshot::channel();
        let job = Job::new(move || {
            let _permit = permit;
            let _context = tokio.enter();
            let outcome = panic::catch_unwind(AssertUnwindSafe(work));
            let _ = sender.send(outcome.unwrap_or_else(|panic| Err(panic_error(panic))));
        });
        let lost = |_| Err(ErrorKind::Internal.error("a thread ended without its result"));
        (job, outcome.unwrap_or_else(lost))
    }
}

/// Work that runs once. It is shared, because a spawn that fails drops what it was given.
#[derive(Clone)]
struct Job(Arc<Mutex<Option<BoxedWork>>>);

type BoxedWork = Box<dyn FnOnce() + Send>;

impl Job {
    fn new(work: impl FnOnce() + Send + 'static) -> Self {
        Self(Arc::new(Mutex::new(Some(Box::new(work)))))
    }

    fn spawn(&self) -> std::io::Result<()> {
        let job = self.clone();
        std::thread::Builder::new().name("bulkhead-work".to_owned()).spawn(move || job.run())?;
        Ok(())
    }

    fn run(&self) {
        let work = self.0.lock().take();
        if let Some(work) = work {
            work();
        }
    }
}

/// The error for a thread that the system refused.
pub fn no_thread_error(error: &std::io::Error) -> Error {
    let pid = std::process::id();
    let remedy = "raise its limit on processes (`ulimit -u`, or systemd's `TasksMax`)";
    ErrorKind::Unavailable.error(format!("process {pid} cannot start a thread: {error}; {remedy}"))
}

fn panic_error(panic: Box<dyn Any + Send>) -> Error {
    let message = panic.downcast_ref::<String>().map(String::as_str).or_else(|| panic.downcast_ref::<&str>().copied());
    ErrorKind::Internal.error(format!("the supervisor failed: {}", message.unwrap_or("it panicked")))
}
