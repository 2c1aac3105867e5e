//! Runs work that blocks on threads of its own, and turns panics into errors.
//!
//! Tokio's blocking pool is not used. It panics when the system has no thread to give, and it has one
//! queue, in which a restart could wait behind downloads that take an hour.

use bulkhead_api::{Error, ErrorKind, Result};
use futures_util::FutureExt;
use parking_lot::Mutex;
use std::any::Any;
use std::panic::{self, AssertUnwindSafe};
use std::sync::Arc;
use std::time::{Duration, Instant};
use tokio::runtime::Handle;
use tokio::sync::{Semaphore, oneshot};

static DISK_THREADS: Semaphore = Semaphore::const_new(64);
static SLOW_THREADS: Semaphore = Semaphore::const_new(512);

/// How long work waits for the system to allow another thread.
const THREAD_PATIENCE: Duration = Duration::from_secs(10);
const THREAD_RETRY_INTERVAL: Duration = Duration::from_millis(20);

/// Runs work that waits only for the local disk.
pub async fn blocking<T: Send + 'static>(work: impl FnOnce() -> Result<T> + Send + 'static) -> Result<T> {
    run_on_thread(&DISK_THREADS, work).await
}

/// Runs work that may wait for a repository, or for the application's own code.
pub async fn blocking_slow<T: Send + 'static>(work: impl FnOnce() -> Result<T> + Send + 'static) -> Result<T> {
    run_on_thread(&SLOW_THREADS, work).await
}

/// Runs a future, and returns its panic as an error.
pub async fn catch_panic<T>(future: impl Future<Output = T>) -> Result<T> {
    AssertUnwindSafe(future).catch_unwind().await.map_err(panic_error)
}

async fn run_on_thread<T: Send + 'static>(
    threads: &'static Semaphore,
    work: impl FnOnce() -> Result<T> + Send + 'static,
) -> Result<T> {
    let permit = threads.acquire().await;
    let tokio = Handle::current();
    let (sender, outcome) = oneshot::channel();
    spawn_patiently(move || {
        let _permit = permit;
        let _context = tokio.enter();
        let outcome = panic::catch_unwind(AssertUnwindSafe(work));
        let _ = sender.send(outcome.unwrap_or_else(|panic| Err(panic_error(panic))));
    })
    .await?;
    outcome.await.unwrap_or_else(|_| Err(crate::shut_down()))
}

async fn spawn_patiently(job: impl FnOnce() + Send + 'static) -> Result<()> {
    // Shared, because a spawn that fails drops what it was given.
    let job = Arc::new(Mutex::new(Some(job)));
    let began = Instant::now();
    loop {
        let job = job.clone();
        let spawned = std::thread::Builder::new().name("bulkhead-work".to_owned()).spawn(move || {
            let job = job.lock().take();
            job.map(|job| job())
        });
        match spawned {
            Ok(_) => return Ok(()),
            Err(_) if began.elapsed() < THREAD_PATIENCE => tokio::time::sleep(THREAD_RETRY_INTERVAL).await,
            Err(error) => {
                return Err(ErrorKind::Unavailable.error(format!(
                    "cannot start a thread: {error}; raise the limit on processes (`ulimit -u`, or systemd's `TasksMax`)"
                )));
            }
        }
    }
}

fn panic_error(panic: Box<dyn Any + Send>) -> Error {
    let message = panic.downcast_ref::<String>().map(String::as_str).or_else(|| panic.downcast_ref::<&str>().copied());
    ErrorKind::Internal.error(format!("the supervisor failed: {}", message.unwrap_or("it panicked")))
}
